"""A T1's scale and bias, which the network needs taken out."""

import numpy as np
from scipy import ndimage

from .._images.grids import bright_part, pooled
from .network import Glance, Network
from .tissues import WHITE

_USUAL_PERCENTILE = 85  # of white matter, in the bright part of an image
_GAINS = 1.0, 0.65, 1.5  # fat, a dim neck or a bright background move that percentile
_DARKEST = 0.02  # of the image's range
_SURELY_WHITE = 0.8
_FEWEST_WHITE = 200  # voxels of 4 mm
_SMOOTHING = 2.5  # cells of 8 mm
_MOST_TREND = 0.3  # in the bias's logarithm, beyond what the white matter has


def first_glance(network: Network, overview: np.ndarray) -> tuple[Glance, float]:
    """Look at an image of 4 mm with the gain at which most brain is seen; give both."""
    level = np.percentile(overview[bright_part(overview)], _USUAL_PERCENTILE)
    gains = (gain / max(float(level), _DARKEST) for gain in _GAINS)
    tried = ((network.glance(gain * overview), gain) for gain in gains)
    return max(tried, key=lambda pair: pair[0].upright)


def without_bias(network: Network, image: np.ndarray, glance: Glance) -> np.ndarray:
    """Divide an image of 1 mm by the brightness of its white matter."""
    overview = pooled(image, 4)
    level = _white_level(overview, glance)
    overview /= _spread(level, len(overview))
    level *= _white_level(overview, network.glance(overview))
    return image / _spread(level, len(image))


def _white_level(overview: np.ndarray, glance: Glance) -> np.ndarray:
    """Return the smooth brightness that white matter has, or would have, everywhere."""
    share = glance.share((WHITE,))
    surest = np.sort(share, axis=None)[-_FEWEST_WHITE]
    weights = (share >= min(_SURELY_WHITE, surest)).astype(np.float32)
    logs = pooled(weights * np.log(np.maximum(overview, 1e-3)), 2)
    weights = pooled(weights, 2)
    # A slope carries on to the scalp, and what is left of the bias levels off there.
    places = np.indices(weights.shape, np.float32).reshape(3, -1).T
    basis = np.column_stack([places, np.ones(len(places))])
    weighted = basis.T * weights.ravel()
    slope = np.linalg.lstsq(weighted @ basis, basis.T @ logs.ravel(), rcond=None)[0]
    trend = (basis @ slope).reshape(weights.shape)
    within = trend[weights > 0]
    trend = np.clip(trend, within.min() - _MOST_TREND, within.max() + _MOST_TREND)
    rest, support = (
        ndimage.gaussian_filter(values, _SMOOTHING, truncate=6)
        for values in (logs - weights * trend, weights)
    )
    return np.exp(trend + rest / (support + 1e-4 * support.max())).astype(np.float32)


def _spread(level: np.ndarray, side: int) -> np.ndarray:
    """Interpolate a cube to so many voxels a side; axis by axis is quickest."""
    count = len(level)
    at = np.clip((np.arange(side) + 0.5) * count / side - 0.5, 0, count - 1)
    hats = np.maximum(1 - abs(at[:, None] - np.arange(count)), 0).astype(np.float32)
    for _ in range(3):
        level = np.tensordot(level, hats, (0, 1))
    return level
