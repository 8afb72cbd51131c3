"""Files of electrodes, as users have them."""

import json

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans, rotation, translation
from numpy.testing import assert_allclose

from mne_calderon._sensors.digitisation import stacked
from mne_calderon._sensors.files import read_positions

from ..digitised import MM

FIDUCIALS = dict(NAS=[0, 101.5, 0], LPA=[-74.5, 0, 0], RPA=[77.25, 0, 0])
MOTOR = {
    "FC1": [-35.5, 61.75, 117.5],
    "C3": [-67.25, 23.5, 104.5],
    "CP1": [-37.5, -10.75, 133.5],
}
CAP = MOTOR | dict(
    Fp2=[28.5, 110.5, 30.25],
    T8=[82.5, 15.25, 35.5],
    Oz=[0.5, -83.5, 38.5],
    T7=[-82.5, 14.5, 33.5],
)
SHAFT = {f"LA {k}": [-18 - 3.5 * k, 55.5, 62.25] for k in range(1, 5)}


def write(
    path, rows, header="", line="{n}\t{x}\t{y}\t{z}", move=None, unit=1, **options
):
    move = np.eye(4) if move is None else move
    points = unit * apply_trans(move, stacked(rows))
    lines = (
        line.format(n=name, k=k, x=x, y=y, z=z)
        for k, (name, (x, y, z)) in enumerate(zip(rows, points, strict=True), 1)
    )
    path.write_text("\n".join([header, *lines, ""]).lstrip("\n"), **options)
    return path


def assert_holds(path, rows, **options):
    found = read_positions(path, **options).electrodes
    assert list(found) == list(rows)
    assert_allclose(stacked(found), MM * stacked(rows), atol=1e-7)


@pytest.mark.parametrize("rows", [MOTOR, SHAFT, CAP])
@pytest.mark.parametrize("unit", [1, 0.1, 0.001])
def test_the_fiducials_give_the_unit_and_the_axes(tmp_path, rows, unit):
    move = translation(30, -200, 10) @ rotation(1, 2, 3)
    assert_holds(
        write(tmp_path / "a.sfp", FIDUCIALS | rows, move=move, unit=unit), rows
    )


