"""Starting states, from a truncated SVD rotated by varimax. The prior is no place to start."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from genefactor.model.genes import Panels, Problem, State
from genefactor.model.simd import f32
from genefactor.model.split import GRID

_POWER_ITERATIONS = 3
_OVERSAMPLING = 10
_MOST_AXES = 100  # that are rotated in search of fewer factors


def start_joint(
    rng: np.random.Generator, problem: Problem, data: Sequence[Panels], k: int, *, disperse: bool
) -> tuple[State, list[State]]:
    """The coordinator's state and each group's, from one SVD of all the genes.

    Factors of a few genes hide below the noise's eigenvalues, and the sampler is slow to find one
    that the start missed. So more axes are rotated than are wanted, and the sharpest are kept.
    """
    axes = max(k, min(3 * k, _MOST_AXES, problem.rows, problem.genes))
    parts, _ = _rotated_svd(rng, problem, data, axes, disperse)
    sharpness = sum(np.square(np.square(part)).sum(axis=0) for part in parts)
    kept = np.sort(np.argsort(-sharpness, kind="stable")[:k])
    groups = [_genes(rng, problem, part[:, kept], disperse) for part in parts]
    columns = _columns(np.concatenate([group["loadings"] for group in groups], axis=1))
    gamma = 0.1 * rng.standard_normal((k, -(-k // 2)))
    return {"columns": columns, "gamma": gamma}, groups


def start_split(
    rng: np.random.Generator, problem: Problem, data: Sequence[Panels], k: int, *, disperse: bool
) -> tuple[State, list[State]]:
    """The same from an SVD of each group, with its factors matched to the first group's.

    Unmatched starts cut every module into one piece per group.
    """
    rho = rng.integers(GRID // 5, 4 * GRID // 5) / GRID if disperse else 0.5
    rhos = np.full(2, rho if problem.fixed_rho is None else problem.fixed_rho)
    groups, reference = [], None
    for panels in data:
        (loadings,), scores = _rotated_svd(rng, problem, [panels], k, disperse)
        reference = scores if reference is None else reference
        agreement = reference.T @ scores
        rows, order = linear_sum_assignment(np.abs(agreement), maximize=True)
        matched = loadings[:, order] * np.where(agreement[rows, order] < 0, f32(-1), f32(1))
        state = _genes(rng, problem, matched, disperse)
        groups.append({**state, "columns": _columns(state["loadings"]), "rho": rhos})
    return {"rho": rhos, "factors": np.array([k])}, groups


def varimax(loadings: np.ndarray, rotation: np.ndarray, most: int = 60) -> np.ndarray:
    """The rotation, sought from the one given, that makes the loadings (genes, k) sparsest."""
    reached = 0.0
    for _ in range(most):
        rotated = loadings @ rotation
        squares = rotated * rotated
        squares -= squares.mean(axis=0)
        squares *= rotated
        left, values, right = np.linalg.svd((loadings.T @ squares).astype(np.float64))
        rotation = (left @ right).astype(loadings.dtype)
        if values.sum() <= reached * (1 + 1e-5):
            break
        reached = values.sum()
    return rotation


def _rotated_svd(
    rng: np.random.Generator, problem: Problem, data: Sequence[Panels], k: int, disperse: bool
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each group's loadings (genes, k), and the scores. Randomised, and one panel at a time."""
    basis = rng.standard_normal((problem.rows, min(k + _OVERSAMPLING, problem.rows)), f32)
    for _ in range(_POWER_ITERATIONS):
        image = np.zeros_like(basis)
        for panels in data:
            for values in panels:
                image += values @ (values.T @ basis)
        basis = np.linalg.qr(image)[0]
    parts = [np.concatenate([values.T @ basis for values in panels]) for panels in data]
    bounds = np.cumsum([len(part) for part in parts])[:-1]
    projected = np.concatenate(parts) / f32(np.sqrt(problem.dof))
    axes = np.linalg.eigh((projected.T @ projected).astype(np.float64))[1][:, ::-1][:, :k]
    axes = np.pad(axes, ((0, 0), (0, k - axes.shape[1]))).astype(f32)
    first = np.linalg.qr(rng.standard_normal((k, k)))[0] if disperse else np.eye(k)
    axes = axes @ varimax(projected @ axes, first.astype(f32))
    loadings = projected @ axes
    order = np.argsort(-(loadings**2).sum(axis=0), kind="stable")
    return np.split(loadings[:, order], bounds), basis @ axes[:, order]


def _genes(
    rng: np.random.Generator, problem: Problem, loadings: np.ndarray, disperse: bool
) -> State:
    noise = np.maximum(1 - (loadings**2).sum(axis=1), 0.05)
    if disperse:  # wider than the posterior, so that chains agree only if they have mixed
        error = np.sqrt(noise / problem.dof)[:, None]
        loadings = loadings + 1.5 * error * rng.standard_normal(loadings.shape)
        noise = noise * rng.lognormal(0, 0.5, len(noise))
    loadings = np.ascontiguousarray(loadings.T, f32)
    return {"loadings": loadings, "local": np.ones_like(loadings), "precision": f32(1) / noise}


def _columns(loadings: np.ndarray) -> np.ndarray:
    log_tau = -np.log(np.maximum((loadings**2).mean(axis=1, dtype=np.float64), 1e-8))
    return np.stack([log_tau, np.zeros_like(log_tau)])
