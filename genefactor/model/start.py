"""The factors with which a chain starts, and those that it keeps.

The start is a truncated SVD, rotated by varimax: the prior is no place to start. Dropping the
factors that no gene uses breaks the chain's invariance, so it is done in the burn-in only.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import gammaln

from genefactor.model.simd import f32

if TYPE_CHECKING:  # that module imports Numba
    from genefactor.model.genes import Map, Panels, Problem, State

_POWER_ITERATIONS = 3
_OVERSAMPLING = 10
_VARIMAX_GENES = 1024  # rotated at once, so that they stay in cache

AVERAGED_ITERATIONS = 8  # over more, factors rotate; over fewer, the draws' own noise counts
_LARGEST = 64  # loadings of a factor that are examined one by one


def varimax(
    loadings: np.ndarray, rotation: np.ndarray, most: int = 60, each: Map = map
) -> np.ndarray:
    """The rotation, sought from the one given, that makes the loadings (genes, k) sparsest."""
    pieces = np.array_split(loadings, -(-len(loadings) // _VARIMAX_GENES))
    gram, reached = (loadings.T @ loadings).astype(np.float64), 0.0

    def cubic_term(piece: np.ndarray) -> np.ndarray:
        rotated = piece @ rotation
        rotated *= np.square(rotated)
        return piece.T @ rotated

    for _ in range(most):
        turned = gram @ rotation
        mean_squares = (rotation * turned).sum(axis=0) / len(loadings)
        left, values, right = np.linalg.svd(sum(each(cubic_term, pieces)) - turned * mean_squares)
        rotation = (left @ right).astype(loadings.dtype)
        if values.sum() <= reached * (1 + 1e-5):
            break
        reached = values.sum()
    return rotation


def rotated_svd(
    rng: np.random.Generator,
    problem: Problem,
    data: Sequence[Panels],
    k: int,
    disperse: bool,
    each: Map,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each group's loadings (genes, k), and the scores, from one panel at a time.

    The faint factors stay near where they start, so only a dispersed start follows the seed.
    """
    width = min(k + _OVERSAMPLING, problem.rows)
    basis = (rng if disperse else np.random.default_rng(0)).standard_normal(
        (problem.rows, width), f32
    )

    def whole(panels: Panels) -> Iterator[np.ndarray]:
        return (np.pad(values, ((0, problem.rows - len(values)), (0, 0))) for values in panels)

    def total(term: Callable[[np.ndarray], np.ndarray]) -> Any:
        return sum(each(lambda panels: sum(map(term, whole(panels))), data))

    if problem.rows <= 2 * _POWER_ITERATIONS * width:  # then the exact axes cost no more
        basis = np.linalg.eigh(total(lambda values: values @ values.T))[1][:, -width:].copy()
    else:
        # Samples count alike. Among thousands of rare genes, each noisy cell would otherwise get
        # an axis, and crowd out the small programs. The rows of a square root are no samples.
        squares = total(lambda values: np.einsum("ij,ij->i", values, values))
        noise = np.maximum(squares / problem.genes, 0.1) if problem.rows == problem.dof else [1]
        for _ in range(_POWER_ITERATIONS):
            basis /= np.array(noise, f32)[:, None]
            basis = np.linalg.qr(total(lambda values: values @ (values.T @ basis)))[0]  # noqa: B023
    parts = list(each(lambda panels: np.vstack([v.T @ basis[: len(v)] for v in panels]), data))
    bounds = np.cumsum([len(part) for part in parts])[:-1]
    projected = np.concatenate(parts) / f32(np.sqrt(problem.dof))
    axes = np.linalg.eigh((projected.T @ projected).astype(np.float64))[1][:, ::-1][:, :k]
    axes = np.pad(axes, ((0, 0), (0, k - axes.shape[1]))).astype(f32)
    first = np.linalg.qr(rng.standard_normal((k, k)))[0] if disperse else np.eye(k)
    axes = axes @ varimax(projected @ axes, first.astype(f32), each=each)
    # An eigenvector's sign turns on the last bits of the data, and would act as another seed.
    loadings = projected @ axes
    signs = np.where(np.einsum("ij,ij->j", loadings, np.abs(loadings)) < 0, f32(-1), f32(1))
    loadings, axes = loadings * signs, axes * signs
    order = np.argsort(-(loadings**2).sum(axis=0), kind="stable")
    return np.split(loadings[:, order], bounds), basis @ axes[:, order]


