"""A CSR matrix times a dense one, in float32. SciPy's product is no quicker than a dense one."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from genefactor.model.simd import f32, kernel

_WIDTH = 32  # columns whose sums stay in registers


def sparse_product(matrix: Any, other: np.ndarray) -> np.ndarray:
    """`matrix @ other`."""
    columns = other.shape[1]
    strips = np.zeros((-(-columns // _WIDTH), len(other), _WIDTH), f32)
    for strip, start in zip(strips, range(0, columns, _WIDTH), strict=True):
        strip[:, : columns - start] = other[:, start : start + _WIDTH]
    starts, places = (np.ascontiguousarray(a, np.int32) for a in (matrix.indptr, matrix.indices))
    return _product(starts, places, np.ascontiguousarray(matrix.data, f32), strips)[:, :columns]


@intrinsic
def _gather(_context: Any, out: Any, weights: Any, places: Any, rows: Any, count: Any) -> Any:
    """`out = weights[:count] @ rows[places[:count]]`, given the arrays' addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, index = ir.VectorType(ir.FloatType(), _WIDTH), ir.IntType(32)
        zero, first = ir.Constant(lanes, None), ir.Constant(ir.VectorType(index, _WIDTH), None)
        pointers = (kind.as_pointer() for kind in (lanes, ir.FloatType(), index, lanes))
        target, scalars, numbers, vectors = map(builder.inttoptr, arguments, pointers)
        total = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range(builder, arguments[4]) as loop:
            weight, at = (builder.load(builder.gep(a, [loop.index])) for a in (scalars, numbers))
            spread = builder.insert_element(zero, weight, index(0))
            spread = builder.shuffle_vector(spread, zero, first)
            row = builder.load(builder.gep(vectors, [at]), align=4)
            product = builder.fmul(spread, row, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        builder.store(builder.load(total), target, align=4)
        return context.get_dummy_value()

    return types.void(*[types.intp] * 5), generate


@kernel
def _product(starts: Any, places: Any, values: Any, strips: Any) -> np.ndarray:
    product = np.empty((len(starts) - 1, len(strips) * _WIDTH), f32)
    for strip in range(len(strips)):
        rows = np.intp(strips[strip].ctypes.data)
        for row in range(len(product)):
            out = np.intp(product.ctypes.data) + 4 * (row * product.shape[1] + strip * _WIDTH)
            skip, count = 4 * np.intp(starts[row]), np.intp(starts[row + 1] - starts[row])
            weights, at = np.intp(values.ctypes.data) + skip, np.intp(places.ctypes.data) + skip
            _gather(out, weights, at, rows, count)  # type: ignore[call-arg]
    return product
