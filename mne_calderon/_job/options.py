"""The options of a job, which are the forward command's flags and a table's columns."""

import os
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# Spreadsheets save TRUE and FALSE in the language of their menus.
_YES = re.compile("true|yes|y|1|x|on|wahr|vrai|verdadero|verdadeiro|vero|waar|ja|oui")
_NO = re.compile("false|no|n|0|off|falsch|faux|falso|onwaar|nein|non|nee")

NAMED_TRANSFORMS = ("fsaverage", "identity")
TEMPLATE = "fsaverage"  # a word for `bem`
TEMPLATE_OPTIONS = "tissues", "precision", "subjects_dir"


def to_number(text: str) -> float:
    """Read a number. No option reaches 1000, so a comma can only be a decimal one."""
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{text!r} is not a number. Write it as in 0.5, with no unit")
    return float(text.replace(",", "."))


def to_integer(text: str) -> int:
    """Read a whole number, which a spreadsheet may have given decimals."""
    if not _NUMBER.fullmatch(text) or not to_number(text).is_integer():
        raise ValueError(f"{text!r} is not a whole number")
    return int(to_number(text))


def to_switch(text: str) -> bool:
    """Read yes or no."""
    yes, no = _YES.fullmatch(text.casefold()), _NO.fullmatch(text.casefold())
    if not (yes or no):
        raise ValueError(f"{text!r} is neither yes nor no")
    return bool(yes)


def split_numbers(text: str) -> list[str]:
    """Split a list at spaces, semicolons, bars and the commas that are not decimal."""
    words = re.split(r",?[\s;|]+", text.strip("[]() "))
    if "." in text:
        words = [part for word in words for part in word.split(",")]
    if any(word.count(",") > 1 for word in words):
        raise ValueError(f"the commas of {text!r} are ambiguous. Separate with spaces")
    return [word for word in words if word]


class ElectrodeFile(NamedTuple):
    """An ``electrodes.tsv`` of a BIDS folder."""

    path: Path
    coordsystem: Path | None
    is_on_scan: bool  # whether that names the participant's T1 as their space


class Landmarks(NamedTuple):
    """The indices of three voxels of a T1."""

    lpa: tuple[float, ...]
    nas: tuple[float, ...]
    rpa: tuple[float, ...]


class Sidecars(NamedTuple):
    """What a BIDS folder says of a recording."""

    channels: Path | None
    electrodes: tuple[ElectrodeFile, ...]  # one for each space
    cap: str  # all that it says of the cap
    kit: tuple[Path, ...]  # the digitised landmarks, the head shape, and any markers
    scan: Path | None = None  # the T1 of the landmarks, and of scanner coordinates
    landmarks: tuple[Landmarks, ...] = ()  # the likeliest set first
    has_other_scans: bool = False  # that scanner coordinates might be of


class Job(NamedTuple):
    """One forward solution to compute; the defaults are `make_forward_solution`'s."""

    info: Path | None  # these three may be None with `like`, and two with a subject
    trans: Path | str | None
    src: Path | str | float | None  # or the spacing of a cortex, or of a grid
    bem: tuple[Path, ...]  # empty for a subject
    out: Path
    conductivity: tuple[float, ...] | dict | Path | None = None
    unit: str = "m"
    sources_in: tuple | None = None
    meg: bool = True
    eeg: bool = True
    ieeg: bool = False
    mindist: float = 0.0
    ignore_ref: bool = False
    on_inside: str = "raise"
    method: str = "iterative"
    tol: float | None = None
    refine: int = 0
    balance: bool = False
    readout: str = "interpolation"
    n_jobs: int | None = None
    overwrite: bool = False
    like: Path | None = None
    repair: bool = False
    montage: Path | str | None = None
    montage_unit: str | None = None
    subject: str = ""
    subjects_dir: Path | None = None
    t1: Path | None = None
    labels: Path | None = None
    tissues: int | None = None
    skull: str | None = None
    precision: float | None = None
    head_pos: tuple[Path, ...] | None = None
    # No flag or column sets these.
    home: Path | None = None  # where subjects are, unless MNE has a folder for them
    heads: Path | None = None  # where a batch keeps its heads and its scans' subjects
    sidecars: Sidecars | None = None
    # The MEG runs of its session, itself among them, each with its `Sidecars.kit`.
    runs: tuple[tuple[Path, tuple[Path, ...]], ...] = ()
    renews: bool = False  # whether it may segment its unedited subject again, unasked
    report: bool = False


class Option(NamedTuple):
    """How one field of a `Job` is typed and read."""

    read: Callable[[str, Path], Any]  # from its text and the folder that paths start in
    metavar: str | None  # None for a switch
    help: str
    several: bool = False  # words, which a cell separates with bars


def _path(text: str, folder: Path) -> Path:
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        raise ValueError(
            f"this locale cannot spell {text!a}. Set PYTHONUTF8=1"
        ) from None
    path = folder / Path(text).expanduser()
    # A table made on Windows may be run on a cluster.
    return (
        path if path.exists() else folder / Path(text.replace("\\", "/")).expanduser()
    )


