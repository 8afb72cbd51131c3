"""An `mne.Forward` around a gain matrix, or an existing one with a new gain."""

from copy import deepcopy
from os import PathLike

import mne
import numpy as np
from mne.forward import is_fixed_orient
from mne.io.constants import FIFF

from .._mne import private
from .._mne.arguments import InfoLike, Path, as_info
from .._mne.head_position import warn_of_other_position
from .._mne.sources import source_positions
from .._runtime.messages import listed, warn
from .._runtime.threads import chunks, parallel_map
from .._sensors.channels import Channels, intracranial_names
from .._sensors.references import Channel

_ASK_FOR_INFO = "Give the option info: the recording that the Forward was made for"


def _copy(gain: np.ndarray) -> np.ndarray:
    """Copy on all threads: for many sources, touching the new pages takes seconds."""
    copy = np.empty_like(gain)
    parallel_map(lambda rows: np.copyto(copy[rows], gain[rows]), chunks(len(gain), 16))
    return copy


def as_forward(
    gain: np.ndarray, channels: Channels, src: mne.SourceSpaces, command_line: str
) -> mne.Forward:
    """Wrap a free-orientation gain in head coordinates, with the keys of MNE's own."""
    if intracranial_names(channels.info):
        warn(
            "This forward solution has intracranial channels, which a -fwd.fif file "
            "loses without an error. Save it as -fwd.h5."
        )
    rr, (n_rows, n_columns) = source_positions(src), gain.shape
    return mne.Forward(
        sol=dict(
            data=gain,
            nrow=n_rows,
            ncol=n_columns,
            row_names=list(channels.names),
            col_names=[],
        ),
        source_ori=FIFF.FIFFV_MNE_FREE_ORI,
        nsource=len(rr),
        coord_frame=FIFF.FIFFV_COORD_HEAD,
        sol_grad=None,
        nchan=n_rows,
        _orig_source_ori=FIFF.FIFFV_MNE_FREE_ORI,
        _orig_sol=_copy(gain),
        _orig_sol_grad=None,
        info=private.with_entries(channels.info, command_line=command_line),
        src=src,
        source_nn=np.tile(np.eye(3), (len(rr), 1)),
        source_rr=rr,
        surf_ori=False,
        mri_head_t=channels.info["mri_head_t"].copy(),
    )


def as_old_forward(fwd: mne.Forward | Path) -> mne.Forward:
    """Read a forward solution if given a path."""
    if isinstance(fwd, str | PathLike):
        fwd = mne.read_forward_solution(fwd)
    if not isinstance(fwd, mne.Forward):
        raise TypeError(
            f"fwd must be an mne.Forward or the path of one, got {type(fwd).__name__}."
        )
    trans = fwd["mri_head_t"]  # a plain dict if it was read from HDF5
    trans = mne.Transform(trans["from"], trans["to"], trans["trans"])
    return mne.Forward({**fwd, "mri_head_t": trans})


def sensors_of(fwd: mne.Forward, info: InfoLike | None, ignore_ref: bool) -> mne.Info:
    """Return a Forward's channels, with what it lacks of them from a recording's."""
    own = fwd["info"]
    recorded = None if info is None else as_info(info)[0]
    rows = set(fwd["sol"]["row_names"])
    chs = [ch for ch in own["chs"] if ch["ch_name"] in rows]
    coils = [ch for ch in chs if ch["kind"] == FIFF.FIFFV_MEG_CH]
    dev_head_t = own.get("dev_head_t")
    if coils and dev_head_t is None:
        if recorded is None:
            raise ValueError(
                f"This Forward has no head position (dev_head_t). {_ASK_FOR_INFO}."
            )
        dev_head_t = recorded["dev_head_t"]
    grade = max((int(ch["coil_type"]) >> 16 for ch in coils), default=0)
    comps = []
    if grade and not ignore_ref:
        chs += _references(coils, grade, recorded)
        assert recorded is not None
        names = {ch["ch_name"] for ch in chs}
        comps = [c for c in recorded["comps"] if set(c["data"]["col_names"]) <= names]
    return private.make_info(
        chs=deepcopy(chs),
        comps=deepcopy(comps),
        dev_head_t=dev_head_t,
        bads=[name for name in own["bads"] if name in rows],
    )


def _references(
    coils: list[Channel], grade: int, recorded: mne.Info | None
) -> list[Channel]:
    if recorded is None:
        raise ValueError(
            f"These channels are at compensation grade {grade}, and a Forward does not "
            f"keep their reference channels. {_ASK_FOR_INFO}, with those channels."
        )
    known = {ch["ch_name"]: ch["loc"] for ch in recorded["chs"]}
    if differing := [
        ch["ch_name"]
        for ch in coils
        if ch["ch_name"] not in known
        or not np.allclose(ch["loc"], known[ch["ch_name"]], rtol=0, atol=1e-5)
    ]:
        raise ValueError(
            f"The info lacks {listed(differing)}, or has them elsewhere than the "
            f"Forward has. {_ASK_FOR_INFO}."
        )
    return [ch for ch in recorded["chs"] if ch["kind"] == FIFF.FIFFV_REF_MEG_CH]


def with_gain_of(old: mne.Forward, new: mne.Forward) -> mne.Forward:
    """Return a copy of a Forward with the gain of a free one in head coordinates."""
    if old["sol_grad"] is not None:
        warn("The derivatives by position (sol_grad) are dropped.")
    row_of = {name: row for row, name in enumerate(new["sol"]["row_names"])}
    names = [name for name in old["sol"]["row_names"] if name in row_of]
    free = new["sol"]["data"][[row_of[name] for name in names]]
    free = free.reshape(len(names), -1, 3)
    if old["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        free = free @ old["mri_head_t"]["trans"][:3, :3]
    # Whatever made them, these are the directions of the columns.
    directions = old["source_nn"].reshape(old["nsource"], -1, 3)
    gain = np.einsum("csd,skd->csk", free, directions).reshape(len(names), -1)
    warn_of_other_position(old, gain, names, new)
    stored = gain.copy() if is_fixed_orient(old, orig=True) else free

    gains = ("sol", "_orig_sol", "sol_grad", "_orig_sol_grad")
    fwd = mne.Forward({k: None if k in gains else deepcopy(v) for k, v in old.items()})
    fwd["sol"] = {**old["sol"], "data": gain, "nrow": len(names), "row_names": names}
    fwd["_orig_sol"] = stored.reshape(len(names), -1)
    fwd["nchan"] = len(names)
    # The version and the conductivities; a Forward of MNE's sphere has neither.
    facts = new["info"]["command_line"].split("; ")[1:]
    fwd["info"] = private.with_entries(
        old["info"],
        chs=[ch for ch in fwd["info"]["chs"] if ch["ch_name"] in row_of],
        bads=[name for name in old["info"]["bads"] if name in row_of],
        command_line="; ".join(["mne_calderon.remake_forward", *facts]),
    )
    return fwd
