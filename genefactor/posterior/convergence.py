"""Whether the chains have settled, judged by what users get from them: the correlations.

R-hat and the effective sample size are rank-normalised and split (Vehtari et al., 2021). They take
(chains, draws, quantities), and give one figure for each quantity.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from genefactor.machine import slices
from genefactor.stages.fit.options import AUTO_LENGTHS, ChainLength, FitSettings

WATCHED_AXES = 5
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


def mixing_diagnostics(
    correlations: np.ndarray, variances: np.ndarray, **watched: np.ndarray
) -> dict[str, Any]:
    """R-hat, effective size and Monte Carlo error, from arrays of (chains, draws, quantities).

    `correlations` are those of `watched_pairs`, and `variances` those along the leading axes.
    """
    if correlations.size:  # the axes of pure noise wander, and mean nothing
        watched |= {"correlations": correlations, "leading_axes": variances}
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
    error = diagnostics.get("monte_carlo_error", 0)
    return error <= _MOST_ERROR and _worst_r_hat(diagnostics) <= _MOST_R_HAT


def _worst_r_hat(diagnostics: dict[str, Any]) -> float:
    return max(diagnostics.get("r_hat", {}).get(n, 1) for n in ("correlations", "leading_axes"))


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
        f"{_MOST_ERROR:.0%} or less), and R-hat, of these or of the leading axes, reaches "
        f"{_worst_r_hat(diagnostics):.2f} (wanted: {_MOST_R_HAT} or less), so intervals "
        f"may be too narrow. {remedy}"
    ]


def r_hat(values: np.ndarray) -> np.ndarray:
    """The larger of the figures for location and for scale. 1 means that the halves agree."""
    halves = _halves(values)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    return np.fmax(_variance_ratio(_normal_ranks(halves)), _variance_ratio(_normal_ranks(folded)))


def effective_size(values: np.ndarray) -> np.ndarray:
    """How many independent draws would estimate the centre as well."""
    scores = _normal_ranks(_halves(values))
    chains, length = scores.shape[:2]
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / length
    pooled = covariances[0] + scores.mean(axis=1).var(axis=0, ddof=1)
    correlations = 1 - (covariances[0] * length / (length - 1) - covariances) / (pooled + 1e-300)
    correlations[0] = 1
    total = chains * length
    times = np.array([_autocorrelation_time(column) for column in correlations.T])
    return np.where(pooled > 0, total / np.maximum(times, 1 / np.log10(total)), total)


def _autocorrelation_time(correlations: np.ndarray) -> float:
    """Geyer's estimate: sum lags in pairs while the sums are positive, and make them fall."""
    count = max((len(correlations) - 1) // 2, 1)
    sums = correlations[0 : 2 * count : 2] + correlations[1 : 2 * count : 2]
    last = int(np.argmax(sums <= 0)) if (sums <= 0).any() else count - 1
    tail = correlations[2 * last]
    tail = tail if tail > 0 or sums[last] >= 0 else 0
    return float(2 * np.minimum.accumulate(sums[:last]).sum() - 1 + tail)


def _halves(values: np.ndarray) -> np.ndarray:
    half = values.shape[1] // 2
    return np.concatenate([values[:, :half], values[:, -half:]]).astype(np.float64)


def _normal_ranks(values: np.ndarray) -> np.ndarray:
    ranks = pd.DataFrame(values.reshape(-1, values.shape[2])).rank().to_numpy()
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(values.shape)


def _variance_ratio(values: np.ndarray) -> np.ndarray:
    length = values.shape[1]
    within = values.var(axis=1, ddof=1).mean(axis=0)
    between = values.mean(axis=1).var(axis=0, ddof=1)
    return np.sqrt((length - 1) / length + between / np.maximum(within, 1e-12))
