"""Whether the chains have settled, judged by what users get from them: the correlations."""

from typing import Any

import numpy as np

from genefactor.machine import slices
from genefactor.posterior.chains import effective_size, r_hat
from genefactor.stages.fit.options import AUTO_LENGTHS, ChainLength, FitSettings

_WATCHED_GENES = 200
_LEAST_EXPLAINED = 0.2  # of a watched gene's variance, by the factors
_FEWEST_DRAWS = 20  # in a chain; fewer say little about convergence
# Monte Carlo error over posterior standard deviation. This much adds 4% to the whole error.
_MOST_ERROR = 0.3
_MOST_R_HAT = 1.3  # at the 95th percentile, which chance alone puts near 1.1 with 50 draws


def watched_pairs(loadings: np.ndarray, dof: int) -> tuple[np.ndarray, np.ndarray]:
    """Genes from across the matrix, each with its closest partner. Noise has no such pairs."""
    explained = np.flatnonzero(np.einsum("ij,ij->i", loadings, loadings) > _LEAST_EXPLAINED)
    genes = explained[:: max(len(explained) // _WATCHED_GENES, 1)]
    partners, closest = np.zeros(len(genes), np.int64), np.zeros(len(genes))
    for batch in slices(0, len(genes), 32):
        closeness = np.abs(loadings[genes[batch]] @ loadings.T)
        np.put_along_axis(closeness, genes[batch, None], 0, axis=1)
        partners[batch], closest[batch] = closeness.argmax(axis=1), closeness.max(axis=1)
    real = closest > np.tanh(np.sqrt(2 * np.log(len(loadings)) / dof))  # the best partner by chance
    return genes[real], partners[real]


def mixing_diagnostics(watched: dict[str, np.ndarray]) -> dict[str, Any]:
    """R-hat, effective size and Monte Carlo error, from arrays of (chains, draws, quantities)."""
    watched = {name: values for name, values in watched.items() if values.size}
    if min((values.shape[1] for values in watched.values()), default=0) < 4:
        return {}
    # Of many quantities, report the worst twentieth: the very worst is mostly chance.
    found: dict[str, Any] = {
        name: {
            quantity: round(float(np.quantile(figure(values), share)), 3)
            for quantity, values in watched.items()
        }
        for name, figure, share in (("r_hat", r_hat, 0.95), ("ess", effective_size, 0.05))
    }
    if "correlations" in watched:
        error = np.sqrt(np.mean(1 / effective_size(watched["correlations"])))
        found["monte_carlo_error"] = round(float(error), 3)
    return found


def has_settled(diagnostics: dict[str, Any]) -> bool:
    """Whether more iterations would move the correlations little, beside their intervals."""
    worst = diagnostics.get("r_hat", {}).get("correlations", 1)
    return diagnostics.get("monte_carlo_error", 0) <= _MOST_ERROR and worst <= _MOST_R_HAT


def mixing_warnings(
    settings: FitSettings,
    length: ChainLength,
    diagnostics: dict[str, Any],
) -> list[str]:
    """Why the draws cannot be trusted, and what mends that."""
    enough = max(4 * length.iterations, AUTO_LENGTHS[-1].iterations, 100 * (settings.thin or 1))
    remedy = f"Raise --iterations to {enough}: the fit goes on from here."
    if len(length.kept) < _FEWEST_DRAWS:
        return [
            f"Only {diagnostics['draws']} draws were kept, too few to judge convergence. {remedy}"
        ]
    if has_settled(diagnostics):
        return []
    return [
        "The sampler has mixed poorly: the Monte Carlo error of the strong correlations is "
        f"{diagnostics['monte_carlo_error']:.0%} of their posterior standard deviation (wanted: "
        f"{_MOST_ERROR:.0%} or less), and a twentieth have an R-hat above "
        f"{diagnostics['r_hat']['correlations']:.2f} (wanted: {_MOST_R_HAT} or less), so intervals "
        f"may be too narrow. {remedy}"
    ]
