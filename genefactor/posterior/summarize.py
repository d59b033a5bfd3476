"""Condensing a finished fit: one low-rank summary of the draws, diagnostics and warnings."""

from pathlib import Path
from typing import Any

import numpy as np

from genefactor.machine import Budget
from genefactor.posterior.chains import effective_size, r_hat
from genefactor.posterior.covariance import nystrom
from genefactor.posterior.draws import FACTORS, LOG_LIKELIHOOD, RHO, Block, Draws
from genefactor.posterior.measures import information
from genefactor.posterior.pairs import factor_estimates
from genefactor.settings import BULK_THRESHOLD
from genefactor.store.expression import Expression
from genefactor.store.fit import Summary, write_summary
from genefactor.store.windows import UNIT

_WATCHED_GENES = 200
_FEWEST_DRAWS = 20  # in a chain; R-hat says little about fewer
_POOR_R_HAT = 1.15  # with about 125 draws, chance alone puts a twentieth of R-hats above 1.03
_LEVEL_STRENGTH = 0.4  # the weakest factor over the mean; real cohorts tail off far below this


def summarize(expression: Expression, path: Path, budget: Budget) -> Draws:
    """Store the summary of the finished fit at `path`. Returns its draws, as far as read."""
    draws = Draws(path, expression.bounds, budget)
    means = list(draws.map(lambda block: _means(block, draws.settings.chains)))
    guess, noise, variance = (np.concatenate(parts) for parts in zip(*means, strict=True))
    loadings = _low_rank(draws, guess)
    diagnostics = _diagnose(draws, loadings)
    strengths = np.linalg.eigvalsh(information(loadings, noise / variance).astype(np.float64))
    diagnostics["weakest_factor"] = round(float(strengths[0] / max(strengths.mean(), 1e-30)), 3)
    warnings = _factor_warnings(expression, draws, diagnostics["weakest_factor"])
    warnings += _mixing_warnings(draws, diagnostics)
    summary = Summary(draws.settings.iterations, loadings, noise, variance, diagnostics, warnings)
    write_summary(path, summary)
    return draws


def _means(block: Block, chains: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    by_chain = block.unit.reshape(*block.unit.shape[:2], chains, -1).mean(axis=3, dtype=np.float32)
    guess = by_chain.reshape(len(by_chain), -1) / UNIT
    return guess, block.noise.mean(axis=1), block.variance.mean(axis=1)


def _low_rank(draws: Draws, guess: np.ndarray) -> np.ndarray:
    """The k leading axes of the mean of L Lᵀ, which rotation leaves alone.

    Each chain's mean loadings nearly span them, so one product with that mean is enough.
    """
    basis = np.linalg.qr(guess)[0]
    inner = sum(draws.map(lambda block: block.loadings().T @ basis[block.genes])) / draws.count
    root = nystrom(basis, np.concatenate(list(draws.map(lambda block: block.loadings() @ inner))))
    axes = np.linalg.eigh((root.T @ root).astype(np.float64))[1][:, ::-1][:, : draws.factors]
    return root @ axes.astype(np.float32)


def _diagnose(draws: Draws, loadings: np.ndarray) -> dict[str, Any]:
    settings = draws.settings
    traces = draws.traces[:, settings.warm_up :]
    found: dict[str, Any] = {
        "factors": draws.factors,
        "starting_factors": int(draws.traces[0, 0, FACTORS]),
        "chains": settings.chains,
        "draws": draws.count,
        "burn_in": settings.warm_up,
        "thin": settings.kept_iterations.step,
    }
    watched = {"log_likelihood": traces[:, :, [LOG_LIKELIHOOD]]}
    if settings.model == "split":
        rho = traces[:, :, RHO]
        found["rho"] = round(float(rho.mean()), 4)
        found["rho_interval"] = np.quantile(rho, [0.025, 0.975]).round(4).tolist()
        if settings.rho is None:
            watched["rho"] = rho[:, :, None]
    a, b = _strong_pairs(loadings)
    if a.size:
        each = np.empty((len(a), draws.count), np.float32)
        factor_estimates(draws, a, b, "correlation", each)
        watched["correlations"] = each.T.reshape(settings.chains, -1, len(a))
    if len(settings.kept_iterations) >= 4:
        # Of many quantities, report the worst twentieth: the very worst is mostly chance.
        for name, figure, share in (("r_hat", r_hat, 0.95), ("ess", effective_size, 0.05)):
            found[name] = {
                quantity: round(float(np.quantile(figure(values), share)), 3)
                for quantity, values in watched.items()
            }
    return found


def _strong_pairs(loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Genes from across the matrix, each with its closest partner."""
    able = np.flatnonzero(np.einsum("ij,ij->i", loadings, loadings) > BULK_THRESHOLD)
    genes = able[:: max(len(able) // _WATCHED_GENES, 1)]
    partners = np.zeros(len(genes), np.int64)
    for index, gene in enumerate(genes):
        closeness = np.abs(loadings @ loadings[gene])
        closeness[gene] = -1
        partners[index] = closeness.argmax()
    return genes, partners


def _factor_warnings(expression: Expression, draws: Draws, weakest: float) -> list[str]:
    settings, started = draws.settings, int(draws.traces[0, 0, FACTORS])
    sharing = len(expression.bounds) - 1 if settings.model == "split" else 1
    if settings.factors != "auto":
        if started * sharing >= int(settings.factors):
            return []
        return [
            f"--factors {settings.factors} is more than {expression.n_samples:,} samples and "
            f"{expression.n_genes:,} genes can carry, so {started * sharing} were fitted."
        ]
    # Real cohorts use every factor they are given, but ever fainter ones, which change little.
    more = min(2 * started, expression.dof - 2, expression.n_genes // sharing // 2)
    all_in_use = draws.pruned and draws.factors == started > 1
    if not all_in_use or more <= started or weakest < _LEVEL_STRENGTH:
        return []
    return [
        f"The ceiling of --factors auto was too low: all {started} factors are in use, and the "
        f"weakest is still {weakest:.0%} as strong as the average, so modules may be missed or "
        f"merged. Fit again with --factors {more * sharing} --overwrite."
    ]


def _mixing_warnings(draws: Draws, diagnostics: dict[str, Any]) -> list[str]:
    settings = draws.settings
    longer = (
        f"Raise --iterations to {max(4 * settings.iterations, 1000)}: the fit goes on from here."
    )
    if len(settings.kept_iterations) < _FEWEST_DRAWS:
        return [f"Only {draws.count} draws were kept, too few to judge convergence. {longer}"]
    worst = diagnostics["r_hat"].get("correlations", 1)
    if worst <= _POOR_R_HAT:
        return []
    return [
        f"The sampler has mixed poorly: a twentieth of the strong correlations have an R-hat above "
        f"{worst:.2f} (wanted: {_POOR_R_HAT} or less) and as many have under "
        f"{diagnostics['ess']['correlations']:.0f} effective draws, so intervals may be too "
        f"narrow. {longer}"
    ]
