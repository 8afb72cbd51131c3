"""Tell a column that is meant as an option, and misnamed, from a note of the user's.

A name alone does not decide: ``cond`` may hold conductivities or a study's conditions.
"""

import re
import unicodedata
from collections.abc import Sequence
from difflib import SequenceMatcher
from pathlib import Path

from mne.utils import logger, warn

from .._io.reading import UnreadableError
from .options import OPTIONS, REQUIRED, read_options

_OPTIONAL = [name for name in OPTIONS if name not in (*REQUIRED, "like")]
# A note such as "repaired" may well hold yes and no, so it only gets a warning.
_NEVER_NOTES = [name for name in _OPTIONAL if name != "repair"]
_NEGATED = {"no_meg": "meg", "no_eeg": "eeg"}  # flags, whose columns say yes or no

# What else people call an option, with the words run together.
_OTHER_NAMES = dict(
    conductivity="sigmas?|\u03c3|conds?|conduct(ances?|ivities)?|resistivit(y|ies)|rho|bsr",
    unit="units|scale",
    sources_in="(sources?|srcs?)(in|compartments?)|compartments?",
    meg="mag|grad",
    ieeg="seeg|ecog|dbs|intracranial",
    mindist="min(imum|imal)?d(ist(ance)?)?|dist(ance)?(min)?|margin",
    ignore_ref="(ignore|no|skip|drop)?ref(s|erences?)?",
    on_inside="inside",
    method="solver|algo(rithm)?",
    tol="[ar]?tol|tolerances?|eps(ilon)?",
    refine="refin(ements?|ing)|subdiv(s|ide|isions?)?",
    balance="balanc(ed|ing)",
    n_jobs="n?(jobs?|cores?|cpus?|threads?|procs?)",
    overwrite="force|replace|clobber",
)
# Words that leave a name about the same option: skull_sigma, "Mindist (mm)", use_eeg.
_TISSUES = "brain|csf|skull|bone|scalp|skin|gr[ae]y|white|matter|gm|wm|inner|outer"
_QUALIFIER = re.compile(
    rf"{_TISSUES}|\d+|[smn]|mm|cm|si|per|in|of|to|ratio|values?|list|file|path|level"
    "|num|number|rel|relative|use|with|without|no|skip|include|exclude|do|compute"
    "|bem|fwd|forward|solver|model|head|layers?|tissues?|mesh|surf|surfaces?|src"
    "|sources?|meg|eeg"
)
_LENIENT_NUMBER = re.compile(r"\d[.,]\d|(?<![\w-])\d+(e-?\d+|[cm]?m)?(?![\w-])")
_TELLING_WORDS = dict(
    unit=("mm", "cm"), method=("calderon",), readout=("interpolation", "integral")
)
_HIGHEST_CONDUCTIVITY = 2.0  # S/m; that of CSF is 1.8


def key_of(title: str) -> str:
    """Spell a header as an option: "Ignore ref" and "--ignore-ref" are ignore_ref."""
    plain = unicodedata.normalize("NFKC", title).casefold()
    return "_".join(re.findall(r"[^\W_]+", plain))


def judge_other_column(title: str, cells: Sequence[str]) -> None:
    """Refuse a column that is meant as an option, and warn of one that may be.

    ``cells`` are those that are not empty.
    """
    if negated := _NEGATED.get(key_of(title)):
        raise UnreadableError(
            f"it has a column {title!r}. Name it {negated}, and write no in the rows "
            "that leave those channels out."
        )
    words = _words(title)
    if meant := _meant_as(words, cells):
        raise UnreadableError(
            f"its column {title!r} is not an option, but resembles {meant}. Name it "
            f"{meant}{_how_to_fill(meant)} or, if it is a note of yours, something "
            "less alike."
        )
    if possible := _possibly_meant_as(words, cells):
        named = f"The column {title!r}" if title else "A column without a name"
        warn(
            f"{named} is not an option, and is ignored. If it is meant as {possible}, "
            "name it so."
        )
    elif title:
        logger.info(f"The column {title!r} is not an option, and is ignored")


