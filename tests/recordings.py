"""Synthetic measurement infos and source spaces, and the reference job."""

import mne
import numpy as np
from mne.io.constants import FIFF

from mne_calderon._fields.source_rules import rule_of

from .meshes import fibonacci_points

RADII, SIGMA = (0.088, 0.092, 0.1), (1.0, 1 / 80, 1.0)


def point_info(tilt=1.0, **positions):
    """Return an info with a channel at each point, by type."""
    types = [kind for kind, points in positions.items() for _ in points]
    info = mne.create_info(
        [f"{kind}{k}" for k, kind in enumerate(types)], 1000.0, types
    )
    info["dev_head_t"] = mne.Transform("meg", "head")
    for ch, kind, point in zip(
        info["chs"], types, np.vstack(list(positions.values())), strict=True
    ):
        ch["loc"][:] = np.append(point, np.zeros(9))
        if kind == "mag":
            normal = tilted_normals(point[None], tilt)[0]
            ch["loc"][3:] = np.linalg.svd(normal[None])[2][[1, 2, 0]].ravel()
            ch["loc"][9:] = normal
            ch["coil_type"] = FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    return info


def write_edf(path, names):
    """Write one second of zeros, by the specification of Kemp et al. 1992."""
    n = len(names)
    start = "0", "X", "X", "01.01.20", "00.00.00", 256 * (n + 1), "", 1, 1, n
    fields = list(zip(start, (8, 80, 80, 8, 8, 8, 44, 8, 8, 4), strict=True))
    fields += [(name, 16) for name in names]
    each = "", "uV", -100, 100, -32768, 32767, "", 10, ""
    for pair in zip(each, (80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        fields += n * [pair]
    header = "".join(str(value).ljust(width) for value, width in fields)
    path.write_bytes(header.encode() + bytes(20 * n))
    return path


def tilted_normals(points, tilt=1.0):
    """Return coil normals; unless the tilt is zero they feel the volume currents."""
    normals = points / np.linalg.norm(points, axis=1, keepdims=True) + tilt * np.array(
        [0.3, 0.2, 0.5]
    )
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def at_depth(radius, depth, n=40, seed=10):
    return (radius - depth) * fibonacci_points(n, seed)


def discrete_src(points):
    normals = np.tile([0.0, 0.0, 1.0], (len(points), 1))
    return mne.setup_volume_source_space(pos=dict(rr=points, nn=normals), verbose=False)


def place_sources(given, solved, *points_and_kinds):
    rule = rule_of(given)
    return rule.place(rule.locate(*points_and_kinds), solved)


def sample_model(data, ico, conductivity=(0.3, 0.006, 0.3)):
    return mne.make_bem_model("sample", ico, conductivity, data, verbose=False)


def sample_src(data, pos=6.0):
    inner = sample_model(data, 4, (0.3,))[0]
    surface = dict(rr=inner["rr"] * 1e3, tris=inner["tris"])
    return mne.setup_volume_source_space(
        pos=pos, surface=surface, mindist=5.0, add_interpolator=False, verbose=False
    )


def sample_sensors(data):
    """Return the info and the trans."""
    info = mne.io.read_info(data / "sample/sample-ave.fif.gz", verbose=False)
    return info, data / "sample/sample-trans.fif"


def rows_by_type(info):
    """Return the rows of each sensor type in a forward solution of the sample info."""
    types = np.array(
        info.get_channel_types(mne.pick_types(info, meg=True, eeg=True, exclude=()))
    )
    return {kind: types == kind for kind in ("eeg", "mag", "grad")}
