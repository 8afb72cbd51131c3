"""The folder of a BIDS dataset's results."""

import hashlib
from pathlib import Path

from .. import __version__
from .._io.writing import atomic_write, make_folder
from .files import mne_bids, read_json
from .rows import Selection

_NAME = "mne_calderon"
_PREFIXES = dict(subject="sub", session="ses", task="task")
_LONGEST_NAME = 80


def prepare_derivatives(root: Path, out: Path, subjects_dir: Path) -> None:
    """Make the folder and describe it, unless it is another dataset's."""
    description = out / "dataset_description.json"
    is_ours = not description.exists() or read_json(description).get("Name") == _NAME
    if root.resolve().is_relative_to(out.resolve()) or not is_ours:
        raise FileExistsError(
            f"{out} holds another dataset. Give the results a folder of their own, "
            f"such as {root / 'derivatives' / _NAME}."
        )
    make_folder(out)
    make_folder(subjects_dir)
    with atomic_write(description, overwrite=True) as draft:
        mne_bids.make_dataset_description(
            path=draft.parent,
            name=_NAME,
            dataset_type="derivative",
            generated_by=[dict(Name=_NAME, Version=__version__)],
            verbose="warning",
        )


def summary_of(out: Path, selection: Selection) -> Path:
    """Name a summary for its selection, so that runs side by side keep theirs."""
    name = "".join(
        f"_{_PREFIXES[key]}-{'+'.join(sorted(set(labels)))}"
        for key, labels in selection._asdict().items()
        if labels
    )
    if len(name) > _LONGEST_NAME:
        name = f"_{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    return out / f"summary{name}.csv"


def selection_of(*labels: list[str] | None) -> Selection:
    """Read the labels of participants, sessions and tasks, with or without prefixes."""
    pairs = zip(_PREFIXES.values(), labels, strict=True)
    return Selection(
        *([n.removeprefix(f"{prefix}-") for n in own or ()] for prefix, own in pairs)
    )
