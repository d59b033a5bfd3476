"""Sets to distrust: those that rest on a few samples, and those at the assay's background."""

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.gene_sets import GeneSets
from genefactor.posterior.tiles import Tiles
from genefactor.store.expression import Expression

_MOST_LEFT_OUT, _LEFT_OUT_SHARE = 3, 0.1  # so that a small study's conditions are no outliers
_SAMPLES = range(5, 2001)  # among more, three cannot give genes their edges
_KEPT_SHARE = 0.5  # of a set's mean correlation, without those samples
_AMPLE = 0.3  # a mean correlation that makes a set, however much higher the outliers made it
_FLOOR = 0.2  # of the way from the lowest genes' level to the highest
_LEAST_TREND = 0.2  # the rank correlation of mean and spread, where a background squeezes genes
METHODS = {
    "outlier": "A set was marked as resting on outliers if, without its one to three most extreme "
    f"samples, its genes' mean correlation fell by half, and below {_AMPLE}.",
    "faint": "A set was marked as faint if its median gene stayed within the lowest fifth of the "
    "range of expression or, where a background flattens the low genes, had both a mean and a "
    "spread below the median.",
}


def cautions(sets: GeneSets, tiles: Tiles) -> list[str]:
    """For each set of a run, whose genes are in the input's order: `faint`, `outlier`, or both."""
    stored = tiles.expression.genes["input_position"].to_numpy()
    found = {
        "faint": is_faint(sets, tiles.expression),
        "outlier": rests_on_outliers(tiles, sets.rising.weights[stored]),
    }
    return ["; ".join(name for name in found if found[name][j]) for j in range(len(sets))]


def rests_on_outliers(tiles: Tiles, weights: sparse.sparray) -> np.ndarray:
    """Which sets fall apart without their most extreme samples.

    `weights` is stored genes x sets, and only its signs count.
    """
    samples, dof, count = tiles.expression.n_samples, tiles.expression.dof, weights.shape[1]
    if samples not in _SAMPLES or not count:
        return np.zeros(count, bool)
    signs, columns = sparse.coo_array(weights).sign().astype(np.float32), np.arange(count)
    sizes = np.bincount(signs.col, minlength=count)

    def sums(scale: np.ndarray | float) -> np.ndarray:
        summing = sparse.csr_array((signs.data * scale, signs.coords), signs.shape, np.float32)
        return np.vstack([tiles.project(band, summing) for band in tiles.bands], dtype=np.float64)

    def mean_correlation(squares: np.ndarray) -> np.ndarray:
        return np.asarray((squares - sizes) / np.maximum(sizes * (sizes - 1), 1))

    scores = sums(dof**-0.5)
    left_out = int(np.clip(_LEFT_OUT_SHARE * samples, 1, _MOST_LEFT_OUT))
    extreme = np.argsort(-np.abs(scores - np.median(scores, axis=0)), axis=0)[:left_out]
    values = np.zeros((left_out, signs.nnz))
    for found, rows in zip(values, extreme, strict=True):
        picking = np.zeros((samples, count), np.float32)
        picking[rows, columns] = 1
        found += sum(tiles.back_project(band, picking[band])[signs.coords] for band in tiles.bands)
    squares = dof - (values**2).sum(axis=0) - values.sum(axis=0) ** 2 / (samples - left_out)
    rest = sums(np.maximum(squares, 1e-3 * dof) ** -0.5)
    rest[extreme, columns] = np.nan
    without = mean_correlation(np.nanvar(rest, axis=0) * (samples - left_out))
    return without < np.minimum(_KEPT_SHARE * mean_correlation((scores**2).sum(axis=0)), _AMPLE)


def is_faint(sets: GeneSets, expression: Expression) -> np.ndarray:
    """Which sets' typical gene never leaves the lowest levels, or is both low and flat.

    An array's background does the second: its probes follow each other, but no transcript.
    """
    genes = _in_input_order(expression)
    mean, spread = genes["mean"], genes["scale"]
    lowest, middle, highest = mean.quantile([0.01, 0.5, 0.99])
    # Cells are mostly zeros, and centred or ranked values have lost their levels.
    if expression.single_cell or highest - lowest < 4 * spread.median():
        return np.zeros(len(sets), bool)
    rows, numbers = sets.rising.members.nonzero()
    level, variation = genes.iloc[rows].groupby(numbers).median().reindex(range(len(sets))).T.values
    is_squeezed = mean.rank().corr(spread.rank()) > _LEAST_TREND
    flat = is_squeezed & (level < middle) & (variation < spread.median())
    return np.asarray(flat | (level + 2 * variation < lowest + _FLOOR * (highest - lowest)))


def mean_expression(sets: GeneSets, expression: Expression) -> np.ndarray:
    """The mean of each set's genes on the normalised scale, before they were standardised."""
    mean, rising = _in_input_order(expression)["mean"].to_numpy(), sets.rising
    return np.asarray(rising.members.T @ mean / np.maximum(rising.sizes, 1), np.float32)


def _in_input_order(expression: Expression) -> pd.DataFrame:
    return expression.genes.sort_values("input_position")[["mean", "scale"]]
