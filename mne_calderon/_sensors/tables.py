"""A table of electrodes' positions, however a digitiser or a spreadsheet saved it."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._io.reading import UnreadableError

UNITS = dict(m=1.0, cm=1e-2, mm=1e-3)  # in metres
_DELIMITERS = "\t", ";", "|", ",", " "
_COMMENTS = "#", "%", "//"
_NAME_COLUMNS = (
    *("name", "label", "chname", "channelname", "electrodename", "electrode"),
    *("contact", "channel", "chan", "ch", "site", "sensor"),
)
_AROUND_AN_AXIS = r"(?:pos|position|coord|coordinate|loc)?"
_AXIS = re.compile(rf"{_AROUND_AN_AXIS}([xyz]){_AROUND_AN_AXIS}(?:in)?(mm|cm|m)?")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_SUMS = "total", "sum", "mean", "average"  # as a spreadsheet has under its rows
_NOT_GIVEN = "", "n/a", "na", "nan", "#n/a", "null", "none", "-", "[]"


class Table(NamedTuple):
    """The rows that have a position."""

    names: list[str]
    points: np.ndarray  # (n, 3), as they were written
    unit: str | None  # if the header has it


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def keys(self) -> list[str]:
        return [re.sub(r"[\W_]", "", cell.casefold()) for cell in self.cells]

    @property
    def n_numbers(self) -> int:
        return sum(map(_is_number, self.cells))

    def fault(self, what: str) -> UnreadableError:
        return UnreadableError(
            f"line {self.line} ({' | '.join(self.cells)[:80]}) {what}. Give each "
            "electrode a row, under a header of name, x, y and z."
        )


def holds_angles(text: str) -> bool:
    """Tell a table of theta and phi, which has no x, y and z."""
    words = set(re.findall("[a-z]+", text[:1000].casefold()))
    return {"theta", "phi"} <= words and not {"x", "y", "z"} <= words


def read_table(text: str) -> Table:
    """Read positions by their header or, with none, as a name beside three numbers."""
    text = unicodedata.normalize("NFKC", text)
    splits = [list(_rows(text, delimiter)) for delimiter in _DELIMITERS]
    splits.sort(key=lambda rows: -sum(row.n_numbers >= 3 for row in rows))
    for rows in splits:
        if (header := next(filter(_axes, rows), None)) is not None:
            found = list(_by_header(header, [r for r in rows if r.line > header.line]))
            units = {unit for _, unit in _axes(header).values() if unit}
            break
    else:
        found, units = list(_by_order(splits[0])), set()
    if len(units) > 1:
        raise UnreadableError("its columns have different units. Give them all one.")
    if not (found := [row for row in found if row[0].casefold() not in _SUMS]):
        raise UnreadableError(
            "it has no row with a name and three coordinates. Give each electrode a "
            "row, under a header of name, x, y and z."
        )
    names, points = zip(*found, strict=True)
    return Table(list(names), np.array(points), next(iter(units), None))


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    for number, line in enumerate(text.split("\n"), 1):
        line = " ".join(line.split()) if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        row = _Row(number, [cell.strip() for cell in cells])
        if not line.lstrip().startswith(_COMMENTS):
            yield row
        elif _axes(row):  # a header, as NumPy writes it
            yield _Row(number, row.cells[not row.keys[0] :])


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _coordinates(cells: list[str]) -> list[float]:
    return [float(cell.replace(",", ".")) for cell in cells]


def _axes(row: _Row) -> dict[str, tuple[int, str | None]]:
    """Return the column and the unit of x, y and z, if a row is a header."""
    keys = row.keys
    if {"r", "a", "s"} <= set(keys):
        return {x: (keys.index(r), None) for x, r in zip("xyz", "ras", strict=True)}
    found = [(k, own) for k, key in enumerate(keys) if (own := _AXIS.fullmatch(key))]
    if {own[1] for _, own in found} != set("xyz") or row.n_numbers >= 3:
        return {}
    if len(found) > 3:
        raise row.fault("names an axis twice")
    return dict(sorted((own[1], (k, own[2])) for k, own in found))


def _by_header(header: _Row, rows: list[_Row]) -> Iterator[tuple[str, list[float]]]:
    columns = [k for k, _ in _axes(header).values()]
    keys = [key.removesuffix("s") for key in header.keys]
    others = [k for k, key in enumerate(keys) if k not in columns]
    named = [keys.index(key) for key in _NAME_COLUMNS if key in keys]
    if not named and len(others) != 1:
        raise header.fault("does not say which column has the names")
    for row in rows:
        cells = row.cells + [""] * (len(keys) - len(row.cells))
        name, xyz = cells[(named or others)[0]], [cells[k] for k in columns]
        if any(map(_is_number, cells[len(keys) :])):
            raise row.fault(
                "has more cells than the header, perhaps from decimal commas"
            )
        if all(map(_is_number, xyz)):
            yield name, _coordinates(xyz)
        elif not all(cell.casefold() in _NOT_GIVEN for cell in xyz):
            if any(re.search(r"\d", cell) for cell in xyz):
                raise row.fault("has a coordinate that is missing or is no number")
        elif len(re.findall(r"\d[.,]\d", name)) >= 3:
            raise row.fault("has another separator than the header")


def _by_order(rows: list[_Row]) -> Iterator[tuple[str, list[float]]]:
    """Read ``name x y z`` or ``x y z name``, with or without a count in front."""
    has_begun = False
    for row in rows:
        cells = [cell for cell in row.cells if cell]
        starts = [
            k for k in range(len(cells) - 2) if all(map(_is_number, cells[k : k + 3]))
        ]
        if not starts:
            if has_begun and len(re.findall(r"\d[.,]\d", " ".join(cells))) > 0:
                raise row.fault("has a coordinate that is missing or is no number")
            continue
        has_begun, start = True, starts[-1]
        name = cells[:start] + cells[start + 3 :]
        if len(name) > 1 and name[0].isdigit():
            name = name[1:]
        if any(_is_number(word) and not word.isdigit() for word in name):
            raise row.fault(
                "has more than three numbers, and no header says which is which"
            )
        yield " ".join(name), _coordinates(cells[start : start + 3])
