"""Estimates, intervals and probabilities for pairs of genes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from genefactor.model.simd import f32, kernel, log, summing_kernel
from genefactor.posterior.draws import Draws
from genefactor.posterior.measures import BlockVectors, DrawVectors
from genefactor.posterior.residuals import Residuals
from genefactor.posterior.tiles import Tiles, blocks_to_hold, map_shares, row_dots, visit_pairs
from genefactor.store.fit import UNIT

_LARGEST = 1 - 1e-6  # keeps Fisher's z finite
_HALF_WIDTH = float(ndtri(0.975))
_FEWEST_SHARED_PAIRS = 256
_MISFIT = 1.25  # times the draws' variance, because real cohorts are not of low rank


@dataclass(frozen=True)
class Estimates:
    """The posterior of each pair's correlation, as a normal on Fisher's z."""

    correlation: np.ndarray
    spread: np.ndarray  # the standard deviation of z, allowing for heavy tails
    model_spread: np.ndarray  # the same if the data were normal and of low rank
    pearson: np.ndarray
    pearson_error: np.ndarray  # of its z, by the jackknife
    residual: np.ndarray  # for a direct pair, the correlation that the factors leave; else 0

    def probability(self, threshold: float, unsigned: bool) -> np.ndarray:
        """P(r > threshold), or P(|r| > threshold)."""
        z, cut, spread = fisher_z(self.correlation), math.atanh(threshold), self.spread + 1e-12
        return ndtr((z - cut) / spread) + (ndtr((-z - cut) / spread) if unsigned else 0)

    def table(self, threshold: float, unsigned: bool) -> pd.DataFrame:
        """The columns of edges.tsv.gz that follow the two genes."""
        z, reach = fisher_z(self.correlation), _HALF_WIDTH * self.spread
        columns = {
            "correlation": self.correlation,
            "lower": np.minimum(np.tanh(z - reach), self.correlation),
            "upper": np.maximum(np.tanh(z + reach), self.correlation),
            "probability": self.probability(threshold, unsigned),
            "pearson": self.pearson,
        }
        source = pd.Categorical.from_codes((self.residual != 0).astype(int), ["factor", "direct"])
        return pd.DataFrame(columns, dtype=f32).assign(source=source)


def fisher_z(correlation: np.ndarray) -> np.ndarray:
    """The scale on which a correlation's error is nearly normal."""
    return np.arctanh(np.clip(correlation, -_LARGEST, _LARGEST))


def estimate_pairs(
    draws: Draws, residuals: Residuals, a: np.ndarray, b: np.ndarray, measure: str
) -> Estimates:
    """Estimates for the genes at stored positions `a` and `b`."""
    work = partial(_estimate, draws, residuals, measure)
    shares = map_shares(draws.budget, work, np.array([a, b]), _FEWEST_SHARED_PAIRS)
    columns = zip(*(vars(share).values() for share in shares), strict=True)
    return Estimates(*map(np.concatenate, columns))


def _estimate(draws: Draws, residuals: Residuals, measure: str, pairs: np.ndarray) -> Estimates:
    """A direct pair, which the factors do not explain, takes its own sample correlation; under the
    partial measure, that of its residuals."""
    a, b = pairs
    correlation, model_spread = factor_estimates(draws, a, b, measure)
    sample = pearson(residuals.tiles, a, b)
    error = jackknife_error(residuals.tiles, a, b, sample)
    residual = residuals.confirmed(a, b, sample, error)
    direct, is_partial = residual != 0, measure == "partial"
    normal_variance = 1 / max(residuals.expression.dof - 2, 1)
    correlation[direct] = (residual if is_partial else sample)[direct]
    model_spread[direct] = math.sqrt(1 / max(residuals.dof, 1) if is_partial else normal_variance)

    # Heavy tails add to the model's variance what they add to the sample correlation's. Partial
    # correlations are on a far smaller scale, so theirs grows by the same ratio instead.
    excess = np.maximum(error**2 - normal_variance, 0)
    if is_partial:
        excess *= model_spread**2 / normal_variance
    spread = np.sqrt(model_spread**2 * np.where(direct, f32(1), f32(_MISFIT)) + excess)
    correlation[a == b], spread[a == b] = 1, 0
    return Estimates(correlation, spread, model_spread, sample, error, residual)


def factor_estimates(
    draws: Draws, a: np.ndarray, b: np.ndarray, measure: str
) -> tuple[np.ndarray, np.ndarray]:
    """The factor model's estimate of each pair, and the standard deviation of its z."""
    estimate, spread = np.empty((2, len(a)), f32)

    def visit(
        one: BlockVectors, two: BlockVectors, left: np.ndarray, right: np.ndarray, which: np.ndarray
    ) -> None:
        depth = one.vectors.shape[1] if one.group == two.group else draws.factors
        z, mean = np.empty((len(which), draws.count), f32), np.empty(len(which), f32)
        _correlate(one.vectors, two.vectors, one.weights, two.weights, depth, left, right, z, mean)
        estimate[which], spread[which] = mean, z.std(axis=1, ddof=1)

    plain = measure == "correlation" and (draws.rho == 1).all()
    held = blocks_to_hold(draws.budget.memory, draws.block_bytes * (1 if plain else 4))
    visit_pairs(
        a, b, draws.block_bounds, DrawVectors(draws, measure).block, visit, held, draws.threads
    )
    return estimate, spread


@kernel
def _correlate(
    one: np.ndarray,
    two: np.ndarray,
    one_weights: np.ndarray,
    two_weights: np.ndarray,
    depth: int,
    left: np.ndarray,
    right: np.ndarray,
    z: np.ndarray,
    mean: np.ndarray,
) -> None:
    count = z.shape[1]
    first, second = one.reshape(len(one), -1), two.reshape(len(two), -1)
    sums = np.empty((depth // 4 + depth % 4) * count, f32)
    for pair in range(len(left)):
        r = z[pair]
        _sum_products(first[left[pair]], second[right[pair]], depth, count, sums)
        for d in range(count):
            r[d] = sums[d]
        mean[pair] = _weighted_mean(r, one_weights[left[pair]], two_weights[right[pair]]) / UNIT**2
        for d in range(count):
            value = min(max(r[d] * f32(1 / UNIT**2), f32(-_LARGEST)), f32(_LARGEST))
            r[d] = f32(0.5) * log((f32(1) + value) / (f32(1) - value))


@kernel
def _sum_products(x: np.ndarray, y: np.ndarray, rows: int, count: int, sums: np.ndarray) -> None:
    """Leave in `sums[:count]` the column sums of x * y, both flattened from (rows, count).

    Every loop runs across many rows at once. One over a single row would end in scalar code.
    """
    span, spare = np.uint64(rows // 4 * count), np.uint64(rows % 4 * count)
    half = span + span
    for i in range(span):
        j, k = i + half, i + half + span
        early = f32(x[i]) * f32(y[i]) + f32(x[i + span]) * f32(y[i + span])
        sums[i] = early + (f32(x[j]) * f32(y[j]) + f32(x[k]) * f32(y[k]))
    for i in range(spare):
        sums[span + i] = f32(x[half + half + i]) * f32(y[half + half + i])
    rows = rows // 4 + rows % 4
    while rows > 1:
        folded, rows = rows // 2, rows - rows // 2
        later = sums[rows * count :]
        for n in range(folded * count):
            sums[n] += later[n]


@summing_kernel
def _weighted_mean(values: np.ndarray, one: np.ndarray, two: np.ndarray) -> np.float32:
    total = f32(0)
    for d in range(len(values)):
        total += values[d] * (one[d] * two[d])
    return f32(total / len(values))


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
