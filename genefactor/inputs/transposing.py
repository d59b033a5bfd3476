"""Matrices that arrive in pieces and in the wrong order, and leave by blocks of samples.

Each piece is laid out by sample as it arrives, so a block takes one contiguous read from each.
Pieces stay in memory up to a quarter of the budget, and go to a temporary file after that.
"""

from collections.abc import Callable, Iterable
from typing import IO

import numpy as np
from scipy.sparse import coo_array, csr_array

from genefactor.inputs.matrix import Request, RowReader

Slicer = Callable[[int, int], np.ndarray]
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # samples, genes, values

_LARGEST_PIECE = 2**25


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