def _how_to_fill(option: str) -> str:
    several = " (one column, with all values in S/m from the inside out)"
    return several if option == "conductivity" else ""


def _words(title: str) -> list[str]:
    """Split a name, also where its case changes and around numbers: skullSigma2."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\D)(?=\d)", " ", title)
    return key_of(spaced).split("_")


def _meant_as(words: list[str], cells: Sequence[str]) -> str | None:
    """Return the option that the whole name is about."""
    if words[:2] == ["skin", "conductance"]:  # a measure of arousal
        return None
    for option in _NEVER_NOTES:
        if _is_misspelt("".join(words), option):
            return option
    for option in _NEVER_NOTES:
        if _is_about(words, option) and any(_may_be(cell, option) for cell in cells):
            return option
    by_tissue = any(re.fullmatch(_TISSUES, word) for word in words)
    if by_tissue and all(map(_QUALIFIER.fullmatch, words)):
        values = [_conductivities(cell) for cell in cells]
        if any(v and v[0] % 1 for v in values) and not {"mm", "cm"} & set(words):
            return "conductivity"
    return None


def _possibly_meant_as(words: list[str], cells: Sequence[str]) -> str | None:
    """Return an option that the name or the cells hint at, and that all cells suit."""
    for option in _OPTIONAL if cells else ():
        hinted = (
            any(_is_name_of(run, option) for run, _ in _runs(words))
            or _likeness("".join(words), option) >= 0.8
            or all(_is_telling(cell, option) for cell in cells)
        )
        if hinted and all(_suits(cell, option) for cell in cells):
            return option
    return None


def _runs(words: list[str]) -> list[tuple[str, list[str]]]:
    """Return each run of up to three words, joined, with the words that are left."""
    return [
        ("".join(words[start:end]), words[:start] + words[end:])
        for start in range(len(words))
        for end in range(start + 1, min(start + 3, len(words)) + 1)
    ]


def _is_about(words: list[str], option: str) -> bool:
    return any(
        _is_name_of(run, option) and all(map(_QUALIFIER.fullmatch, rest))
        for run, rest in _runs(words)
    )


def _is_name_of(text: str, option: str) -> bool:
    names = f"({_TISSUES})?({_OTHER_NAMES.get(option, option)}|{option})({_TISSUES})?"
    return bool(re.fullmatch(names, text)) or _is_misspelt(text, option)


def _is_misspelt(text: str, option: str) -> bool:
    """Allow a slip of one letter, but not in short names: EOG is not EEG."""
    name = option.replace("_", "")
    swapped = sorted(text) == sorted(name)
    return len(name) > 4 and (swapped or _likeness(text, option) >= 0.85)


def _likeness(text: str, option: str) -> float:
    return SequenceMatcher(None, text, option.replace("_", "")).ratio()


def _may_be(cell: str, option: str) -> bool:
    """Tell whether a cell could be meant as an option's value, even a faulty one."""
    if _value(cell, option) is not None:
        return True
    numeric = option in ("conductivity", "sources_in", "mindist", "tol", "refine")
    return numeric and bool(_LENIENT_NUMBER.search(cell.lower()))


def _suits(cell: str, option: str) -> bool:
    value = _value(cell, option)
    if option == "conductivity":
        return isinstance(value, Path) or any(v % 1 for v in _conductivities(cell))
    return value is not None


def _is_telling(cell: str, option: str) -> bool:
    """Tell whether a cell could hardly be anything but this option's value."""
    if option != "conductivity":
        return cell.lower() in _TELLING_WORDS.get(option, ())
    values = _conductivities(cell)
    return cell.lower().endswith(".cond") or (
        len(values) > 1 and max(values) > 2 * min(values)
    )


def _conductivities(cell: str) -> tuple[float, ...]:
    """Return a cell's numbers, if tissues could have them."""
    values = _value(cell, "conductivity")
    if isinstance(values, tuple) and all(
        0 < v <= _HIGHEST_CONDUCTIVITY for v in values
    ):
        return values
    return ()


def _value(cell: str, option: str) -> object:
    try:
        return read_options({option: cell}, Path())[option]
    except ValueError:
        return None
