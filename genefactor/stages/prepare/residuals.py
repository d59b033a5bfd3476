"""Regress the spooled genes on covariates, even out the noise of depth, and --remove-pcs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.inputs.samples.types import MOST_LEVELS, as_variable
from genefactor.normalize.blocks import zero_filled
from genefactor.normalize.fitted import (
    Adjustment,
    Covariate,
    Design,
    NoiseTrend,
    cell_limit,
    describe,
    evened,
    fit_design,
    fit_noise_trend,
    fit_observed,
)
from genefactor.progress import did
from genefactor.stages.prepare.cohort import FEWEST_SAMPLES, Cohort
from genefactor.stages.prepare.genes import Scaling
from genefactor.stages.prepare.options import Notes, PrepareSettings
from genefactor.stages.prepare.samples import column_name
from genefactor.stages.prepare.spool import SparseSpool, Spool
from genefactor.store.expression import ExpressionWriter

_SPARE_DIRECTIONS = 15
_MOST_SWEEPS = 40
_SETTLED = 1e-7
_ROUNDING = 1e-10  # the share of a float32 gene's sum of squares that may be rounding error


def build_design(
    cohort: Cohort, settings: PrepareSettings, notes: Notes
) -> tuple[Design, np.ndarray]:
    """The design of the named covariates, and an orthonormal basis of the constant and them."""
    samples = _with_measures(cohort, settings.covariate, notes)
    names = dict.fromkeys(column_name(samples, n, "--covariate", notes) for n in settings.covariate)
    covariates = tuple(_covariate(name, samples[name], notes) for name in names)
    design = fit_design(covariates, samples)
    _name_redundant(covariates, samples, notes)
    _check_size(len(samples), design.rotation.shape[1] + settings.remove_pcs, notes)
    return design, design.basis(samples, len(samples))


def _with_measures(cohort: Cohort, names: tuple[str, ...], notes: Notes) -> pd.DataFrame:
    """The annotations, and `depth` or `detected` where they are named and no column is."""
    wanted = {name.casefold() for name in names if name not in cohort.samples}
    measures = {
        name: values
        for name, values in cohort.survey.measures().items()
        if name in wanted and name not in cohort.samples
    }
    if "depth" in measures:
        if cohort.survey.many_negatives:
            raise notes.refusal(
                "--covariate depth needs each sample's total, and centred values have none. "
                "Give the depth as a column of --samples."
            )
        notes.decisions.append("The covariate 'depth' is the logarithm of each sample's total.")
    return cohort.samples.assign(**measures) if measures else cohort.samples


def _covariate(name: str, column: pd.Series, notes: Notes) -> Covariate:
    variable = as_variable(name, column).as_nuisance()
    is_text = column.dtype.kind not in "iuf"
    covariate = describe(name, column, as_levels=is_text or bool(variable.levels))
    if covariate.levels is None:
        notes.decisions.append(
            did("covariate", f"Removed the linear effect of the covariate {name!r}.")
        )
        return covariate
    levels = counted(len(covariate.levels), "level")
    if len(covariate.levels) > min(MOST_LEVELS, len(column) - FEWEST_SAMPLES + 1):
        raise notes.refusal(
            f"--covariate {name} has {levels} ({examples(covariate.levels)}), too many for "
            f"{len(column):,} samples: each uses up one, and at least {FEWEST_SAMPLES} must "
            f"remain (the limit is {MOST_LEVELS:,} levels). Merge levels or drop the covariate; "
            "if it is a measurement, give it as plain numbers."
        )
    notes.decisions.append(
        did("covariate", f"Removed the covariate {name!r} as a category with {levels}.")
    )
    return covariate


def _name_redundant(covariates: tuple[Covariate, ...], samples: pd.DataFrame, notes: Notes) -> None:
    """Name each covariate that is constant, or that earlier ones determine wholly or in part."""

    def rank(*chosen: Covariate) -> int:
        return fit_design(chosen, samples).rotation.shape[1]

    for position, covariate in enumerate(covariates):
        name, earlier, own = covariate.name, covariates[:position], rank(covariate)
        if not own:
            notes.warnings.append(
                f"The covariate {name!r} is the same in every sample, so it removes nothing."
            )
        elif earlier and (added := rank(*earlier, covariate) - rank(*earlier)) < own:
            notes.decisions.append(
                f"The covariate {name!r} is {'partly ' * bool(added)}collinear with those before "
                "it. What they share is removed once."
            )


def _check_size(n_samples: int, used: int, notes: Notes) -> None:
    left = n_samples - used
    count = f"{left} samples"
    if used:
        count = f"{max(left, 0)} of {n_samples:,} samples, after covariates and removed PCs,"
    if left < FEWEST_SAMPLES:
        raise notes.refusal(
            f"too few samples: {count} are left, and co-expression needs at least "
            f"{FEWEST_SAMPLES}. Drop a --covariate, or lower --remove-pcs."
        )
    if left < 20:
        notes.warnings.append(
            f"Only {count} are very few samples: many edges and modules will not hold in new "
            "data. Treat the results as exploratory."
        )
    elif left < 30:
        notes.warnings.append(f"Only {count} are few samples: weak edges are uncertain.")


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


def adjust(
    spool: Spool,
    fit: Regression,
    scaling: Scaling,
    single_cell: bool,
    settings: PrepareSettings,
    notes: Notes,
) -> tuple[Regression, Adjustment]:
    """From the fit to the covariates to the final one. May rewrite the spool."""
    effects, noise, limits = fit.effects, None, np.empty(0)
    if scaling.transform.scaling is not None and settings.normalize in ("auto", "rank"):
        if not scaling.transform.pearson:
            noise = fit_noise_trend(scaling.multipliers, mean_squares(spool, fit))
        if noise is not None:
            weights = noise.weights(scaling.multipliers)
            notes.decisions.append(
                did(
                    "noise_evened",
                    "Weighted each sample's deviations from the means to even out noise, which "
                    f"follows depth (weights {weights.min():.2f} to {weights.max():.2f}).",
                )
            )
        if single_cell:
            limit = cell_limit(spool.chunking.n_samples)
            limits = limit * fit.scale
            notes.decisions.append(
                did(
                    "clipped",
                    f"Clipped values at {limit:.1f} standard deviations, so that no single cell "
                    "makes a module.",
                )
            )
    if evens := noise is not None or limits.size > 0:
        # The residuals, not the values: a weighted batch effect would escape the basis.
        if isinstance(spool, SparseSpool):
            weights = noise.weights(scaling.multipliers) if noise else np.ones(len(fit.basis))
            spool.even_out(fit.basis, fit.effects, weights, limits)
        else:
            for chunk in spool.map(partial(_evened, spool, fit, scaling, noise, limits)):
                spool.write(*chunk)
        fit = regress(spool, fit.basis)
    final, pc_weights = _remove_pcs(spool, fit, settings.remove_pcs, notes)
    known, pc_effects = np.split(final.effects, [len(effects)])
    return final, Adjustment(
        effects=effects,
        noise=noise,
        limits=limits,
        evened_effects=fit.effects if evens else known[:0],
        pc_weights=pc_weights,
        pc_effects=pc_effects,
        pc_shifts=known - fit.effects if spool.has_gaps and settings.remove_pcs else known[:0],
    )


def _evened(
    spool: Spool,
    fit: Regression,
    scaling: Scaling,
    noise: NoiseTrend | None,
    limits: np.ndarray,
    tile: slice,
    band: slice,
) -> np.ndarray:
    values = evened(
        fit.residuals(spool, tile, band), scaling.multipliers[band], noise, limits[tile]
    )
    if spool.has_gaps:
        values[np.isnan(spool.read(tile, band))] = np.nan
    return values


def _remove_pcs(
    spool: Spool, fit: Regression, count: int, notes: Notes
) -> tuple[Regression, np.ndarray]:
    """The regression with `count` principal components added, and their weights."""
    if not count:
        return fit, np.empty((len(fit.scale), 0))
    if count < len(fit.scale):
        scores, weights, share = principal_components(spool, fit, count)
        fit = regress(spool, np.hstack([fit.basis, scores]))
        if not fit.explained.any():
            notes.decisions.append(
                did(
                    "components_removed",
                    f"Removed {counted(count, 'principal component')}, with {share:.0%} of the "
                    "standardised genes' variance.",
                )
            )
            return fit, weights
    raise notes.refusal(f"--remove-pcs {count} leaves nothing of some genes. Remove fewer.")