@pytest.mark.parametrize(
    "name, header, line",
    [
        ("a.csv", "Y;X;Z;Name", "{y};{x};{z};{n}"),
        ("a.CSV", '"","Label","X","Y","Z","type"', '"{k}","{n}",{x},{y},{z},"cup"'),
        (
            "a.tsv",
            "Digitised on 3 May\n\nname\tx\ty\tz\timpedance",
            "{n}\t{x}\t{y}\t{z}\t5\n\t\t\t",
        ),
        (
            "a.txt",
            "# electrode z_mm y_mm x_mm",
            "'{n}'  {z} {y}   {x}".replace("'", '"'),
        ),
        ("a.csv", "Contact|R|A|S", "{n} | {x} | {y} | {z}"),
        ("a.csv", "sep=,\nch,pos_x,pos_y,pos_z,", "{n},{x},{y},{z},"),
        ("a.xyz", "", "{k}\t{x}\t{y}\t{z}\t{n}"),
        ("a.sfp", "// a comment 1 2 3", "{n}   {x}\t{y} {z}\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_in_any_form(tmp_path, name, header, line, encoding):
    rows = FIDUCIALS | SHAFT
    assert_holds(
        write(tmp_path / name, rows, header, line, encoding=encoding, newline="\r\n"),
        SHAFT,
    )


def test_a_spreadsheets_sums_and_unicode(tmp_path):
    rows = FIDUCIALS | {"Fe\u0301": MOTOR["C3"], "Total": [1, 2, 3]}
    assert_holds(
        write(tmp_path / "a.tsv", rows, encoding="utf-8"), {"F\xe9": MOTOR["C3"]}
    )


def test_decimal_commas(tmp_path):
    path = write(tmp_path / "a.csv", FIDUCIALS | MOTOR, "name;x;y;z", "{n};{x};{y};{z}")
    path.write_text(text := path.read_text().replace(".", ","))
    assert_holds(path, MOTOR)
    path.write_text(text.replace(";", ","))
    with pytest.raises(ValueError, match=r"line 2 .* decimal commas"):
        read_positions(path)


def test_a_unit_that_nothing_tells_is_asked_for(tmp_path):
    path = write(tmp_path / "a.sfp", SHAFT)
    with pytest.raises(ValueError, match="nothing in it tells its unit"):
        read_positions(path)
    assert_holds(path, SHAFT, unit="mm")
    path = write(tmp_path / "a.tsv", SHAFT, "name\tX (cm)\tY (cm)\tZ (cm)", unit=0.1)
    assert_holds(path, SHAFT)
    with pytest.raises(ValueError, match="its unit is cm, but mm was given"):
        read_positions(path, "mm")


def test_a_unit_that_cannot_be_right(tmp_path):
    with pytest.raises(ValueError, match=r"ear points .* in m, cm or mm"):
        read_positions(write(tmp_path / "a.sfp", FIDUCIALS | MOTOR, unit=1 / 25.4))
    with pytest.raises(ValueError, match=r"stated unit, m. It seems to be mm"):
        read_positions(write(tmp_path / "a.sfp", FIDUCIALS | MOTOR), "m")


@pytest.mark.parametrize("degrees", [0, 90, 180, -90])
def test_the_names_give_the_unit_and_the_axes(tmp_path, degrees):
    move = rotation(0, 0, np.radians(degrees))
    assert_holds(write(tmp_path / "a.sfp", CAP, move=move, unit=0.1), CAP)


@pytest.mark.parametrize(
    "rows, mirror",
    [
        (FIDUCIALS | {name: np.multiply(p, [-1, 1, 1]) for name, p in CAP.items()}, 1),
        (FIDUCIALS | CAP, -1),
        (CAP, -1),
        (FIDUCIALS | SHAFT, -1),
    ],
)
def test_a_mirror_image_is_refused(tmp_path, rows, mirror):
    path = write(tmp_path / "a.sfp", rows, move=np.diag([1, mirror, 1, 1]))
    with pytest.raises(ValueError, match=r"(?i)left and right are swapped"):
        read_positions(path)


@pytest.mark.parametrize(
    "row, message",
    [
        ("Cz\t1.5\t\t3.5", "line 8 .* missing"),
        ("Cz\t1.5\t2.x\t3.5", "line 8 .* no number"),
        ("Cz;1.5;2.5;3.5", "line 8 .* another separator"),
        ("C3\t1.5\t2.5\t3.5", "C3 in two places"),
    ],
)
def test_a_damaged_row(tmp_path, row, message):
    path = write(tmp_path / "a.tsv", FIDUCIALS | MOTOR, "name\tx\ty\tz")
    path.write_text(path.read_text() + row)
    with pytest.raises(ValueError, match=message):
        read_positions(path)


def bids(folder, rows, system, unit, move=None, **fields):
    name = f"sub-01_space-{system}_"
    fields |= dict(EEGCoordinateSystem=system, EEGCoordinateUnits=unit)
    (folder / f"{name}coordsystem.json").write_text(json.dumps(fields))
    scale = dict(m=MM, cm=0.1).get(unit, 1)
    path = write(
        folder / f"{name}electrodes.tsv", rows, "name\tx\ty\tz", move=move, unit=scale
    )
    path.write_text(path.read_text() + "VEOG\tn/a\tn/a\tn/a\n")
    return path


@pytest.mark.parametrize(
    "system, unit, degrees",
    [("CapTrak", "m", 0), ("CTF", "cm", -90), ("EEGLAB", "mm", -90)],
)
def test_bids_has_its_unit_and_axes_in_a_sidecar(tmp_path, system, unit, degrees):
    assert_holds(
        bids(tmp_path, SHAFT, system, unit, rotation(0, 0, np.radians(degrees))), SHAFT
    )


def test_bids_with_landmarks_and_in_an_mris_space(tmp_path):
    move = translation(5, 6, 7) @ rotation(0.3, 0.2, 0.1)
    fields = dict(
        AnatomicalLandmarkCoordinates={
            n: list(MM * apply_trans(move, p)) for n, p in FIDUCIALS.items()
        },
        AnatomicalLandmarkCoordinateUnits="m",
    )
    assert_holds(bids(tmp_path, SHAFT, "Other", "mm", move, **fields), SHAFT)
    assert read_positions(bids(tmp_path, SHAFT, "ScanRAS", "mm")).frame == "ras"
    with pytest.raises(ValueError, match="in pixels"):
        read_positions(bids(tmp_path, SHAFT, "Pixels", "pixels"))


def test_formats_that_state_their_unit(tmp_path):
    rows = FIDUCIALS | MOTOR
    lines = [f"{x} {y} {z}" for x, y, z in rows.values()]
    text = ["UnitPosition mm", "Positions", *lines, "Labels", *rows, ""]
    (tmp_path / "a.elc").write_text("\n".join(text))
    assert_holds(tmp_path / "a.elc", MOTOR)
    places = {name: MM * np.array(point) for name, point in MOTOR.items()}
    mne.channels.make_dig_montage(places, coord_frame="head").save(
        tmp_path / "a-dig.fif"
    )
    assert_holds(tmp_path / "a-dig.fif", MOTOR)


def test_angles_have_mnes_size(tmp_path):
    text = "Site Theta Phi\nFp1 -92 -72\nC4 46 0\nNz 115 90\nLPA -115 0\nRPA 115 0\n"
    (path := tmp_path / "a.txt").write_text(text)
    info = mne.create_info(["Fp1", "C4"], 1.0, "eeg").set_montage("biosemi16")
    found = read_positions(path).electrodes
    assert_allclose(stacked(found), [ch["loc"][:3] for ch in info["chs"]], atol=1e-7)


def test_the_files_of_one_head(data):
    folder = data / "montages"
    rows = np.genfromtxt(folder / "truth.tsv", str, skip_header=1)
    truth = dict(zip(rows[:, 0], MM * rows[:, 1:].astype(float), strict=True))
    counts = {"columns.csv": 32, "motor.sfp": 4, "shafts.sfp": 24, "x_forward.sfp": 32}
    for name, count in (counts | {"sub-01_space-EEGLAB_electrodes.tsv": 32}).items():
        found = read_positions(folder / name).electrodes
        assert len(found) == count
        assert_allclose(stacked(found), [truth[own] for own in found], atol=1e-5)
    with pytest.raises(ValueError, match="Left and right are swapped"):
        read_positions(folder / "mirrored.sfp")
