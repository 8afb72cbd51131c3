"""From MEG channels to coils in the head model's coordinates."""

from itertools import islice

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform
from scipy import sparse

from .._fields.coils import Coils
from .._fields.moving_coils import most_unlike
from .._geometry.bodies import outer_surface
from .._geometry.head import AIR, Head, locate
from .._geometry.queries import project
from .._mne import private
from .._runtime.messages import listed, warn
from .frames import check_head_position

_FAR_FROM_HEAD = 0.25  # metres, for the nearest coil
_MOST_CHECKED = 32  # positions of the head, the most unlike first


def make_coils(
    info: mne.Info, head: Head, ignore_ref: bool, on_inside: str | None
) -> tuple[Coils, sparse.csr_array]:
    """Return the coils of an info, and the matrix that makes its MEG channels.

    With an ``on_inside`` of None, the caller is to check their places.
    """
    picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
    check_head_position(info["dev_head_t"], [info["chs"][pick] for pick in picks])
    if not ignore_ref:
        _require_references(info, picks)
    definitions, compensator, outputs = private.meg_coils(info, ignore_ref)
    head_to_mri = invert_transform(info["mri_head_t"])
    centers = apply_trans(head_to_mri, np.array([coil["r0"] for coil in definitions]))
    if on_inside is not None:
        names = [coil["chname"] for coil in definitions]
        _check_places(centers, names, head, on_inside)

    mixing = sparse.csr_array(
        np.eye(len(definitions)) if compensator is None else compensator
    )
    mixing = mixing if outputs is None else mixing[outputs]
    used = np.unique(mixing.indices)
    definitions = [definitions[k] for k in used]
    points = np.vstack([coil["rmag"] for coil in definitions])
    normals = np.vstack([coil["w"][:, None] * coil["cosmag"] for coil in definitions])
    coils = Coils(
        np.cumsum([0] + [len(coil["w"]) for coil in definitions]),
        np.ascontiguousarray(apply_trans(head_to_mri, points)),
        np.ascontiguousarray(apply_trans(head_to_mri, normals, move=False)),
    )
    return coils, mixing[:, used]


def check_moves(
    helmet: Coils, moves: np.ndarray, named: dict[str, int], head: Head, on_inside: str
) -> None:
    """Check the places of a helmet's named coils after (n, 4, 4) transforms."""
    counts = np.diff(helmet.start)[:, None]
    centers = np.add.reduceat(helmet.points, helmet.start[:-1]) / counts
    names, centers = list(named), centers[list(named.values())]
    for k in islice(most_unlike(helmet, moves), _MOST_CHECKED):
        where = f" at position {k} of head_pos"
        if not _check_places(
            apply_trans(moves[k], centers), names, head, on_inside, where
        ):
            return


def _require_references(info: mne.Info, picks: np.ndarray) -> None:
    """Refuse compensated data that has lost the channels it was compensated with."""
    grade = max(int(info["chs"][pick]["coil_type"]) >> 16 for pick in picks)
    used = [
        comp["data"]["col_names"] for comp in info["comps"] if comp["kind"] == grade
    ]
    if grade and not (used and set(used[0]) <= set(info["ch_names"])):
        raise RuntimeError(
            f"These data are at compensation grade {grade}, but their reference "
            "channels were dropped. Pass the info from before the channels were "
            "picked, or call apply_gradient_compensation(0) before picking. With "
            "ignore_ref=True the forward solution is that of uncompensated data."
        )


def _check_places(
    centers: np.ndarray, names: list[str], head: Head, on_inside: str, where: str = ""
) -> bool:
    """Refuse or warn of coils in the head or far from it; tell if all is well."""
    remedy = "Check the coregistration and the coordinate frames"
    inside = np.flatnonzero(locate(head, centers) != AIR)
    if len(inside) and on_inside != "ignore":
        surface = "scalp surface" if len(head.surfaces) > 1 else "inner skull surface"
        message = (
            f"Found {len(inside)} MEG sensor{'s' * (len(inside) > 1)} inside the "
            f"{surface}{where}: {listed(names[k] for k in inside)}. "
            f'{remedy}, or pass on_inside="ignore".'
        )
        if on_inside == "raise":
            raise RuntimeError(message)
        warn(message)
        return False
    if (
        gap := project(outer_surface(head)[0], centers).distance.min()
    ) > _FAR_FROM_HEAD:
        warn(
            f"The nearest MEG sensor is {gap:.2f} m from the head{where}. "
            f"{remedy}, and that all positions are in metres."
        )
    return bool(gap <= _FAR_FROM_HEAD)
