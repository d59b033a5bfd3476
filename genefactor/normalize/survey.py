"""Statistics of the raw values, the pass that takes them, and the kind of data that they show."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy import sparse

from genefactor.normalize.blocks import (
    Block,
    by_entry,
    entries,
    reduce_by_sample,
    sum_by_gene,
    sum_by_sample,
)

LARGEST_LOG = 50
_MANY_SAMPLES = 200  # enough for sparsity alone to show that they are cells
_SHALLOW = 0.25  # of a sample's nonzero values are its least one, a count of 1; in bulk, under 0.15
WIDEST_CALLS = 4  # copy-number calls run from -2 to 2
_USUAL_LARGEST_LOG = 25
_STRAY_NEGATIVES = 0.05
_CELLS_BELOW_ZERO = (0.6, 0.7)  # the lower quartile and median of the genes' shares below 0
UNEVEN_DEPTHS = 1.75  # a `depth_spread` that logarithms would follow; one 10x run has about 1.5
_BEYOND_BULK_DEPTHS = 2.5  # a `depth_spread`
_LEAST_INTENSITY = 1000  # whole numbers that are all larger are not counts


class Scale(StrEnum):
    """What a matrix holds. The values read well in messages."""

    COUNTS = "counts"
    PER_MILLION = "TPM or CPM"
    LINEAR = "linear values"
    SIGNED = "large values of both signs"
    LOGGED = "logged or scaled values"

    @property
    def is_linear(self) -> bool:
        """Whether the values are amounts, which want a logarithm."""
        return self in (Scale.COUNTS, Scale.PER_MILLION, Scale.LINEAR)


@dataclass(frozen=True)
class Survey:
    """Statistics of a matrix. Those by gene do not depend on how it is stored or ordered."""

    low: np.ndarray  # by gene; inf where every value is missing
    high: np.ndarray
    at_low: np.ndarray  # how many samples hold the gene's minimum
    observed: np.ndarray
    nonzero: np.ndarray
    negative: np.ndarray
    mean: np.ndarray
    mean_square: np.ndarray
    sample_total: np.ndarray
    sample_high: np.ndarray  # at least 0
    sample_floor: np.ndarray  # the least nonzero value; inf where there is none
    sample_at_floor: np.ndarray  # how many genes hold it
    sample_whole: np.ndarray  # whether all the values are whole numbers
    sample_observed: np.ndarray
    sample_nonzero: np.ndarray

    @property
    def n_samples(self) -> int:
        """The rows surveyed."""
        return len(self.sample_total)

    @property
    def negatives(self) -> int:
        """How many values are below 0."""
        return int(self.negative.sum())

    @property
    def whole(self) -> bool:
        """Whether all the values are whole numbers."""
        return bool(self.sample_whole.all())

    @property
    def many_negatives(self) -> bool:
        """Whether there are more negative values than a background correction leaves."""
        return bool(self.negatives >= _STRAY_NEGATIVES * self.observed.sum())

    @property
    def largest(self) -> float:
        """The largest absolute value."""
        return float(max(self.high.max(), -self.low.min(), 0))

    @property
    def detected(self) -> np.ndarray:
        """Each sample's genes that are not missing and, unless centred, not zero."""
        return self.sample_observed if self.many_negatives else self.sample_nonzero

    def measures(self) -> dict[str, np.ndarray]:
        """The covariates that need no sample sheet: `detected` and the logarithm of `depth`."""
        # Float32 rounds away the last digits, which depend on the order of the genes.
        depth = np.log1p(np.maximum(self.sample_total, 0).astype(np.float32), dtype=np.float64)
        return {"depth": depth, "detected": self.detected}

    @property
    def kind(self) -> Scale:
        """The kind of values."""
        if self.whole and 0 <= self.low.min() < _LEAST_INTENSITY:
            return Scale.COUNTS
        if self.scaled:
            return Scale.LOGGED
        # Amounts are large in most samples; a typing error or a code such as 999 is not.
        if self.high.max() <= LARGEST_LOG or np.mean(self.sample_high > _USUAL_LARGEST_LOG) < 0.5:
            return Scale.LOGGED
        if self.many_negatives:
            return Scale.SIGNED
        if np.median(np.abs(self.sample_total / 1e6 - 1)) < 0.01:
            return Scale.PER_MILLION
        return Scale.LINEAR

    @property
    def mostly_zero(self) -> bool:
        """Whether zeros prevail among the detected genes, as they do in single cells."""
        if self.negatives or not self.nonzero.any():
            return False
        # Deep cells among shallow ones fill many zeros. No bulk study's depths differ so much.
        uneven = self.whole and depth_spread(self.sample_total) > _BEYOND_BULK_DEPTHS
        return _is_sparse(self.nonzero, self.observed, most_seen=0.9 if uneven else 0.5)

    @property
    def centred_cells(self) -> bool:
        """Whether these are cells whose genes were centred, which moves their zeros.

        The former zeros are still each gene's minimum or, after a regression, at least put nearly
        every gene mostly below 0. Bulk samples, even unlogged, have many symmetric genes.
        """
        varying = self.high > self.low
        if not self.many_negatives or not varying.any():
            return False
        if np.mean(self.mean[varying] ** 2 < self.mean_square[varying] / 2) < 0.5:
            return False
        below = np.quantile(self.negative[varying] / self.observed[varying], [0.25, 0.5])
        skewed = self.n_samples >= _MANY_SAMPLES and bool((below > _CELLS_BELOW_ZERO).all())
        return skewed or _is_sparse(self.observed - self.at_low, self.observed)

    @property
    def scaled(self) -> bool:
        """Whether each gene was divided by its standard deviation.

        Clipping lowers many variances, but raises none. Cells are often scaled and then subset,
        which leaves none at 1, so centred cells count as scaled.
        """
        variance = (self.mean_square - self.mean**2)[self.high > self.low]
        slack = 0.01 + 1 / self.n_samples  # either divisor, n or n - 1
        at_one = np.count_nonzero(np.abs(variance - 1) < slack)
        above_one = np.count_nonzero(variance > 1 + slack)
        return bool(at_one > len(variance) / 4 and not above_one) or self.centred_cells

    @property
    def single_cell(self) -> bool:
        """Whether the samples look like single cells: sparse, and shallow or many."""
        if not self.mostly_zero:
            return self.centred_cells
        seen = self.sample_nonzero > 0
        shallow = np.median(self.sample_at_floor[seen] / self.sample_nonzero[seen]) > _SHALLOW
        return bool(shallow and not self.calls) or self.n_samples >= _MANY_SAMPLES

    @property
    def wild(self) -> bool:
        """Whether values that are no amounts have, in many genes, tails that swamp the rest."""
        if self.kind.is_linear or self.scaled:
            return False
        n, reach = self.n_samples, np.maximum(self.high - self.mean, self.mean - self.low)
        # One normal gene in a hundred lies this many squared standard deviations out.
        far = reach**2 > min(2 * np.log(n) + 6, 0.75 * n) * (self.mean_square - self.mean**2)
        return bool(np.sum(far & (reach > LARGEST_LOG)) > np.sum(self.high > self.low) / 10)

    @property
    def calls(self) -> bool:
        """Whether the values are a few codes, such as presence and absence or copy-number calls."""
        return bool(self.whole and 0 < self.high.max() - self.low.min() <= WIDEST_CALLS)


