"""A scan is known again by the brain that was cut from it."""

import numpy as np

from mne_calderon._images.files import Volume
from mne_calderon._images.matching import is_cut_from


def test_bias_scale_and_saturation_do_not_hide_a_scan_and_new_noise_does():
    random, affine = np.random.default_rng(0), np.diag([1e-3] * 3 + [1])
    true = random.uniform(60, 110, (32, 32, 32))
    true[10, 10] = 600  # a vessel
    stored = np.pad(np.minimum(true, 255).round()[4:-4, 4:-4, 4:-4], 4)
    brain = Volume(stored, affine, True)
    scan = 7 * true * np.linspace(0.95, 1.05, 32) + 30
    assert is_cut_from(brain, Volume(scan, affine, True))
    again = scan + random.normal(0, 7 * 6, scan.shape)
    assert not is_cut_from(brain, Volume(again, affine, True))
