"""The parameters of one group's genes, and the parts of an iteration that both models share."""

import math
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from genefactor.model.priors import Prior
from genefactor.model.simd import f32, from_strips, to_strips
from genefactor.model.sweep import sweep, weigh, workspace
from genefactor.model.variates import seed_lanes

State = dict[str, np.ndarray]
# Consecutive blocks of genes, each (rows, genes) in float32. Last rows of zeros may be left out.
Panels = Sequence[np.ndarray]
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # `map`, perhaps on threads

_LARGEST_LOG_TAU = 45.0  # keeps φτ inside float32
_scratch = threading.local()


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower triangular L with L Lᵀ = matrix, in float64."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("a precision matrix is not positive definite")
    return root


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """The lower triangular U with UᵀU = matrix⁻¹: rows of normals times U have that covariance."""
    return lapack.dtrtri(cholesky(matrix), lower=True, overwrite_c=True)[0]


def log_diagonal(triangle: np.ndarray) -> float:
    """The log determinant of a triangular matrix."""
    return float(np.log(triangle.diagonal()).sum())


def sum_of_squares(values: np.ndarray) -> float:
    """Σ values², summed in float64 across rows."""
    return float(np.einsum("ij,ij->i", values, values).sum(dtype=np.float64))


def pack(*parts: np.ndarray | float) -> np.ndarray:
    """One float32 vector, which the engine can add up and send without knowing what it holds."""
    return np.concatenate([np.ravel(part) for part in parts], dtype=np.float32)


def unpack(vector: np.ndarray, *shapes: tuple[int, ...]) -> list[np.ndarray]:
    """Views of the parts of a packed vector."""
    parts, start = [], 0
    for shape in shapes:
        parts.append(vector[start : (start := start + math.prod(shape))].reshape(shape))
    return parts


@dataclass(frozen=True)
class Problem:
    """What every party to a chain knows."""

    prior: Prior
    dof: int  # independent samples
    rows: int  # rows of data; fewer than dof when they are a square root of YᵀY
    genes: int
    fixed_rho: float | None = None


@dataclass(frozen=True)
class Evidence:
    """What a group's genes say about the factors."""

    scores: np.ndarray  # B = Y Ω⁻¹ Λ, (rows, k)
    information: np.ndarray  # A = Λᵀ Ω⁻¹ Λ, (k, k)
    sums: np.ndarray  # the prior's column sums, (2, k)
    noise_fit: float  # the log-likelihood if there were no factors
    packed: np.ndarray  # all four in one vector, of which the arrays above are views


@dataclass(frozen=True)
class _Panel:
    loadings: np.ndarray  # in strips, like `local`, so that the sweep reads memory in order
    local: np.ndarray
    precision: np.ndarray
    squares: np.ndarray


class Genes:
    """Loadings, local scales and noise precisions, updated in place one panel at a time.

    Each panel of data is touched once per iteration, so `data` may read them from disk.
    """

    def __init__(self, problem: Problem, data: Panels, state: State) -> None:
        self.problem, self._data = problem, data
        self.factors, self.count = state["loadings"].shape
        self._panels: list[_Panel] = []
        self._evidence: Evidence | None = None
        start = 0
        for values in data:
            part = slice(start, start := start + values.shape[1])
            panel = _Panel(
                to_strips(state["loadings"][:, part]),
                to_strips(state["local"][:, part]),
                np.array(state["precision"][part], f32),
                np.einsum("ij,ij->j", values, values, dtype=np.float64).astype(f32),
            )
            self._panels.append(panel)
            self._add_evidence(panel, values)

    def step(
        self,
        rng: np.random.Generator,
        factors: np.ndarray,
        gram: np.ndarray,
        columns: np.ndarray,
        scales: np.ndarray,
    ) -> None:
        """Divide the loadings by `scales`, then draw every gene's parameters given the factors."""
        prior, lanes = self.problem.prior, seed_lanes(rng)
        tau = np.exp(np.minimum(columns[0], _LARGEST_LOG_TAU))
        per_column = np.array([tau, columns[1], 1 / scales], f32)
        gram = np.require(gram, f32, ["C", "W"])
        self.forget_evidence()
        for panel, values in zip(self._panels, self._data, strict=True):
            cross, _, work = _buffers(self.factors, values.shape[1])
            np.matmul(factors[: len(values)].T, values, out=cross)
            gammas = rng.standard_gamma(prior.noise[0] + self.problem.dof / 2, len(panel.squares))
            sweep(
                prior.kind, lanes, gram, per_column, cross, panel.squares, gammas.astype(f32),
                prior.noise[1], panel.loadings, panel.local, panel.precision, work,
            )  # fmt: skip
            self._add_evidence(panel, values)

    def gather(self, name: str) -> np.ndarray:
        """A copy of "loadings", "local" or "precision" for the whole group."""
        if name == "precision":
            return np.concatenate([panel.precision for panel in self._panels])
        parts = [from_strips(getattr(panel, name), len(panel.squares)) for panel in self._panels]
        return np.concatenate(parts, axis=1)

    def state(self) -> State:
        """Everything needed to go on from here."""
        return {name: self.gather(name) for name in ("loadings", "local", "precision")}

    @property
    def evidence(self) -> Evidence:
        """What the present parameters say about the factors."""
        assert self._evidence is not None, "it was forgotten, and there has been no step since"
        return self._evidence

    def forget_evidence(self) -> None:
        """Free the evidence, whose scores grow with the samples."""
        self._evidence = None

    def _add_evidence(self, panel: _Panel, values: np.ndarray) -> None:
        k, problem, genes = self.factors, self.problem, values.shape[1]
        packed = np.empty((problem.rows + k + 2) * k + 1, f32)
        scores, information, sums = unpack(packed, (problem.rows, k), (k, k), (2, k))
        weighted, whitened, _ = _buffers(k, genes)
        sums[:] = 0
        weigh(panel.loadings, panel.local, panel.precision, weighted, whitened, sums)
        np.matmul(whitened, whitened.T, out=information)  # this form of product costs half
        np.matmul(values, weighted.T, out=scores[: len(values)])
        scores[len(values) :] = 0
        precision = panel.precision.astype(np.float64)
        logs = np.log(precision).sum() - genes * math.log(2 * math.pi)
        fit = (problem.dof * logs - precision @ panel.squares) / 2
        if self._evidence is not None:
            packed[:-1] += self._evidence.packed[:-1]
            fit += self._evidence.noise_fit
        packed[-1] = fit
        self._evidence = Evidence(scores, information, sums, fit, packed)


def _buffers(factors: int, genes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """This thread's scratch space: two (factors, genes) arrays, and the sweep's strips.

    Every group uses the same, so it stays in cache.
    """
    size = 2 * factors * genes
    if getattr(_scratch, "factors", 0) != factors or _scratch.pair.size < size:
        _scratch.factors, _scratch.work = factors, workspace(factors)
        _scratch.pair = np.empty(size, f32)
    first, second = _scratch.pair[:size].reshape(2, factors, genes)
    return first, second, _scratch.work
