"""What is taken out of the values (covariates, uneven noise, components), by recipes that also
serve new samples."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial
from scipy.special import fdtrc

from genefactor.machine import slices
from genefactor.normalize.blocks import zero_filled
from genefactor.normalize.recoding import Recoding
from genefactor.normalize.survey import Scale
from genefactor.normalize.transform import Transform

_BAND = 8192
_DEPENDENT = 1e-10  # an eigenvalue of the columns' correlation matrix
_DEGREE = 2
_SIGNIFICANCE = 1e-3
_UNEVEN = 1.25  # the ratio of variances, between the 95th and 5th percentile, that matters


@dataclass(frozen=True)
class Covariate:
    """One annotation column: a number, or an indicator for each level."""

    name: str
    levels: tuple[str, ...] | None
    centre: tuple[float, ...]  # the fitted samples' mean of each column

    def encode(self, column: pd.Series) -> np.ndarray:
        """Centred columns. A missing value or an unknown level counts as the average."""
        if self.levels is None:
            numbers = _numbers(column)
            return np.where(np.isfinite(numbers), numbers - self.centre[0], 0)[:, None]
        codes = pd.Index(self.levels).get_indexer(labels(column))[:, None]
        return ((codes == np.arange(len(self.levels))) - np.array(self.centre)) * (codes >= 0)

    def count_unknown(self, column: pd.Series) -> int:
        """How many values `encode` takes for the average."""
        if self.levels is None:
            return int(np.sum(~np.isfinite(_numbers(column))))
        return int(np.sum(~pd.Index(labels(column)).isin(self.levels)))


@dataclass(frozen=True)
class Design:
    """Covariates, and the map from their columns to an orthonormal basis of the fitted samples."""

    covariates: tuple[Covariate, ...]
    rotation: np.ndarray  # encoded columns x rank

    def basis(self, samples: pd.DataFrame, n_fitted: int) -> np.ndarray:
        """The constant, then the covariates. One that `samples` lacks is held at its average."""
        basis = np.full((len(samples), 1 + self.rotation.shape[1]), n_fitted**-0.5)
        for rows, band in _encoded(self.covariates, samples):
            basis[rows, 1:] = band @ self.rotation
        return basis


def labels(column: pd.Series) -> np.ndarray:
    """Values as text, so that 1, 1.0 and "1" are one level; None where missing."""
    codes, values = pd.factorize(column)
    texts = [
        str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
        for value in values
    ]
    return np.array([*texts, None], dtype=object)[codes]


def describe(name: str, column: pd.Series, *, as_levels: bool) -> Covariate:
    """The covariate for a column without missing values."""
    if not as_levels:
        numbers = column.to_numpy(float)
        return Covariate(name, None, (float(numbers.mean() if np.ptp(numbers) else numbers[0]),))
    codes, levels = pd.factorize(labels(column), sort=True)
    return Covariate(name, tuple(levels), tuple((np.bincount(codes) / len(codes)).tolist()))


def fit_design(covariates: tuple[Covariate, ...], samples: pd.DataFrame) -> Design:
    """The design whose basis is orthonormal over `samples`, without redundant columns."""
    rotation = np.eye(sum(len(covariate.centre) for covariate in covariates))
    # A Gram matrix squares the condition number; the second round recovers the lost digits.
    for _round in range(2):
        gram = np.zeros((rotation.shape[1],) * 2)
        for _, band in _encoded(covariates, samples):
            rotated = band @ rotation
            gram += rotated.T @ rotated
        length = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        values, vectors = np.linalg.eigh(gram / np.outer(length, length))
        kept = values > _DEPENDENT
        rotation = (rotation / length) @ (vectors[:, kept] / np.sqrt(values[kept]))
    return Design(covariates, rotation)


def _numbers(column: pd.Series) -> np.ndarray:
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)


def _encoded(
    covariates: tuple[Covariate, ...], samples: pd.DataFrame
) -> Iterator[tuple[slice, np.ndarray]]:
    for rows in slices(0, len(samples), _BAND):
        band = samples.iloc[rows]
        columns = [
            c.encode(band[c.name]) if c.name in band else np.zeros((len(band), len(c.centre)))
            for c in covariates
        ]
        yield rows, np.hstack([np.empty((len(band), 0)), *columns])


@dataclass(frozen=True)
class NoiseTrend:
    """A sample's log variance as a polynomial in the log of its depth multiplier.

    Scaling equalises the means of shallow and deep samples, not their variances. The model takes
    all samples to be equally noisy, so chance agreements within the few noisiest become modules.
    """

    coefficients: tuple[float, ...]
    low: float  # the fitted range, beyond which the trend is flat
    high: float

    def weights(self, multipliers: np.ndarray) -> np.ndarray:
        """What each sample's residuals are multiplied by."""
        place = np.clip(np.log(multipliers), self.low, self.high)
        return np.exp(-polynomial.polyval(place, self.coefficients) / 2)


