"""Regress the spooled genes on covariates, even out the noise of depth, and --remove-pcs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse.linalg import LinearOperator, cg

from genefactor.errors import counted, examples
from genefactor.inputs.samples.types import MOST_LEVELS, as_variable
from genefactor.normalize.blocks import zero_filled
from genefactor.normalize.fitted import (
    Adjustment,
    Covariate,
    Design,
    cell_limit,
    describe,
    evened,
    fit_design,
    fit_noise_trend,
)
from genefactor.stages.prepare.cohort import FEWEST_SAMPLES, Cohort
from genefactor.stages.prepare.genes import Scaling
from genefactor.stages.prepare.options import Notes, PrepareSettings
from genefactor.stages.prepare.samples import column_name
from genefactor.stages.prepare.spool import Chunk, Spool, divided, evened_cells, less, squares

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
        notes.decisions.append("The covariate 'depth' is the logarithm of the total count.")
    return cohort.samples.assign(**measures) if measures else cohort.samples


def _covariate(name: str, column: pd.Series, notes: Notes) -> Covariate:
    variable = as_variable(name, column).as_nuisance()
    is_text = column.dtype.kind not in "iuf"
    covariate = describe(name, column, as_levels=is_text or bool(variable.levels))
    if covariate.levels is None:
        notes.did("covariate", f"Removed the linear effect of the covariate {name!r}.")
        return covariate
    levels = counted(len(covariate.levels), "level")
    if len(covariate.levels) > min(MOST_LEVELS, len(column) - FEWEST_SAMPLES + 1):
        raise notes.refusal(
            f"--covariate {name} has {levels} ({examples(covariate.levels)}), too many for "
            f"{len(column):,} samples: each uses up one, and at least {FEWEST_SAMPLES} must "
            f"remain (the limit is {MOST_LEVELS:,} levels). Merge levels or drop the covariate; "
            "if it is a measurement, give it as plain numbers."
        )
    notes.did("covariate", f"Removed the covariate {name!r} as a category with {levels}.")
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
    if left < 30:
        doubt = "many edges and modules will not hold in new data"
        doubt = doubt if left < 20 else "weak edges are uncertain"
        notes.warnings.append(f"With only {count.rstrip(',')}, {doubt}.")


def centred(spool: Spool, observed: np.ndarray) -> tuple[Spool, np.ndarray]:
    """The values less each gene's mean, and that mean. `observed` counts each gene's values."""
    ones = np.ones((spool.chunking.n_samples, 1))
    mean = without_gaps(spool).summed(lambda _, band, values: values.T @ ones[band, 0]) / observed
    return spool.then(lambda tile, band, values: less(values, ones[band], mean[None, tile])), mean


def without_gaps(spool: Spool) -> Spool:
    """The values, with 0 in each gap."""
    return spool.then(lambda *chunk: zero_filled(chunk[-1])) if spool.has_gaps else spool


@dataclass(frozen=True)
class Regression:
    """Each gene's least-squares fit to an orthonormal basis, over its observed values."""

    spool: Spool
    basis: np.ndarray  # samples x r
    effects: np.ndarray  # r x genes
    scale: np.ndarray  # the residuals' standard deviation
    explained: np.ndarray  # whether nothing but rounding is left of the gene

    @property
    def residuals(self) -> Spool:
        """What the basis leaves. A gap stays one."""
        return self.spool.then(
            lambda tile, band, values: less(values, self.basis[band], self.effects[:, tile])
        )

    @property
    def standardized(self) -> Spool:
        """The residuals with variance 1, and 0 in a gap."""
        residuals = without_gaps(self.residuals)
        return residuals.then(lambda tile, _, values: divided(values, self.scale[tile]))


def regress(spool: Spool, basis: np.ndarray) -> Regression:
    """Fit every gene: in one pass, and a few more if there are gaps."""
    sums = without_gaps(spool).summed(
        lambda _, band, values: np.column_stack([squares(values), values.T @ basis[band]])
    )
    total, projections = sums[:, 0], sums[:, 1:].T
    effects = _fit_observed(spool, basis, projections, total) if spool.has_gaps else projections
    left = np.maximum(total - np.einsum("ij,ij->j", effects, projections), 0)
    scale = np.sqrt(left / (basis.shape[0] - basis.shape[1]))
    return Regression(spool, basis, effects, scale, left <= _ROUNDING * total)


