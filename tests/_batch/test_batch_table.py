"""A table of jobs reads the same however it was saved."""

import re
from pathlib import Path

import pytest

from mne_calderon._batch.table import read_table
from mne_calderon._job.options import Job

HEADER = "subject,info,trans,src,bem,out,conductivity,mindist,eeg,refine"
ROW = "007,é/i.fif,fsaverage,s.fif,b.fif,o-fwd.fif,0.3 0.006 0.3,2.5,no,1"
PLAIN = f"{HEADER}\n{ROW}\n"
SEMICOLONS = PLAIN.replace(",", ";")
DECIMAL_COMMAS = SEMICOLONS.replace("0.", "0,").replace("2.5", "2,500")


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path)

    return read


@pytest.fixture
def expected(tmp_path):
    return Job(
        tmp_path / "é/i.fif",
        "fsaverage",
        tmp_path / "s.fif",
        (tmp_path / "b.fif",),
        tmp_path / "o-fwd.fif",
        conductivity=(0.3, 0.006, 0.3),
        mindist=2.5,
        eeg=False,
        refine=1,
    )


SPELLINGS = dict(
    plain=PLAIN,
    byte_order_mark=PLAIN.encode("utf-8-sig"),
    unicode_text=PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    old_mac=PLAIN.replace("\n", "\r"),
    no_last_newline=PLAIN.strip(),
    semicolons=SEMICOLONS,
    decimal_commas=DECIMAL_COMMAS,
    quoted_decimal_comma=PLAIN.replace("2.5", '"2,5"'),
    excel_hint="sep=;\n" + DECIMAL_COMMAS,
    title=f"Cohort, spring; all\n,,,\n{PLAIN}",
    empty_rows=f"\n{HEADER}\n,,,,,\n\n{ROW}\n , ,\n",
    comments=f"{HEADER}\n# {ROW}\n#later\n{ROW}",
    repeated_header=f"{PLAIN}{HEADER}\n",
    capitals=f"{HEADER.upper()}\n{ROW.replace('no', 'FALSE')}",
    flags=f"--{HEADER.replace(',', ', --')}\n{ROW.replace(',', ' , ')}",
    all_quoted="\n".join('"' + s.replace(",", '";"') + '"' for s in (HEADER, ROW)),
    other_columns=f",{HEADER},notes,,\n0,{ROW},moved twice,,",
    not_applicable=f"{HEADER},tol\n{ROW},n/a",
    backslashes=PLAIN.replace("/", "\\"),
    german=DECIMAL_COMMAS.replace("no;1", "FALSCH;1,00"),
    python_list=PLAIN.replace("0.3 0.006 0.3", '"[0.3, 6E-03,0.3]"'),
    quotation_in_comment=f'{HEADER}\n# see,"notes\n{ROW}\n# end"',
    header_as_comment=f"# {PLAIN}",
    numbered=f"#,{HEADER}\n1,{ROW}",
    old_header=f"# {HEADER.replace('mindist', 'tol')}\n{PLAIN}",
    note_of_two_lines=f'{HEADER},notes\n{ROW},"moved\n# twice"',
    trailing_delimiter=f"{HEADER}\n{ROW},",
    full_width=PLAIN.replace("2.5", "\uff12\uff0e\uff15"),
)


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(name, read, expected):
    (row,) = read(SPELLINGS[name])
    assert (row.subject, row.job) == ("007", expected)


def test_a_legacy_code_page_is_read_with_a_warning(read, expected):
    with pytest.warns(RuntimeWarning, match="Windows-1252"):
        assert read(PLAIN.encode("cp1252"))[0].job == expected


