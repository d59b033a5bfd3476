"""The parameters of one group's genes, and their step, which both models share.

Loadings are drawn one at a time, which costs O(k²) a gene and serves every prior. The step is in
float32, and fused over strips of LANES genes that stay in cache.
"""

import math
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy.linalg import lapack

from genefactor.model.distributions import (
    HORSESHOE,
    MGP,
    SPIKE_SLAB,
    Prior,
    fill_gamma,
    fill_normal,
    fill_uniform,
    seed_lanes,
)
from genefactor.model.simd import (
    LANES,
    aligned_strips,
    f32,
    from_strips,
    inlined,
    kernel,
    log,
    summing_kernel,
    to_strips,
)

State = dict[str, np.ndarray]
# Consecutive blocks of genes, each (rows, genes) in float32. Last rows of zeros may be left out.
Panels = Sequence[np.ndarray]
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # `map`, perhaps on threads

_LARGEST_LOG_TAU = 45.0  # keeps φτ inside float32
_scratch = threading.local()

# A loading lands across its conditional mean, by this share of its distance (Adler, 1981). That
# keeps its normal law, and the faint factors mix faster.
OVERRELAXATION = 0.6
_NU = 3  # mgp's degrees of freedom; it makes φ's conditional shape, (ν + 1)/2, exactly 2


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


def workspace(factors: int) -> np.ndarray:
    """Scratch strips for `sweep`."""
    return aligned_strips(4, max(factors + factors % 2, 6))


