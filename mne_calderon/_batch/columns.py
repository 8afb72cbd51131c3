"""Tell a column that is meant as an option, and misnamed, from a note of the user's."""

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from mne.utils import logger

from .._io.reading import UnreadableError
from .._job.options import OPTIONS, REQUIRED, SUBJECT_OPTIONS, read_options
from .._runtime.messages import warn

_LATER = "like", "repair", "montage"  # notes with such names were read before them
# The options with no underscores, and what else people call them.
_OWN = {n.replace("_", ""): n for n in OPTIONS if n not in (*REQUIRED, *_LATER)}
_NAMES = _OWN | {
    name: option
    for option, names in dict(
        conductivity="sigma sigmas \u03c3 cond conductivities resistivity rho",
        unit="units",
        sources_in="compartment compartments",
        ieeg="seeg ecog dbs",
        mindist="distance minimumdistance margin",
        ignore_ref="ignorerefs",
        method="solver",
        tol="rtol atol tolerance",
        refine="refinement refinements",
        n_jobs="jobs cores cpus threads",
        overwrite="force",
    ).items()
    for name in names.split()
}
# Words that leave a name about the same option: skull_sigma, "Mindist (mm)", use_eeg.
_TISSUES = "brain", "csf", "skull", "scalp"
_FILLER = re.compile("|".join(_TISSUES) + r"|\d+|[smn]|mm|ratio|file|use|bem|source")
_ENDINGS = dict(
    trans=r"trans\.fif",
    src=r"src\.fif|^(oct|ico)-?\d$",
    bem=r"bem(-sol)?\.(fif|h5)|head\.h5|\.geom$",
)


def key_of(title: str) -> str:
    """Spell a header as an option: "Ignore ref" and "--ignore-ref" are ignore_ref."""
    plain = unicodedata.normalize("NFKC", title).casefold()
    return "_".join(re.findall(r"[^\W_]+", plain))


def judge_other_column(title: str, cells: Sequence[str]) -> None:
    """Refuse a column that is meant as an option, and warn of one that may be.

    A name alone does not decide: ``cond`` may hold a study's conditions.
    """
    if key_of(title) in ("no_meg", "no_eeg"):
        raise UnreadableError(
            f"it has a column {title!r}. Name it {key_of(title)[3:]}, and write no in "
            "the rows that leave those channels out."
        )
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\D)(?=\d)", " ", title)
    words = key_of(spaced).split("_")
    if meant := _meant_as(words, cells):
        raise _resembling(title, meant)
    if cells and (hint := _hint(words, cells)):
        named = f"The column {title!r}" if title else "A column without a name"
        warn(
            f"{named} is not an option, and is ignored. If it is meant as {hint}, "
            "name it so."
        )
    elif title:
        logger.info(f"The column {title!r} is not an option, and is ignored")


def judge_in_table_of_subjects(
    title: str, cells: Sequence[str], keys: Sequence[str]
) -> None:
    """Refuse a misnamed column that a default would silently stand in for."""
    free = [name for name in (*SUBJECT_OPTIONS, "montage") if name not in keys]
    meant = get_close_matches(key_of(title), free, 1, 0.8) if cells else []
    for option, ending in _ENDINGS.items():
        if option not in keys and any(re.search(ending, c.lower()) for c in cells):
            meant = [option]
    if meant:
        raise _resembling(title, meant[0])


def _resembling(title: str, option: str) -> UnreadableError:
    return UnreadableError(
        f"its column {title!r} is not an option, but resembles {option}. Name it "
        f"{option} or, if it is a note of yours, something less alike."
    )


def _meant_as(words: list[str], cells: Sequence[str]) -> str:
    """Return the option that a whole name is about."""
    whole, names = "".join(words), [n for n in _OWN if len(n) > 4]  # EOG is not EEG
    slips = [name for name in names if sorted(name) == sorted(whole)]
    if slips := slips or get_close_matches(whole, names, 1, 0.85):
        return _OWN[slips[0]]
    core = "".join(word for word in words if not _FILLER.fullmatch(word))
    if not core and words[0] in _TISSUES and "mm" not in words:
        return "conductivity" if any(_sigmas(cell)[0] % 1 for cell in cells) else ""
    meant = _NAMES.get(core, "")
    return meant if meant and any(_value(c, meant) is not None for c in cells) else ""


def _hint(words: list[str], cells: Sequence[str]) -> str:
    """Return an option that a word or the cells suggest, and that all cells suit."""
    names = _NAMES | dict(repair="repair")
    for word in *get_close_matches("".join(words), [*_OWN, "repair"], 1, 0.8), *words:
        if (option := names.get(word)) == "conductivity":
            if all(_sigmas(cell)[0] % 1 for cell in cells):
                return option
        elif option and all(_value(cell, option) is not None for cell in cells):
            return option
    if all(max(_sigmas(cell)) > 2 * min(_sigmas(cell)) for cell in cells):
        return "conductivity"
    return "unit" if set(cells) <= {"mm", "cm"} else ""


def _sigmas(cell: str) -> tuple[float, ...]:
    """Return a cell's numbers if tissues could have them, in S/m, and otherwise 0."""
    values = _value(cell, "conductivity")
    usual = isinstance(values, tuple) and values and 0 < min(values) <= max(values) <= 2
    return values if usual else (0,)


def _value(cell: str, option: str) -> Any:
    """Read a cell as an option, without any unit; None if it cannot be."""
    bare = re.sub(r"(?<=\d) ?(mm|S/m)$|(?<=\d)/(?=\d)", " ", cell).strip()
    try:
        return read_options({option: bare}, Path())[option]
    except ValueError:
        return None
