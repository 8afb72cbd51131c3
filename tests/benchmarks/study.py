"""A BIDS folder of real heads, through the command and then through a rerun.

``python -m tests.benchmarks.study FOLDER [FLAGS]`` leaves the results, whose reports
are for reading, in FOLDER/derivatives/mne_calderon.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import mne
import mne_bids
import nibabel
import numpy as np
from mne.transforms import apply_trans, rotation, translation

from mne_calderon._sensors.digitisation import eeg_of, fiducials_of
from mne_calderon._sensors.scalp import scalp_of_subject

from ..bids_folders import write_recording, write_t1
from ..digitised import CAPS, digitise
from .harness import DATA, clock, quiet


def write_digitised(root):
    """Write the patient's T1, and 64 digitised electrodes beside an EOG channel."""
    info, _ = digitise(scalp_of_subject("patient", DATA), 64, 0)
    marks = dict(zip(("lpa", "nasion", "rpa"), fiducials_of(info), strict=True))
    montage = mne.channels.make_dig_montage(eeg_of(info), **marks, coord_frame="head")
    info = mne.create_info([*CAPS[64], "VEOG"], 100.0, 64 * ["eeg"] + ["eog"])
    write_recording(root, info.set_montage(montage), "digitised", bads=["T7"])
    write_t1(root, DATA / "patient/mri/T1.mgz", "digitised")


def write_undigitised(root):
    """Write Colin27's T1, and two runs that have only their channels' names."""
    for run, bads in (1, []), (2, ["O1"]):
        info = mne.create_info(CAPS[19], 100.0, "eeg")
        write_recording(root, info, "cap", bads=bads, run=run, format="EDF")
    write_t1(root, DATA / "colin27/t1.nii.gz", "cap")


def write_meg(root, scratch):
    """Write the sample's magnetometers in two positions, and its trans as landmarks."""
    info = mne.io.read_info(DATA / "sample/sample-ave.fif.gz")
    info = mne.pick_info(info, mne.pick_types(info, meg="mag", exclude=()))
    t1, trans = DATA / "coarse_mri/T1.mgz", DATA / "sample/sample-trans.fif"
    (scratch / "sample/mri").mkdir(parents=True)
    shutil.copyfile(t1, scratch / "sample/mri/T1.mgz")
    marks = mne_bids.get_anat_landmarks(
        t1, info, mne.read_trans(trans), "sample", scratch
    )
    shutil.rmtree(scratch)
    write_t1(root, t1, "meg", marks)
    for run in 1, 2:
        write_recording(root, info, "meg", "meg", run=run)
        move = translation(0.002, 0, -0.003) @ rotation(0.03, 0, 0.02)
        info["dev_head_t"]["trans"] = move @ info["dev_head_t"]["trans"]


def write_implanted(root):
    """Write the patient's FreeSurfer subject, and some contacts in scanner RAS."""
    info = mne.io.read_info(DATA / "patient/patient-ieeg-info.fif")
    info = mne.pick_info(info, np.arange(0, len(info["chs"]), 10))
    trans = mne.read_trans(DATA / "patient/patient-trans.fif")
    t1 = nibabel.load(DATA / "patient/mri/T1.mgz")
    to_scanner = t1.affine @ np.linalg.inv(t1.header.get_vox2ras_tkr())
    places = {
        ch["ch_name"]: apply_trans(to_scanner, 1e3 * apply_trans(trans, ch["loc"][:3]))
        / 1e3
        for ch in info["chs"]
    }
    montage = mne.channels.make_dig_montage(places, coord_frame="ras")
    info = mne.create_info(info["ch_names"], 100.0, info.get_channel_types())
    write_recording(root, info, "implanted", "ieeg", montage=montage)
    write_t1(root, t1, "implanted")
    shutil.copytree(DATA / "patient", root / "derivatives/freesurfer/sub-implanted")


def write_study(root):
    write_digitised(root)
    write_undigitised(root)
    write_meg(root, root / "scratch")
    write_implanted(root)
    for name in "nomri", "broken":
        write_recording(root, mne.create_info(CAPS[19], 100.0, "eeg"), name)
    t1 = write_t1(root, DATA / "colin27/t1.nii.gz", "broken")
    t1.write_bytes(t1.read_bytes()[:100_000])


if __name__ == "__main__":
    quiet()
    if not (root := Path(sys.argv[1])).exists():
        write_study(root)
    command = [sys.executable, "-m", "mne_calderon", "bids", root]
    for name in "The command", "Its rerun":
        out = root / "derivatives" / "mne_calderon"
        _, seconds = clock(subprocess.run, [*command, out, *sys.argv[2:]])
        print(f"{name} took {seconds:.0f} s", flush=True)