def _paths(text: str, folder: Path) -> tuple[Path, ...]:
    if text.lower() == TEMPLATE:
        return (Path(TEMPLATE),)
    return tuple(_path(name.strip(), folder) for name in text.split("|"))


def _transform(text: str, folder: Path) -> Path | str:
    return text.lower() if text.lower() in NAMED_TRANSFORMS else _path(text, folder)


def _file_or_name(text: str, folder: Path) -> Path | str:
    path = _path(text, folder)
    return path if path.is_file() else text


def _sources(text: str, folder: Path) -> Path | str | float:
    if not (path := _path(text, folder)).is_file():
        if found := re.fullmatch(r"(oct|ico)[- ]?(\d)", text.lower()):
            return found[1] + found[2]
        if _NUMBER.fullmatch(spacing := text.lower().removesuffix("mm").strip()):
            if not 1 <= to_number(spacing) <= 50:
                raise ValueError(f"a grid's spacing is 1 to 50 mm, got {text}")
            return to_number(spacing)
    return path


def read_pairs(text: str) -> dict[int | str, float]:
    """Read conductivities such as ``skull=0.02 30=0.7``, by tissue or by label."""
    words = re.split(r"[\s;|]+|,(?!\d+(?![\d\s]*=))", re.sub(r"\s*=\s*", "=", text))
    pairs = [word.partition("=") for word in words if word]
    if not all(key and sign for key, sign, _ in pairs):
        raise ValueError(f"{text!r} is not all pairs, such as skull=0.02")
    values = {to_key(key): to_number(value) for key, _, value in pairs}
    if len(values) < len(pairs):
        raise ValueError("a tissue is named twice")
    return values


def to_key(word: str) -> int | str:
    """Read a tissue's label or its name."""
    return int(word) if word.removeprefix("-").isdecimal() else word


def _conductivity(text: str, folder: Path) -> tuple[float, ...] | dict | Path:
    if text.lower().endswith(".cond"):
        return _path(text, folder)
    if "=" in text:
        return read_pairs(text)
    return tuple(map(to_number, split_numbers(text)))


def _indices(text: str, folder: Path) -> tuple[int, ...]:
    if re.fullmatch(r"[1-9]\d*,0+", text):
        raise ValueError(f"{text!r} may be one number or two. Separate with spaces")
    return tuple(map(to_integer, split_numbers(text.replace(",", " "))))


def _plain(read: Callable[[str], Any], metavar: str | None, help: str) -> Option:
    def read_folded(text: str, folder: Path) -> Any:
        return read(unicodedata.normalize("NFKC", text))  # full-width characters

    return Option(read_folded, metavar, help)


def _choice(words: Sequence[str], help: str) -> Option:
    def read(text: str) -> str:
        if text.lower() not in words:
            raise ValueError(f"{text!r} is none of {', '.join(words)}")
        return text.lower()

    return _plain(read, "{" + ",".join(words) + "}", help)


OPTIONS = dict(
    info=Option(_path, "FILE", "a recording that MNE reads, or any FIF file with info"),
    montage=Option(
        _file_or_name, "NAME", "of MNE, or a file: the electrodes' positions"
    ),
    montage_unit=_choice(("m", "cm", "mm"), "of a montage file that does not tell it"),
    trans=Option(_transform, "FILE", "the coregistration, or fsaverage, or identity"),
    src=Option(_sources, "FILE", "the source space, or a grid's mm, or oct6 and such"),
    like=Option(
        _path, "FILE", "a forward solution to recompute, in place of the three above"
    ),
    bem=Option(
        _paths,
        "FILE",
        "a BEM model or solution, -head.h5, .geom, meshes from the inside out, or "
        "fsaverage for the template",
        several=True,
    ),
    out=Option(_path, "FILE", "the file to write, ending in -fwd.fif or -fwd.h5"),
    conductivity=Option(
        _conductivity,
        "S/M",
        "from the inside out, pairs such as skull=0.02, or a .cond file",
        several=True,
    ),
    unit=_choice(("m", "cm", "mm"), "of meshes whose format fixes none (default: m)"),
    sources_in=Option(
        _indices,
        "K",
        "compartments with sources (default: the model's own, or the first conductor)",
        several=True,
    ),
    repair=_plain(to_switch, None, "move surfaces apart where they cross or nearly do"),
    meg=_plain(to_switch, None, "leave out the MEG channels"),
    eeg=_plain(to_switch, None, "leave out the EEG channels"),
    ieeg=_plain(to_switch, None, "compute the sEEG, ECoG and DBS channels too"),
    mindist=_plain(to_number, "MM", "drop sources this near the surface (default: 0)"),
    ignore_ref=_plain(to_switch, None, "leave out MEG references, as KIT data needs"),
    on_inside=_choice(
        ("raise", "warn", "ignore"), "for MEG sensors inside the head (default: raise)"
    ),
    head_pos=Option(
        _paths, "FILE", "the head's movement in the MEG, as .pos files", several=True
    ),
    method=_choice(("iterative", "direct"), "the solver (default: iterative)"),
    tol=_plain(to_number, "TOL", "the leadfield's relative accuracy, 1e-8 to 1e-2"),
    refine=_plain(to_integer, "N", "subdivide the surfaces N times (default: 0)"),
    balance=_plain(to_switch, None, "centre the triangles on the smooth surface"),
    readout=_choice(
        ("interpolation", "integral"), "of EEG electrodes (default: interpolation)"
    ),
    n_jobs=_plain(to_integer, "N", "the most cores to use (default: all allowed)"),
    overwrite=_plain(to_switch, None, "replace the output, but no edit of a subject"),
)
SKULLS = "auto", "mri", "bem", "template"


