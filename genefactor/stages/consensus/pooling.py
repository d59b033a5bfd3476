"""Combining the runs' evidence on each pair. Arrays are runs x pairs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

_HALF_WIDTH = float(ndtri(0.975))
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True)
class Pooled:
    """A correlation with its 95% interval, and Higgins and Thompson's I²."""

    correlation: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    heterogeneity: np.ndarray


def pool(z: np.ndarray, spread: np.ndarray) -> Pooled:
    """DerSimonian and Laird's random-effects mean of Fisher's z.

    A run that lacks a pair has an infinite `spread`. Where the runs disagree, the interval widens
    and the largest run no longer decides alone.
    """
    variance = np.maximum(spread.astype(np.float64) ** 2, _LEAST_VARIANCE)
    weights = 1 / variance
    total = weights.sum(axis=0)
    cochran_q = (weights * (z - (weights * z).sum(axis=0) / total) ** 2).sum(axis=0)
    excess = np.maximum(cochran_q - (np.count_nonzero(weights, axis=0) - 1), 0)
    scale = total - (weights**2).sum(axis=0) / total
    between = np.divide(excess, scale, out=np.zeros_like(scale), where=scale > 0)
    weights = 1 / (variance + between)
    centre = (weights * z).sum(axis=0) / weights.sum(axis=0)
    reach = _HALF_WIDTH / np.sqrt(weights.sum(axis=0))
    correlation, lower, upper = np.tanh([centre, centre - reach, centre + reach])
    return Pooled(correlation, lower, upper, excess / np.maximum(cochran_q, 1))


def probability_of_quorum(probabilities: np.ndarray, quorum: int) -> np.ndarray:
    """The probability that at least `quorum` of the runs' independent events happen."""
    at_least = np.zeros((quorum + 1, probabilities.shape[1]))
    at_least[0] = 1
    for chance in probabilities:
        at_least[1:] += chance * (at_least[:-1] - at_least[1:])
    return at_least[quorum]


def mean_of_best(values: np.ndarray, quorum: int) -> np.ndarray:
    """The mean over the `quorum` runs with the largest values."""
    return np.sort(values, axis=0)[-quorum:].mean(axis=0)