@intrinsic
def _combine_rows(_context: Any, out: Any, weights: Any, rows: Any, count: Any) -> Any:
    """`out = weights[:count] @ rows[:count]`, given the addresses of float32 arrays.

    Written as vector code because Numba's own loops would store the sum after every row.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = ir.VectorType(ir.FloatType(), LANES)
        zero = ir.Constant(lanes, None)
        first = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        target = builder.inttoptr(arguments[0], lanes.as_pointer())
        scalars = builder.inttoptr(arguments[1], ir.FloatType().as_pointer())
        vectors = builder.inttoptr(arguments[2], lanes.as_pointer())
        total = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range(builder, arguments[3]) as loop:
            weight = builder.load(builder.gep(scalars, [loop.index]))
            spread = builder.insert_element(zero, weight, ir.IntType(32)(0))
            spread = builder.shuffle_vector(spread, zero, first)
            row = builder.load(builder.gep(vectors, [loop.index]), align=4)
            product = builder.fmul(spread, row, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        builder.store(builder.load(total), target, align=4)
        return context.get_dummy_value()

    return types.void(types.intp, types.intp, types.intp, types.intp), generate


@inlined
def _row_sums(out: Any, gram: Any, strip: Any, h: int, start: int, stop: int) -> None:
    """`out[:] = gram[h, start:stop] @ strip[start:stop]` for C-contiguous float32 arrays."""
    weights = np.intp(gram.ctypes.data) + 4 * (h * gram.shape[1] + start)
    rows = np.intp(strip.ctypes.data) + 4 * LANES * start
    _combine_rows(np.intp(out.ctypes.data), weights, rows, stop - start)  # type: ignore[call-arg]


@kernel
def sweep(
    kind: int,
    lanes: np.ndarray,
    gram: np.ndarray,
    columns: np.ndarray,
    cross: np.ndarray,
    squares: np.ndarray,
    gammas: np.ndarray,
    noise_rate: float,
    loadings: np.ndarray,
    local: np.ndarray,
    precision: np.ndarray,
    work: np.ndarray,
) -> None:
    """Update `loadings` and `local`, both in strips, and the noise `precision` (genes,) in place.

    `gram` is ηᵀη, `cross` is ηᵀY, `squares` holds each gene's yᵀy and `gammas` its standard gamma
    variate for the noise. The rows of `columns` are τ, the log odds of inclusion, and the scale
    move's 1/c.
    """
    k, genes = cross.shape
    fit, normal, extra, vectors = work[0], work[1], work[2], work[3]
    w, rss = vectors[0], vectors[1]
    for strip in range(len(loadings)):
        lam, phi = loadings[strip], local[strip]
        start = np.uint64(strip * LANES)  # unsigned, or the test for negative indices stops SIMD
        width = np.uint64(min(LANES, genes - strip * LANES))
        if width < LANES:
            phi[:, width:], fit[:], w[:] = 1, 0, 1
        for j in range(width):
            w[j], rss[j] = precision[start + j], squares[start + j]
        for h in range(k):
            shrink = columns[2, h]
            for j in range(LANES):
                lam[h, j] *= shrink
            for j in range(width):
                fit[h, j] = cross[h, start + j]

        fill_normal(lanes, normal[: k + k % 2])
        if kind == SPIKE_SLAB:
            fill_uniform(lanes, extra[:k])
        _draw_loadings(kind, gram, columns, lam, phi, fit, normal, extra, vectors)
        for j in range(width):
            w[j] = gammas[start + j] / (f32(noise_rate) + max(rss[j], f32(0)) * f32(0.5))
            precision[start + j] = w[j]
        _draw_local(kind, lanes, columns[0], lam, phi, normal[:k], extra[:k])

        lam[:, width:] = 0  # the padding must not count in any sum


@kernel
def _draw_loadings(
    kind: int,
    gram: np.ndarray,
    columns: np.ndarray,
    lam: np.ndarray,
    phi: np.ndarray,
    fit: np.ndarray,
    normal: np.ndarray,
    uniform: np.ndarray,
    vectors: np.ndarray,
) -> None:
    w, rss, before, after, drawn = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    k, across = gram.shape[0], f32(0 if kind == SPIKE_SLAB else OVERRELAXATION)
    fresh = f32(math.sqrt(1 - across * across))
    for h in range(k):
        own, tau, log_odds = gram[h, h], columns[0, h], columns[1, h]
        _row_sums(after, gram, lam, h, h + 1, k)
        _row_sums(before, gram, lam, h, 0, h)
        for j in range(LANES):
            sd = f32(1) / f32(math.sqrt(w[j] * own + phi[h, j] * tau))
            z = w[j] * (fit[h, j] - before[j] - after[j]) * sd
            drawn[j] = ((f32(1) + across) * z + fresh * normal[h, j]) * sd - across * lam[h, j]
            after[j] = z
        if kind == SPIKE_SLAB:
            # Inclusion has the loading integrated out: its log odds gain (z² + ln(τ/q))/2.
            for j in range(LANES):
                odds = uniform[h, j] / (f32(1) - uniform[h, j])
                hurdle = log(odds * odds * (w[j] * own / tau + f32(1)))
                drawn[j] *= f32(hurdle < f32(2) * log_odds + after[j] * after[j])  # no branch
        for j in range(LANES):
            # λᵀGλ needs only the factors already drawn, so the residual comes for free.
            rss[j] += drawn[j] * (own * drawn[j] + f32(2) * (before[j] - fit[h, j]))
            lam[h, j] = drawn[j]


@kernel
def _draw_local(
    kind: int,
    lanes: np.ndarray,
    tau: np.ndarray,
    lam: np.ndarray,
    phi: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    if kind == MGP:
        fill_gamma(lanes, (_NU + 1) // 2, first)
        for h in range(len(tau)):
            scale = tau[h]
            for j in range(LANES):
                phi[h, j] = f32(2) * first[h, j] / (f32(_NU) + scale * lam[h, j] * lam[h, j])
    elif kind == HORSESHOE:
        fill_gamma(lanes, 1, first)
        fill_gamma(lanes, 1, second)
        for h in range(len(tau)):
            scale = tau[h] * f32(0.5)
            for j in range(LANES):
                # The half-Cauchy's auxiliary is drawn afresh each time, so it is never stored.
                auxiliary = first[h, j] / (f32(1) + phi[h, j])
                value = second[h, j] / (auxiliary + scale * lam[h, j] * lam[h, j])
                phi[h, j] = min(value, f32(1e15))


@summing_kernel
def weigh(
    loadings: np.ndarray,
    local: np.ndarray,
    precision: np.ndarray,
    weighted: np.ndarray,
    whitened: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill (k, genes) arrays with the loadings times the precision, and times its square root.

    Each column's Σ φλ² and count of non-zero loadings are added to the rows of `sums`.
    """
    k, genes = weighted.shape
    root = np.sqrt(precision)
    for strip in range(len(loadings)):
        lam, phi = loadings[strip], local[strip]
        start = np.uint64(strip * LANES)
        width = np.uint64(min(LANES, genes - strip * LANES))
        for h in range(k):
            squares, included = f32(0), f32(0)
            for j in range(LANES):
                squares += phi[h, j] * lam[h, j] * lam[h, j]
                included += f32(1) if lam[h, j] != 0 else f32(0)
            sums[0, h] += squares
            sums[1, h] += included
            for j in range(width):
                weighted[h, start + j] = lam[h, j] * precision[start + j]
            for j in range(width):
                whitened[h, start + j] = lam[h, j] * root[start + j]