def _skull(text: str) -> str | float:
    if text.lower() not in SKULLS and not _NUMBER.fullmatch(text):
        raise ValueError(
            f"{text!r} is none of {', '.join(SKULLS)}, nor a number of S/m"
        )
    return text.lower() if text.lower() in SKULLS else to_number(text)


# Those of a job with no `bem`. Beside a `bem`, such columns are ignored.
SUBJECT_OPTIONS = dict(
    subject=Option(lambda text, folder: text, "NAME", "in place of --bem: a subject"),
    subjects_dir=Option(_path, "DIR", "default: MNE's SUBJECTS_DIR"),
    t1=Option(_path, "FILE", "in place of --bem: a scan, of which a subject is made"),
    labels=Option(_path, "FILE", "the subject's tissues, after edits"),
    tissues=_plain(to_integer, "N", "3, 4, 5 or 6 (default: 5; the template: 4)"),
    skull=_plain(_skull, "FROM", f"{', '.join(SKULLS)}; or its conductivity in S/m"),
    precision=_plain(to_number, "METRES", "of the mesh (default: 0.001)"),
    sources_in=_plain(lambda text: tuple(re.findall(r"\w+", text)), "K", ""),
)
REQUIRED = tuple(name for name in Job._fields if name not in Job._field_defaults)
_REQUIRED_WITH_LIKE = ("bem", "out")
_DECIDED_BY_LIKE = ("trans", "src", "meg", "eeg", "mindist", "head_pos")


def names_a_subject(given: Collection[str]) -> bool:
    """Tell whether the head of a job with these options is to be made."""
    return "bem" not in given and ("subject" in given or "t1" in given)


def options_beside(bem: str) -> list[str]:
    """List the options that a job with this text for its head can have."""
    return [*OPTIONS, *(TEMPLATE_OPTIONS if bem.lower() == TEMPLATE else ())]


def missing_options(given: Collection[str], bem: str = "") -> list[str]:
    """Return the options that a job needs besides those given, and this ``bem``."""
    needed = _REQUIRED_WITH_LIKE if "like" in given else REQUIRED
    if names_a_subject(given):
        needed = tuple(name for name in needed if name in ("info", "out"))
    elif bem.lower() == TEMPLATE:  # which has a scalp to place the sensors on
        needed = tuple(name for name in needed if name != "trans")
    return [name for name in needed if name not in given]


def make_job(values: Mapping[str, Any]) -> Job:
    """Return the job of options that lack none, unless they contradict each other."""
    job = Job(**{**dict.fromkeys(REQUIRED), "bem": (), **values})
    if isinstance(job.skull, float):
        others = job.conductivity or {}
        if not isinstance(others, dict) or "skull" in others:
            raise ValueError("skull and conductivity both give the skull's. Give one.")
        job = job._replace(skull=None, conductivity=others | dict(skull=job.skull))
    if job.montage and not job.info:
        raise ValueError("The option montage goes with info. Give the recording too.")
    for name in _DECIDED_BY_LIKE if job.like else ():
        if getattr(job, name) != Job._field_defaults.get(name):
            raise ValueError(
                "The option like keeps the channels, the coregistration and the "
                f"sources of its file, so {name} cannot be set too. Leave one out."
            )
    return job


def flag_of(name: str) -> str:
    """Return an option's flag; that of a switch turns it away from its default."""
    prefix = "--no-" if Job._field_defaults.get(name) is True else "--"
    return prefix + name.replace("_", "-")


def read_options(
    texts: Mapping[str, str], folder: Path, makes_heads: bool = False
) -> dict[str, Any]:
    """Return the values of some options, or raise `ValueError` for a faulty one."""
    values = {}
    options = OPTIONS | SUBJECT_OPTIONS
    if not (makes_heads or names_a_subject(texts)):
        options |= OPTIONS
    for name, text in texts.items():
        try:
            values[name] = options[name].read(text, folder)
        except (OSError, RuntimeError, ValueError) as error:  # ~nobody: RuntimeError
            raise ValueError(f"{name}: {str(error).rstrip('.')}.") from None
    return values


def with_flags(message: str) -> str:
    """Turn the Python keywords in a message, such as ``eeg=False``, into flags."""

    def flag(match: re.Match) -> str:
        name, value = match[1], match[2].strip("\"'")
        return flag_of(name) + (f" {value}" if OPTIONS[name].metavar else "")

    value = r"""["']\w+["']|True|False|\d(?:[\d.e-]*\d)?"""
    return re.sub(rf"(?<![^\s(])({'|'.join(OPTIONS)})=({value})", flag, message)
