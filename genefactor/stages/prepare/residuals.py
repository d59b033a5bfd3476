"""Regress the spooled genes on a basis of samples, and find principal components to add to it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from genefactor.normalize.blocks import zero_filled
from genefactor.normalize.gaps import fit_observed
from genefactor.stages.prepare.sparse_spool import SparseSpool
from genefactor.stages.prepare.spool import Spool
from genefactor.store.expression import ExpressionWriter

_SPARE_DIRECTIONS = 15
_MOST_SWEEPS = 40
_SETTLED = 1e-7
_ROUNDING = 1e-10  # the share of a float32 gene's sum of squares that may be rounding error


@dataclass(frozen=True)
class Regression:
    """Each gene's least-squares fit to an orthonormal basis, over its observed values."""

    basis: np.ndarray  # samples x r
    effects: np.ndarray  # r x genes
    scale: np.ndarray  # the residuals' standard deviation
    explained: np.ndarray  # whether nothing but rounding is left of the gene

    def completed(self, spool: Spool, tile: slice, band: slice) -> np.ndarray:
        """One chunk's values, with the fitted value in each gap."""
        values = spool.read(tile, band).astype(np.float64)
        if spool.has_gaps:
            np.copyto(values, self.basis[band] @ self.effects[:, tile], where=np.isnan(values))
        return values

    def residuals(self, spool: Spool, tile: slice, band: slice) -> np.ndarray:
        """One chunk's residuals: 0 in a gap."""
        values = spool.read(tile, band)
        fitted = np.empty_like(values, np.float64)  # in the same order, or subtracting is slow
        np.matmul(self.basis[band], self.effects[:, tile], out=fitted)
        residuals = np.subtract(values, fitted, out=fitted)
        return zero_filled(residuals) if spool.has_gaps else residuals

    def standardized(self, spool: Spool, tile: slice, band: slice) -> np.ndarray:
        """One chunk's residuals, with variance 1."""
        values = self.residuals(spool, tile, band)
        values /= self.scale[tile]
        return values


def regress(spool: Spool, basis: np.ndarray) -> Regression:
    """Fit every gene: in one pass, and a few more if there are gaps."""
    chunking = spool.chunking
    projections = np.zeros((basis.shape[1], chunking.bounds[-1]))
    squares = np.zeros(chunking.bounds[-1])

    def chunk_sums(tile: slice, band: slice) -> tuple[np.ndarray, np.ndarray]:
        values = spool.read(tile, band).astype(np.float64)
        values = zero_filled(values) if spool.has_gaps else values
        return basis[band].T @ values, np.einsum("ij,ij->j", values, values)

    for tile, _, (projected, squared) in spool.map(chunk_sums):
        projections[:, tile] += projected
        squares[tile] += squared
    effects = projections.copy()
    for tile in chunking.tiles if spool.has_gaps else ():
        bands = partial(_gaps_by_band, spool, tile, basis)
        effects[:, tile] = fit_observed(projections[:, tile], squares[tile], bands)
    left = np.maximum(squares - np.einsum("ij,ij->j", effects, projections), 0)
    scale = np.sqrt(left / (basis.shape[0] - basis.shape[1]))
    return Regression(basis, effects, scale, left <= _ROUNDING * squares)


def _gaps_by_band(
    spool: Spool, tile: slice, basis: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    return ((basis[band], np.isnan(spool.read(tile, band))) for band in spool.chunking.bands)


def mean_squares(spool: Spool, fit: Regression) -> np.ndarray:
    """Each sample's mean square over the standardised residuals."""
    squares = np.zeros(spool.chunking.n_samples)
    for _, band, part in spool.map(lambda *chunk: _squares(fit.standardized(spool, *chunk))):
        squares[band] += part
    return squares / len(fit.scale)


def store_residuals(spool: Spool, fit: Regression, writer: ExpressionWriter) -> np.ndarray:
    """Write the standardised residuals. Returns their `mean_squares`."""
    if isinstance(spool, SparseSpool):
        spool.store(fit.basis, fit.effects, fit.scale, writer)
        return mean_squares(spool, fit)

    def store(tile: slice, band: slice) -> tuple[np.ndarray, np.ndarray]:
        values = fit.standardized(spool, tile, band)
        return writer.put_chunk(tile, band, values), _squares(values)

    squares = np.zeros(spool.chunking.n_samples)
    for _, band, (stored, part) in spool.map(store):
        writer.add_to_digest(stored)
        squares[band] += part
    return squares / len(fit.scale)


def _squares(values: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", values, values)


def principal_components(
    spool: Spool, fit: Regression, count: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The leading components of the standardised residuals, by subspace iteration.

    Returns orthonormal scores (samples x count), the weights that give them from unscaled
    residuals (genes x count), and their share of the variance.
    """
    n_genes, dof = len(fit.scale), fit.basis.shape[0] - fit.basis.shape[1]
    width = min(count + _SPARE_DIRECTIONS, n_genes, dof)
    image = np.random.default_rng(0).standard_normal((n_genes, width))
    captured = 0.0
    for _ in range(_MOST_SWEEPS):
        directions = np.linalg.qr(image)[0]
        image = _sweep(spool, fit, directions)
        values, vectors = np.linalg.eigh(directions.T @ image)
        previous, captured = captured, float(values[-count:].sum())
        if captured - previous <= _SETTLED * captured:
            break
    weights = directions @ vectors[:, : -count - 1 : -1] / fit.scale[:, None]
    scores = np.vstack([_scores(spool, fit, weights, band) for band in spool.chunking.bands])
    scores, triangle = np.linalg.qr(scores)
    return scores, weights @ np.linalg.pinv(triangle), captured / (n_genes * dof)


def _sweep(spool: Spool, fit: Regression, directions: np.ndarray) -> np.ndarray:
    """Zᵀ Z `directions`, for the standardised residuals Z."""
    image, weights = np.zeros_like(directions), directions / fit.scale[:, None]
    for band in spool.chunking.bands:
        scores = _scores(spool, fit, weights, band)
        # Over all bands the scores are orthogonal to the basis, so raw values serve here.
        for tile in spool.chunking.tiles:
            image[tile] += fit.completed(spool, tile, band).T @ scores
    return image / fit.scale[:, None]


def _scores(spool: Spool, fit: Regression, weights: np.ndarray, band: slice) -> np.ndarray:
    """The band's unscaled residuals times `weights`."""
    scores = -fit.basis[band] @ (fit.effects @ weights)
    for tile in spool.chunking.tiles:
        scores += fit.completed(spool, tile, band) @ weights[tile]
    return scores
