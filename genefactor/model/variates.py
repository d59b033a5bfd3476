"""Random numbers in SIMD: one xoshiro128++ generator per lane, seeded from a NumPy generator.

Uniforms carry 31 bits, so normals reach 6.6 standard deviations and exponentials 22.
"""

import math
from typing import Any

import numpy as np

from genefactor.model.simd import LANES, f32, inlined, kernel, log

u32 = np.uint32
COORDINATOR = 0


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
