"""The warning about replicates, with the options that would remove them."""

import shlex

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from genefactor.normalize.replicates import REPLICATE_CORRELATION, replicate_pairs
from genefactor.stages.prepare.cohort import FEWEST_SAMPLES
from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.residuals import Regression
from genefactor.stages.prepare.samples import exclusions
from genefactor.stages.prepare.spool import Spool

_COMPARED_GENES = 2000
_COMPARED_RUNS = 4
_RUN_LENGTH = 500
_FEW_PAIRS = 0.05  # for each sample
_COPY = 0.98
_ALIKE = 0.5  # samples that correlate less should not be pooled


def warn_of_replicates(
    spool: Spool, fit: Regression, samples: pd.DataFrame, *, pooled: bool, notes: Notes
) -> None:
    """Compare samples over a bounded random set of genes.

    Of a large cohort only a few runs of neighbouring samples are compared: replicates tend to be
    listed together, and a study that has them has many.
    """
    n = len(samples)
    runs = [slice(0, n)]
    if n > _COMPARED_RUNS * _RUN_LENGTH:
        starts = np.linspace(0, n - _RUN_LENGTH, _COMPARED_RUNS).astype(int).tolist()
        runs = [slice(start, start + _RUN_LENGTH) for start in starts]
    tiles = [tile for tile in spool.chunking.tiles if tile.start < _COMPARED_GENES]
    values = np.block(
        [[fit.standardized(spool, tile, run).astype(np.float32) for tile in tiles] for run in runs]
    )
    pairs = replicate_pairs(values)
    if pooled and len(pairs) < _FEW_PAIRS * len(values):
        # Pooling takes away noise, so that a few distinct conditions come to correlate highly.
        pairs = [pair for pair in pairs if pair[2] > _COPY]
    if not pairs:
        return
    compared, ends = np.r_[tuple(runs)], np.array([pair[:2] for pair in pairs]).T
    names = samples.index[compared]
    if not pooled and (columns := _pooling_columns(samples, compared, ends, values)):
        options = " ".join(f"--aggregate {shlex.quote(name)}" for name in columns)
        remedy = f"Pool them with {options}."
    else:
        remedy = f"Keep one of each with {exclusions(names[_later_copies(ends, len(names))])}"
        remedy += "." if pooled else ", or name them alike in a column and give it to --aggregate."
    shown = "; ".join(f"{names[a]!r} and {names[b]!r}, r = {r:.2f}" for a, b, r in pairs[:3])
    notes.warnings.append(
        f"{len(np.unique(ends)):,} samples look like replicates: they correlate with another above "
        f"{REPLICATE_CORRELATION} ({shown}). Replicates counted as samples make false modules. "
        + remedy
    )


def _pooling_columns(
    samples: pd.DataFrame, compared: np.ndarray, ends: np.ndarray, values: np.ndarray
) -> list[str]:
    """The columns whose combined levels hold most of the pairs, and mostly samples that are alike.

    Columns are added while that sorts more than a few pairs rightly. One with a gap is never
    offered, because --aggregate would leave that sample out.
    """
    unlike = np.atleast_2d(np.corrcoef(values, dtype=np.float32)) < _ALIKE
    a, b = compared[ends]

    def together(levels: np.ndarray) -> np.ndarray:
        return np.triu(levels[compared, None] == levels[compared], 1)

    def mistakes(levels: np.ndarray) -> int:
        return np.count_nonzero(together(levels) & unlike) + np.sum(levels[a] != levels[b])

    codes = {str(name): pd.factorize(column)[0] for name, column in samples.items()}
    codes = {name: c for name, c in codes.items() if c.min() >= 0 and np.mean(c[a] == c[b]) >= 0.5}
    levels, chosen = np.zeros(len(samples), np.int64), []
    while codes:
        finer = {name: pd.factorize(levels * len(samples) + c)[0] for name, c in codes.items()}
        best = min(finer, key=lambda name: mistakes(finer[name]))
        if mistakes(finer[best]) > mistakes(levels) - max(_FEW_PAIRS * len(values), 1):
            break
        levels = finer[best]
        chosen.append(best)
    pooled = unlike[together(levels)]
    is_usable = levels.max() + 1 >= FEWEST_SAMPLES and pooled.sum() < len(pooled) / 2
    return chosen if is_usable else []


def _later_copies(ends: np.ndarray, count: int) -> np.ndarray:
    """All but the first sample of each group that the pairs connect."""
    links = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (count, count))
    return pd.Index(connected_components(links, directed=False)[1]).duplicated()
