"""The group step: every loading, noise precision and local scale of a panel of genes, in float32.

Loadings are drawn one at a time, which costs O(k²) a gene and serves every prior. All of it is
fused over strips of LANES genes that stay in cache.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from genefactor.model.priors import HORSESHOE, MGP, SPIKE_SLAB
from genefactor.model.simd import (
    LANES,
    aligned_strips,
    f32,
    inlined,
    kernel,
    log,
    summing_kernel,
)
from genefactor.model.variates import fill_gamma, fill_normal, fill_uniform

# A loading lands across its conditional mean, by this share of its distance (Adler, 1981). That
# keeps its normal law, and the faint factors mix faster.
OVERRELAXATION = 0.6
_NU = 3  # mgp's degrees of freedom; it makes φ's conditional shape, (ν + 1)/2, exactly 2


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
