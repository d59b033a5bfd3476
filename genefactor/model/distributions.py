"""Random variates, and the shrinkage priors on the loadings.

Variates are made in SIMD, by one xoshiro128++ generator per lane. Uniforms carry 31 bits, so
normals reach 6.6 standard deviations and exponentials 22.

Under each prior, λ_jh ~ N(0, 1/(φ_jh τ_h)). A prior gives four things: an update of the local φ (in
`genes`), two sums over each column, an update of the column's parameters from those sums, and the
density of ln τ for the scale move. Column parameters are a (2, k) array: ln τ, and the log odds
that a loading is not zero, which only spike-and-slab uses. Every Gamma takes a shape and a rate.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from genefactor.model.simd import LANES, f32, inlined, kernel, log

u32 = np.uint32
COORDINATOR = 0

MGP, HORSESHOE, SPIKE_SLAB = range(3)


def stream(seed: int, chain: int, iteration: int, role: int) -> np.random.Generator:
    """The generator of one role (0 the coordinator, m + 1 group m) in one iteration.

    Nothing is carried between iterations, so neither scheduling nor resuming changes a draw.
    """
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(chain, iteration, role)))


def mirrored_normals(seed: int, chain: int, iteration: int, size: int) -> np.ndarray:
    """A square of standard normals, whose opposite belongs to another iteration.

    Both are multiples of the same powers of two up to 16, so a default thinning keeps both or
    neither. Their noise thus leaves the spread of the draws as it is, and cancels in their mean.
    """
    bit = min(2 * (iteration & -iteration), 16)
    rng = stream(seed, chain, iteration & ~bit, COORDINATOR).spawn(1)[0]
    return rng.standard_normal((size, size)) * (-1 if iteration & bit else 1)


def seed_lanes(rng: np.random.Generator) -> np.ndarray:
    """Fresh state for every lane."""
    return rng.bit_generator.random_raw(2 * LANES).view(u32)


def normals(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """A float32 matrix of standard normals."""
    size = rows * columns
    out = np.empty((2 * -(-size // (2 * LANES)), LANES), f32)
    fill_normal(seed_lanes(rng), out)
    return out.reshape(-1)[:size].reshape(rows, columns)


def wishart_root(rng: np.random.Generator, dof: int, size: int) -> np.ndarray:
    """At most `size` rows whose cross-product is that of `dof` rows of standard normals."""
    rows = min(dof, size)
    root = np.triu(normals(rng, rows, size))
    np.fill_diagonal(root, np.sqrt(rng.chisquare(dof - np.arange(rows))))
    return root


@inlined
def _bits(state: Any, lane: int) -> Any:
    a, b = state[lane], state[lane + LANES]
    c, d = state[lane + 2 * LANES], state[lane + 3 * LANES]
    mixed = u32(a + d)
    result = u32(u32(u32(mixed << u32(7)) | u32(mixed >> u32(25))) + a)
    c, d = u32(c ^ a), u32(d ^ b)
    state[lane] = u32(a ^ d)
    state[lane + LANES] = u32(b ^ c)
    state[lane + 2 * LANES] = u32(c ^ u32(b << u32(9)))
    state[lane + 3 * LANES] = u32(u32(d << u32(11)) | u32(d >> u32(21)))
    return result


@inlined
def _uniform(state: Any, lane: int) -> Any:
    value = (f32(np.int32(_bits(state, lane) >> u32(1))) + f32(0.5)) * f32(2.0**-31)
    return min(value, f32(1 - 2.0**-24))


@kernel
def fill_uniform(state: np.ndarray, out: np.ndarray) -> None:
    """Fill `out`, of shape (rows, LANES), from the open interval (0, 1)."""
    for row in range(out.shape[0]):
        for lane in range(LANES):
            out[row, lane] = _uniform(state, lane)


@kernel
def fill_gamma(state: np.ndarray, shape: int, out: np.ndarray) -> None:
    """Fill `out` from Gamma(shape, 1), for a shape of 1 or 2: a sum of exponentials."""
    for row in range(out.shape[0]):
        if shape == 1:
            for lane in range(LANES):
                out[row, lane] = -log(_uniform(state, lane))
        else:
            for lane in range(LANES):
                out[row, lane] = -log(_uniform(state, lane) * _uniform(state, lane))


@kernel
def fill_normal(state: np.ndarray, out: np.ndarray) -> None:
    """Fill `out`, which has an even number of rows, by the Box-Muller transform."""
    flat = out.reshape(out.shape[0] // 2, 2 * LANES)
    for row in range(flat.shape[0]):
        for lane in range(LANES):
            radius = f32(math.sqrt(f32(-2) * log(_uniform(state, lane))))
            # Half the angle lies within ±π/2, where short Taylor series reach float32 precision.
            x = f32(np.int32(_bits(state, lane))) * f32(math.pi * 2.0**-32)
            z = x * x
            sine = f32(1 / 362880) - z * f32(1 / 39916800)
            sine = f32(1 / 120) + z * (f32(-1 / 5040) + z * sine)
            sine = x * (f32(1) + z * (f32(-1 / 6) + z * sine))
            cosine = f32(1 / 40320) + z * (f32(-1 / 3628800) + z * f32(1 / 479001600))
            cosine = f32(1 / 24) + z * (f32(-1 / 720) + z * cosine)
            cosine = f32(1) + z * (f32(-1 / 2) + z * cosine)
            flat[row, lane] = radius * f32(2) * sine * cosine
            flat[row, lane + LANES] = radius * (cosine * cosine - sine * sine)


@dataclass(frozen=True)
class Prior:
    """A prior's kind and hyperparameters."""

    kind: int
    first: tuple[float, float] = (1.0, 1.0)  # Gamma: the first δ of mgp, or every slab's τ
    later: tuple[float, float] = (1.0, 1.0)  # Gamma: the other δ of mgp. Beta: a slab's share
    noise: tuple[float, float] = (1.0, 0.3)  # Gamma: each gene's noise precision
    relevance: tuple[float, float] = (1.0, 0.001)  # Gamma: precision of a second-order factor