def test_several_meshes_and_an_absolute_path(read, tmp_path):
    elsewhere = Path(tmp_path.anchor, "data", "scalp.stl")
    (row,) = read(PLAIN.replace("b.fif", f"my brain.stl | {elsewhere}"))
    assert row.job.bem == (tmp_path / "my brain.stl", elsewhere)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("2.5", "2,5", "more cells than the header"),
        ("2.5", "#REF!", "mindist: '#REF!' is not a number"),
        ("2.5", "nan", "not a number"),
        ("no,1", "no,1.5", "not a whole number"),
        ("no,", "maybe,", "neither yes nor no"),
        ("0.3 0.006 0.3", '"0,3,0,006,0,3"', "ambiguous"),
        ("s.fif", "", "nothing under src"),
        ("o-fwd", "é/../o-fwd", "Line 3 writes"),
    ],
)
def test_a_faulty_row_keeps_its_line_and_spares_the_rest(
    old, new, fault, read, expected
):
    good, bad = read(f"Title\n{PLAIN}\n{ROW.replace(old, new)}")
    assert (good.line, good.job) == (3, expected)
    assert (bad.line, bad.subject, bad.job) == (5, "007", None)
    assert fault in bad.fault


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "lacks the column"),
        (HEADER, "no rows"),
        (PLAIN.replace("trans", "coreg"), r"lacks the column\(s\) trans\."),
        (PLAIN.replace("eeg", "no-eeg"), "Name it eeg"),
        (PLAIN.replace("refine", "EEG"), "two columns eeg"),
        (f'{HEADER},notes\n{ROW},"open\n{ROW},\n', "open from line 2"),
        (f'{HEADER},notes\n{ROW},"open\n{ROW},shut"', "open from line 2"),
        (PLAIN + PLAIN.replace("mindist", "tol"), "line 3 is a second header"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x00", "Export it as CSV"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


START = "subject,info,trans,src,bem,out"
FILES = "i.fif,t.fif,s.fif,b.fif"
with_own_columns = pytest.mark.filterwarnings("ignore:These columns are not options")


def with_columns(header, *rows):
    lines = [f"0{k},{FILES},{k}-fwd.fif,{row}" for k, row in enumerate(rows)]
    return "\n".join([f"{START},{header}", *lines])


@pytest.mark.parametrize(
    ("titles", "cells", "named"),
    [
        ("sigma", "0.3 0.01 0.3", "'sigma'"),
        ("Mindist (mm),notes,age", "5,moved,34", "'Mindist (mm)', 'age'"),
        (",notes", "0.3 0.01 0.3,", "column 7"),
    ],
)
def test_other_columns_are_named_in_one_warning(titles, cells, named, read):
    with pytest.warns(RuntimeWarning, match=re.escape(f"ignored: {named}.")) as caught:
        rows = read(with_columns(titles, "", cells))
    assert len(caught) == 1
    assert [row.job for row in rows] == [Job(*row.job[:5]) for row in rows]


@pytest.mark.parametrize(("title", "cell"), [("Lab comments", "moved"), ("age", "")])
def test_notes_and_empty_columns_are_quiet(title, cell, read):
    (row,) = read(with_columns(title, cell))
    assert row.job == Job(*row.job[:5])


@pytest.mark.parametrize("start", ["#007", '"#007"', "##007", "%007", "//007", ",#7"])
def test_a_row_that_is_commented_out_does_not_run(start, read, expected):
    other = ROW.replace("007", start).replace("o-fwd", "p-fwd")
    with pytest.warns(RuntimeWarning, match="Line 2 .* skipped as a comment"):
        (row,) = read(f"{HEADER}\n{other}\n{ROW}")
    assert (row.line, row.job) == (3, expected)


def test_a_row_sorted_above_the_header_is_named(read):
    with pytest.warns(RuntimeWarning, match="Line 1 is above the header"):
        assert len(read(f"{ROW}\n{PLAIN}")) == 1


@with_own_columns
@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("mindist,notes", ["2,5"]),
        ("mindist,notes", ["2,5,", "2,5,"]),
        ("mindist,,notes", ["2,5,"]),
        ("mindist,n_jobs", ["2,5,"]),
        ("mindist,site,age", ["2,5"]),
        ("conductivity,notes", ["1,5"]),
        ("sources_in,notes", ["0,1"]),
        ("sources_in", ['"1,0"']),
        ("weight,mindist", ["70,5,"]),
        ("notes,site,mindist,n_jobs", ["a,b,,5,", "c,,5,"]),
    ],
)
def test_a_comma_that_may_split_a_cell_fails_the_row(header, rows, read):
    row = read(with_columns(header, *rows))[0]
    assert row.job is None
    assert "quotation marks" in row.fault or "one number or two" in row.fault


@with_own_columns
@pytest.mark.parametrize("other", ["5,Oslo", "5"])
def test_two_numbers_unlike_the_other_rows_are_warned_of(other, read):
    with pytest.warns(RuntimeWarning, match="Line 2 .* 2,5 under mindist"):
        read(with_columns("mindist,site", "2,5", other))


@with_own_columns
@pytest.mark.parametrize(
    ("header", "rows", "mindist"),
    [
        ("mindist,age", ["2,34", "2,"], 2),
        ("mindist,refine", ["2,1"], 2),
        ("mindist,notes", ['"2",5'], 2),
        ("mindist,notes", ["2.0,5"], 2),
        ("mindist,notes", ['"2,5",'], 2.5),
        ("mindist,session,run", ["2.5,1,2,"], 2.5),
    ],
)
def test_numbers_side_by_side_stay_apart(header, rows, mindist, read):
    assert read(with_columns(header, *rows))[0].job.mindist == mindist