def depth_spread(depths: np.ndarray) -> float:
    """The geometric standard deviation of the samples' depths."""
    return float(np.exp(np.log(depths[depths > 0]).std()))


def _is_sparse(seen: np.ndarray, observed: np.ndarray, most_seen: float = 0.5) -> bool:
    """Whether the genes, each seen in so many of its observed samples, are those of single cells.

    A large bulk cohort has many zeros too, in genes that hardly any sample detects; but most of its
    other values belong to genes that nearly every sample does.
    """
    everywhere = seen[seen >= 0.95 * observed].sum()
    return bool(2 * everywhere < seen.sum() < most_seen * observed[seen > 0].sum())


def survey(blocks: Iterable[Block], n_genes: int) -> Survey:
    """Survey the row blocks of a matrix with at least one sample."""
    return combine(map(survey_block, blocks), n_genes)


def survey_block(block: Block) -> dict[str, np.ndarray]:
    """One block's part of a survey. Sums by gene that are 0 throughout may be left out."""
    values, (rows, n_genes) = entries(block), block.shape
    low, high, at_low = _extremes(block)
    found, observed = {"low": low, "high": high, "at_low": at_low}, np.full(rows, float(n_genes))
    if (gaps := np.isnan(values)).any():
        found["missing"] = sum_by_gene(block, gaps)
        observed -= sum_by_sample(block, gaps)
        values = np.where(gaps, 0, values)
    if (low < 0).any():
        found["negative"] = sum_by_gene(block, values < 0)
    with np.errstate(over="ignore"):  # such values are refused
        found["squares"] = sum_by_gene(block, np.square(values, dtype=np.float64))
    seen = values != 0
    nonzero = values if seen.all() else np.where(seen, values, np.inf)
    floor = reduce_by_sample(block, nonzero, np.minimum, np.inf)
    return found | {
        "nonzero": sum_by_gene(block, seen),
        "total": sum_by_gene(block, values),
        "sample_total": sum_by_sample(block, values),
        "sample_high": reduce_by_sample(block, values, np.maximum, 0),
        "sample_floor": floor,
        "sample_at_floor": sum_by_sample(block, values == by_entry(block, floor)),
        "sample_whole": sum_by_sample(block, values != np.rint(values)) == 0,
        "sample_observed": observed,
        "sample_nonzero": sum_by_sample(block, seen).astype(np.float64),
    }


