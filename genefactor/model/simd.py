"""Building blocks for kernels that run across a strip of genes in SIMD."""

from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from genefactor.model.compiling import Kernel

# Genes side by side in a strip. 100 factors of them fit the first-level cache.
LANES = 64

# NumPy's error model drops the test for division by zero, which would stop vectorisation.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}
kernel = partial(Kernel, nogil=True, **_OPTIONS)
summing_kernel = partial(Kernel, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
inlined = partial(Kernel, forceinline=True, **_OPTIONS)

f32 = np.float32


@inlined
def log(x: Any) -> Any:
    """The natural logarithm of a positive, normal float32. libm's does not vectorise."""
    bits = f32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa in [1/√2, √2)
    mantissa = np.int32(bits - np.int32(exponent << 23)).view(f32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    z = s * s
    series = f32(2) + z * (f32(2 / 3) + z * (f32(2 / 5) + z * (f32(2 / 7) + z * f32(2 / 9))))
    return s * series + f32(exponent) * f32(0.6931471805599453)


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
def combine_rows(out: Any, gram: Any, strip: Any, h: int, start: int, stop: int) -> None:
    """`out[:] = gram[h, start:stop] @ strip[start:stop]` for C-contiguous float32 arrays."""
    weights = np.intp(gram.ctypes.data) + 4 * (h * gram.shape[1] + start)
    rows = np.intp(strip.ctypes.data) + 4 * LANES * start
    _combine_rows(np.intp(out.ctypes.data), weights, rows, stop - start)  # type: ignore[call-arg]


def to_strips(values: np.ndarray) -> np.ndarray:
    """(rows, genes) as (strips, rows, LANES), the last strip padded with zeros."""
    strips = aligned_strips(-(-values.shape[1] // LANES), len(values))
    for number, strip in enumerate(strips):
        part = values[:, number * LANES : (number + 1) * LANES]
        strip[:, : part.shape[1]] = part
    return strips


def from_strips(strips: np.ndarray, genes: int) -> np.ndarray:
    """The values that `to_strips` was given."""
    return strips.transpose(1, 0, 2).reshape(strips.shape[1], -1)[:, :genes]


def aligned_strips(count: int, rows: int) -> np.ndarray:
    """Zeros of shape (count, rows, LANES) whose rows start on cache lines."""
    size = count * rows * LANES
    spare = np.zeros(size + 16, f32)
    offset = -spare.ctypes.data % 64 // 4
    return spare[offset : offset + size].reshape(count, rows, LANES)
