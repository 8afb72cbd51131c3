"""The compartments that a subject's labels are joined into."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._geometry.errors import HeadModelError
from .._geometry.head import AIR
from .labels import TissueKeys, as_keys, check_contrast, check_tissue_conductivity
from .tissue_head import Tissue
from .tissue_mesh import TissueVolume

# In S/m, from the inside out; doc/anatomy.rst has the sources.
CONDUCTIVITIES = {
    6: dict(
        white=0.14,
        grey=0.33,
        csf=1.79,
        compact_bone=0.008,
        spongy_bone=0.025,
        scalp=0.43,
    ),
    5: dict(white=0.14, grey=0.33, csf=1.79, skull=0.01, scalp=0.43),
    4: dict(brain=0.33, csf=1.79, skull=0.01, scalp=0.43),
    3: dict(brain=0.3, skull=0.006, scalp=0.3),
}
_LABELS = 0, 1, 2, 3, 4, 7, 8, 5  # SimNIBS's: air, white, grey, CSF, three bones, scalp
_COMPARTMENTS = {
    6: (AIR, 0, 1, 2, 3, 3, 4, 5),
    5: (AIR, 0, 1, 2, 3, 3, 3, 4),
    4: (AIR, 0, 0, 1, 2, 2, 2, 3),
    3: (AIR, 0, 0, 0, 1, 1, 1, 2),
}


def describe_tissues(
    n_tissues: int,
    conductivity: Mapping[str, float] | Sequence[float] | None,
    sources_in: TissueKeys | None,
) -> list[Tissue]:
    """Check what the user asks of a subject, before any file is read."""
    if n_tissues not in (3, 4, 5, 6):
        raise ValueError(f"tissues must be 3, 4, 5 or 6, got {n_tissues!r}.")
    values = dict(CONDUCTIVITIES[n_tissues])
    given = _by_name(conductivity, list(values))
    values.update({k: check_tissue_conductivity(k, v) for k, v in given.items()})
    if not all(values.values()):
        raise HeadModelError(
            f"Each tissue of a subject needs a positive conductivity, got {values}."
        )
    wanted = ["white", "grey", "brain"] if sources_in is None else as_keys(sources_in)
    if sources_in is not None and not (wanted and set(wanted) <= set(values)):
        raise HeadModelError(
            f"sources_in must name one or more of {list(values)}, got {sources_in!r}."
        )
    tissues = [
        Tissue(sigma, name in wanted, None, name) for name, sigma in values.items()
    ]
    check_contrast(tissues)
    return tissues


def _by_name(
    conductivity: Mapping[str, float] | Sequence[float] | None, names: list[str]
) -> dict[str, float]:
    if conductivity is None:
        return {}
    if isinstance(conductivity, Mapping):
        keys = as_keys(conductivity)
        if set(keys) <= set(names):
            return dict(zip(map(str, keys), conductivity.values(), strict=True))
    elif np.ndim(conductivity) == 1 and len(conductivity) == len(names):
        return dict(zip(names, conductivity, strict=True))
    raise HeadModelError(
        f"With tissues={len(names)}, conductivity must be a dict with any of the keys "
        f"{names}, or a value in S/m for each in that order, got {conductivity!r}."
    )


def volume_of_subject(
    labels: np.ndarray, affine: np.ndarray, n_tissues: int
) -> TissueVolume:
    """Give each voxel the compartment of its label."""
    table = np.zeros(max(_LABELS) + 1, np.int8)
    table[list(_LABELS)] = _COMPARTMENTS[n_tissues]
    return TissueVolume(table[labels], affine)
