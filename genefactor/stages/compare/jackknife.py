"""The sampling error of correlations, without assuming that the data are normal."""

import math
from functools import partial

import numpy as np

from genefactor.model.simd import summing_kernel
from genefactor.posterior.blockwise import visit_pairs
from genefactor.posterior.tiles import Tiles


def jackknife_spread(tiles: Tiles, a: np.ndarray, b: np.ndarray, pearson: np.ndarray) -> np.ndarray:
    """The standard error of Fisher's z for pairs of stored positions, by leaving out each sample.

    Outliers, mixed subtypes and genes that few cells express make it far exceed 1/√(n − 3).
    """
    count, total = tiles.expression.n_samples, np.zeros(len(a))
    # Leaving a sample out also moves the mean, hence the factor n/(n − 1).
    scale = count / (count - 1) / tiles.expression.dof

    def load(band: slice, tile: int) -> np.ndarray:
        return np.ascontiguousarray(tiles.read(band, tile).T)

    def visit(*blocks_and_rows: np.ndarray) -> None:
        one, two, left, right, which = blocks_and_rows
        total[which] += _squared_shifts(one, two, left, right, pearson[which], scale)

    for band in tiles.bands:
        visit_pairs(a, b, tiles.edges, partial(load, band), visit, tiles.held, tiles.threads)
    return np.sqrt(total * (count - 1) / count)


@summing_kernel
def _squared_shifts(
    one: np.ndarray,
    two: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    pearson: np.ndarray,
    scale: float,
) -> np.ndarray:
    totals = np.empty(len(left))
    for pair in range(len(left)):
        x, y, r, total = one[left[pair]], two[right[pair]], np.float64(pearson[pair]), 0.0
        for i in range(len(x)):
            rest = max((1 - scale * x[i] * x[i]) * (1 - scale * y[i] * y[i]), 1e-12)
            without = min(max((r - scale * x[i] * y[i]) / math.sqrt(rest), -1.0), 1.0)
            shift = (without - r) / max(1 - without * r, 1e-6)  # the tanh of z's shift
            total += shift * shift
        totals[pair] = total
    return totals
