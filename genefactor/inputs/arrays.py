"""Dense and compressed arrays in memory, HDF5 or Zarr, read by blocks of samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from genefactor.errors import InputError
from genefactor.inputs.files import reading
from genefactor.inputs.matrix import Block, Request, RowReader, usable_dtype
from genefactor.inputs.transposing import Entries, from_entries, piece_bytes
from genefactor.machine import slices


@dataclass(frozen=True)
class Compressed:
    """A CSR or CSC matrix, whose three arrays may be on disk."""

    data: Any
    indices: Any
    indptr: Any
    shape: tuple[int, ...]
    by_row: bool

    @classmethod
    def stored(cls, group: Any, shape: Any, *, by_row: bool) -> "Compressed":
        arrays = group["data"], group["indices"], group["indptr"]
        return cls(*arrays, tuple(int(size) for size in shape), by_row)


def row_reader(array: Any, request: Request, *, transpose: bool = False) -> tuple[RowReader, bool]:
    """How to read the array's rows (or with `transpose` its columns), and whether it is sparse."""
    if sparse.issparse(array):
        held = array if array.format in ("csr", "csc") else array.tocsr()
        array = Compressed(held.data, held.indices, held.indptr, held.shape, held.format == "csr")
    if isinstance(array, Compressed):
        if transpose:
            array = replace(array, shape=array.shape[::-1], by_row=not array.by_row)
        return _compressed_reader(array, request), True
    dtype = usable_dtype(request.name, array.dtype)
    lazy_sparse = hasattr(array, "compute") and sparse.issparse(array[:1, :1].compute())

    def read_rows(start: int, stop: int) -> Block:
        with reading(request.name):
            block = array[:, start:stop].T if transpose else array[start:stop]
            if hasattr(block, "compute"):  # a Dask array
                block = block.compute(scheduler="synchronous")
            if lazy_sparse:
                return sparse.csr_array(block, dtype=dtype)
            if np.ma.isMaskedArray(block):
                return np.ascontiguousarray(np.ma.filled(block.astype(np.float64), np.nan))
            return np.ascontiguousarray(block, dtype=dtype)

    return read_rows, lazy_sparse


def _compressed_reader(matrix: Compressed, request: Request) -> RowReader:
    name = request.name
    dtype = usable_dtype(name, matrix.data.dtype)
    major, minor = matrix.shape if matrix.by_row else matrix.shape[::-1]
    if matrix.indptr.shape != (major + 1,):
        raise _damaged(name)
    pointers = np.asarray(matrix.indptr[:], dtype=np.int64)
    stored = min(matrix.data.shape[0], matrix.indices.shape[0])
    if pointers[0] != 0 or (np.diff(pointers) < 0).any() or pointers[-1] > stored:
        raise _damaged(name)

    def entries(low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
        with reading(name):
            values = np.array(matrix.data[low:high], dtype=dtype)
            indices = np.asarray(matrix.indices[low:high])
        # SciPy trusts indices, and would write outside its arrays.
        if len(indices) and not 0 <= indices.min() <= indices.max() < minor:
            raise _damaged(name)
        return values, indices.astype(np.int32)

    def read_rows(start: int, stop: int) -> Block:
        ends = pointers[start : stop + 1]
        arrays = *entries(int(ends[0]), int(ends[-1])), ends - ends[0]
        block = sparse.csr_array(arrays, shape=(stop - start, minor))
        block.sum_duplicates()
        return block

    def pieces() -> Iterator[Entries]:
        step = max(piece_bytes(request) // 16, 1)
        for part in slices(0, int(pointers[-1]), step):
            values, rows = entries(part.start, part.stop)
            counts = np.diff(pointers.clip(part.start, part.stop))
            yield rows, np.arange(major, dtype=np.int32).repeat(counts), values

    return read_rows if matrix.by_row else from_entries(pieces(), (minor, major), dtype, request)


def _damaged(name: str) -> InputError:
    return InputError(
        f"{name} is damaged: the indices of its sparse matrix do not fit its shape. "
        "Download, copy or save it again."
    )
