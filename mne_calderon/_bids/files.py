"""The recordings of a BIDS folder, and the files that describe each.

Files are listed here, and not by mne-bids, which passes over the broken links of a
DataLad dataset, finds no electrodes that come in two spaces, and merges no sidecars.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .._io.reading import decode, parsing, reading

try:
    import mne_bids
    from mne_bids.config import ALLOWED_DATATYPE_EXTENSIONS
except ImportError as error:
    raise ImportError(
        'A BIDS folder needs mne-bids. In the clone, run: pip install ".[bids]".'
    ) from error

DATATYPES = "eeg", "ieeg", "meg"
_EMPTY_ROOMS = "emptyroom", "noise"  # as a subject or as a task
_MAXFILTERS = "calibration", "crosstalk"  # as an acquisition
_INDICES = "run", "split"  # run-1 is run-01


def entities_of(path: Path) -> dict[str, str]:
    """Return the entities in a file's name, by mne-bids's names for them."""
    found = mne_bids.get_entities_from_fname(
        path.name, on_error="ignore", verbose="error"
    )
    return {
        key: value.lstrip("0") if key in _INDICES else value
        for key, value in found.items()
        if value
    }


def read_json(path: Path) -> dict[str, Any]:
    """Read a sidecar."""
    with reading(path), parsing("a JSON object"):
        return dict(json.loads(decode(path.read_bytes())))


def listing(folder: Path, pattern: str) -> list[Path]:
    """List files and broken links, but not the hidden ones that macOS leaves."""
    return sorted(p for p in folder.glob(pattern) if not p.name.startswith("."))


class Recording(NamedTuple):
    """An EEG, MEG or iEEG recording."""

    root: Path
    path: Path

    @property
    def datatype(self) -> str:
        """One of `DATATYPES`."""
        return self.path.parent.name

    @property
    def participant(self) -> str:
        """Its participant's folder, as in ``sub-01``."""
        return self.path.relative_to(self.root).parts[0]

    @property
    def session(self) -> str:
        """Its session's folder, as in ``ses-1``; empty if it has none."""
        return session_of(self.path)

    @property
    def stem(self) -> str:
        """Its entities, as in ``sub-01_task-rest``."""
        *entities, _ = self.path.name.split("_")
        return "_".join(own for own in entities if not own.startswith("split-"))

    @property
    def name(self) -> str:
        """What a user knows it by."""
        return f"{self.stem}_{self.datatype}"

    def nearest(self, ending: str, like: Path | None = None) -> list[Path]:
        """Find the sidecars that fit it, or another file, best: one for each space."""
        entities = entities_of(self.path) | entities_of(like or self.path)
        if ending == "electrodes.tsv":  # mne-bids names a recording for one space
            entities.pop("space", None)
        ranks = {}
        for path in self._inherited(ending):
            own = entities_of(path)
            if all(entities.get(key, own[key]) == own[key] for key in own):
                others = own.keys() - entities.keys() - {"space"}
                shared = own.keys() & entities.keys()
                ranks[path] = -len(others), len(path.parts), len(shared)
        return [path for path in ranks if ranks[path] == max(ranks.values())]

    def metadata(self) -> dict[str, Any]:
        """Merge its JSON sidecars, from the dataset's down to its own."""
        entities = entities_of(self.path).items()
        merged: dict[str, Any] = {}
        paths = self._inherited(f"{self.datatype}.json")
        for path in sorted(paths, key=lambda path: (len(path.parts), len(path.name))):
            if entities_of(path).items() <= entities:
                merged |= read_json(path)
        return merged

    def _inherited(self, ending: str) -> Iterator[Path]:
        for folder in self.path.relative_to(self.root).parents:
            for path in listing(self.root / folder, f"*{ending}"):
                if path.name.rpartition("_")[2] == ending:
                    yield path


def session_of(path: Path) -> str:
    """Return the session's folder of a file of any datatype; empty if it has none."""
    name = path.parent.parent.name
    return name if name.startswith("ses-") else ""


def participants_of(root: Path) -> list[str]:
    """List the participants' folders."""
    return [path.name for path in listing(root, "sub-*") if path.is_dir()]


def recordings_of(root: Path, participant: str) -> list[Recording]:
    """List a participant's recordings, with those of which only a sidecar is left."""
    folder, found = root / participant, []
    for parent in folder, *listing(folder, "ses-*"):
        for datatype in DATATYPES:
            found += _recordings_in(root, parent / datatype)
    return [own for own in found if _is_of_a_head(entities_of(own.path))]


def _recordings_in(root: Path, folder: Path) -> list[Recording]:
    paths = listing(folder, f"sub-*_{folder.name}*")
    found: dict[str, Recording] = {}
    # A 4D recording is a folder with no extension.
    for extension in *ALLOWED_DATATYPE_EXTENSIONS[folder.name], ".fif.gz", ".raw", "":
        for path in paths:  # of a split file, the first part comes first
            if path.name.lower().endswith(f"_{folder.name}{extension}"):
                found.setdefault(Recording(root, path).stem, Recording(root, path))
    named = [entities_of(own.path).items() for own in found.values()]
    for path in paths:
        own = entities_of(path)
        own.pop("split", None)
        if "task" in own and not any(own.items() <= other for other in named):
            found.setdefault(Recording(root, path).stem, Recording(root, path))
    return [found[stem] for stem in sorted(found)]


def _is_of_a_head(entities: dict[str, str]) -> bool:
    words = entities.get("subject", ""), entities.get("task", "")
    is_empty = any(word.lower() in _EMPTY_ROOMS for word in words)
    return not is_empty and entities.get("acquisition") not in _MAXFILTERS