PRIORS = {
    # The paper's rate of 1 for the first δ inflates the loadings when genes outnumber samples.
    "mgp": Prior(MGP, first=(2.0, 1e-4), later=(3.0, 1.0)),
    "horseshoe": Prior(HORSESHOE),
    "spike-slab": Prior(SPIKE_SLAB, first=(1.0, 0.1)),
}


def update_columns(
    rng: np.random.Generator, prior: Prior, columns: np.ndarray, sums: np.ndarray, genes: int
) -> np.ndarray:
    """Draw the column parameters, given each column's Σ φλ² and count of non-zero loadings."""
    squares, included = sums.astype(np.float64)
    log_tau, log_odds = columns.copy()
    if prior.kind == MGP:
        shapes = np.full(len(squares), prior.later[0])
        shapes[0] = prior.first[0]
        gammas = rng.standard_gamma(shapes + genes * np.arange(len(squares), 0, -1) / 2)
        _draw_deltas(log_tau, squares, gammas, prior.first[1], prior.later[1])
    elif prior.kind == HORSESHOE:
        auxiliary = rng.standard_exponential(len(squares)) / (1 + np.exp(log_tau))
        gammas = rng.standard_gamma((genes + 1) / 2, len(squares))
        log_tau = np.log(gammas / (auxiliary + squares / 2))
    else:
        gammas = rng.standard_gamma(prior.first[0] + included / 2)
        log_tau = np.log(gammas / (prior.first[1] + squares / 2))
        inside = rng.standard_gamma(prior.later[0] + included)
        log_odds = np.log(inside / rng.standard_gamma(prior.later[1] + genes - included))
    return np.stack([log_tau, log_odds])


def scale_move(
    rng: np.random.Generator,
    prior: Prior,
    columns: np.ndarray,
    quadratic: np.ndarray,
    linear: np.ndarray,
    dof: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Trade scale between each factor and its loadings, which Gibbs steps alone do very slowly.

    Multiplying the factors by c gives them the log prior `linear @ c - c @ quadratic @ c / 2`.
    Returns c, by which the loadings must be divided, and the column parameters to match.
    """
    proposals = rng.standard_normal(len(linear)) / math.sqrt(dof)
    thresholds = -rng.standard_exponential(len(linear)) - dof * proposals
    columns = columns.copy()
    hyper = np.array([prior.first, prior.later])
    scales = _accept_scales(prior.kind, hyper, columns[0], quadratic, linear, proposals, thresholds)
    return scales, columns


@kernel
def _draw_deltas(
    log_tau: np.ndarray, squares: np.ndarray, gammas: np.ndarray, first: float, later: float
) -> None:
    """Draw each δ_h = τ_h / τ_(h-1) in turn. A new δ_h moves every later τ by the same ratio."""
    tails = np.zeros(len(log_tau) + 1)
    for h in range(len(log_tau) - 1, -1, -1):
        tails[h] = tails[h + 1] + math.exp(log_tau[h]) * squares[h]
    previous = 0.0
    for h in range(len(log_tau)):
        rate = (later if h else first) + math.exp(previous - log_tau[h]) * tails[h] / 2
        previous += math.log(gammas[h] / rate)
        log_tau[h] = previous


@inlined
def _log_density(kind: int, hyper: np.ndarray, log_tau: np.ndarray, h: int) -> float:
    """The terms of the log density of ln τ that involve column h."""
    if kind == HORSESHOE:
        return log_tau[h] / 2 - math.log1p(math.exp(log_tau[h]))
    if kind == SPIKE_SLAB:
        return hyper[0, 0] * log_tau[h] - hyper[0, 1] * math.exp(log_tau[h])
    total = 0.0
    for i in range(h, min(h + 2, len(log_tau))):
        log_delta = log_tau[i] - (log_tau[i - 1] if i else 0.0)
        total += hyper[min(i, 1), 0] * log_delta - hyper[min(i, 1), 1] * math.exp(log_delta)
    return total


@kernel
def _accept_scales(
    kind: int,
    hyper: np.ndarray,
    log_tau: np.ndarray,
    quadratic: np.ndarray,
    linear: np.ndarray,
    proposals: np.ndarray,
    thresholds: np.ndarray,
) -> np.ndarray:
    scales = np.ones(len(log_tau))
    for h in range(len(log_tau)):
        c, old = math.exp(proposals[h]), log_tau[h]
        slope = linear[h] + quadratic[h, h]
        for other in range(len(log_tau)):
            slope -= quadratic[h, other] * scales[other]
        gain = (c - 1) * slope - (c * c - 1) * quadratic[h, h] / 2
        gain -= _log_density(kind, hyper, log_tau, h)
        log_tau[h] = old + 2 * proposals[h]
        if gain + _log_density(kind, hyper, log_tau, h) > thresholds[h]:
            scales[h] = c
        else:
            log_tau[h] = old
    return scales
