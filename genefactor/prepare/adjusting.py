"""What follows the covariates: evening out the noise of depth, and --remove-pcs."""

import numpy as np

from genefactor.errors import counted
from genefactor.normalize.fitted import Adjustment
from genefactor.normalize.noise import NoiseTrend, fit_noise_trend
from genefactor.prepare.notes import Notes
from genefactor.prepare.residuals import Regression, mean_squares, principal_components, regress
from genefactor.prepare.scaling import Scaling
from genefactor.prepare.spool import Spool
from genefactor.settings import PrepareSettings


def adjust(
    spool: Spool, fit: Regression, scaling: Scaling, settings: PrepareSettings, notes: Notes
) -> tuple[Regression, Adjustment]:
    """From the fit to the covariates to the final one. May rewrite the spool."""
    effects, noise = fit.effects, None
    if scaling.transform.scaling is not None and settings.normalize in ("auto", "rank"):
        noise = fit_noise_trend(scaling.multipliers, mean_squares(spool, fit))
    if noise is not None:
        fit = _weigh(spool, fit, noise, scaling, notes)
    fit, pc_weights = _remove_pcs(spool, fit, settings.remove_pcs, notes)
    weighted_effects = fit.effects[: len(effects) if noise else 0]
    return fit, Adjustment(
        effects, noise, weighted_effects, pc_weights, fit.effects[len(effects) :]
    )


def _weigh(
    spool: Spool, fit: Regression, noise: NoiseTrend, scaling: Scaling, notes: Notes
) -> Regression:
    """Weight the residuals, not the values: a weighted batch effect would escape the basis."""
    weights = noise.weights(scaling.multipliers)
    for tile, band in spool.chunks():
        spool.write(tile, band, fit.residuals(spool, tile, band) * weights[band, None])
    notes.decisions.append(
        "Noise follows depth, so each sample's deviations from the gene means were weighted to "
        f"even it out (weights {weights.min():.2f} to {weights.max():.2f})."
    )
    return regress(spool, fit.basis)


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
                f"Removed {counted(count, 'principal component')}, with {share:.0%} of the "
                "standardised genes' variance."
            )
            return fit, weights
    raise notes.refusal(f"--remove-pcs {count} leaves nothing of some genes. Remove fewer.")
