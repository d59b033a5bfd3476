"""The paper's model: group m has the factors η_m = √ρ X + √(1−ρ) Z_m.

ρ moves by a Metropolis step with X and Z integrated out. The coordinator names its proposal one
iteration ahead, so each group computes its own terms for both values and messages simply add up.
"""

import math
from collections.abc import Sequence

import numpy as np

from genefactor.model.distributions import normals, scale_move, update_columns
from genefactor.model.genes import (
    Genes,
    Map,
    Panels,
    Problem,
    State,
    inverse_root,
    log_diagonal,
    pack,
    sum_of_squares,
    unpack,
)
from genefactor.model.simd import f32
from genefactor.model.start import column_state, group_state, rotated_svd

GRID = 100  # ρ is one of 0, 1/GRID, ..., 1 − 1/GRID
_LONGEST_STEP = 5


def start(
    rng: np.random.Generator,
    problem: Problem,
    data: Sequence[Panels],
    k: int,
    *,
    disperse: bool,
    each: Map = map,
) -> tuple[State, list[State]]:
    """The first states, from an SVD of each group with its factors matched to the first group's.

    Unmatched starts cut every module into one piece per group.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    rho = rng.integers(GRID // 5, 4 * GRID // 5) / GRID if disperse else 0.5
    rhos = np.full(2, rho if problem.fixed_rho is None else problem.fixed_rho)
    groups, reference = [], None
    for panels in data:
        (loadings,), scores = rotated_svd(rng, problem, [panels], k, disperse, each)
        reference = scores if reference is None else reference
        agreement = reference.T @ scores
        rows, order = linear_sum_assignment(np.abs(agreement), maximize=True)
        matched = loadings[:, order] * np.where(agreement[rows, order] < 0, f32(-1), f32(1))
        state = group_state(rng, problem, matched, disperse)
        groups.append({**state, "columns": column_state(state["loadings"]), "rho": rhos})
    return {"rho": rhos, "factors": np.array([k])}, groups


def coordinate(
    rng: np.random.Generator, problem: Problem, state: State, message: np.ndarray, _: object = None
) -> tuple[State, np.ndarray, tuple[float, float]]:
    """From the groups' summed message: the next state, the reply, and (log-likelihood, ρ)."""
    rhos = state["rho"]  # the current value and the proposal
    k = int(state["factors"][0])
    scores, information, (fit, change) = unpack(message, (2, problem.rows, k), (2, k, k), (2,))
    roots, means, shared = [], [], []
    for i, rho in enumerate(rhos):
        roots.append(inverse_root(np.eye(k) + rho * information[i]).astype(f32))
        means.append(scores[i] @ (f32(math.sqrt(rho)) * roots[i].T))
        shared.append(problem.dof * log_diagonal(roots[i]) + sum_of_squares(means[i]) / 2)
    chosen = int(float(change) + shared[1] - shared[0] > -rng.standard_exponential())
    factors = (means[chosen] + normals(rng, problem.rows, k)) @ roots[chosen]

    rho = float(rhos[chosen])
    proposal = rho if problem.fixed_rho is not None else _propose(rng, rho)
    after = {**state, "rho": np.array([rho, proposal])}
    reply = pack(factors, after["rho"], rng.chisquare(problem.dof, k))
    return after, reply, (float(fit) + shared[0], rho)


def _propose(rng: np.random.Generator, rho: float) -> float:
    step = int(rng.integers(1, _LONGEST_STEP + 1)) * (1 if rng.random() < 0.5 else -1)
    point = round(rho * GRID) + step
    return point / GRID if 0 <= point < GRID else rho  # off the grid is a rejection, not a clip


class Group:
    """One group's sampler, with its own column parameters."""

    def __init__(self, problem: Problem, data: Panels, state: State) -> None:
        self.genes = Genes(problem, data, state)
        self._columns, self._rhos = state["columns"], state["rho"].astype(f32)
        self._spreads = np.ones(self.genes.factors, f32)

    def message(self) -> np.ndarray:
        """B M⁻¹ and A M⁻¹, with M = I + (1−ρ) A, and the log-likelihood, at both values of ρ."""
        seen = self.genes.evidence
        scores = seen.scores.astype(np.float64)  # the two likelihoods are large, and close
        terms = {}
        for rho in set(self._rhos.tolist()):
            root = self._private_root(rho)
            whitened = scores @ root.T
            fit = self.genes.problem.dof * log_diagonal(root)
            fit += (1 - rho) * sum_of_squares(whitened) / 2
            terms[rho] = whitened @ root, self._information() @ root.T @ root, fit
        now, proposed = (terms[rho] for rho in self._rhos.tolist())
        fits = seen.noise_fit + now[2], proposed[2] - now[2]
        return pack(now[0], proposed[0], now[1], proposed[1], *fits)

    def step(self, rng: np.random.Generator, reply: np.ndarray) -> None:
        """Draw Z, then this group's parameters, given the coordinator's X and ρ."""
        genes, problem, seen = self.genes, self.genes.problem, self.genes.evidence
        shared, rhos, lengths = unpack(reply, (problem.rows, genes.factors), (2,), (genes.factors,))
        self._rhos, rho = rhos.copy(), float(rhos[0])
        centre, spread = f32(math.sqrt(rho)) * shared, f32(math.sqrt(1 - rho))
        root = spread * self._private_root(rho).astype(f32)
        whitened = (seen.scores - centre @ seen.information) @ root.T
        factors = centre + (whitened + normals(rng, *shared.shape)) @ root

        gram = (factors.T @ factors).astype(np.float64)
        quadratic = np.diag(gram.diagonal()) / (1 - rho)
        linear = np.einsum("ij,ij->j", factors, centre, dtype=np.float64) / (1 - rho)
        prior = problem.prior
        scales, columns = scale_move(rng, prior, self._columns, quadratic, linear, problem.dof)
        factors *= scales.astype(f32)
        self._spreads = (scales * np.sqrt(gram.diagonal() / lengths)).astype(f32)
        genes.step(rng, factors, gram * np.outer(scales, scales), columns, scales)
        self._columns = update_columns(rng, prior, columns, genes.evidence.sums, genes.count)

    def draw(self) -> np.ndarray:
        """L, (genes, k), with L Lᵀ + Ω the covariance within the group.

        Where one ρ does not suit every factor, the chain shrinks or swells a factor until it does,
        and its loadings go the other way. So L is for factors whose squared length is a fresh χ²,
        as the model says it is. This leaves the chain alone.
        """
        return self.genes.gather("loadings").T * self._spreads

    def state(self) -> State:
        """Everything needed to go on from here."""
        return {**self.genes.state(), "columns": self._columns, "rho": self._rhos}

    def _information(self) -> np.ndarray:
        information = self.genes.evidence.information.astype(np.float64)
        return (information + information.T) / 2

    def _private_root(self, rho: float) -> np.ndarray:
        return inverse_root(np.eye(self.genes.factors) + (1 - rho) * self._information())
