"""What follows the covariates: evening out the noise of depth, and --remove-pcs."""

from functools import partial

import numpy as np

from genefactor.errors import counted
from genefactor.normalize.fitted import Adjustment
from genefactor.normalize.noise import NoiseTrend, cell_limit, evened, fit_noise_trend
from genefactor.progress import did
from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.prepare.residuals import (
    Regression,
    mean_squares,
    principal_components,
    regress,
)
from genefactor.stages.prepare.scaling import Scaling
from genefactor.stages.prepare.sparse_spool import SparseSpool
from genefactor.stages.prepare.spool import Spool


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
