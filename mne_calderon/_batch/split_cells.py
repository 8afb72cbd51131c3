"""Notice a cell that was cut in two, for want of quotation marks: 2,5 is not 2."""

import re
from collections.abc import Sequence

from mne.utils import warn

from .lines import Line
from .options import OPTIONS, REQUIRED

_DECIMAL_OPTIONS = ("conductivity", "mindist", "tol")
_WHOLE_PART = re.compile(r"([^.,]*\s)?[-+]?\d+")
_DECIMAL_PART = re.compile(r"\d+([eE][-+]?\d+)?(\s[^.]*)?")
_PROSE = re.compile(r"|.*(note|comment|remark|description).*")  # or no name at all


def check_not_split(line: Line, columns: list[str], rows: Sequence[Line]) -> None:
    """Raise `ValueError` if the cells are out of step with the header; warn if unsure.

    ``rows`` are all those of the table.
    """
    others = [row for row in rows if row is not line]
    last_named = max(k for k, key in enumerate(columns) if key)
    too_wide = len(line.cells) > len(columns)
    if any(line.cells[last_named + 1 :]) or (
        too_wide and _may_be_shifted(line, columns, others)
    ):
        raise ValueError(
            "The row has more cells than the header. Put quotation marks around a "
            "cell that holds the delimiter, as a decimal comma may."
        )
    for k, key in enumerate(columns[: len(line.cells) - 1]):
        shifts_options = too_wide and not OPTIONS.keys().isdisjoint(columns[k:])
        exposed = key == "sources_in" or (
            line.delimiter == "," and (shifts_options or key in _DECIMAL_OPTIONS)
        )
        if not exposed or not (joined := _joined(line, k)):
            continue
        doubt = (
            f"{joined} under {key} could be one value or two cells. For one, put "
            f'quotation marks around it, "{joined}"; for two, around the first.'
        )
        after = columns[k + 1] if k + 1 < len(columns) else ""
        uneven = len(line.cells) != len(columns)
        if too_wide or (after not in OPTIONS and (uneven or _PROSE.fullmatch(after))):
            raise ValueError(doubt)
        if uneven or _differs_from(others, columns, k + 1):
            warn(f"Line {line.number} is read with two cells, but {doubt}")


def _joined(line: Line, k: int) -> str | None:
    """Return a cell and the next as they were typed, if that could be one value."""
    left, right = line.cells[k : k + 2]
    joined = left + line.delimiter + right
    edge = rf"[{re.escape(line.delimiter)}\s]"
    bare = re.search(rf"(^|{edge}){re.escape(joined)}({edge}|$)", line.text)
    numbers = _WHOLE_PART.fullmatch(left) and _DECIMAL_PART.fullmatch(right)
    return joined if bare and numbers else None


def _may_be_shifted(line: Line, columns: list[str], others: Sequence[Line]) -> bool:
    """Tell whether a delimiter in a note may have pushed a value to another option."""
    if others and all(len(other.cells) == len(line.cells) for other in others):
        return False
    filled = [key for key, cell in zip(columns, line.cells, strict=False) if cell]
    # A shift before the files fails by itself: they are not found.
    files = (*REQUIRED, "like")
    last_file = max((k for k, key in enumerate(filled) if key in files), default=0)
    after_files = filled[last_file:]
    notes = [k for k, key in enumerate(after_files) if key not in OPTIONS]
    return bool(notes) and any(key in OPTIONS for key in after_files[notes[0] :])


def _differs_from(others: Sequence[Line], columns: list[str], k: int) -> bool:
    """Tell whether other rows leave out their last cells, or have words in a note."""
    if any(len(other.cells) < len(columns) for other in others):
        return True
    cells = [other.cells[k] for other in others if other.cells[k]]
    wordy = bool(cells) and not any(re.match(r"\d|n/?a$", c.lower()) for c in cells)
    return wordy and columns[k] not in OPTIONS
