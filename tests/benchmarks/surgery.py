"""Operated heads: ``python -m tests.benchmarks.surgery``.

No factor is fitted between the finite elements and us. The drawn CT has blur, noise, a
saw cut of 2 mm, and twelve metal contacts with their streaks. The patient has 394
contacts, of which 256 are the grid's.
"""

import warnings

import mne
import nibabel
import numpy as np
from scipy import ndimage

import mne_calderon as mc
from mne_calderon._images.voxelization import enclosed, filled

from ..exact import dipole_potential, relative_errors
from ..meshes import fibonacci_points
from ..operated import (
    centres,
    dice,
    drawn_ct,
    grid_on_ball,
    is_bone,
    like,
    passes,
    round_head,
    voxels,
)
from ..recordings import point_info
from ..training.maps import TISSUE_OF_KIND, read_kinds
from .finite_elements import VoxelModel
from .harness import DATA, RESULTS, isolated, main, store_table

RADII = 27, 32, 35, 41, 41, 41, 46  # with one bone
SIGMA = {1: 0.33, 2: 0.33, 3: 1.79, 7: 0.01, 5: 0.43}


def _operations(intact):
    """Yield labels, and the contacts in them."""
    x, y, z = np.moveaxis(centres(intact), -1, 0)
    kerf = like(intact, np.uint8((abs(np.hypot(x, y) - 18) < 1.25) & (z > 0)))
    yield "Saw cut of 2.5 mm", mc.paint_labels(intact, kerf, "scalp", within="bone"), []
    ball = [0, 0, 0.038], 0.012
    yield "Hole of 24 mm", mc.paint_labels(intact, ball, "scalp", within="bone"), []
    ball = [0, 0, 0.026], 0.012
    yield "Cavity of 24 mm", mc.paint_labels(intact, ball, "csf", within="brain"), []
    info = point_info(ecog=1e-3 * grid_on_ball(RADII[1]))
    labels, info = mc.add_grid(intact, info, None, "ecog")
    yield "Sheet of 32 mm", labels, []
    yield "Its contacts", labels, [info["chs"][k]["loc"][:3] for k in (0, 5, 7)]


def _gains(labels, contacts, chosen):
    """Return the elements' gain and ours, against the lowest of six EEG electrodes."""
    affine = np.diag([1e-3] * 3 + [1]) @ labels.affine
    table = np.zeros(21)
    table[list(SIGMA)] = list(SIGMA.values())
    scalp = 1e-3 * RADII[-1] * fibonacci_points(6)
    scalp = scalp[np.argsort(scalp[:, 2])]
    # On the elements' nodes, which are the voxels' corners.
    nodes = np.reshape(contacts, (-1, 3)) - affine[:3, 3]
    contacts = 1e-3 * (np.floor(1e3 * nodes) + 0.5) + affine[:3, 3]
    read = contacts if len(contacts) else scalp[1:]
    model = VoxelModel(table[voxels(labels)], affine, scalp[0])
    theirs = np.array([model.leadfield(point, chosen) for point in read])
    head = mc.make_head_from_labels(labels, SIGMA, preset="simnibs", sources_in=[1, 2])
    info = point_info(eeg=scalp, **(dict(ecog=contacts) if len(contacts) else {}))
    points = nibabel.affines.apply_affine(affine, chosen)
    ours = mc.make_transfer(info, None, head, ieeg=True).leadfield(points)
    return theirs, ours[-len(read) :] - ours[0], np.vstack([scalp[0], read]), points


def finite_elements():
    def median(gain, reference):
        return f"{100 * np.median(relative_errors(gain, reference)):.1f}"

    def exact(electrodes, points):
        radii = 1e-3 * np.take(RADII, [1, 2, 3, 6])
        inside = electrodes * np.minimum(
            1, 0.9999 * radii[-1] / np.linalg.norm(electrodes, axis=1, keepdims=True)
        )
        gain = dipole_potential(radii, [0.33, 1.79, 0.01, 0.43], inside, points)
        return gain[1:] - gain[0]

    def rows():
        intact = round_head(radii=RADII)
        points = centres(intact)
        near = np.linalg.norm(points - [0, 0, 26], axis=-1)
        depth = RADII[1] - np.linalg.norm(points, axis=-1)
        chosen = np.argwhere(
            (near > 15) & (near < 24) & (depth > 3) & (abs(depth - 5) > 1.5)
        )[::20]
        for name, labels, contacts in ("Intact", intact, []), *_operations(intact):
            theirs, ours, *places = _gains(labels, contacts, chosen)
            series = exact(*places)
            yield (
                name,
                median(ours, theirs),
                median(theirs, series),
                median(ours, series),
            )

    header = (
        "Head",
        "We, from the elements (%)",
        "The elements, from the intact series (%)",
        "We, from that series (%)",
    )
    store_table("surgery", header, rows())


