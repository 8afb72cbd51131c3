"""A methods paragraph. It says only what the transfer has recorded."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._geometry.head import Head, compartment_name
from .._sensors.channels import Channels
from .._sensors.movement import Movement
from .transfer import Transfer
from .transfer_file import Solved

_PAPER = (
    "Ortiz G. JE, Pillain A, Rahmouni L, Andriulli FP. A Calderon Regularized "
    "Symmetric Formulation for the Electroencephalography Forward Problem. "
    "arXiv:1903.08405."
)
_LABEL_MAPS = "label maps of SynthSeg (Billot et al., Medical Image Analysis, 2023)"
_TEMPLATE = f"fsaverage's scalp, and the mean skull of fifteen {_LABEL_MAPS}"
_SKULLS = {
    "t1": (
        "The skull and the scalp were segmented from the subject's T1-weighted MRI by "
        f"mne_calderon's neural network, which was trained on the {_LABEL_MAPS}."
    ),
    "bem": "The skull and the scalp were taken from the subject's BEM surfaces.",
    "labels": "The tissues were taken from a supplied or edited volume of labels.",
    "template": f"The head was a template: fsaverage's brain, {_TEMPLATE}.",
    "fitted template": (
        "The skull and the scalp were those of a template that was scaled or fitted to "
        f"the subject: {_TEMPLATE}."
    ),
}
_TRANSFORMS = {
    "fitted": (
        "The sensors were coregistered with the head model by an automatic fit of the "
        "recording's head points to the scalp."
    ),
    "identity": "The head coordinates of the recording were those of the head model.",
    "fsaverage": "The sensors were coregistered by MNE's standard fsaverage transform.",
    "given": "The sensors were coregistered with the head model by a given transform.",
}
_CHANNELS = dict(
    mag="magnetometer",
    grad="gradiometer",
    eeg="EEG",
    seeg="sEEG",
    ecog="ECoG",
    dbs="DBS",
)


def describe(transfer: Transfer) -> str:
    """Write a paragraph for the methods section of a paper.

    Parameters
    ----------
    transfer : Transfer
        From `make_transfer`, `read_transfer` or `Sweep.at`.

    Returns
    -------
    text : str
        The version, the channels, the tissues and their conductivities, where the skull
        and the sensors' positions came from, and what to cite. What is not known is
        left out: how your own surfaces or ``trans`` were made, and what an older file
        did not record.
    """
    if not isinstance(transfer, Transfer):
        raise TypeError(
            "describe takes the result of make_transfer, read_transfer or Sweep.at, "
            f"got {type(transfer).__name__}."
        )
    solved, anatomy = transfer._solved, transfer.head.anatomy
    sentences = [
        _method(solved),
        _tissues(transfer.head),
        _SKULLS.get(anatomy.skull_origin, "") if anatomy else "",
        *_sensors(solved.channels),
        f"Reference: {_PAPER}",
    ]
    return " ".join(filter(None, sentences))


def _method(solved: Solved) -> str:
    counts = Counter(solved.channels.types.tolist())
    channels = _joined([f"{n} {_CHANNELS[kind]}" for kind, n in counts.items()])
    solver = f"iteratively to a relative tolerance of {solved.report.tol:.2g}"
    if solved.report.method == "direct":
        solver = "directly"
    program = f"mne_calderon {solved.version}".strip()
    return (
        f"The forward solution for {channels} channel{'s' * (counts.total() > 1)} was "
        f"computed with {program}, by the symmetric boundary element method (Ortiz G. "
        f"et al., arXiv:1903.08405), whose equations were solved {solver}."
    )


def _tissues(head: Head) -> str:
    values = [f"{sigma:g} S/m" for sigma in head.conductivity]
    start = f"The head model had {head.mesh.n_triangles:,} triangles and"
    if head.names or head.labels:
        names = (compartment_name(head, k) for k in range(len(values)))
        values = [
            f"{name.replace('_', ' ').replace('csf', 'CSF')} {value}"
            for name, value in zip(names, values, strict=True)
        ]
    if len(values) == 1:
        return f"{start} one homogeneous, isotropic compartment: {values[0]}."
    is_ordered = head.mesh.is_shells and not (head.names or head.labels)
    return (
        f"{start} {len(values)} homogeneous, isotropic compartments, with these "
        f"conductivities{' from the inside out' * is_ordered}: {_joined(values)}."
    )


def _sensors(channels: Channels) -> list[str]:
    types, origin, sentences = set(channels.types), channels.origin, []
    if types & {"mag", "grad"}:
        sentences.append(_movement(channels.movement))
    if "eeg" in types and origin and origin.is_laid:
        sentences.append(
            "The EEG electrodes were not at measured positions, but were laid on the "
            "scalp between the nasion, the inion and the preauricular points."
        )
    elif "eeg" in types and origin:
        cap = origin.standard_cap.replace("the built-in", "MNE's") or "the recording"
        sentences.append(
            f"The EEG electrodes had the positions of {cap}, projected onto the outer "
            "surface."
        )
    if types & {"seeg", "ecog", "dbs"}:
        sentences.append("Intracranial contacts were modelled as points.")
    return [*sentences, _TRANSFORMS.get(origin.trans, "") if origin else ""]


def _movement(movement: Movement | None) -> str:
    if movement is None or len(shares := movement.positions.shares) == 1:
        return "The MEG sensors were modelled for one position of the head."
    weights = "" if np.allclose(shares, shares[0]) else ", weighted by their durations"
    return f"The MEG gain was the mean over {len(shares):,} head positions{weights}."


def _joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
