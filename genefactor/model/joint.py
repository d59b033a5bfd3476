"""The joint model: all groups share the factors X ~ N(0, Ψ), with Ψ = I + ΓΓᵀ."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtri, ndtr

from genefactor.model.distributions import normals, scale_move, update_columns, wishart_root
from genefactor.model.genes import (
    Genes,
    Map,
    Panels,
    Problem,
    State,
    cholesky,
    inverse_root,
    log_diagonal,
    pack,
    sum_of_squares,
    unpack,
)
from genefactor.model.simd import f32
from genefactor.model.start import column_state, group_state, rotated_svd

_SECOND_ORDER_SWEEPS = 3
_MOST_AXES = 100  # that are rotated in search of fewer factors
_LEADING_AXES = 15  # along which a draw follows the factors' own covariance
_CORRELATED = 1.0  # a column of Γ with this squared length shows that the factors correlate


def start(
    rng: np.random.Generator,
    problem: Problem,
    data: Sequence[Panels],
    k: int,
    *,
    disperse: bool,
    each: Map = map,
) -> tuple[State, list[State]]:
    """The coordinator's state and each group's, from one SVD of all the genes.

    Factors of a few genes hide below the noise's eigenvalues, and the sampler is slow to find one
    that the start missed. So more axes are rotated than are wanted, and the sharpest are kept.
    """
    axes = max(k, min(3 * k, _MOST_AXES, problem.rows, problem.genes))
    parts, _ = rotated_svd(rng, problem, data, axes, disperse, each)
    sharpness = sum(np.square(np.square(part)).sum(axis=0) for part in parts)
    kept = np.sort(np.argsort(-sharpness, kind="stable")[:k])
    groups = [group_state(rng, problem, part[:, kept], disperse) for part in parts]
    columns = column_state(np.concatenate([group["loadings"] for group in groups], axis=1))
    gamma = 0.1 * rng.standard_normal((k, -(-k // 2)))
    return {"columns": columns, "gamma": gamma}, groups


def coordinate(
    rng: np.random.Generator,
    problem: Problem,
    state: State,
    message: np.ndarray,
    for_draw: np.ndarray | None = None,
) -> tuple[State, np.ndarray, tuple[float, float]]:
    """From the groups' summed message: the next state, the reply, and (log-likelihood, ρ).

    If this iteration's draw is kept, `for_draw` holds (k, k) standard normals for `drawn_root`.
    """
    k, dof = len(state["gamma"]), problem.dof
    scores, information, sums, noise_fit = unpack(message, (problem.rows, k), (k, k), (2, k), ())
    columns = update_columns(rng, problem.prior, state["columns"], sums, problem.genes)

    prior_root = inverse_root(factor_covariance(state["gamma"]))
    prior_precision = prior_root.T @ prior_root
    root = inverse_root(prior_precision + information).astype(f32)
    whitened = scores @ root.T
    determinants = dof * (log_diagonal(prior_root) + log_diagonal(root))
    log_likelihood = float(noise_fit) + determinants + sum_of_squares(whitened) / 2
    whitened += normals(rng, problem.rows, k)
    factors = whitened @ root
    gram = (factors.T @ factors).astype(np.float64)
    if dof > problem.rows:  # the rows that a square root of YᵀY leaves out are all zero
        rest = wishart_root(rng, dof - problem.rows, k).astype(np.float64) @ root
        gram += rest.T @ rest

    quadratic = prior_precision * gram
    scales, columns = scale_move(rng, problem.prior, columns, quadratic, np.zeros(k), dof)
    factors *= scales.astype(f32)
    gram *= np.outer(scales, scales)
    gamma = _update_gamma(rng, problem, state["gamma"], gram)
    drawn = cholesky(factor_covariance(gamma))
    if for_draw is not None and np.square(gamma).sum(axis=0).max() > _CORRELATED:
        drawn = drawn_root(drawn, gram, information / np.outer(scales, scales), dof, for_draw)
    reply = pack(factors, gram, columns, scales, drawn)
    return {"columns": columns, "gamma": gamma}, reply, (log_likelihood, 1.0)


def factor_covariance(gamma: np.ndarray) -> np.ndarray:
    """Ψ = I + ΓΓᵀ, the covariance of the factors."""
    return np.eye(len(gamma)) + gamma @ gamma.T


def drawn_root(
    psi_root: np.ndarray, gram: np.ndarray, information: np.ndarray, dof: int, noise: np.ndarray
) -> np.ndarray:
    """A root of the factors' covariance for a kept draw. The chain goes on with Ψ itself.

    How much Ψ shrinks the leading axes of correlated factors depends on their rotation, which
    drifts for thousands of iterations. XᵀX does not. So along those axes the covariance is drawn
    from a Wishart distribution around XᵀX/n, and along the others it is Ψ, given that.
    """
    own = _root(gram / dof)
    axes = np.linalg.eigh(own.T @ information @ own)[1][:, ::-1]
    whitened = axes.T @ solve_triangular(own, psi_root, lower=True)
    root, leading = _root(whitened @ whitened.T), np.arange(min(_LEADING_AXES, len(axes)))
    # Bartlett's columns. The noise turns with the axes, so that opposite noises still cancel.
    turned = axes.T @ (noise + noise.T) @ axes
    bartlett = np.tril(turned / math.sqrt(2))[:, leading]
    bartlett[leading, leading] = np.sqrt(chdtri(dof - leading, ndtr(-turned[leading, leading] / 2)))
    root[:, leading] = bartlett / math.sqrt(dof)
    root = own @ axes @ root
    return _root(root @ root.T)  # like Ψ's root, so that the columns of all draws match


def _root(matrix: np.ndarray) -> np.ndarray:
    return cholesky(matrix + np.diag(1e-6 * matrix.diagonal()))  # absorbs float32 rounding


def _update_gamma(
    rng: np.random.Generator, problem: Problem, gamma: np.ndarray, gram: np.ndarray
) -> np.ndarray:
    """Gibbs sweeps of X = F Γᵀ + E, on k rows that have the same cross-product as X."""
    k, order = gamma.shape
    shape, rate = problem.prior.relevance
    rows = _root(gram).T
    for _ in range(_SECOND_ORDER_SWEEPS):
        relevance = rng.standard_gamma(shape + k / 2, order) / (rate + (gamma**2).sum(axis=0) / 2)
        root = inverse_root(np.eye(order) + gamma.T @ gamma)
        seen = rows @ (gamma @ root.T) + normals(rng, k, order)
        second = np.concatenate([seen, wishart_root(rng, problem.dof - k, order)]) @ root
        root = inverse_root(np.diag(relevance) + second.T @ second)
        gamma = (rows.T @ second[:k] @ root.T + normals(rng, k, order)) @ root
    return gamma


class Group:
    """One group's sampler."""

    def __init__(self, problem: Problem, data: Panels, state: State) -> None:
        self.genes = Genes(problem, data, state)
        self._psi_root = np.eye(self.genes.factors, dtype=f32)

    def message(self) -> np.ndarray:
        """This group's term of the coordinator's message. Call it once before each step."""
        message = self.genes.evidence.packed
        self.genes.forget_evidence()
        return message

    def step(self, rng: np.random.Generator, reply: np.ndarray) -> None:
        """Draw this group's parameters, given the coordinator's reply."""
        k = self.genes.factors
        shapes = (self.genes.problem.rows, k), (k, k), (2, k), (k,), (k, k)
        factors, gram, columns, scales, self._psi_root = unpack(reply, *shapes)
        self.genes.step(rng, factors, gram, columns, scales)

    def draw(self) -> np.ndarray:
        """L, (genes, k), with L Lᵀ + Ω the covariance."""
        return self.genes.gather("loadings").T @ self._psi_root

    def state(self) -> State:
        """Everything needed to go on from here."""
        return self.genes.state()