def _rough(labels):
    """Return labels with a watershed's skull: whole, thick, with no face or sinus."""
    cavity = filled(np.isin(labels, (1, 2, 3)))
    head = enclosed(labels > 0, 3)
    skull = ndimage.distance_transform_edt(~cavity) < 10
    skull &= ndimage.binary_erosion(head, iterations=3)
    inner = np.where(np.isin(labels, (1, 2)), labels, 3)
    return np.where(cavity, inner, np.select([skull, head], [4, 5])).astype("u1")


def ct():
    def rows():
        for name in "06", "17":
            kinds = read_kinds(DATA / f"whole_heads/{name}.nii.gz")
            truth = like(kinds, TISSUE_OF_KIND[voxels(kinds)])
            points, labels = centres(truth), voxels(truth)
            offsets = points - points[labels == 2].mean(axis=0)
            polar = np.arccos(
                offsets @ [0.8, 0, 0.6] / np.linalg.norm(offsets, axis=-1)
            )
            kerf = abs(polar - 0.5) * np.linalg.norm(offsets, axis=-1) < 1
            labels[kerf & (labels > 5)] = 5
            under = (polar < 0.4) & (labels == 3) & ndimage.binary_dilation(labels == 7)
            metal = np.random.default_rng(0).choice(points[under], 12)
            rough = like(truth, _rough(labels))
            found = mc.add_ct(rough, drawn_ct(truth, metal))
            near = ndimage.binary_dilation(kerf, iterations=3)
            yield (
                f"Map {name}",
                *(
                    f"{dice(is_bone(own), is_bone(truth)):.3f}"
                    for own in (rough, found)
                ),
                f"{100 * np.mean(~is_bone(found)[kerf & is_bone(rough)]):.0f}",
                "yes" if passes(found, near) else "no",
            )

    header = (
        "Head",
        "Dice before",
        "Dice after",
        "Cut free of bone (%)",
        "Current passes",
    )
    store_table("ct", header, rows())


def _contact_gains(with_sheet):
    info = mne.io.read_info(DATA / "patient/patient-ieeg-info.fif")
    trans = DATA / "patient/patient-trans.fif"
    labels = mc.segment_subject("patient", DATA)
    picks = mne.pick_channels_regexp(info["ch_names"], r"G\d")
    with mne.use_log_level("info"), warnings.catch_warnings():
        warnings.simplefilter("always")
        sheet, info = mc.add_grid(labels, info, trans, picks)
        head = mc.make_head_from_subject(
            "patient", DATA, labels=sheet if with_sheet else labels
        )
        transfer = mc.make_transfer(info, trans, head, ieeg=True)
    src = mne.setup_source_space("patient", "oct5", subjects_dir=DATA, add_dist=False)
    fwd = transfer.make_forward(src)
    if with_sheet:
        mc.plot_head_model(transfer, at=transfer._channels.contacts[120]).savefig(
            RESULTS / "grid.jpg", dpi=80
        )
    gain = mne.convert_forward_solution(fwd, force_fixed=True)["sol"]["data"]
    return gain, info, transfer.report


def patient():
    (bare, info, _), _ = isolated(_contact_gains, False)
    (covered, _, report), peak = isolated(_contact_gains, True)
    print(report)
    on_grid = np.array([name[0] == "G" for name in info["ch_names"]])
    is_depth = np.array(
        [name[:2] in ("DC", "AD", "HD", "ID") for name in info["ch_names"]]
    )

    def row(name, own):
        ratios = np.linalg.norm(covered[own], axis=1) / np.linalg.norm(
            bare[own], axis=1
        )
        quantiles = (f"{q:.2f}" for q in np.percentile(ratios, [50, 5, 95]))
        return name, own.sum(), *quantiles, report.n_unknowns, peak

    header = (
        "Contacts",
        "Count",
        "Gain with the sheet over without: median",
        "5%",
        "95%",
    )
    rows = row("Under the sheet", on_grid), row("Depth", is_depth)
    store_table("grid", (*header, "Unknowns", "Peak (GB)"), rows)


if __name__ == "__main__":
    main(finite_elements, ct, patient)
