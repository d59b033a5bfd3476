"""Checksummed Zarr arrays, tables made of them, and the chunks of the prepared matrix."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import zarr
from scipy import sparse
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

from genefactor.errors import StoreError
from genefactor.machine import slices
from genefactor.names import DECLARED_TYPES
from genefactor.store.sealed import corrupt

_CHUNK_ELEMENTS = 2**20
_BUNDLE_CHUNK_BYTES = 2**24
_FLOAT_CODEC = BloscCodec(cname="lz4", clevel=1, shuffle="bitshuffle")

_MOST_CHUNK_ROWS = 4096  # a sparse chunk's rows are stored in 16 bits
_MOST_CHUNK_GENES = 256


def new_array(
    group: zarr.Group,
    name: str,
    shape: tuple[int, ...],
    dtype: Any,
    chunks: tuple[int, ...],
    *,
    codec: Any = None,
    about: dict[str, Any] | None = None,
) -> zarr.Array:
    """An empty array. Floats lose only a tenth, so they get the quickest of codecs."""
    codec = codec or (_FLOAT_CODEC if np.dtype(dtype).kind == "f" else None)
    return group.create_array(
        name,
        shape=shape,
        dtype=dtype,
        attributes=about,
        chunks=tuple(max(int(size), 1) for size in chunks),
        compressors=[codec, Crc32cCodec()] if codec else [Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
    )


def put_array(group: zarr.Group, name: str, values: np.ndarray) -> None:
    """Store a whole array of numbers, truth values or text, chunked along its first axis."""
    text = values.dtype.kind in "OUT"
    rows = max(_CHUNK_ELEMENTS // max(values[:1].size, 1), 1)
    pieces = max(-(-len(values) // rows), 1)
    chunks = (-(-len(values) // pieces), *values.shape[1:])
    dtype = str if text else values.dtype
    codec = None if values.dtype.kind == "f" else ZstdCodec(level=1)
    array = new_array(group, name, values.shape, dtype, chunks, codec=codec)
    if values.size:
        array[...] = values.astype(np.dtypes.StringDType()) if text else values


def read(array: Any, selection: Any = ...) -> np.ndarray:
    """Part of an array; text comes back as Python strings."""
    try:
        values = np.asarray(array[selection])
    except StoreError:
        raise
    except (ValueError, RuntimeError) as error:
        raise corrupt(str(array.store_path).removeprefix("file://"), "a checksum fails") from error
    return values.astype(object) if values.dtype.kind in "UT" else values


def put_bundle(
    group: zarr.Group, name: str, arrays: dict[str, np.ndarray], codec: Any = None, **about: Any
) -> None:
    """Store several arrays end to end, as one of bytes: Zarr costs milliseconds for every array."""
    layout = [[key, values.dtype.str, values.shape] for key, values in arrays.items()]
    data = np.concatenate([np.empty(0, np.uint8), *map(_as_bytes, arrays.values())])
    chunks, about = (min(len(data), _BUNDLE_CHUNK_BYTES),), {"layout": layout, **about}
    new_array(group, name, data.shape, np.uint8, chunks, codec=codec, about=about)[...] = data


def get_bundle(array: Any) -> dict[str, np.ndarray]:
    """The arrays that `put_bundle` stored."""
    data, arrays, start = read(array), {}, 0
    for key, dtype, shape in array.attrs["layout"]:
        stop = start + math.prod(shape) * np.dtype(dtype).itemsize
        arrays[key], start = data[start:stop].copy().view(dtype).reshape(shape), stop
    return arrays


def _as_bytes(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).reshape(-1).view(np.uint8)


def put_frame(group: zarr.Group, name: str, frame: pd.DataFrame, *, bundled: bool = False) -> None:
    """Store a table's columns, not its index: as a group of arrays, or as one bundle.

    Arrays are named by position, because users' column names are not safe as paths. Anything but
    plain numbers is kept as codes into its distinct texts, with -1 for a missing value.
    """
    columns, arrays = [], {}
    for position, (label, column) in enumerate(frame.items()):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            kind, arrays[f"{position}"] = "number", column.to_numpy()
        elif column.dtype.kind in "iuf":
            kind, arrays[f"{position}"] = "number", column.to_numpy(float, na_value=np.nan)
        else:
            kind = "category" if isinstance(column.dtype, pd.CategoricalDtype) else "text"
            if kind == "category":
                codes, levels = column.cat.codes.to_numpy(), column.cat.categories
            else:
                codes, levels = pd.factorize(column)
            arrays[f"{position}"] = codes.astype(np.int32)
            arrays[f"{position}_levels"] = np.array([str(level) for level in levels], dtype=object)
        columns.append([str(label), kind])
    about: dict[str, Any] = {"columns": columns, "rows": len(frame)}
    if DECLARED_TYPES in frame.attrs:
        about[DECLARED_TYPES] = frame.attrs[DECLARED_TYPES]
    if bundled:
        for key in [key for key in arrays if key.endswith("_levels")]:
            arrays[key] = np.frombuffer(json.dumps(arrays[key].tolist()).encode(), np.uint8)
        put_bundle(group, name, arrays, ZstdCodec(level=1), **about)
        return
    table = group.create_group(name, attributes=about)
    for key, values in arrays.items():
        put_array(table, key, values)


def get_frame(group: zarr.Group, name: str) -> pd.DataFrame:
    """The table that `put_frame` stored."""
    table: Any = group[name]
    arrays = _bundled_arrays(table) if isinstance(table, zarr.Array) else table
    columns: dict[str, Any] = {}
    for position, (label, kind) in enumerate(table.attrs["columns"]):
        values = read(arrays[f"{position}"])
        if kind == "number":
            columns[label] = values
            continue
        levels = read(arrays[f"{position}_levels"])
        texts = pd.Series(np.array([*levels, None], object)[values], dtype=object)
        columns[label] = pd.Categorical(texts, pd.unique(levels)) if kind == "category" else texts
    frame = pd.DataFrame(columns, index=pd.RangeIndex(table.attrs["rows"]))
    if DECLARED_TYPES in table.attrs:
        frame.attrs[DECLARED_TYPES] = table.attrs[DECLARED_TYPES]
    return frame


def _bundled_arrays(table: zarr.Array) -> dict[str, np.ndarray]:
    return {
        key: np.array(json.loads(values.tobytes()), object) if key.endswith("_levels") else values
        for key, values in get_bundle(table).items()
    }


@dataclass(frozen=True)
class Chunking:
    """The grid of chunks. It follows from the shape and the groups' `bounds` alone."""

    n_samples: int
    bounds: np.ndarray

    @property
    def row_chunk(self) -> int:
        """Rows in a chunk."""
        return _even_piece(self.n_samples, _MOST_CHUNK_ROWS)

    @property
    def gene_chunk(self) -> int:
        """Genes in a chunk: a multiple of 16."""
        largest = int(np.diff(self.bounds).max())
        return -(-_even_piece(largest, _MOST_CHUNK_GENES) // 16) * 16

    @cached_property
    def bands(self) -> list[slice]:
        """The rows of each chunk."""
        return slices(0, self.n_samples, self.row_chunk)

    @cached_property
    def tiles(self) -> list[slice]:
        """The stored positions of each chunk."""
        width = self.gene_chunk
        return [tile for a, b in pairwise(self.bounds.tolist()) for tile in slices(a, b, width)]

    def within_group(self, tile: slice) -> tuple[int, slice]:
        """A tile's group, and its place there."""
        group = int(np.searchsorted(self.bounds, tile.start, side="right")) - 1
        first = int(self.bounds[group])
        return group, slice(tile.start - first, tile.stop - first)


@dataclass(frozen=True)
class SparseChunk:
    """The matrix `entries + left @ right`.

    Centring fills a sparse matrix. But what its zeros become has low rank, even after weights,
    covariates and Pearson residuals, so only the counted values need an entry.
    """

    entries: Any  # a sparse array
    left: np.ndarray
    right: np.ndarray

    @property
    def T(self) -> "SparseChunk":
        """The transpose."""
        return SparseChunk(self.entries.T, self.right.T, self.left.T)

    def __matmul__(self, other: Any) -> np.ndarray:
        from genefactor.model.sparse_product import sparse_product  # Numba is slow to import

        other = other.toarray() if sparse.issparse(other) else other
        is_quick = self.entries.format == "csr" and other.ndim == 2 and other.dtype == np.float32
        product = sparse_product(self.entries, other) if is_quick else self.entries @ other
        return product + np.dot(self.left, self.right @ other)

    def dense(self) -> np.ndarray:
        """Every value, with each column's side by side in memory."""
        values = np.dot(self.right.T, self.left.T)
        values += self.entries.T.toarray()
        return values.T


def packed(entries: sparse.csc_array) -> dict[str, np.ndarray]:
    """A chunk's entries as they are stored: six bytes each."""
    return {
        "starts": entries.indptr.astype(np.int32),
        "rows": entries.indices.astype(np.uint16),
        "values": entries.data.astype(np.float32),
    }


def unpacked(arrays: Any, rows: int) -> sparse.csc_array:
    """What `packed` was given."""
    places = arrays["rows"].astype(np.int32), arrays["starts"]
    return sparse.csc_array((arrays["values"], *places), (rows, len(places[1]) - 1))


def _even_piece(total: int, most: int) -> int:
    """The size of the fewest equal pieces, so that little of the last chunk is padding."""
    return -(-total // -(-total // most))
