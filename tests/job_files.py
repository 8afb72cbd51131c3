"""A small subject on disk, as the command line and batches read it."""

import mne
import numpy as np
from mne.io.constants import FIFF

import mne_calderon as mc

from .meshes import fibonacci_points, shells

RADII, SIGMA = (0.07, 0.08, 0.09), (0.3, 0.006, 0.4)
N_MEG, N_EEG = 6, 24
FILES = dict(info="a-info.fif", trans="a-trans.fif", src="a-src.fif", bem="a-bem.fif")
HEADER, INPUTS = ",".join(FILES), ",".join(FILES.values())


def small_head():
    return mc.make_head_model(shells(RADII, 160), SIGMA)


def small_info():
    """Return magnetometers, then electrodes on the scalp, then one depth contact."""
    types = ["mag"] * N_MEG + ["eeg"] * N_EEG + ["seeg"]
    info = mne.create_info(len(types), 1000.0, types)
    info["dev_head_t"] = mne.Transform("meg", "head")
    points = [
        *0.12 * fibonacci_points(N_MEG),
        *0.09 * fibonacci_points(N_EEG),
        (0.0, 0.0, -0.05),
    ]
    for ch, kind, point in zip(info["chs"], types, points, strict=True):
        ch["loc"][:] = 0
        ch["loc"][:3] = point
        if kind == "mag":
            ch["loc"][3:] = np.eye(3).ravel()
            ch["coil_type"] = FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    return info


def write_sources(path, n=8):
    """Write sources from the centre to 15 mm under the inner surface."""
    rr = np.linspace(0.005, 0.055, n)[:, None] * fibonacci_points(n, seed=5)
    src = mne.setup_volume_source_space(pos=dict(rr=rr, nn=fibonacci_points(n)))
    mne.write_source_spaces(path, src, overwrite=True)


def write_subject(folder):
    mne.io.write_info(folder / FILES["info"], small_info())
    trans = mne.Transform("head", "mri", mne.transforms.translation(0.001, 0.002, 0))
    mne.write_trans(folder / FILES["trans"], trans)
    write_sources(folder / FILES["src"])
    mc.write_head_model(folder / FILES["bem"], small_head())


def write_off(path, vertices, triangles):
    lines = ["OFF", f"{len(vertices)} {len(triangles)} 0"]
    lines += ["{:.9g} {:.9g} {:.9g}".format(*vertex) for vertex in vertices]
    lines += ["3 {} {} {}".format(*triangle) for triangle in triangles]
    path.write_text("\n".join(lines))
    return path.name


def gain_in(path):
    return mne.read_forward_solution(path)["sol"]["data"]


def assert_same_gain(actual, expected):
    """Compare each row on its own scale, to the single precision of a FIF file."""
    assert actual.shape == expected.shape
    scale = np.abs(expected).max(axis=1, keepdims=True)
    np.testing.assert_allclose(actual / scale, expected / scale, rtol=0, atol=1e-6)