def cell_limit(cells: int) -> float:
    """How many standard deviations from its gene's mean a cell's value may lie.

    One count in a shallow cell is a huge value in a rare gene, so a single cell would tie together
    the genes it happens to show. At this limit it adds about 1/30 to a correlation, as in
    Seurat's SCTransform. Among few cells, that would clip ordinary values too.
    """
    return max((cells / 30) ** 0.5, 2.5)


def evened(residuals: np.ndarray, weights: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Samples x genes, with each sample weighted and, if there are limits, each gene clipped."""
    residuals = residuals * weights[:, None]
    return np.clip(residuals, -limits, limits) if limits.size else residuals


def fit_noise_trend(multipliers: np.ndarray, variances: np.ndarray) -> NoiseTrend | None:
    """The trend in the samples' mean squares, or None unless it is both certain and large.

    Only what depth predicts is evened out: a sample that stands apart for its biology stays apart.
    The weights keep the sum of the variances.
    """
    place, level = np.log(multipliers), np.log(np.maximum(variances, 1e-6))
    # A lone sample at an extreme depth must neither bend the trend nor be hidden by it.
    ordered, trimmed = np.sort(place), max(len(place) // 100, 2)
    place = np.clip(place, ordered[trimmed], ordered[-1 - trimmed])
    if np.ptp(place) < np.log(_UNEVEN):
        return None
    powers = polynomial.polyvander(place, _DEGREE)
    coefficients = np.linalg.lstsq(powers, level)[0]
    trend, spare = powers @ coefficients, len(level) - _DEGREE - 1
    ratio = (trend.var() / _DEGREE) / max((level - trend).var() / spare, 1e-300)
    span = np.ptp(np.quantile(trend, [0.05, 0.95]))
    if fdtrc(_DEGREE, spare, ratio) > _SIGNIFICANCE or span < np.log(_UNEVEN):
        return None
    coefficients[0] += np.log(np.mean(variances / np.exp(trend)) / np.mean(variances))
    return NoiseTrend(tuple(coefficients.tolist()), float(place.min()), float(place.max()))


@dataclass(frozen=True)
class Adjustment:
    """What is taken out of the centred values. Genes are in stored order."""

    effects: np.ndarray  # of the basis's constant and covariate columns x genes
    noise: NoiseTrend | None
    limits: np.ndarray  # the largest size of each gene's weighted residuals; empty for no limit
    evened_effects: np.ndarray  # what those columns explain after `noise` and `limits`, or empty
    pc_weights: np.ndarray  # genes x PCs: residuals times these are the PCs' scores
    pc_effects: np.ndarray  # PCs x genes
    # Over a gene's observed samples the PCs are not orthogonal to the covariates, so fitting them
    # changes the covariates' effects by this much. Empty without gaps.
    pc_shifts: np.ndarray

    def residuals(
        self, centred: np.ndarray, basis: np.ndarray, multipliers: np.ndarray, present: np.ndarray
    ) -> np.ndarray:
        """Adjust samples x the genes in `present`, given their rows of the basis (less PCs).

        A missing value gets no residual.
        """
        kept = ~np.isnan(centred)
        values = zero_filled(centred) - basis @ self.effects[:, present]
        values *= kept
        if len(self.evened_effects):
            limits = self.limits[present] if self.limits.size else self.limits
            weights = self.noise.weights(multipliers) if self.noise else np.ones(len(values))
            values = evened(values, weights, limits)
            values -= kept * (basis @ self.evened_effects[:, present])
        if len(self.pc_effects):
            weights, effects = self.pc_weights[present], self.pc_effects[:, present]
            # The identity with every gene; otherwise it makes up for the absent ones.
            for_absent = np.linalg.pinv(effects @ weights) @ (self.pc_effects @ self.pc_weights)
            values -= kept * (values @ weights @ for_absent @ effects)
        if len(self.pc_shifts):
            values -= kept * (basis @ self.pc_shifts[:, present])
        return values


@dataclass(frozen=True)
class Normalization:
    """The fitted normalisation. Means and scales are in the gene table."""

    kind: Scale
    largest: float  # the largest absolute raw value
    layer: str | None  # the one that was chosen in place of a scaled X
    recoding: Recoding
    transform: Transform
    ranked: bool
    design: Design
    adjustment: Adjustment
