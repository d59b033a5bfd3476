"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al., 2021).

Each function takes (chains, draws, quantities) and gives one figure for each quantity.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri


def r_hat(values: np.ndarray) -> np.ndarray:
    """The larger of the figures for location and for scale. 1 means that the halves agree."""
    halves = _halves(values)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    return np.fmax(_variance_ratio(_normal_ranks(halves)), _variance_ratio(_normal_ranks(folded)))


def effective_size(values: np.ndarray) -> np.ndarray:
    """How many independent draws would estimate the centre as well."""
    scores = _normal_ranks(_halves(values))
    chains, length = scores.shape[:2]
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / length
    pooled = covariances[0] + scores.mean(axis=1).var(axis=0, ddof=1)
    correlations = 1 - (covariances[0] * length / (length - 1) - covariances) / (pooled + 1e-300)
    correlations[0] = 1
    total = chains * length
    times = np.array([_autocorrelation_time(column) for column in correlations.T])
    return np.where(pooled > 0, total / np.maximum(times, 1 / np.log10(total)), total)


def _autocorrelation_time(correlations: np.ndarray) -> float:
    """Geyer's estimate: sum lags in pairs while the sums are positive, and make them fall."""
    count = max((len(correlations) - 1) // 2, 1)
    sums = correlations[0 : 2 * count : 2] + correlations[1 : 2 * count : 2]
    last = int(np.argmax(sums <= 0)) if (sums <= 0).any() else count - 1
    tail = correlations[2 * last]
    tail = tail if tail > 0 or sums[last] >= 0 else 0
    return float(2 * np.minimum.accumulate(sums[:last]).sum() - 1 + tail)


def _halves(values: np.ndarray) -> np.ndarray:
    half = values.shape[1] // 2
    return np.concatenate([values[:, :half], values[:, -half:]]).astype(np.float64)


def _normal_ranks(values: np.ndarray) -> np.ndarray:
    ranks = pd.DataFrame(values.reshape(-1, values.shape[2])).rank().to_numpy()
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(values.shape)


def _variance_ratio(values: np.ndarray) -> np.ndarray:
    length = values.shape[1]
    within = values.var(axis=1, ddof=1).mean(axis=0)
    between = values.mean(axis=1).var(axis=0, ddof=1)
    return np.sqrt((length - 1) / length + between / np.maximum(within, 1e-12))
