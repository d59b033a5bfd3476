"""The trimmed mean of M-values (Robinson and Oshlack 2010), with edgeR's default trimming."""

import numpy as np

_RATIO_TRIM = 0.3
_ABUNDANCE_TRIM = 0.05


def reference_statistics(counts: np.ndarray) -> np.ndarray:
    """What `choose_reference` needs of each sample: samples x 3."""
    quartile = np.quantile(counts, 0.75, axis=1)
    return np.column_stack([counts.sum(axis=1), quartile, np.sqrt(counts).sum(axis=1)])


def choose_reference(statistics: np.ndarray) -> int:
    """The sample with the most ordinary upper quartile, or the richest where quartiles are 0."""
    library, quartile, richness = statistics.T
    usable = np.flatnonzero(library > 0)
    share = quartile[usable] / library[usable]
    if np.median(share) < 1e-20:
        return int(np.argmax(richness))
    return int(usable[np.argmin(np.abs(share - share.mean()))])


def tmm_factors(counts: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Each row's factor against the reference sample; 1 where they share no gene."""
    library, reference_library = counts.sum(axis=1, keepdims=True), reference.sum()
    shared = (counts > 0) & (reference > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        share, reference_share = counts / library, reference / reference_library
        ratio = np.where(shared, np.log2(share / reference_share), np.inf)
        abundance = np.where(shared, np.log2(share) + np.log2(reference_share), np.inf)
        variance = (1 - share) / counts + (1 - reference_share) / reference
        size = shared.sum(axis=1, keepdims=True)
        kept = shared & (variance > 0)
        kept &= _central(ratio, size, _RATIO_TRIM) & _central(abundance, size, _ABUNDANCE_TRIM)
        weight = np.where(kept, 1 / variance, 0)
        mean = (weight * np.where(kept, ratio, 0)).sum(axis=1) / weight.sum(axis=1)
    return np.exp2(np.nan_to_num(mean))


def _central(values: np.ndarray, size: np.ndarray, trim: float) -> np.ndarray:
    """Which of each row's `size` finite values survive trimming, ties taking their mean rank.

    Only the ties at the two cuts need a rank, so one sort serves.
    """
    first = np.floor(size * trim).astype(np.intp) + 1
    last = np.maximum(size + 1 - first, 1)
    ordered = np.sort(values, axis=1)
    low, high = (np.take_along_axis(ordered, rank - 1, axis=1) for rank in (first, last))

    def mean_rank(cut: np.ndarray) -> np.ndarray:
        below = np.count_nonzero(values < cut, axis=1, keepdims=True)
        return (below + 1 + np.count_nonzero(values <= cut, axis=1, keepdims=True)) / 2

    low = np.where(mean_rank(low) >= first, low, np.nextafter(low, np.inf))
    high = np.where(mean_rank(high) <= last, high, np.nextafter(high, -np.inf))
    return (values >= low) & (values <= high)
