"""Condensing a fit: one low-rank summary of the draws, diagnostics and warnings."""

from functools import partial
from typing import Any

import numpy as np

from genefactor.posterior.convergence import (
    WATCHED_AXES,
    mixing_diagnostics,
    mixing_warnings,
    watched_pairs,
)
from genefactor.posterior.draws import FACTORS, LOG_LIKELIHOOD, RHO, DrawBlock, Draws, nystrom
from genefactor.posterior.measures import information
from genefactor.stages.fit.options import most_factors_of_cells
from genefactor.store.expression import Expression
from genefactor.store.fit import UNIT, Summary

Pairs = tuple[np.ndarray, np.ndarray]
_LEVEL_STRENGTH = 0.4  # the weakest factor over the mean; real cohorts tail off far below this


def summarize(expression: Expression, draws: Draws) -> Summary:
    """The summary, from three passes over the draws.

    Its loadings are the k leading axes of the mean of L Lᵀ, which rotation leaves alone. Each
    chain's mean loadings nearly span them, so one product with that mean is enough.
    """
    means = draws.map_spans(partial(_means, draws.settings.chains))
    guess, noise, variance = (np.concatenate(parts) for parts in zip(*means, strict=True))
    pairs = watched_pairs(guess[:, :: draws.settings.chains], expression.dof)
    basis, genes = np.linalg.qr(guess)[0], np.unique(pairs)
    inner, rows = np.zeros((draws.factors * draws.count, basis.shape[1]), np.float32), []
    for term, watched in draws.map_spans(partial(_project, basis, genes)):
        inner += term
        rows.append(watched)
    inner /= draws.count
    image = draws.map_spans(lambda span: np.concatenate([b.loadings() @ inner for b in span]))
    root = nystrom(basis, np.concatenate(list(image)))
    axes = np.linalg.eigh((root.T @ root).astype(np.float64))[1][:, ::-1][:, : draws.factors]
    loadings = root @ axes.astype(np.float32)

    correlations = _correlations(draws, genes, np.concatenate(rows), *pairs)
    along = inner @ (basis.T @ loadings[:, :WATCHED_AXES])  # R-hat ignores the axes' lengths
    variances = np.square(along).reshape(draws.factors, *correlations.shape[:2], -1).sum(axis=0)
    diagnostics = _diagnose(draws, correlations, variances)
    strengths = np.linalg.eigvalsh(information(loadings, noise / variance).astype(np.float64))
    diagnostics["weakest_factor"] = round(float(strengths[0] / max(strengths.mean(), 1e-30)), 3)
    warnings = _factor_warnings(expression, draws, diagnostics["weakest_factor"], pairs)
    warnings += mixing_warnings(draws.settings, draws.length, diagnostics)
    return Summary(draws.length.iterations, loadings, noise, variance, diagnostics, warnings)


def _means(chains: int, span: list[DrawBlock]) -> list[np.ndarray]:
    """Each chain's mean loadings, side by side, and the mean noise and total variances."""
    parts = []
    for block in span:
        by_chain = block.unit.reshape(len(block.unit), -1, block.unit.shape[2] // chains)
        guess = np.einsum("ijk->ij", by_chain, dtype=np.float32) / (UNIT * by_chain.shape[2])
        parts.append((guess, block.noise.mean(axis=1), block.variance.mean(axis=1)))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _project(basis: np.ndarray, genes: np.ndarray, span: list[DrawBlock]) -> tuple[Any, np.ndarray]:
    """These blocks' term of Lᵀ `basis`, and the draws of those of `genes` that they hold."""
    rows = [
        b.unit[genes[(genes >= b.genes.start) & (genes < b.genes.stop)] - b.genes.start]
        for b in span
    ]
    return sum(block.loadings().T @ basis[block.genes] for block in span), np.concatenate(rows)


def _correlations(
    draws: Draws, genes: np.ndarray, unit: np.ndarray, a: np.ndarray, b: np.ndarray
) -> np.ndarray:
    """(chains, draws, pairs), from the stored loadings `unit` of `genes`."""
    one, two = (unit[np.searchsorted(genes, end)] / np.float32(UNIT) for end in (a, b))
    first, second = (np.searchsorted(draws.bounds, end, side="right") for end in (a, b))
    coupling = np.where(first == second, 1, draws.rho[:, None])
    values = coupling * np.einsum("pkd,pkd->dp", one, two)
    return values.reshape(draws.settings.chains, len(draws.length.kept), len(a))


def _diagnose(draws: Draws, correlations: np.ndarray, variances: np.ndarray) -> dict[str, Any]:
    settings, length = draws.settings, draws.length
    traces = draws.traces[:, length.burn_in :]
    found: dict[str, Any] = {
        "factors": draws.factors,
        "starting_factors": int(draws.traces[0, 0, FACTORS]),
        "chains": settings.chains,
        "draws": draws.count,
        "iterations": length.iterations,
        "burn_in": length.burn_in,
        "thin": length.thin,
    }
    watched = {"log_likelihood": traces[:, :, [LOG_LIKELIHOOD]]}
    if settings.model == "split":
        rho = traces[:, :, RHO]
        found["rho"] = round(float(rho.mean()), 4)
        found["rho_interval"] = np.quantile(rho, [0.025, 0.975]).round(4).tolist()
        if settings.rho is None:
            watched["rho"] = rho[:, :, None]
    return found | mixing_diagnostics(correlations, variances, **watched)


def _factor_warnings(
    expression: Expression, draws: Draws, weakest: float, pairs: Pairs
) -> list[str]:
    settings, started = draws.settings, int(draws.traces[0, 0, FACTORS])
    sets = settings.factor_sets(len(expression.bounds) - 1)
    if settings.factors != "auto":
        if started * sets >= int(settings.factors):
            return []
        return [
            f"--factors {settings.factors} is more than {expression.n_samples:,} samples and "
            f"{expression.n_genes:,} genes can carry, so {started * sets} were fitted."
        ]
    # Real cohorts use every factor they are given, but ever fainter ones, which change little.
    more = min(2 * started, expression.dof - 2, expression.n_genes // sets // 2)
    if expression.single_cell:
        more = min(more, most_factors_of_cells(expression.dof))
    all_in_use = draws.pruned and draws.factors == started > 1
    if not all_in_use or more <= started or weakest < _LEVEL_STRENGTH:
        return []
    if _rest_on_single_samples(expression, pairs):
        return []
    return [
        f"The ceiling of --factors auto was too low: all {started} factors are in use, and the "
        f"weakest is still {weakest:.0%} as strong as the average, so modules may be missed or "
        f"merged. Fit again with --factors {more * sets} --overwrite."
    ]


def _rest_on_single_samples(expression: Expression, pairs: Pairs) -> bool:
    """Whether most pairs owe most of their correlation to one sample, as in heavy-tailed noise.

    Each sample then makes a factor of the genes whose outlier it holds, and more would not help.
    """
    first, second = (expression.columns(genes, slice(expression.row_chunk)) for genes in pairs)
    products = first * second
    by_one = np.abs(products).max(axis=0) > np.abs(products.sum(axis=0)) / 2
    return 2 * by_one.sum() >= len(by_one)
