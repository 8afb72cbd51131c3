"""Spheres and electrodes for the tutorials, in place of a subject's files."""

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import ConvexHull

RADII = 0.08, 0.085, 0.092  # metres, from the inside out
CONDUCTIVITY = 0.3, 0.006, 0.3  # S/m


def directions(n: int) -> np.ndarray:
    """Return evenly spread unit vectors, from the top down."""
    z, angle = np.linspace(1 - 1 / n, 1 / n - 1, n), 2.399963 * np.arange(n)
    return np.column_stack([*np.sqrt(1 - z**2) * [np.cos(angle), np.sin(angle)], z])


def sphere(radius: float, n_vertices: int = 642) -> tuple[np.ndarray, np.ndarray]:
    """Return the vertices and triangles of a sphere."""
    points = directions(n_vertices)
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    return radius * points, np.where(inward[:, None], triangles[:, ::-1], triangles)


def bem_model() -> list[dict]:
    """Return three shells in the form that `mne.make_bem_model` gives."""
    kinds = "BRAIN", "SKULL", "HEAD"
    model = []
    for radius, sigma, kind in zip(RADII, CONDUCTIVITY, kinds, strict=True):
        rr, tris = sphere(radius)
        surface = dict(rr=rr, tris=tris, np=len(rr), ntri=len(tris), sigma=sigma)
        surface.update(
            id=FIFF[f"FIFFV_BEM_SURF_ID_{kind}"], coord_frame=FIFF.FIFFV_COORD_MRI
        )
        model.append(mne.surface.complete_surface_info(surface, verbose=False))
    return model[::-1]


def electrode_info(
    positions: np.ndarray | None = None, kind: str | list[str] = "eeg"
) -> mne.Info:
    """Return channels at given positions, or a cap of 64 EEG electrodes."""
    positions = RADII[-1] * directions(100)[:64] if positions is None else positions
    info = mne.create_info([f"E{k}" for k in range(len(positions))], 1000.0, kind)
    places = dict(zip(info["ch_names"], positions, strict=True))
    fiducials = dict(
        nasion=[0, RADII[-1], 0], lpa=[-RADII[-1], 0, 0], rpa=[RADII[-1], 0, 0]
    )
    return info.set_montage(
        mne.channels.make_dig_montage(places, **fiducials, coord_frame="head")
    )


def source_points(rr: np.ndarray) -> mne.SourceSpaces:
    """Return a discrete source space."""
    normals = np.tile([0.0, 0.0, 1.0], (len(rr), 1))
    return mne.setup_volume_source_space(pos=dict(rr=rr, nn=normals), verbose=False)


def relative_error(gain: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return each source's error in percent, on the average reference."""
    a, b = ((g - g.mean(axis=0)).reshape(len(g), -1, 3) for g in (gain, truth))
    return 100 * np.linalg.norm(a - b, axis=(0, 2)) / np.linalg.norm(b, axis=(0, 2))
