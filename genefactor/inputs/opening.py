"""Opening a path, an AnnData or a DataFrame as a matrix, and telling whether it has changed."""

import hashlib
import os
import re
import shutil
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, examples
from genefactor.inputs.arrays import from_array
from genefactor.inputs.files import (
    HDF5,
    TAR,
    ZIP,
    existing,
    extract,
    is_clutter,
    reading,
    start_of,
    unpacked,
)
from genefactor.inputs.formats.anndata import (
    chosen_in_object,
    from_group,
    from_loom,
    from_object,
    in_memory,
    layers_of,
    open_root,
)
from genefactor.inputs.formats.frames import from_frame, from_objects, holds_tables, parquet_parts
from genefactor.inputs.formats.text_tables import from_table, stated_parts
from genefactor.inputs.formats.tools import (
    contents,
    from_10x_hdf5,
    from_market,
    from_sample_files,
    is_market,
    is_one_sample,
    market_files,
    tool_parts,
)
from genefactor.inputs.matrix import Matrix
from genefactor.inputs.remote import downloads, known_as
from genefactor.inputs.request import Request
from genefactor.inputs.samples.types import declared_types
from genefactor.inputs.tables.cells import Grid, is_workbook, open_grids
from genefactor.inputs.tables.header import head_of
from genefactor.inputs.tables.numbers import is_number
from genefactor.machine import slices
from genefactor.progress import as_told
from genefactor.settings.general import READER_MEMORY
from genefactor.settings.values import concealed
from genefactor.stages.prepare.options import ReadSettings

if TYPE_CHECKING:
    from anndata import AnnData

_HASHED_CELLS = 2**22  # at once


@contextmanager
def open_matrix(
    source: Any, *, memory: int = READER_MEMORY, scratch: Path | None = None, **options: Any
) -> Iterator[Matrix]:
    """Open a path, an AnnData or a DataFrame as samples x genes, with `ReadSettings`' options.

    What has to be transposed and does not fit in `memory` bytes goes to a temporary folder under
    `scratch`, which is removed on exit. The source is never changed.
    """
    with downloads(), ExitStack() as cleanup:
        request = Request(_name_of(source), ReadSettings(**options), cleanup, memory, scratch)
        if isinstance(source, str | os.PathLike):
            yield _from_path(existing(source), request)
        else:
            yield (from_frame if isinstance(source, pd.DataFrame) else from_object)(source, request)


