"""Text for users: lists, tables whose first row is the heading, and errors."""

from collections.abc import Iterable, Sequence
from html import escape

_MOST_NAMES = 10

Table = Sequence[Sequence[str]]

USER_ERRORS = (ImportError, MemoryError, OSError, RuntimeError, ValueError)


def listed(names: Iterable[object]) -> str:
    """Join names with commas, cutting a long list short."""
    texts = [str(name) for name in names]
    rest = len(texts) - _MOST_NAMES
    return ", ".join(texts[:_MOST_NAMES]) + (f" and {rest} more" if rest > 0 else "")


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


def explain(error: BaseException) -> str:
    """Return an error's message, with its type if the message may not stand alone."""
    if isinstance(error, USER_ERRORS) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}"
