"""A head's surfaces, for the functions of MNE that need no solution."""

from typing import Any

from mne.bem import ConductorModel
from mne.io.constants import FIFF
from mne.surface import complete_surface_info

from .._geometry.bodies import cranial_cavity
from .._geometry.boundaries import outline, without_cavities
from .._geometry.head import AIR, Head, skull_of
from .._geometry.surface import Surface
from .head_from_surfaces import make_head_model
from .solution import BemLike


def as_mne_surfaces(head: BemLike) -> ConductorModel:
    """Return a head's surfaces as the ``bem`` of MNE's functions that do not solve.

    One is :func:`mne.viz.plot_alignment`. For a grid of sources, give the head itself
    to `setup_volume_source_space`.

    Parameters
    ----------
    head : HeadModel | BemSolution
        Or anything else that `make_head_model` takes as its one argument.

    Returns
    -------
    bem : mne.bem.ConductorModel
        With no solution. Its ``"surfs"`` run from the outside in, in metres and MRI
        coordinates. The *scalp* is the boundary to the air. In a head from an MRI, the
        *inner skull* encloses the brain and the CSF, and the *outer skull* the bone
        too. In any other, the inner skull is the boundary of the compartments that hold
        sources, and the outer lies under the outermost of three or more closed shells.
        They have conductivities only if they are the whole head, as MNE's models are.
    """
    model = make_head_model(head)
    n = len(model.conductivity)
    surfaces = {}
    if n > 1:
        scalp = without_cavities(outline(model, range(n)))
        surfaces[FIFF.FIFFV_BEM_SURF_ID_HEAD] = scalp
    inner = outline(model, model.sources_in)
    if _has_one_skull(model):
        surfaces[FIFF.FIFFV_BEM_SURF_ID_SKULL] = model.surfaces[-2]
    if cavity := cranial_cavity(model):
        inner = without_cavities(outline(model, cavity))
        outer = without_cavities(outline(model, [*cavity, *skull_of(model)]))
        surfaces[FIFF.FIFFV_BEM_SURF_ID_SKULL] = outer
    surfaces[FIFF.FIFFV_BEM_SURF_ID_BRAIN] = inner
    surfs = [_as_dict(surface, kind) for kind, surface in surfaces.items()]
    is_whole = model.outside in ((AIR,), (1, 2, AIR)) and model.sources_in == (0,)
    if is_whole and len(surfs) == n:
        for surf, sigma in zip(surfs, model.conductivity[::-1], strict=True):
            surf["sigma"] = sigma
    return ConductorModel(is_sphere=False, surfs=surfs, solver=None)


def _has_one_skull(head: Head) -> bool:
    last = len(head.surfaces) - 1
    return (
        max(head.sources_in) < last - 1
        and head.outside.count(last) == 1
        and head.mesh.is_shells
    )


def _as_dict(surface: Surface, kind: int) -> dict[str, Any]:
    surf = dict(
        id=kind,
        coord_frame=FIFF.FIFFV_COORD_MRI,
        rr=surface.vertices.copy(),
        tris=surface.triangles.copy(),
    )
    return complete_surface_info(surf, copy=False, verbose="warning")
