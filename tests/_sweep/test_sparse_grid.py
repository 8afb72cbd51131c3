"""Interpolation of functions that are known everywhere."""

import numpy as np
import pytest

from mne_calderon._sweep.sparse_grid import Forecast, leja_nodes, term_weights


@pytest.mark.parametrize("half_widths", [[1.6], [5.0], [1.6, 0.5], [1.0, 0.3, 2.0]])
@pytest.mark.parametrize("allowed", [1e-3, 1e-6])
def test_the_forecast_bounds_the_error(half_widths, allowed):
    def divider(point):  # of resistors, with poles as near as a head's may be
        return 1 / (1 + np.exp(np.multiply(half_widths, point) + 0.4).sum())

    def interpolant(point):
        return term_weights(leja_nodes(), np.array(list(terms)), point) @ [
            *terms.values()
        ]

    forecast, terms = Forecast(np.pi / np.array(half_widths)), {}
    while wanted := forecast.wanted({k: abs(v) for k, v in terms.items()}, allowed):
        degrees = min(wanted, key=sum)
        node = leja_nodes()[list(degrees)]
        terms[degrees] = divider(node) - (interpolant(node) if terms else 0)
    points = np.random.default_rng(0).uniform(-1, 1, (200, len(half_widths)))
    error = max(abs(interpolant(point) - divider(point)) for point in points)
    assert allowed / 100 < error < allowed
