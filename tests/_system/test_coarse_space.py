"""The coarse solve must not amplify the rounding of its own matrix."""

import numpy as np
import pytest
from scipy.stats import ortho_group

from mne_calderon._system.coarse_space import _trusted_inverse


@pytest.mark.parametrize("least, inverted", [(1e-7, 0.0), (1e-2, 1e2)])
def test_only_modes_below_the_noise_are_left_out(least, inverted):
    modes = ortho_group.rvs(20, random_state=0)
    values = np.append(np.linspace(-2, 3, 19), least)
    noise = 1e-6 * np.random.default_rng(0).normal(size=(20, 20))
    inverse = _trusted_inverse(modes * values @ modes.T + noise)
    expected = np.diag(np.append(1 / values[:-1], inverted))
    np.testing.assert_allclose(modes.T @ inverse @ modes, expected, atol=0.05)
