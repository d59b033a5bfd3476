"""Dense and sparse arrays, wherever they lie and in whatever order they arrive, by samples.

What has to be transposed is laid out by sample piece by piece, so a block takes one contiguous read
from each. Pieces stay in memory up to a quarter of the budget, and go to a temporary file after.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import coo_array, csr_array

from genefactor.inputs.files import reading
from genefactor.inputs.request import Request
from genefactor.machine import slices

Block: TypeAlias = np.ndarray | csr_array
RowReader = Callable[[int, int], Block]  # the samples from start up to stop
Slicer = Callable[[int, int], np.ndarray]
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # samples, genes, values

_LARGEST_PIECE = 2**25


@dataclass(frozen=True)
class Values:
    """A matrix of samples x genes, to be read by blocks."""

    read: RowReader
    sparse: bool = False

    def of_genes(self, kept: np.ndarray) -> "Values":
        return replace(self, read=lambda start, stop: self.read(start, stop)[:, kept])

    def with_gaps(self, gaps: list[float]) -> "Values":
        """With NaN for these values."""

        def masked(values: np.ndarray) -> np.ndarray:
            # In the stored precision, or a float32's -99.9 would not be found.
            dtype = np.promote_types(values.dtype, np.float32)
            return np.where(np.isin(values, np.array(gaps, dtype)), np.nan, values.astype(dtype))

        def read(start: int, stop: int) -> Block:
            if isinstance(block := self.read(start, stop), np.ndarray):
                return masked(block)
            if 0 in gaps:
                return masked(block.toarray())
            return csr_array((masked(block.data), block.indices, block.indptr), block.shape)

        return Values(read, self.sparse and 0 not in gaps)


class Compressed(NamedTuple):
    """A CSR or CSC matrix, whose three arrays may be on disk."""

    data: Any
    indices: Any
    indptr: Any
    shape: tuple[int, ...]
    format: str


def has_infinity(block: Block) -> bool:
    values = block if isinstance(block, np.ndarray) else block.data
    return values.dtype.kind == "f" and bool(np.isinf(values).any())


def from_array(array: Any, request: Request, *, transpose: bool = False) -> Values:
    """The rows of an array of any kind, or with `transpose` its columns."""
    if sparse.issparse(array) and array.format not in ("csr", "csc"):
        array = array.tocsr()
    if hasattr(array, "indptr"):
        return _from_compressed(array, request, transpose)
    dtype = _block_dtype(request, array.dtype)
    is_lazy = hasattr(array, "compute")  # a Dask array
    is_sparse = is_lazy and sparse.issparse(array[:1, :1].compute())

    def read(start: int, stop: int) -> Block:
        with reading(request.name):
            block = array[:, start:stop].T if transpose else array[start:stop]
            block = block.compute(scheduler="synchronous") if is_lazy else block
            if np.ma.isMaskedArray(block):
                return np.ascontiguousarray(np.ma.filled(block.astype(np.float64), np.nan))
            return (csr_array if is_sparse else np.ascontiguousarray)(block, dtype=dtype)

    return Values(read, is_sparse)


def _block_dtype(request: Request, stored: np.dtype) -> np.dtype:
    if stored.kind not in "biuf":
        raise request.refusal(f"holds values of type {stored}, not numbers. Convert them first.")
    is_narrow = stored.kind == "b" or (stored.kind == "f" and stored.itemsize < 4)
    return np.dtype(np.float32) if is_narrow else stored.newbyteorder("=")


def _from_compressed(matrix: Compressed, request: Request, transpose: bool) -> Values:
    dtype = _block_dtype(request, matrix.data.dtype)
    major, minor = map(int, matrix.shape if matrix.format == "csr" else matrix.shape[::-1])
    damage = request.refusal(
        "is damaged: the indices of its sparse matrix do not fit its shape. "
        "Download, copy or save it again."
    )
    if matrix.indptr.shape != (major + 1,):
        raise damage
    pointers = np.asarray(matrix.indptr[:], dtype=np.int64)
    stored = min(matrix.data.shape[0], matrix.indices.shape[0])
    if pointers[0] != 0 or (np.diff(pointers) < 0).any() or pointers[-1] > stored:
        raise damage

    def entries(low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
        with reading(request.name):
            values = np.array(matrix.data[low:high], dtype=dtype)
            indices = np.asarray(matrix.indices[low:high])
        # SciPy trusts indices, and would write outside its arrays.
        if len(indices) and not 0 <= indices.min() <= indices.max() < minor:
            raise damage
        return values, indices.astype(np.int32)

    def read(start: int, stop: int) -> Block:
        ends = pointers[start : stop + 1]
        arrays = *entries(int(ends[0]), int(ends[-1])), ends - ends[0]
        block = csr_array(arrays, shape=(stop - start, minor))
        block.sum_duplicates()
        return block

    def pieces() -> Iterator[Entries]:
        for part in slices(0, int(pointers[-1]), piece_bytes(request) // 16 + 1):
            values, rows = entries(part.start, part.stop)
            counts = np.diff(pointers.clip(part.start, part.stop))
            yield rows, np.arange(major, dtype=np.int32).repeat(counts), values

    if (matrix.format == "csr") != transpose:
        return Values(read, sparse=True)
    return from_entries(pieces(), (minor, major), dtype, request)


def piece_bytes(request: Request) -> int:
    """How large a piece may be, given that arranging it takes several copies."""
    return min(request.memory // 32, _LARGEST_PIECE)


def _keeper(request: Request) -> Callable[[np.ndarray], Slicer]:
    """A function that keeps an array, in memory or on disk, and returns how to slice its rows."""
    room = request.memory // 4

    @cache
    def file() -> IO[bytes]:
        return request.cleanup.enter_context((request.temporary_folder() / "pieces").open("w+b"))

    def keep(array: np.ndarray) -> Slicer:
        nonlocal room
        array = np.ascontiguousarray(array)
        if (room := room - array.nbytes) >= 0:
            return lambda start, stop: array[start:stop]
        with request.writing():
            offset = file().seek(0, 2)
            file().write(array.data)
            file().flush()
        dtype, rest, row_bytes = array.dtype, array.shape[1:], array[:1].nbytes

        def take(start: int, stop: int) -> np.ndarray:
            file().seek(offset + start * row_bytes)
            return np.frombuffer(file().read((stop - start) * row_bytes), dtype).reshape(-1, *rest)

        return take

    return keep


def from_lines(lines: Iterator[np.ndarray], genes_in: str, request: Request) -> Values:
    """Keep the rows of a table, each of which is one gene or one sample."""
    keep, panels, count = _keeper(request), [], 0
    for line in lines:
        panel = np.array([line, *islice(lines, piece_bytes(request) // (line.nbytes + 128))])
        panels.append((count, count + len(panel), keep(panel.T if genes_in == "rows" else panel)))
        count += len(panel)

    def read(start: int, stop: int) -> np.ndarray:
        block = np.empty((stop - start, count if genes_in == "rows" else len(line)))
        for first, last, take in panels:
            if genes_in == "rows":
                block[:, first:last] = take(start, stop)
            elif (low := max(start, first)) < (high := min(stop, last)):
                block[low - start : high - start] = take(low - first, high - first)
        return block

    return Values(read)


def from_entries(
    pieces: Iterable[Entries], shape: tuple[int, int], dtype: np.dtype, request: Request
) -> Values:
    """Keep the entries of a sparse samples x genes matrix, which may come in any order."""
    samples, genes = shape
    keep, panels, counts = _keeper(request), [], np.zeros(samples + 1, np.int64)
    for rows, columns, values in pieces:
        if len(rows):
            first, last = int(rows.min()), int(rows.max()) + 1
            at = (rows - first).astype(np.int32), columns.astype(np.int32, copy=False)
            panel = coo_array((values.astype(dtype, copy=False), at), (last - first, genes)).tocsr()
            panels.append((first, last, keep(panel.indptr), keep(panel.indices), keep(panel.data)))
            counts[first + 1 : last + 1] += np.diff(panel.indptr)
    entries_before = counts.cumsum()

    def gather(start: int, stop: int) -> csr_array:
        parts = [(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, dtype))]
        for first, last, pointers, indices, data in panels:
            if (low := max(start, first)) < (high := min(stop, last)):
                ends = pointers(low - first, high - first + 1)
                span = int(ends[0]), int(ends[-1])
                owners = np.arange(low - start, high - start, dtype=np.int32).repeat(np.diff(ends))
                parts.append((owners, indices(*span), data(*span)))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return coo_array((values, (rows, columns)), (stop - start, genes)).tocsr()

    ahead = 0, gather(0, 0)

    def read(start: int, stop: int) -> csr_array:
        # Small blocks are cut from a larger one, or each would visit every piece.
        nonlocal ahead
        first, held = ahead
        if not first <= start <= stop <= first + held.shape[0]:
            most = entries_before[start] + piece_bytes(request) // 8
            end = int(np.searchsorted(entries_before, most, "right")) - 1
            if end <= stop:
                return gather(start, stop)
            first, held = ahead = start, gather(start, end)
        return held[start - first : stop - first]

    return Values(read, sparse=True)
