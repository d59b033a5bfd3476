"""What is done to the input's values as they are read, before any statistic is taken."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from genefactor.normalize.blocks import Block, by_entry, entries, reduce_by_sample, with_entries

_LOG_BASES = (None, math.e, 2, 10)
_NEARLY_WHOLE = 0.05  # allows for float32, and for text with three decimals
_LARGEST_COUNT = 1e6  # any larger float looks whole


@dataclass(frozen=True)
class Recoding:
    """Works on each sample alone. The default changes nothing."""

    zeros_missing: bool = False
    to_counts: bool = False  # undo the scaling of each cell to a common depth
    log_base: float | None = None  # and before that, log(x + 1)

    def __call__(self, block: Block) -> Block:
        """The recoded block. The given one is not changed, and counts stay as they are."""
        if self.zeros_missing:
            values = block.toarray() if sparse.issparse(block) else block
            return np.where(values == 0, np.nan, values)
        if self.to_counts and (entries(block) % 1 > 0).any() and not (entries(block) < 0).any():
            counts = np.rint(_multiples(block, self.log_base))
            return with_entries(block, counts.astype(block.dtype))
        return block


def count_recovery(cells: Block) -> Recoding | None:
    """The recoding that turns these normalised cells back into counts, if there is one."""
    for base in _LOG_BASES:
        counts = _multiples(cells, base)
        counts = counts[counts > 1]
        whole = np.abs(np.minimum(counts, _LARGEST_COUNT + 0.5) % 1 - 0.5) > 0.5 - _NEARLY_WHOLE
        if counts.size and np.mean(whole & (counts > 1.5)) > 0.95:
            return Recoding(to_counts=True, log_base=base)
    return None


def _multiples(block: Block, base: float | None) -> np.ndarray:
    """The entries, unlogged, over their cell's least positive one: that is a count of 1."""
    values = entries(block).astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        if base is not None:
            values = np.expm1(values * math.log(base))
        least = reduce_by_sample(block, np.where(values > 0, values, np.inf), np.minimum, np.inf)
        return values / by_entry(block, least)
