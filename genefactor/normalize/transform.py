"""From amounts to logarithms on a common depth, to Pearson residuals, or to normal scores."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtri

from genefactor.normalize.blocks import Block, by_entry, entries, sum_by_sample

_THETA = 100  # the negative binomial's inverse overdispersion, as in scanpy's Pearson residuals
_TERMS_PER_E_FOLD = 5
_RATIO_TRIM = 0.3
_ABUNDANCE_TRIM = 0.05
MOST_KNOTS = 2048


@dataclass(frozen=True)
class Transform:
    """What is done to each sample's values. The default leaves them as they are."""

    log_base: float | None = None  # negatives become 0, and x becomes log(x + 1)
    scaling: str | None = None  # "depth" or "tmm"
    target: float = 1.0  # the library size that samples are scaled to
    genes: np.ndarray = field(default_factory=lambda: np.empty(0, object))  # in a library; sorted
    reference: np.ndarray = field(default_factory=lambda: np.empty(0))  # TMM's sample, or means
    pearson: bool = False  # Pearson residuals in place of the logarithm

    @property
    def is_identity(self) -> bool:
        """Whether the values are left as they are."""
        return self.log_base is None and not self.pearson

    def expected(self, genes: np.ndarray) -> np.ndarray:
        """The counts of these genes in a cell of the target depth. Empty unless `pearson`."""
        if not self.pearson:
            return np.empty(0)
        shares = self.reference / self.reference.sum()
        return self.target * shares[np.searchsorted(self.genes, genes)]

    def apply(self, values: np.ndarray, by: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Normalise dense samples x genes, given each sample's multiplier. May overwrite them."""
        if self.pearson:
            means = expected / by[:, None]
            return (np.maximum(values, 0) - means) / np.sqrt(means + means**2 / _THETA)
        return values if self.log_base is None else take_log(rescale(values, by), self.log_base)

    def of_zeros(self, by: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two factors whose product is the Pearson residuals of a matrix of zeros.

        Those are smooth in the log of the depth, so a short Chebyshev series is exact in float32.
        """
        place = np.log(by)
        middle, reach = (place.max() + place.min()) / 2, max(np.ptp(place) / 2, 1)
        nodes = chebyshev.chebpts1(math.ceil(_TERMS_PER_E_FOLD * (reach + 1)))
        at_nodes = self.apply(np.zeros((1, 1)), np.exp(middle + reach * nodes), expected)
        terms = chebyshev.chebvander((place - middle) / reach, len(nodes) - 1)
        return terms, chebyshev.chebfit(nodes, at_nodes, len(nodes) - 1)

    def above_zero(self, block: Block, by: np.ndarray, expected: np.ndarray) -> Block:
        """`apply` for a CSR block, less what a zero in each place becomes. Overwrites it."""
        if self.pearson:
            means = expected[block.indices] / by_entry(block, by)
            amounts(block).data /= np.sqrt(means + means**2 / _THETA)
            return block
        return self.apply(block, by, expected)


def amounts(block: Block) -> Block:
    """Set missing and negative values to 0, in place."""
    np.fmax(entries(block), 0, out=entries(block))
    return block


def library_sizes(counts: Block, transform: Transform, present: np.ndarray) -> np.ndarray:
    """Each sample's effective library size, from its amounts of `transform.genes[present]`.

    Absent genes are taken to hold the share of a library that they hold in the reference.
    """
    reference = transform.reference[present]
    sizes = sum_by_sample(counts, entries(counts))
    if transform.scaling == "tmm":
        sizes *= tmm_factors(counts, reference)
    return sizes * (transform.reference.sum() / reference.sum()) if reference.any() else sizes


def multipliers(sizes: np.ndarray, target: float) -> np.ndarray:
    """What takes each sample to the target library size; 1 for an empty one."""
    return target / np.where(sizes > 0, sizes, target)


def rescale(block: Block, by: np.ndarray) -> Block:
    """Clip at 0 and multiply each sample by its own number, in place. NaN stays."""
    values = entries(block)
    np.maximum(values, 0, out=values)
    values *= by_entry(block, by)
    return block


def take_log(block: Block, base: float) -> Block:
    """Replace x by log(x + 1), in place."""
    values = entries(block)
    np.log1p(values, out=values)
    values /= np.log(base)
    return block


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
    """Each row's factor against the reference sample; 1 where they share no gene.

    This is the trimmed mean of M-values (Robinson and Oshlack 2010), with edgeR's default trimming.
    """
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
