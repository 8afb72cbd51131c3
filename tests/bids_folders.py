"""BIDS folders as mne-bids writes them."""

import json
import warnings

import mne
import mne_bids
import numpy as np


def write_recording(root, info, subject="01", datatype="eeg", bads=(), **entities):
    """Write two seconds of noise, and return the path of the recording."""
    options = {k: entities.pop(k) for k in ("montage", "format") if k in entities}
    options.setdefault("format", "FIF" if datatype == "meg" else "BrainVision")
    shape = len(info["chs"]), int(2 * info["sfreq"])
    raw = mne.io.RawArray(1e-6 * np.random.default_rng(0).normal(size=shape), info)
    raw.info["bads"] = list(bads)
    entities.setdefault("task", "rest")
    path = mne_bids.BIDSPath(subject, datatype=datatype, root=root, **entities)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of events, and of the conversion
        return mne_bids.write_raw_bids(
            raw, path, allow_preload=True, acpc_aligned=True, overwrite=True, **options
        ).fpath


def write_t1(root, image, subject="01", landmarks=None, **entities):
    """Write a scan, and return its path."""
    path = mne_bids.BIDSPath(subject, suffix="T1w", root=root, **entities)
    return mne_bids.write_anat(image, path, landmarks=landmarks, overwrite=True).fpath


def update_json(path, **entries):
    content = json.loads(path.read_text("utf-8")) if path.exists() else {}
    path.write_text(json.dumps(content | entries), "utf-8")


def contacts(points, frame="ras"):
    """Return an info of depth electrodes, and their montage in a frame of the MRI."""
    places = {f"LA{k}": point for k, point in enumerate(points, 1)}
    montage = mne.channels.make_dig_montage(places, coord_frame=frame)
    return mne.create_info(list(places), 100.0, "seeg"), montage
