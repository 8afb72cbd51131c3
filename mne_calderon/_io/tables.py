"""Tables of text, for a terminal and for a notebook. The first row is the heading."""

from collections.abc import Sequence
from html import escape

Table = Sequence[Sequence[str]]


def as_text(table: Table) -> str:
    """Align the columns, the first to the left and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])
        for name, *cells in table
    )


def as_html(table: Table) -> str:
    """Return an HTML table in which every cell stays text."""

    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(c)}</{tag}>' for c in cells)}</tr>"

    body = "".join(row("td", cells) for cells in table[1:])
    return (
        f'<table class="table table-sm"><thead>{row("th", table[0])}</thead>'
        f"<tbody>{body}</tbody></table>"
    )
