"""The page that lists a cohort's rows, and links to their reports."""

import os
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from urllib.parse import quote

from .._io.writing import atomic_write
from .._job.report import report_path
from .summary import JobResult
from .table import Row

_MARK = '<meta name="generator" content="mne_calderon batch">'
_STYLE = """
body { font-family: sans-serif; margin: 2em auto; max-width: 75em; padding: 0 1em }
table { border-collapse: collapse; width: 100% }
th, td { border-top: 1px solid #999; padding: .5em; text-align: left;
         vertical-align: top }
td:last-child { overflow-wrap: anywhere; width: 60% }
"""
_VERDICTS = (
    ("Failed", "#f8d7da"),
    ("In doubt", "#fff3cd"),
    ("No doubt raised", "#d1e7dd"),
)


def cohort_path(summary: Path) -> Path:
    """Return where the list of a cohort goes."""
    return summary.with_name(f"{summary.name.removesuffix('.csv')}.html")


def check_cohort_page(path: Path) -> None:
    """Refuse to replace a page that no batch wrote."""
    if path.is_file() and _MARK.encode() not in path.read_bytes():
        raise FileExistsError(
            f"{path} exists and is not the page of a batch. Move it, or choose another "
            "name with the option summary."
        )


def write_cohort_page(
    path: Path, results: Sequence[JobResult], row_at: Mapping[int, Row]
) -> None:
    """List the rows that failed, then those in doubt, and then the others."""
    ranks = [0 if r.status == "failed" else 1 if r.message else 2 for r in results]
    rows = []
    for rank, result in sorted(zip(ranks, results, strict=True), key=lambda p: p[0]):
        verdict, colour = _VERDICTS[rank]
        output = escape(result.out.name) if result.out else ""
        if rank and result.out and report_path(result.out).is_file():
            output = f'<a href="{_link(report_path(result.out), path)}">{output}</a>'
        cells = (
            escape(row_at[result.line].recording) or result.line,
            escape(result.subject),
            output,
            verdict,
            escape(result.message),
        )
        row = "".join(f"<td>{cell}</td>" for cell in cells)
        rows.append(f'<tr style="background: {colour}">{row}</tr>')
    tally = ", ".join(
        f"{verdict.lower()}: {ranks.count(k)}"
        for k, (verdict, _) in enumerate(_VERDICTS)
    )
    first = "Recording" if any(row.recording for row in row_at.values()) else "Line"
    titles = first, "Subject", "Report", "Verdict", "Why"
    page = (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">{_MARK}'
        f"<title>{escape(path.stem)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(path.stem)}</h1><p>{len(rows)} row(s); {tally}.</p>\n"
        f"<table><tr>{''.join(f'<th>{title}</th>' for title in titles)}</tr>\n"
        + "\n".join([*rows, "</table></body></html>\n"])
    )
    with atomic_write(path, overwrite=True) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _link(target: Path, page: Path) -> str:
    """Return a relative link, which lasts when the study is moved."""
    if target.absolute().drive != page.absolute().drive:
        return target.absolute().as_uri()
    return quote(os.fsencode(Path(os.path.relpath(target, page.parent)).as_posix()))
