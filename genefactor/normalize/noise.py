"""Even out the noise that sequencing depth gives each sample.

Scaling equalises the means of shallow and deep samples, not their variances. The model takes all
samples to be equally noisy, so chance agreements within the few noisiest become modules.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import fdtrc

_DEGREE = 2
_SIGNIFICANCE = 1e-3
_UNEVEN = 1.25  # the ratio of variances, between the 95th and 5th percentile, that matters


@dataclass(frozen=True)
class NoiseTrend:
    """A sample's log variance as a polynomial in the log of its depth multiplier."""

    coefficients: tuple[float, ...]
    low: float  # the fitted range, beyond which the trend is flat
    high: float

    def weights(self, multipliers: np.ndarray) -> np.ndarray:
        """What each sample's residuals are multiplied by."""
        place = np.clip(np.log(multipliers), self.low, self.high)
        return np.exp(-polynomial.polyval(place, self.coefficients) / 2)


def cell_limit(cells: int) -> float:
    """How many standard deviations from its gene's mean a cell's value may lie.

    One count in a shallow cell is a huge value in a rare gene, so a single cell would tie together
    the genes it happens to show. At this limit it adds at most 1/30 to a correlation, as in
    Seurat's SCTransform. Among few cells, that would clip ordinary values too.
    """
    return max((cells / 30) ** 0.5, 2.5)


def evened(
    residuals: np.ndarray, multipliers: np.ndarray, trend: NoiseTrend | None, limits: np.ndarray
) -> np.ndarray:
    """Samples x genes, weighted by the trend if there is one, and clipped if there are limits."""
    if trend is not None:
        residuals = residuals * trend.weights(multipliers)[:, None]
    return np.clip(residuals, -limits, limits) if limits.size else residuals


def fit_noise_trend(multipliers: np.ndarray, variances: np.ndarray) -> NoiseTrend | None:
    """The trend in the samples' mean squares, or None unless it is both certain and large.

    Only what depth predicts is evened out: a sample that stands apart for its biology stays apart.
    The weights keep the sum of the variances.
    """
    place, level = np.log(multipliers), np.log(np.maximum(variances, 1e-6))
    # A lone sample at an extreme depth must neither bend the trend nor be hidden by it.
    ordered, trimmed = np.sort(place), max(len(place) // 100, 2)
    place = np.clip(place, ordered[trimmed], ordered[-1 - trimmed])
    if np.ptp(place) < np.log(_UNEVEN):
        return None
    powers = polynomial.polyvander(place, _DEGREE)
    coefficients = np.linalg.lstsq(powers, level)[0]
    trend, spare = powers @ coefficients, len(level) - _DEGREE - 1
    ratio = (trend.var() / _DEGREE) / max((level - trend).var() / spare, 1e-300)
    span = np.ptp(np.quantile(trend, [0.05, 0.95]))
    if fdtrc(_DEGREE, spare, ratio) > _SIGNIFICANCE or span < np.log(_UNEVEN):
        return None
    coefficients[0] += np.log(np.mean(variances / np.exp(trend)) / np.mean(variances))
    return NoiseTrend(tuple(coefficients.tolist()), float(place.min()), float(place.max()))
