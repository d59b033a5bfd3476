"""Covariates as orthonormal columns, by a recipe that also serves new samples."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from genefactor.machine import slices

_BAND = 8192
_DEPENDENT = 1e-10  # an eigenvalue of the columns' correlation matrix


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
