"""Normal scores of one gene's ranks, in a form that also places new samples."""

import numpy as np
from scipy.special import ndtri

MOST_KNOTS = 2048


def rank_knots(values: np.ndarray) -> np.ndarray:
    """The sorted values, missing ones last; evenly spaced ones where there are too many."""
    ordered = np.sort(values)
    observed = np.count_nonzero(~np.isnan(ordered))
    if observed <= MOST_KNOTS:
        return ordered[:MOST_KNOTS]
    knots = ordered[(2 * np.arange(MOST_KNOTS) + 1) * observed // (2 * MOST_KNOTS)]
    # With the extremes among the knots, a gene that is rarely seen does not become constant.
    knots[0], knots[-1] = ordered[0], ordered[observed - 1]
    return knots


def normal_scores(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Φ⁻¹((rank − ½) / n) among the knots, ties sharing a rank, interpolated between knots."""
    distinct, ties = np.unique(knots[~np.isnan(knots)], return_counts=True)
    scores = ndtri((np.cumsum(ties) - ties / 2) / ties.sum())
    return np.where(np.isnan(values), np.nan, np.interp(values, distinct, scores))