def group_state(
    rng: np.random.Generator, problem: Problem, loadings: np.ndarray, disperse: bool
) -> State:
    """A group's first state, from its loadings (genes, k)."""
    noise = np.maximum(1 - (loadings**2).sum(axis=1), 0.05)
    if disperse:  # wider than the posterior, so that chains agree only if they have mixed
        error = np.sqrt(noise / problem.dof)[:, None]
        loadings = loadings + 1.5 * error * rng.standard_normal(loadings.shape)
        noise = noise * rng.lognormal(0, 0.5, len(noise))
    loadings = np.ascontiguousarray(loadings.T, f32)
    return {"loadings": loadings, "local": np.ones_like(loadings), "precision": f32(1) / noise}


def column_state(loadings: np.ndarray) -> np.ndarray:
    """The prior's first column parameters, from the loadings (k, genes)."""
    log_tau = -np.log(np.maximum((loadings**2).mean(axis=1, dtype=np.float64), 1e-8))
    return np.stack([log_tau, np.zeros_like(log_tau)])


@dataclass(frozen=True)
class Signal:
    """What pruning needs to know of one group's signal-to-noise ratios, λ² over the noise."""

    largest: np.ndarray  # (k, _LARGEST) or fewer
    total: np.ndarray  # (k,): their sum over the group's genes
    log_total: np.ndarray  # (k,): the sum of ln(1 + ratio)


def group_signal(mean_loadings: np.ndarray, precision: np.ndarray) -> Signal:
    """From a group's mean loadings (k, genes) and its noise precisions."""
    ratios = np.square(mean_loadings, dtype=np.float64) * precision
    return Signal(_largest(ratios), ratios.sum(axis=1), np.log1p(ratios).sum(axis=1))


def factors_in_use(signals: Sequence[Signal], dof: int, genes: int) -> np.ndarray:
    """The factors that gain more likelihood than chance would: always at least one.

    Over independent genes, a factor on m genes gains −n ln det R in deviance, for their correlation
    matrix R. That is 0 for a spare factor that takes over one gene's noise. Chance gains up to 1
    for each loading, and 2 ln C(p, m) by the choice of genes. A factor stays if its m strongest
    genes beat that for some m, or if all its genes do.
    """
    largest = _largest(np.hstack([signal.largest for signal in signals]))
    total = np.column_stack([largest.cumsum(axis=1), sum(s.total for s in signals)])
    logs = np.column_stack([np.log1p(largest).cumsum(axis=1), sum(s.log_total for s in signals)])
    m = np.append(np.arange(1, largest.shape[1] + 1), genes)
    chance = m + 2 * (gammaln(genes + 1) - gammaln(m + 1) - gammaln(genes - m + 1))
    score = (dof * (logs - np.log1p(total)) / chance).max(axis=1)
    return np.flatnonzero(score >= 1) if score.max() >= 1 else np.argmax(score, keepdims=True)


def _largest(ratios: np.ndarray) -> np.ndarray:
    return -np.sort(-ratios, axis=1)[:, :_LARGEST]


def keep_factors(state: State, kept: np.ndarray) -> State:
    """A coordinator's or a group's state with only those factors."""
    pruned = dict(state)
    for name in state.keys() & {"loadings", "local"}:
        pruned[name] = state[name][kept]
    if "columns" in state:
        pruned["columns"] = state["columns"][:, kept]
    if "factors" in state:
        pruned["factors"] = np.array([len(kept)])
    if "gamma" in state:
        gamma = state["gamma"][kept]
        strongest = np.argsort(-(gamma**2).sum(axis=0), kind="stable")[: -(-len(kept) // 2)]
        pruned["gamma"] = np.ascontiguousarray(gamma[:, np.sort(strongest)])
    return pruned
