"""Least squares for many genes at once, each on the samples in which it was observed."""

from collections.abc import Callable, Iterable

import numpy as np

_TOLERANCE = 1e-10  # of a gene's residuals' projection on the basis, relative to its norm
_SPARE_STEPS = 50  # for rounding: exact arithmetic needs one step for each column of the basis


def fit_observed(
    projections: np.ndarray,
    squares: np.ndarray,
    bands: Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]],
) -> np.ndarray:
    """The coefficients (r x genes) of an orthonormal basis B, by conjugate gradients.

    `projections` is Bᵀy and `squares` is yᵀy, with 0 for each missing value. `bands` yields, for
    consecutive samples, their rows of B and their mask of missing values. A gene's normal
    equations have the matrix I − BₘᵀBₘ over its missing rows m, which is never formed: it would
    take r² numbers for each gene. A level in which a gene was never observed makes that matrix
    singular, and gets the solution of least norm.
    """
    effects, remainder = np.zeros_like(projections), projections.copy()
    direction, error = remainder.copy(), np.sum(remainder**2, axis=0)
    for _ in range(len(projections) + _SPARE_STEPS):
        unsettled = error > _TOLERANCE**2 * squares
        if not unsettled.any():
            break
        image = direction.copy()
        for basis, missing in bands():
            image -= basis.T @ (missing * (basis @ direction))
        step = _ratio(error, np.sum(direction * image, axis=0), unsettled)
        effects += step * direction
        remainder -= step * image
        previous, error = error, np.sum(remainder**2, axis=0)
        direction = remainder + _ratio(error, previous, unsettled) * direction
    return effects


def _ratio(top: np.ndarray, bottom: np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=where & (bottom > 0))


def completed(values: np.ndarray, predictors: np.ndarray) -> np.ndarray:
    """Centred samples x genes, with each gap (a 0) predicted from the gene's own predictor.

    A prediction lacks noise, so it would raise the correlations that a 0 lowers. So the residuals
    of the observed values are stretched by as much as the predictions add to the fit.
    """
    seen = values != 0
    predictors = predictors - (predictors * seen).sum(axis=0) / seen.sum(axis=0)
    squares = ((predictors * seen) ** 2).sum(axis=0).clip(1e-12)
    fitted = predictors * ((values * predictors).sum(axis=0) / squares)
    stretch = np.clip((predictors**2).sum(axis=0) / squares, 1, 1 / seen.mean(axis=0))
    return fitted + (values - fitted) * seen * np.sqrt(stretch)
