"""Coregistrations and caps on real scalps, beside MNE's recipes.

The subjects are made once for each version of the segmentation, and kept in ``build``.
"""

import re
from dataclasses import replace

import mne
import numpy as np
from mne.transforms import apply_trans

import mne_calderon as mc
from mne_calderon._io.fingerprints import SEGMENTER_DIGEST
from mne_calderon._runtime.messages import recording
from mne_calderon._sensors.coregistration import coregistration_on
from mne_calderon._sensors.digitisation import eeg_of, stacked
from mne_calderon._sensors.scalp import scalp_of_subject, template_scalp
from mne_calderon._sensors.sites import site_names

from ..digitised import MM, defaced, digitise, error_of, placed
from ..recordings import sample_sensors
from .harness import DATA, ROOT, main, store_table

SUBJECTS = ROOT / "build" / "coregistration" / SEGMENTER_DIGEST
SCANS = dict(
    sample="coarse_mri/T1.mgz",
    patient="patient/mri/T1.mgz",
    colin27="colin27/t1.nii.gz",
    **{
        n: f"real_t1s/{n}.nii.gz"
        for n in ("child", "contrast", "dark_face", "dim_scalp")
    },
)
N_SEEDS = 4


def scalp_of(name):
    if not (SUBJECTS / name / "bem" / f"{name}-head-dense.fif").is_file():
        mc.make_subject(name, DATA / SCANS[name], SUBJECTS, overwrite=True)
    return scalp_of_subject(name, SUBJECTS)


def mnes_tutorial(info, name):
    """Follow MNE's tutorial "Using an automated approach to coregistration"."""
    fit = mne.coreg.Coregistration(info, name, SUBJECTS, "estimated").fit_fiducials()
    fit.fit_icp(n_iterations=6, nasion_weight=2.0).omit_head_shape_points(5 * MM)
    return fit.fit_icp(n_iterations=20, nasion_weight=10.0).trans


def ours(info, scalp):
    """Return the trans, its estimated error in mm, and whether it was warned of."""
    with recording(silent=True) as warnings:
        trans = coregistration_on(info, scalp)
    error = float(re.search(r"is (\S+) mm", trans.finding)[1])
    return trans, error, any("do not" in warning for warning in warnings)


def simulated():
    """Digitise each scalp, and fit to it, to it defaced, or to the watershed's."""
    scalps = {name: scalp_of(name) for name in SCANS}
    cut = {name: replace(own, surface=defaced(own)) for name, own in scalps.items()}
    watershed = {name: scalp_of_subject(name, DATA) for name in ("sample", "patient")}

    def row(label, layout, fitted):
        found = []
        for k, (name, scalp) in enumerate(fitted.items()):
            for seed in range(N_SEEDS * k, N_SEEDS * (k + 1)):
                info, true = digitise(scalps[name], layout, seed)
                trans, estimate, warned = ours(info, scalp)
                theirs = mnes_tutorial(info, name) if fitted is scalps else true
                brain = scalps[name].brain
                errors = (error_of(own, true, brain) for own in (trans, theirs))
                found.append([*errors, estimate, warned])
        error, theirs, estimate, warned = np.transpose(found)
        return [
            label,
            f"{np.median(error):.1f}, {error.max():.1f}",
            f"{np.median(theirs):.1f}, {theirs.max():.1f}" if fitted is scalps else "",
            f"{np.median(estimate):.1f}",
            f"{np.mean(abs(np.log2(estimate / error)) < 1):.0%}",
            f"{warned.sum():.0f} of {len(found)}",
            f"{np.sum((error > 4) & (warned == 0))}",
        ]

    cases = (
        ("64 electrodes", 64, scalps),
        ("Head shape", "shape", scalps),
        ("19 electrodes", 19, scalps),
        ("64 electrodes, defaced", 64, cut),
        ("Head shape, defaced", "shape", cut),
        ("Head shape, on the watershed's scalp alone", "shape", watershed),
    )
    header = (
        *("Digitised", "Ours (mm)", "MNE's (mm)", "Estimated (mm)"),
        *("Within a factor of 2", "Warned of", "Over 4 mm, unwarned"),
    )
    store_table("coregistration", header, (row(*case) for case in cases))


def sample():
    """Compare with the sample's own trans, and with its digitised electrodes."""
    (info, trans), scalp = sample_sensors(DATA), scalp_of("sample")
    true = mne.read_trans(trans)
    digitised = apply_trans(true, stacked(eeg_of(info)))
    bare = mne.create_info([name.replace(" ", "") for name in eeg_of(info)], 1.0, "eeg")
    rigid = bare.copy().set_montage("mgh60")
    caps = (
        mc.place_cap(bare, "sample", SUBJECTS, montage="mgh60"),
        (rigid, mnes_tutorial(rigid, "sample")),
    )
    feet = (scalp.nearest(apply_trans(t, stacked(eeg_of(own))))[0] for own, t in caps)
    fits = mc.coregister(info, "sample", SUBJECTS), mnes_tutorial(info, "sample")
    rows = [
        [
            "The brain, from where the sample's own trans puts it",
            *(float(error_of(fit, true, scalp.brain)) for fit in fits),
        ],
        [
            "The undigitised mgh60, from the digitised electrodes",
            *(
                float(np.median(np.linalg.norm(p - digitised, axis=1)) / MM)
                for p in feet
            ),
        ],
    ]
    store_table(
        "coregistration_sample", ["Median distance", "Ours (mm)", "MNE's (mm)"], rows
    )


def template():
    """Print how far the solver reads each built-in montage from fsaverage_1005."""
    head = mc.make_template_head(tissues=4)
    sites = mne.channels.make_standard_montage("fsaverage_1005").get_positions()[
        "ch_pos"
    ]
    feet, _ = template_scalp().nearest(stacked(sites))
    sites = dict(zip(map(str.lower, sites), feet, strict=True))
    for name in mne.channels.get_builtin_montages():
        names = mne.channels.make_standard_montage(name).ch_names
        with recording(silent=True) as warnings:
            channels = placed(
                mne.create_info(names, 1.0, "eeg").set_montage(name), "fsaverage", head
            )
        points = dict(zip(names, channels.sensors.electrodes.points, strict=True))
        named = site_names(names).items()
        misses = [np.linalg.norm(points[n] - sites[s]) for n, s in named if s in sites]
        print(
            name, f"{max(misses) / MM:.1f} mm" if misses else "", *warnings, flush=True
        )


if __name__ == "__main__":
    main(simulated, sample, template)
