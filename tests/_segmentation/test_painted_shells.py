"""Shells that do not lie where the brain does."""

import shutil

import mne
import nibabel
import numpy as np
import pytest

import mne_calderon as mc

from ..volumes import SHELLS, painted, write_subject

pytestmark = pytest.mark.filterwarnings("ignore:This head is unlike real")


def move_shells(subject, millimetres):
    for name in SHELLS:
        vertices, triangles = mne.read_surface(path := subject / f"bem/{name}.surf")
        mne.write_surface(path, vertices + millimetres, triangles, overwrite=True)


@pytest.mark.parametrize("shift, is_resected", [(0, False), (0, True), (6, False)])
def test_a_shift_warns_and_a_resection_does_not(shift, is_resected, tmp_path):
    def label_at(points):
        brain = np.linalg.norm(points, axis=-1) < 26
        return 2 * (brain & (points[..., 0] < (0 if is_resected else 99)))

    shutil.rmtree((subject := write_subject(tmp_path)) / "surf")
    axes = np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]])
    aseg = painted(label_at, 40, (1.5, 1.5, 1.5), axes)
    nibabel.save(aseg, subject / "mri/aseg.mgz")
    move_shells(subject, [0, shift, 0])
    if shift:
        with pytest.warns(RuntimeWarning, match="displaced .* by about [567] mm"):
            mc.segment_subject("ball", tmp_path, skull="bem")
    else:
        mc.segment_subject("ball", tmp_path, skull="bem")


@pytest.mark.slow
@pytest.mark.parametrize("shift", [(0, 0, 0), (6, 0, 0), (0, -6, 0), (0, 0, 10)])
def test_the_patients_shells(data, shift, tmp_path, recwarn):
    for name in "mri/aseg.mgz", *(f"bem/{shell}.surf" for shell in SHELLS):
        (tmp_path / "p" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(data / "patient" / name, tmp_path / "p" / name)
    move_shells(tmp_path / "p", shift)
    mc.segment_subject("p", tmp_path, skull="bem")
    found = [str(own.message) for own in recwarn if "displaced" in str(own.message)]
    assert len(found) == any(shift)
    assert all(f"by about {abs(sum(shift))} mm" in message for message in found)