def _fit_observed(
    spool: Spool, basis: np.ndarray, projections: np.ndarray, total: np.ndarray
) -> np.ndarray:
    """Solve all genes' normal equations together, by conjugate gradients.

    A gene's matrix is I − BₘᵀBₘ over its missing rows m, which would take r² numbers to hold. A
    level in which it was never observed makes that singular, and gets the solution of least norm.
    """

    def times(flat: np.ndarray) -> np.ndarray:
        effects = flat.reshape(projections.shape)
        lost = spool.summed(
            lambda tile, band, values: (
                (np.isnan(values) * (basis[band] @ effects[:, tile])).T @ basis[band]
            )
        )
        return (effects - lost.T).ravel()

    norms = np.sqrt(total).clip(1e-150)
    normal = LinearOperator((projections.size,) * 2, times, dtype=np.float64)
    solved, _ = cg(normal, (projections / norms).ravel(), rtol=0, atol=1e-8)
    return solved.reshape(projections.shape) * norms


def adjust(
    fit: Regression, scaling: Scaling, single_cell: bool, settings: PrepareSettings, notes: Notes
) -> tuple[Regression, Adjustment]:
    """From the fit to the covariates to the final one."""
    first, by, noise, limits = fit, scaling.multipliers, None, np.empty(0)
    is_ours = scaling.transform.scaling is not None and settings.normalize in ("auto", "rank")
    if is_ours and not scaling.transform.pearson:
        spreads = fit.standardized.summed(lambda *chunk: squares(chunk[-1].T), by_sample=True)
        noise = fit_noise_trend(by, spreads / len(fit.scale))
    weights = noise.weights(by) if noise else np.ones(len(by))
    if noise:
        text = (
            f"Weighted each {'cell' if single_cell else 'sample'}'s deviations from the means to "
            f"even out noise that follows depth ({weights.min():.2f} to {weights.max():.2f})."
        )
        notes.did("noise_evened", text)
    if is_ours and single_cell:
        limits = (limit := cell_limit(len(by))) * fit.scale
        text = f"Clipped values at {limit:.1f} standard deviations, so that no cell makes a module."
        notes.did("clipped", text)

    def even(tile: slice, band: slice, values: Chunk) -> Chunk:
        step = evened_cells if first.spool.is_sparse else evened
        return step(values, weights[band], limits[tile])

    if noise or limits.size:
        # The residuals, not the values: a weighted batch effect would escape the basis.
        fit = regress(fit.residuals.then(even), fit.basis)
    final, pc_weights = _remove_pcs(fit, settings.remove_pcs, notes)
    known, pc_effects = np.split(final.effects, [len(first.effects)])
    return final, Adjustment(
        effects=first.effects,
        noise=noise,
        limits=limits,
        evened_effects=known[:0] if fit is first else fit.effects,
        pc_weights=pc_weights,
        pc_effects=pc_effects,
        pc_shifts=known - fit.effects if fit.spool.has_gaps and len(pc_effects) else known[:0],
    )


def _remove_pcs(fit: Regression, count: int, notes: Notes) -> tuple[Regression, np.ndarray]:
    """The regression with `count` principal components added, and their weights."""
    if not count:
        return fit, np.empty((len(fit.scale), 0))
    if count < len(fit.scale):
        scores, weights, share = _principal_components(fit, count)
        fit = regress(fit.spool, np.hstack([fit.basis, scores]))
        if not fit.explained.any():
            what = f"{counted(count, 'principal component')}, with {share:.0%}"
            notes.did("components_removed", f"Removed {what} of the standardised genes' variance.")
            return fit, weights
    raise notes.refusal(f"--remove-pcs {count} leaves nothing of some genes. Remove fewer.")


def _principal_components(fit: Regression, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The leading components of the standardised residuals, by subspace iteration.

    Returns orthonormal scores (samples x count), the weights that give them from unscaled
    residuals (genes x count), and their share of the variance.
    """

    def sweep(axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spool = fit.standardized
        scores = spool.summed(lambda tile, _, values: values @ axes[tile], by_sample=True)
        return scores, spool.summed(lambda _, band, values: values.T @ scores[band])

    n_genes, dof = len(fit.scale), fit.basis.shape[0] - fit.basis.shape[1]
    width = min(count + _SPARE_DIRECTIONS, n_genes, dof)
    image, captured = np.random.default_rng(0).standard_normal((n_genes, width)), 0.0
    for _ in range(_MOST_SWEEPS):
        scores, image = sweep(axes := np.linalg.qr(image)[0])
        values, vectors = np.linalg.eigh(axes.T @ image)
        previous, captured = captured, float(values[-count:].sum())
        if captured - previous <= _SETTLED * captured:
            break
    leading = vectors[:, : -count - 1 : -1]
    # Against the basis again, since a sparse chunk's float32 terms leave traces of it.
    scores, triangle = np.linalg.qr(less(scores, fit.basis, fit.basis.T @ scores) @ leading)
    weights = axes @ leading / fit.scale[:, None] @ np.linalg.pinv(triangle)
    return scores, weights, captured / (n_genes * dof)
