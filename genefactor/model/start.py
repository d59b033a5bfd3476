"""Starting states, from a truncated SVD rotated by varimax. The prior is no place to start."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from genefactor.model.genes import Map, Panels, Problem, State
from genefactor.model.simd import f32

_POWER_ITERATIONS = 3
_OVERSAMPLING = 10
_VARIMAX_GENES = 1024  # rotated at once, so that they stay in cache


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
    """Each group's loadings (genes, k), and the scores. Randomised, and one panel at a time."""
    basis = rng.standard_normal((problem.rows, min(k + _OVERSAMPLING, problem.rows)), f32)

    def image(panels: Panels) -> Any:
        return sum(values @ (values.T @ basis) for values in panels)

    for _ in range(_POWER_ITERATIONS):
        basis = np.linalg.qr(sum(each(image, data)))[0]
    parts = list(each(lambda panels: np.concatenate([v.T @ basis for v in panels]), data))
    bounds = np.cumsum([len(part) for part in parts])[:-1]
    projected = np.concatenate(parts) / f32(np.sqrt(problem.dof))
    axes = np.linalg.eigh((projected.T @ projected).astype(np.float64))[1][:, ::-1][:, :k]
    axes = np.pad(axes, ((0, 0), (0, k - axes.shape[1]))).astype(f32)
    first = np.linalg.qr(rng.standard_normal((k, k)))[0] if disperse else np.eye(k)
    axes = axes @ varimax(projected @ axes, first.astype(f32), each=each)
    loadings = projected @ axes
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
