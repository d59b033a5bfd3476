"""From amounts to logarithms on a common depth, or to Pearson residuals."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import chebyshev

from genefactor.normalize.blocks import Block, by_entry, entries, sum_by_sample
from genefactor.normalize.tmm import tmm_factors

_THETA = 100  # the negative binomial's inverse overdispersion, as in scanpy's Pearson residuals
_TERMS_PER_E_FOLD = 5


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