def combine(parts: Iterable[dict[str, np.ndarray]], n_genes: int) -> Survey:
    """The survey of consecutive blocks. Sums are added in their order."""
    low, high, at_low = np.full(n_genes, np.inf), np.full(n_genes, -np.inf), np.zeros(n_genes)
    names = "missing", "nonzero", "negative", "total", "squares"
    sums, samples = {name: np.zeros(n_genes) for name in names}, []
    for part in parts:
        at_low = at_low * (low <= part["low"]) + part["at_low"] * (part["low"] <= low)
        low, high = np.fmin(low, part["low"]), np.fmax(high, part["high"])
        for name in sums.keys() & part.keys():
            sums[name] += part[name]
        samples.append({name: part[name] for name in part if name.startswith("sample_")})
    by_sample = {name: np.concatenate([part[name] for part in samples]) for name in samples[0]}
    observed = len(by_sample["sample_total"]) - sums.pop("missing")
    mean, square = (sums.pop(name) / np.maximum(observed, 1) for name in ("total", "squares"))
    return Survey(low, high, at_low, observed, mean=mean, mean_square=square, **sums, **by_sample)


def _extremes(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each gene's minimum, maximum and count of the minimum."""
    if not sparse.issparse(block):
        low = np.fmin.reduce(block, axis=0, initial=np.inf)
        high = np.fmax.reduce(block, axis=0, initial=-np.inf)
        return low, high, sum_by_gene(block, block == low)
    zeros = block.shape[0] - np.bincount(block.indices, minlength=block.shape[1])
    low = np.where(zeros > 0, 0, np.inf).astype(block.dtype)
    high = -low
    np.fmin.at(low, block.indices, block.data)
    np.fmax.at(high, block.indices, block.data)
    at_low = sum_by_gene(block, block.data == low[block.indices]) + zeros * (low == 0)
    return low, high, at_low


def best_copies(ids: np.ndarray, found: Survey) -> np.ndarray:
    """One column for each id that is not empty, sorted by id: the copy with the highest mean."""
    names, codes = np.unique(ids, return_inverse=True)
    mean = np.where(found.observed > 0, found.mean, -np.inf)
    # The lesser keys keep the input's order from breaking a tie.
    order = np.lexsort((-found.nonzero, found.low, -found.high, -mean, codes))
    best = order[np.searchsorted(codes[order], np.arange(len(names)))]
    return best[names != ""]
