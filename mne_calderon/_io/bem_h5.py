"""MNE's BEM files in HDF5, of which only the surfaces are read."""

from pathlib import Path
from typing import Any

import h5py

from .reading import check_counts, parsing


def read_bem_h5(path: Path) -> list[dict[str, Any]]:
    """Return MNE's surface dicts; MNE's own reader would load the solution too."""
    surfaces = []
    with parsing("an MNE BEM file"), h5py.File(path, "r") as file:
        listed = file["h5io/key_surfs"]  # h5io's layout of a dict and a list
        for group in (listed[f"idx_{k}"] for k in range(len(listed))):
            rr, tris = group["key_rr"], group["key_tris"]
            check_counts(rr.size // 3, tris.size // 3)
            surface = dict(rr=rr[()], tris=tris[()])
            for key in ("sigma", "coord_frame", "id"):
                if f"key_{key}" in group:
                    surface[key] = group[f"key_{key}"][()].item()
            surfaces.append(surface)
    return surfaces
