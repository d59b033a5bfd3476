"""Sample correlations of pairs, and their errors without assuming that the data are normal."""

from collections.abc import Callable
from functools import partial

import numpy as np

from genefactor.model.simd import f32, summing_kernel
from genefactor.posterior.blockwise import row_dots
from genefactor.posterior.tiles import Tiles


def pearson(tiles: Tiles, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The sample correlations of the genes at stored positions `a` and `b`."""
    products = _summed(tiles.condensed, a, b, lambda *rows: row_dots(*rows[:-1]))
    return np.clip(products / tiles.expression.dof, -1, 1).astype(f32)


def jackknife_error(
    tiles: Tiles, a: np.ndarray, b: np.ndarray, correlation: np.ndarray
) -> np.ndarray:
    """The standard error of each sample correlation's Fisher's z, by leaving out each sample.

    Outliers, mixed subtypes and genes that few cells express make it far exceed 1/√(n − 3).
    """
    count = tiles.expression.n_samples
    # Leaving a sample out also moves the mean, hence the factor n/(n − 1).
    scale = f32(count / (count - 1) / tiles.expression.dof)
    shifts = _summed(tiles, a, b, partial(_squared_shifts, correlation.astype(f32), scale))
    return np.sqrt(shifts * (count - 1) / count).astype(f32)


def _summed(
    tiles: Tiles, a: np.ndarray, b: np.ndarray, term: Callable[..., np.ndarray]
) -> np.ndarray:
    """For each pair, the sum of `term` over the bands of samples. See `visit_pairs`."""
    total = np.zeros(len(a))

    def add(*rows: np.ndarray) -> None:
        total[rows[-1]] += term(*rows)

    for band in tiles.bands:
        tiles.visit_pairs(a, b, partial(tiles.by_gene, band), add)
    return total


@summing_kernel
def _squared_shifts(
    correlation: np.ndarray,
    scale: np.float32,
    one: np.ndarray,
    two: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    which: np.ndarray,
) -> np.ndarray:
    """Without a sample, r becomes r' = (r − xy) / √((1 − x²)(1 − y²)), and the tanh of z's shift
    is (r' − r) / (1 − r r'). It is arranged so that float32 holds it for a million samples."""
    totals, unit = np.empty(len(left), f32), f32(1)
    for pair in range(len(left)):
        x, y, r, total = one[left[pair]], two[right[pair]], correlation[which[pair]], f32(0)
        unexplained = max((unit - r) * (unit + r), f32(1e-5))
        for i in range(len(x)):
            xx, yy = scale * x[i] * x[i], scale * y[i] * y[i]
            lost = xx + yy - xx * yy
            root = np.sqrt(max(unit - lost, f32(1e-12)))
            change = r * lost - scale * x[i] * y[i] * (unit + root)
            room = (unit + root) * root * unexplained - r * change
            shift = change / max(max(room, abs(change)), f32(1e-20))
            total += shift * shift
        totals[pair] = total
    return totals
