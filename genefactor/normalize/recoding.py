"""Signs that values are not what they seem, and what is then done to them as they are read."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from genefactor.normalize.blocks import (
    Block,
    by_entry,
    entries,
    reduce_by_sample,
    take,
    with_entries,
)
from genefactor.normalize.survey import LARGEST_LOG, WIDEST_CALLS, Survey

_LOG_BASES = (2, math.e, 10)
_NEARLY_WHOLE = 0.05  # allows for float32, and for text with three decimals
_LARGEST_COUNT = 1e6  # any larger float looks whole
_FOLLOWS_DEPTH = 0.3  # the correlation that three quarters of the expressed genes reach
_MOST_CODES = 3  # on either side; more values as far out are a heavy tail
_ABOVE_ONE_COUNT = 2  # a logarithm
_MOST_TIED = 0.1  # of a sample's nonzero values, for its least one not to be a count of 1
_APART = 2  # the ratio of largest values that separates unlogged samples from logged ones
_HEAVIER = 3  # the same for totals
_SMOOTHING_COUNTS = 4  # added to depths, so that the least whole numbers leave no valleys
_FEWEST_ABOVE_KNEE = 30
_SHALLOWEST_CELL = 100  # counts
_DEEPEST_AMBIENT = 500


@dataclass(frozen=True)
class Recoding:
    """Works on each sample alone, in the order of the fields. The default changes nothing."""

    codes: tuple[float, ...] = ()  # values that stand for a missing one
    zeros_missing: bool = False
    log_base: float | None = None  # undo log(x + pseudocount)
    pseudocount: float = 1
    to_counts: bool = False  # undo the scaling of each cell to a common depth
    rounded: bool = False

    def __call__(self, block: Block) -> Block:
        """The recoded block. The given one is not changed, and counts stay as they are."""
        if self.zeros_missing and sparse.issparse(block):
            block = block.toarray()
        values = entries(block)
        if codes := [*self.codes, *[0] * self.zeros_missing]:
            block = with_entries(block, values := np.where(np.isin(values, codes), np.nan, values))
        if not (self.to_counts or self.log_base) or not (values % 1 > 0).any():
            return block
        # New samples may be in other units, which is found out later.
        too_large = self.log_base and (values > LARGEST_LOG).any()
        if too_large or (values < 2 * math.log(self.pseudocount)).any():
            return block
        amounts = self._amounts(block)
        amounts = np.rint(amounts) if self.to_counts or self.rounded else amounts
        return with_entries(block, amounts.astype(block.dtype))

    def _amounts(self, block: Block) -> np.ndarray:
        values = entries(block).astype(np.float64)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.log_base:
                values = np.expm1(values * math.log(self.log_base)) + (1 - self.pseudocount)
            if not self.to_counts:
                return np.maximum(values, 0)
            positive = np.where(values > 0, values, np.inf)  # the least is a count of 1
            return values / by_entry(block, reduce_by_sample(block, positive, np.minimum, np.inf))


def count_recovery(cells: Block) -> Recoding | None:
    """The recoding that turns these normalised cells back into counts, if there is one."""
    for base in (None, *_LOG_BASES):
        recoding = Recoding(to_counts=True, log_base=base)
        counts = recoding._amounts(cells)
        counts = counts[counts > 1]
        whole = np.abs(np.minimum(counts, _LARGEST_COUNT + 0.5) % 1 - 0.5) > 0.5 - _NEARLY_WHOLE
        if counts.size and np.mean(whole & (counts > 1.5)) > 0.95:
            return recoding
    return None


def unscaled_logs(block: Block, found: Survey) -> Recoding | None:
    """The recoding that undoes these logarithms, if they were never scaled for depth.

    The least logarithms of raw counts unlog to whole numbers, however few decimals were kept.
    Estimated counts do not, but nearly all their expressed genes rise and fall together.
    """
    values, floor = entries(block), float(found.low.min())
    # Below 0, the logarithm of a small pseudocount is a floor that several genes share.
    is_centred = floor < 0 and np.sum(found.low == floor) < 3
    if found.whole or found.scaled or found.largest > LARGEST_LOG or (is_centred and floor < -1):
        return None
    least = np.unique(values[np.abs(values) > 0])[:12].astype(np.float64)
    for base in _LOG_BASES if len(least) >= 8 else ():
        for pseudocount in (base**floor,) if floor < 0 else (1, 0.5, 0.25, 0.01):
            counts = base**least - pseudocount
            if np.abs(counts - np.rint(counts)).max() < 0.15 and np.diff(counts).min() > 0.7:
                return Recoding(log_base=base, pseudocount=pseudocount, rounded=True)
    base = 2 if found.high.max() > 8 else 10  # with a wrong base, depth is still a factor
    means = found.mean[varying := np.flatnonzero(found.high > found.low)]
    # Expression spans orders of magnitude; scores, ratios and shares do not.
    is_expression = len(means) >= 200 and means.std() * math.log2(base) >= 1
    if is_centred or found.single_cell or not is_expression:
        return None
    logs = take(block, varying[means >= np.median(means)])
    logs = np.nan_to_num(logs - np.nansum(logs, axis=0) / np.isfinite(logs).sum(axis=0).clip(1))
    level = np.median(logs, axis=1)
    lengths = np.linalg.norm(logs, axis=0) * np.linalg.norm(level)
    follows = np.quantile(level @ logs / lengths.clip(1e-30), 0.25) > _FOLLOWS_DEPTH
    recoding = Recoding(log_base=base, pseudocount=base ** min(floor, 0))
    return recoding if follows and len(logs) >= 8 else None


def missing_codes(block: Block, found: Survey) -> list[float]:
    """The values that repeat far outside all others, as 999 and -999 do among logarithms.

    The others' range is that of a block's distinct values, among which a code counts only once.
    """
    distinct = np.unique(entries(block)[np.isfinite(entries(block))])
    if found.scaled or found.calls or len(distinct) < 2:  # scaled values are often clipped
        return []
    low, high = np.quantile(distinct, [0.02, 0.98], method="nearest").astype(float)
    codes = []
    for sign, edge, extremes in ((1, high, found.high), (-1, low, found.low)):
        values, genes = np.unique(extremes[np.isfinite(extremes)], return_counts=True)
        far = sign * (values - edge) > 2 * (high - low)
        if sign < 0 and np.sum(values < 0) == 1 and values[0] % 1 == 0:
            # No amount is negative. The logarithm of a pseudocount is, with a count of 1 near 0.
            above = distinct[distinct > values[0]].min()
            is_apart = above > _ABOVE_ONE_COUNT or (values[0] == -1 and above == 0)
            far[0] |= is_apart or values[0] < -5 or found.whole or high > LARGEST_LOG
        nines = np.isin(np.abs(values), 10.0 ** np.arange(2, 10) - 1) & (high <= LARGEST_LOG)
        if far.sum() <= _MOST_CODES:
            codes += values[far & (values != 0) & ((genes >= 3) | nines)].tolist()
    return codes


def gulf_above_zero(found: Survey) -> float:
    """How far the typical sample's least nonzero value lies above its zeros, in log2 units.

    Intensities leave such a gulf where 0 stands for "not measured". So do a shallow library's
    counts per million, but there the least value is a count of 1, which many genes share: such
    data, and data without zeros, give 0.
    """
    measured = found.sample_nonzero > 0
    if found.negatives or not measured.any() or (found.nonzero == found.observed).all():
        return 0
    shared = found.sample_at_floor[measured] - 1
    if np.median(shared / found.sample_nonzero[measured]) > _MOST_TIED:
        return 0
    floor = float(np.median(found.sample_floor[measured]))
    return float(np.log2(floor + 1)) if found.kind.is_linear else floor


def logged_among_unlogged(found: Survey) -> np.ndarray:
    """Which samples look logged, if others plainly do not; otherwise none.

    Logarithms are small and fractional. Unlogged samples hold counts, or else values that are
    far larger with no samples in between, as there would be if only the depths differed.
    """
    high, total = found.sample_high, np.abs(found.sample_total)
    small = high <= LARGEST_LOG
    logged, large = small & ~found.sample_whole, ~small & ~found.sample_whole
    if not logged.any():
        return logged
    if large.any():
        apart = high[large].min() > _APART * high[logged].max()
        mixed = apart and np.median(total[large]) > _HEAVIER * np.median(total[logged])
    else:
        # Scaling to the median depth leaves the one sample of that depth whole.
        counts = found.sample_whole & (high > WIDEST_CALLS)
        mixed = (counts & ~small).any() or counts.sum() > max(2, 0.01 * len(counts))
    return logged & mixed


def droplet_knee(depths: np.ndarray) -> float:
    """The depth below which barcodes are empty droplets; 0 if there are none.

    The knee of the barcodes' ranks is a valley in the density of their log depths. Shallow cell
    types leave valleys too, so the peak below must be far shallower than the cells, and either
    too shallow for any cell or taller than theirs.
    """
    counts, edges = np.histogram(np.log2(depths + _SMOOTHING_COUNTS), np.arange(0, 32, 0.125))
    density = gaussian_filter1d(counts.astype(float), 3)
    centres = 2 ** (edges[:-1] + 0.0625) - _SMOOTHING_COUNTS
    peaks = 1 + np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:]))
    for lower, upper in reversed(list(pairwise(peaks))):
        valley = lower + np.argmin(density[lower:upper])
        cells, tallest = depths[depths >= centres[valley]], density[upper:].max()
        if len(cells) < _FEWEST_ABOVE_KNEE or density[valley] > min(density[lower], tallest) / 3:
            continue
        deepest = _DEEPEST_AMBIENT if density[lower] > tallest else _SHALLOWEST_CELL
        if centres[lower] < min(deepest, np.median(cells) / 8):
            return float(np.ceil(centres[valley]))
    return 0
