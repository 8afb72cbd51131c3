"""Text for users: lists, tables whose first row is the heading, warnings and errors."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape
from typing import NamedTuple

_MOST_NAMES = 10

Table = Sequence[Sequence[str]]

USER_ERRORS = (ImportError, MemoryError, OSError, RuntimeError, ValueError)


class _Record(NamedTuple):
    messages: list[str]
    is_silent: bool


# Those of the calls in progress. `parallel_map` passes them on to its workers.
_records: ContextVar[tuple[_Record, ...]] = ContextVar("records", default=())


def warn(message: str) -> None:
    """Warn as MNE does, and tell the callers that keep their warnings for a report."""
    records = _records.get()
    for record in records:
        if message not in record.messages:
            record.messages.append(message)
    if not any(record.is_silent for record in records):
        import mne  # here, so that the command line's help starts quickly

        mne.utils.warn(message, ignore_namespaces=("mne", "mne_calderon"))


@contextmanager
def recording(silent: bool = False) -> Iterator[list[str]]:
    """Yield a list that collects the body's warnings, at any logging level."""
    record = _Record([], silent)
    token = _records.set((*_records.get(), record))
    try:
        yield record.messages
    finally:
        _records.reset(token)


def listed(names: Iterable[object]) -> str:
    """Join names with commas, cutting a long list short."""
    texts = [str(name) for name in names]
    rest = len(texts) - _MOST_NAMES
    return ", ".join(texts[:_MOST_NAMES]) + (f" and {rest} more" if rest > 0 else "")


def printable(text: str) -> str:
    """Return one line for a terminal, without any control character of a user's."""
    return "".join(c if c.isprintable() else " " for c in text)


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
