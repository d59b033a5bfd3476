"""Dense and sparse arrays, wherever they lie and in whatever order they arrive, by samples.

What has to be transposed is laid out by sample piece by piece, so a block takes one contiguous read
from each. Pieces stay in memory up to a quarter of the budget, and go to a temporary file after.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
from scipy import sparse
from scipy.sparse import coo_array, csr_array

from genefactor.errors import InputError
from genefactor.inputs.files import reading
from genefactor.inputs.matrix import Block, Request, RowReader, usable_dtype
from genefactor.machine import slices

Slicer = Callable[[int, int], np.ndarray]
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # samples, genes, values

_LARGEST_PIECE = 2**25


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


def piece_bytes(request: Request) -> int:
    """How large a piece may be, given that arranging it takes several copies."""
    return min(request.memory // 32, _LARGEST_PIECE)


class _SpillingStore:
    def __init__(self, request: Request) -> None:
        self._request = request
        self._room = request.memory // 4
        self._file: IO[bytes] | None = None

    def put(self, array: np.ndarray) -> Slicer:
        """Keep an array, and return the function that slices its first axis."""
        array = np.ascontiguousarray(array)
        self._room -= array.nbytes
        if self._room >= 0:
            return lambda start, stop: array[start:stop]
        try:
            if self._file is None:
                path = self._request.temporary_folder() / "pieces"
                self._file = self._request.cleanup.enter_context(path.open("w+b"))
            file, offset = self._file, self._file.seek(0, 2)
            file.write(array.data)
            file.flush()
        except OSError as error:
            raise self._request.no_room(error) from error
        dtype, rest, row_bytes = array.dtype, array.shape[1:], array[:1].nbytes

        def take(start: int, stop: int) -> np.ndarray:
            file.seek(offset + start * row_bytes)
            return np.frombuffer(file.read((stop - start) * row_bytes), dtype).reshape(-1, *rest)

        return take


def from_lines(lines: Iterable[np.ndarray], genes_in: str, request: Request) -> RowReader:
    """Keep the rows of a table, each of which is one gene or one sample."""
    store = _SpillingStore(request)
    panels: list[tuple[int, int, Slicer]] = []
    waiting: list[np.ndarray] = []
    count = width = 0

    def flush() -> None:
        panel = np.array(waiting)
        panels.append(
            (count - len(waiting), count, store.put(panel.T if genes_in == "rows" else panel))
        )
        waiting.clear()

    for line in lines:
        waiting.append(line)
        count, width = count + 1, len(line)
        if len(waiting) * (line.nbytes + 128) >= piece_bytes(request):
            flush()
    if waiting:
        flush()

    def read_rows(start: int, stop: int) -> np.ndarray:
        block = np.empty((stop - start, count if genes_in == "rows" else width))
        for first, last, take in panels:
            if genes_in == "rows":
                block[:, first:last] = take(start, stop)
            elif (low := max(start, first)) < (high := min(stop, last)):
                block[low - start : high - start] = take(low - first, high - first)
        return block

    return read_rows


def from_entries(
    pieces: Iterable[Entries], shape: tuple[int, int], dtype: np.dtype, request: Request
) -> RowReader:
    """Keep the entries of a sparse samples x genes matrix, which may come in any order."""
    samples, genes = shape
    store = _SpillingStore(request)
    panels: list[tuple[int, int, Slicer, Slicer, Slicer]] = []
    counts = np.zeros(samples + 1, np.int64)
    for rows, columns, values in pieces:
        if len(rows):
            first, last = int(rows.min()), int(rows.max()) + 1
            at = (rows - first).astype(np.int32), columns.astype(np.int32, copy=False)
            panel = coo_array((values.astype(dtype, copy=False), at), (last - first, genes)).tocsr()
            pointers, indices, data = map(store.put, (panel.indptr, panel.indices, panel.data))
            panels.append((first, last, pointers, indices, data))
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

    def read_rows(start: int, stop: int) -> csr_array:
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

    return read_rows
