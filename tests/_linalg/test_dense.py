"""The inverse against one that is built from known modes."""

import numpy as np
import pytest
from scipy.stats import ortho_group

from mne_calderon._linalg.dense import truncated_inverse


@pytest.mark.parametrize(
    "size, n_lost", [(1, 0), (9, 2), (400, 0), (400, 1), (400, 40)]
)
def test_only_the_modes_below_the_noise_are_dropped(size, n_lost):
    random = np.random.default_rng(size)
    modes = np.linalg.qr(random.normal(size=(size, size)))[0]
    values = np.geomspace(1e-3, 1, size) * random.choice([-1, 1], size)
    values[:n_lost] = 0
    matrix = modes * values @ modes.T + 1e-9 * random.normal(size=(size, size))
    kept = modes[:, n_lost:]
    error = truncated_inverse(matrix) - kept / values[n_lost:] @ kept.T
    assert np.abs(error).max() < 5e-3  # the noise, times the largest inverse squared


@pytest.mark.parametrize("least, inverted", [(1e-7, 0.0), (1e-2, 1e2)])
def test_a_small_mode_is_kept_if_it_is_above_the_noise(least, inverted):
    modes = ortho_group.rvs(20, random_state=0)
    values = np.append(np.linspace(-2, 3, 19), least)
    noise = 1e-6 * np.random.default_rng(0).normal(size=(20, 20))
    inverse = truncated_inverse(modes * values @ modes.T + noise)
    expected = np.diag(np.append(1 / values[:-1], inverted))
    np.testing.assert_allclose(modes.T @ inverse @ modes, expected, atol=0.05)
