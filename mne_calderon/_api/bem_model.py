"""The drop-in replacement of `mne.make_bem_model`."""

from os import PathLike
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import get_subjects_dir, logger
from numpy.typing import ArrayLike

from .._geometry.errors import SurfaceName
from .._geometry.surface import Surface
from .._mne import private
from .._repair.given_mesh import GivenMesh, check_values, to_arrays
from .._repair.mending import icosahedral_order, keeps_numbering, mend
from .._repair.shells import checked_head
from .._runtime.signatures import verbose
from .._segmentation.subject_folder import subject_folder

_LAYERS = {
    "inner_skull.surf": FIFF.FIFFV_BEM_SURF_ID_BRAIN,
    "outer_skull.surf": FIFF.FIFFV_BEM_SURF_ID_SKULL,
    "outer_skin.surf": FIFF.FIFFV_BEM_SURF_ID_HEAD,
}

_GRADES = {20 * 4**grade: grade for grade in range(8)}  # by the number of triangles


@verbose
def make_bem_model(
    subject: str,
    ico: int | None = 4,
    conductivity: ArrayLike = (0.3, 0.006, 0.3),
    subjects_dir: str | PathLike | None = None,
    verbose: bool | str | int | None = None,
) -> list[dict[str, Any]]:
    """Make a BEM model as :func:`mne.make_bem_model` does, and repair its surfaces.

    Where surfaces cross by up to 10 mm or come within 0.5 mm, the outer one is moved
    out, unless the inner one has a spike. Folds are smoothed. A warning says where and
    how far. Sound surfaces come back exactly as MNE's do. See :ref:`repair`.

    Parameters
    ----------
    subject : str
        The FreeSurfer subject, with ``inner_skull.surf``, and for three layers
        ``outer_skull.surf`` and ``outer_skin.surf``, in its folder ``bem``. The files
        are not changed.
    ico : int | None
        The icosahedral grade to decimate to: 3, 4 and 5 give 1280, 5120 and 20480
        triangles. None keeps the surfaces as they are. A mesh editor may have turned
        their triangles over, or put them and the vertices in another order.
    conductivity : float | array-like, shape (1,) or (3,)
        Of the brain, or of the brain, the skull and the scalp, in S/m.
    %(subjects_dir)s
    %(verbose)s

    Returns
    -------
    surfaces : list of dict
        MNE's surfaces, in metres and from the outside in, for its solver or ours.

    Raises
    ------
    HeadModelError
        If surfaces cross more deeply, or have other faults. It lists them all.

    See Also
    --------
    make_head_model : With ``repair=True``, the same for any meshes.
    """
    sigmas = np.atleast_1d(conductivity).astype(float)
    if sigmas.shape not in ((1,), (3,)):
        raise ValueError(
            f"conductivity must have 1 or 3 elements, got {conductivity!r}. For other "
            "numbers of layers, use make_head_model."
        )
    if subject == "fsaverage":
        subject_folder(subject, subjects_dir)  # which says what to do if it is missing
    folder = get_subjects_dir(subjects_dir, raise_error=True) / subject / "bem"
    names = list(_LAYERS)[: len(sigmas)]
    surfaces = [mne.read_surface(folder / name, return_dict=True)[-1] for name in names]
    if ico is not None:
        surfaces = [
            decimated(surface, ico, SurfaceName(k, names[k]))
            for k, surface in enumerate(surfaces)
        ]
    meshes = [
        GivenMesh(surface["rr"], surface["tris"], "mm", name)
        for surface, name in zip(surfaces, names, strict=True)
    ]
    head, given = checked_head(meshes, [1.0] * len(meshes), None, repair=True)
    surfaces = list(map(_updated, surfaces, given, head.surfaces))
    return private.as_bem_model(surfaces, [_LAYERS[name] for name in names], sigmas)


def _updated(
    surface: dict[str, Any], given: Surface, repaired: Surface
) -> dict[str, Any]:
    """Return MNE's surface in millimetres, to the last bit where nothing moved."""
    rr = 1e3 * repaired.vertices
    if len(rr) == len(surface["rr"]):
        still = (repaired.vertices == given.vertices).all(axis=1)
        rr[still] = surface["rr"][still]
        if np.array_equal(repaired.triangles, surface["tris"]):
            # A file's indices are big-endian, which MNE's own MEG kernels refuse.
            return {**surface, "rr": rr, "tris": surface["tris"].astype(np.int32)}
    return dict(rr=rr, tris=repaired.triangles.copy())


def decimated(surface: dict[str, Any], ico: int, label: SurfaceName) -> dict[str, Any]:
    """Keep the vertices of a coarser icosahedron, of a surface in millimetres."""
    grade = _GRADES.get(len(surface["tris"]))
    if grade is None or grade < ico:
        return private.ico_downsampled(surface, ico)  # which says why it cannot
    template, rr = Surface(*private.ico_sphere(grade)), surface["rr"]
    if not keeps_numbering(Surface(rr, surface["tris"]), template):
        vertices, triangles = to_arrays(rr, surface["tris"], "mm", label)
        check_values(vertices, triangles, label)
        mesh = mend(vertices, triangles, label)
        order = icosahedral_order(mesh, template)
        if order is None and grade == ico:
            return surface
        if order is None:
            raise label.error(
                "is no longer a subdivided icosahedron, as after remeshing, so it "
                f"cannot be decimated to ico={ico}. Pass ico=None."
            )
        logger.info(f"Restored the icosahedral numbering of {label}")
        # As the file had them, in float32.
        rr = (1e3 * mesh.vertices[order]).astype(np.float32).astype(float)
    return private.ico_downsampled(dict(rr=rr, tris=template.triangles), ico)