def read_anndata(source: Any, **options: Any) -> "AnnData":
    """Read any input whole: samples x genes, with the values as in the file.

    `uns["genefactor_read"]` lists the `decisions` and `warnings` of the reader.
    """
    from anndata import AnnData

    with open_matrix(source, **options) as matrix:
        samples = declared_types(matrix.samples, ReadSettings(**options), matrix.name)
        whole = next(matrix.row_blocks(len(matrix.samples)))
    # scanpy expects the matrix class, and a dense block may be a view of the user's own.
    values = sparse.csr_matrix(whole) if matrix.sparse else np.require(whole, None, ["O", "W"])
    decisions = as_told([*matrix.decisions, *samples.decisions])
    notes = {"decisions": decisions, "warnings": list(matrix.warnings)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variable names are not unique")  # said in the notes
        return AnnData(values, samples.table, matrix.genes, uns={"genefactor_read": notes})


def _name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return concealed(os.fspath(source))
    if isinstance(source, pd.DataFrame):
        return "the DataFrame"
    from anndata import AnnData

    if isinstance(source, AnnData):
        return "the AnnData object"
    raise InputError(
        f"A {type(source).__name__} cannot be read as a matrix, which needs the ids of its genes "
        "and samples. Give a path, an AnnData or a DataFrame."
    )


def _from_path(path: Path, request: Request, *, extracted: bool = False) -> Matrix:
    if holds_tables(path):
        return from_objects(path, request)
    if path.is_dir():
        return _from_folder(path, request, extracted)
    if (start := start_of(path)).startswith(HDF5):
        return _from_hdf5(path, request)
    if is_market(start):
        return from_market(market_files(path), request)
    if re.match(TAR, start) or (start.startswith(ZIP) and not is_workbook(path)):
        if extracted:
            raise request.refusal("holds another archive. Unpack it first.")
        extract(path, folder := request.temporary_folder())
        with known_as({request.name: folder}):
            return _from_folder(folder, request, extracted=True)
    grid = _chosen_grid(open_grids(path, request.options.encoding, None, request.name), request)
    request = request.with_options(layer=None) if grid.worksheet else request
    head = head_of(grid, request.options.missing)
    parts = stated_parts(grid, head, request) or tool_parts(grid, head, request)
    if is_one_sample(parts):
        return from_sample_files([path], request)
    return from_table(grid, head, parts, request)


def _chosen_grid(grids: list[Grid], request: Request) -> Grid:
    """The worksheet that --layer names, or the first whose numbers are not dwarfed by another's."""
    sheets = {str(grid.worksheet): grid for grid in grids}
    if grids[0].worksheet and request.options.layer is not None:
        request.require_layer(sheets, "worksheet")
        return sheets[request.options.layer]
    if len(grids) == 1:
        return grids[0]
    sizes = {t: sum(is_number(c) for _, row in head_of(sheets[t]) for c in row) for t in sheets}
    chosen = next(title for title, size in sizes.items() if size >= max(sizes.values()) / 2)
    if others := [title for title, size in sizes.items() if size and title != chosen]:
        request.say(f"--layer can choose another worksheet: {examples(others)}.")
    return sheets[chosen]


def _from_folder(folder: Path, request: Request, extracted: bool) -> Matrix:
    kind, paths, skipped = contents(folder, request.name)
    if kind == "zarr":
        with reading(request.name, "Zarr store"):
            return from_group(open_root(paths[0], request), "Zarr", request)
    if kind == "market":
        return from_market(paths, request)
    if skipped:
        request.say(f"Files that are not samples ({examples(skipped)}).")
    if len(paths) > 1:
        return from_sample_files(paths, request)
    inner = f"{request.name.rstrip('/')}/{paths[0].relative_to(folder).as_posix()}"
    return _from_path(existing(paths[0]), replace(request, name=inner), extracted=extracted)


def _from_hdf5(path: Path, request: Request) -> Matrix:
    with reading(request.name), path.open("rb") as file:
        if file.read(len(HDF5)) != HDF5:  # it is compressed, and HDF5 needs random access
            packed, path = path, request.temporary_folder() / "unpacked.h5"
            with unpacked(packed) as stream, path.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        root = open_root(path, request)
        if "mod" not in root and "obs" in root:
            return from_group(root, "HDF5", request)
        if "row_attrs" in root and "col_attrs" in root:
            return from_loom(root, request)
        return from_10x_hdf5(root, request)


def fingerprint(source: Any) -> str:
    """The SHA-256 of the content, which tells a changed input from one that was moved or touched.

    Of a folder only the files that are read count. Of an AnnData, X, layers, raw, obs and var do.
    """
    digest, name = hashlib.sha256(), _name_of(source)
    with reading(name):
        if isinstance(source, str | os.PathLike):
            if not (path := existing(source)).is_dir() and not _read_with(path, name):
                return _file_hash(path)
            parts = _of_files(path, name)
        else:
            parts = _of_frame(source) if isinstance(source, pd.DataFrame) else _of_anndata(source)
        for part in parts:
            content: Any = part.encode() if isinstance(part, str) else np.ascontiguousarray(part)
            digest.update(content)
    return digest.hexdigest()


def _file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_with(path: Path, name: str) -> list[Path]:
    """What is read of a folder, or with a Matrix Market file. Faults are for the reader."""
    with suppress(InputError):
        if path.is_dir():
            return parquet_parts(path) or contents(path, name).paths
        if is_market(start_of(path)):
            return market_files(path)
    return []


def _of_files(path: Path, name: str) -> Iterator[Any]:
    parts = _read_with(path, name)
    if not path.is_dir():
        yield " ".join(map(_file_hash, parts))
        return
    for part in parts:
        for file in _files_under(part) if part.is_dir() else [part]:
            yield ascii((file.relative_to(path).parts, _file_hash(file)))


def _files_under(folder: Path) -> Iterator[Path]:
    seen = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        folders[:] = [] if real in seen else sorted(f for f in folders if not is_clutter(f))
        seen.add(real)
        paths = (Path(parent, file) for file in sorted(files) if not is_clutter(file))
        yield from filter(Path.is_file, paths)


def _of_frame(frame: pd.DataFrame) -> Iterator[Any]:
    yield ascii((frame.shape, frame.index.names, list(frame.columns))) + ascii(frame.index.tolist())
    for _, column in frame.items():
        yield str(dtype := column.dtype)
        is_plain = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
        yield column if is_plain else ascii(column.tolist())
        if isinstance(dtype, pd.CategoricalDtype):
            yield ascii(dtype.categories.tolist())


def _of_anndata(adata: Any) -> Iterator[Any]:
    has_raw = adata.raw is not None and "raw" not in adata.layers
    for table in (adata.obs, adata.var, *([adata.raw.var] if has_raw else [])):
        yield from _of_frame(in_memory(table))
    request = Request(_name_of(adata), ReadSettings(), ExitStack())
    for layer in (*layers_of(adata), *[None] * (adata.X is not None)):
        array = chosen_in_object(adata, layer)[0]
        yield ascii((layer, tuple(array.shape)))
        by_column = getattr(array, "format", "") == "csc"  # which then needs no transposing
        length, width = array.shape[::-1] if by_column else array.shape
        values = from_array(array, request, transpose=by_column)
        for rows in slices(0, length, _HASHED_CELLS // max(width, 1) + 1):
            block: Any = values.read(rows.start, rows.stop)
            yield f"{block.dtype} {by_column}"
            yield from [block.data, block.indices, block.indptr] if values.sparse else [block]
