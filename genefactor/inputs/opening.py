"""Opening a path, an AnnData or a DataFrame as a matrix, with the reader that it needs."""

from __future__ import annotations

import os
import re
import shutil
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, examples
from genefactor.inputs.files import (
    HDF5,
    TAR,
    ZIP,
    existing,
    extract,
    open_hdf5,
    reading,
    start_of,
    unpacked,
    zip_names,
)
from genefactor.inputs.formats.anndata import from_group, from_loom, from_object, is_loom
from genefactor.inputs.formats.folders import (
    ZARR_ROOTS,
    contents,
    from_sample_files,
    is_one_sample,
    with_implied_header,
)
from genefactor.inputs.formats.frames import from_frame, from_objects
from genefactor.inputs.formats.tenx import (
    MarketFiles,
    from_10x_hdf5,
    from_market,
    genomes_in,
    is_market,
    market_files,
)
from genefactor.inputs.formats.text_tables import (
    from_gct,
    from_series_matrix,
    from_table,
    is_gct,
    is_series_matrix,
)
from genefactor.inputs.matrix import Matrix, Request, rows_at_once
from genefactor.inputs.remote import downloads
from genefactor.inputs.samples.types import declared_types
from genefactor.inputs.tables.binary import holds_tables
from genefactor.inputs.tables.cells import Grid, is_workbook, open_grids
from genefactor.inputs.tables.header import find_parts, head_of
from genefactor.inputs.tables.numbers import is_number, missing_words
from genefactor.names import file_name
from genefactor.progress import as_told
from genefactor.settings.general import READER_MEMORY
from genefactor.settings.values import concealed, is_url
from genefactor.stages.prepare.options import ReadSettings

if TYPE_CHECKING:
    from anndata import AnnData


@contextmanager
def open_matrix(
    source: Any,
    *,
    memory: int = READER_MEMORY,
    scratch: Path | None = None,
    **options: Any,
) -> Iterator[Matrix]:
    """Open a path, an AnnData or a DataFrame as samples x genes, with `ReadSettings`' options.

    What has to be transposed and does not fit in `memory` bytes goes to a temporary folder under
    `scratch`, which is removed on exit. The source is never changed.
    """
    with downloads(), ExitStack() as cleanup:
        request = Request(name_of(source), ReadSettings(**options), memory, scratch, cleanup)
        if isinstance(source, pd.DataFrame):
            yield from_frame(source, request)
        elif isinstance(source, str | os.PathLike):
            yield _with_short_name(_from_location(source, request), request.name)
        else:
            yield from_object(source, request)


def _from_location(source: str | os.PathLike[str], request: Request) -> Matrix:
    path = existing(source)
    try:
        return from_path(path, request)
    except InputError as error:
        if is_url(request.name):  # the user has never seen the copy's path
            error.args = (str(error).replace(str(path), request.name),)
        raise


def _with_short_name(matrix: Matrix, name: str) -> Matrix:
    """Decisions and warnings reach the files that get shared, so they name no folder."""

    def shortened(said: Any) -> Any:
        return said.replace(name, file_name(name), 1) if isinstance(said, str) else said

    decisions, warnings = (tuple(map(shortened, s)) for s in (matrix.decisions, matrix.warnings))
    return replace(matrix, decisions=decisions, warnings=warnings)


def read_anndata(source: Any, **options: Any) -> AnnData:
    """Read any input whole: samples x genes, with the values as in the file.

    `uns["genefactor_read"]` lists the `decisions` and `warnings` of the reader.
    """
    from anndata import AnnData

    with open_matrix(source, **options) as matrix:
        samples = declared_types(matrix.samples, ReadSettings(**options), matrix.name)
        values = _whole(matrix)
    notes = {
        "decisions": as_told([*matrix.decisions, *samples.decisions]),
        "warnings": list(matrix.warnings),
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variable names are not unique")  # said in the notes
        return AnnData(values, samples.table, matrix.genes, uns={"genefactor_read": notes})


def name_of(source: Any) -> str:
    """What messages call an input."""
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


def _whole(matrix: Matrix) -> Any:
    shape = len(matrix.samples), len(matrix.genes)
    if matrix.sparse:
        # scanpy's functions expect the matrix class rather than the array class.
        return sparse.csr_matrix(next(matrix.row_blocks(shape[0])))
    rows = rows_at_once(shape[1])
    values: np.ndarray = np.empty(0)
    for at, block in enumerate(matrix.row_blocks(rows)):
        if at == 0:
            values = np.empty(shape, block.dtype)
        values[at * rows : (at + 1) * rows] = block
    return values


def from_path(path: Path, request: Request, *, extracted: bool = False) -> Matrix:
    if holds_tables(path):
        return from_objects(path, request)
    if path.is_dir():
        return _from_folder(path, request, extracted)
    start = start_of(path)
    if start.startswith(HDF5):
        return _from_hdf5(path, request)
    if is_market(start):
        return from_market(market_files(path), request)
    if re.match(TAR, start) or (start.startswith(ZIP) and not is_workbook(path)):
        if extracted:
            raise InputError(f"{request.name} holds another archive. Unpack it first.")
        return _from_archive(path, request)
    grids = open_grids(path, name=request.name, encoding=request.options.encoding)
    if grids[0].worksheet is None:
        return _from_grid(grids[0], path, request)
    grid, others = _worksheet(grids, request)
    matrix = _from_grid(grid, path, request.with_options(layer=None))
    if not others:
        return matrix
    note = f"--layer can choose another worksheet: {examples(others)}."
    return replace(matrix, decisions=(*matrix.decisions, note))


def _from_grid(grid: Grid, path: Path, request: Request) -> Matrix:
    head = head_of(grid, missing_words(request.options.missing))
    if is_gct(head):
        request.require_layer()
        return from_gct(grid, head, request)
    if is_series_matrix(head):
        request.require_layer()
        return from_series_matrix(grid, request)
    parts = with_implied_header(grid, head, find_parts(grid, head, request.options))
    if is_one_sample(parts):
        return from_sample_files([path], request, ())
    request.require_layer()
    return from_table(grid, head, parts, request)


def _worksheet(grids: list[Grid], request: Request) -> tuple[Grid, list[str]]:
    """The sheet that --layer names, or the first whose numbers are not dwarfed by another's."""
    titles = [str(grid.worksheet) for grid in grids]
    if request.options.layer is not None:
        request.require_layer(titles, "worksheet")
        return grids[titles.index(request.options.layer)], []
    if len(grids) == 1:
        return grids[0], []
    sizes = [sum(is_number(cell) for _, row in head_of(grid) for cell in row) for grid in grids]
    chosen = next(at for at, size in enumerate(sizes) if size >= max(sizes) / 2)
    return grids[chosen], [titles[at] for at, size in enumerate(sizes) if size and at != chosen]


def _from_folder(folder: Path, request: Request, extracted: bool) -> Matrix:
    found = contents(folder, request.name)
    if found.kind == "zarr":
        return _from_zarr(found.paths[0], "", request)
    if found.kind == "market":
        return from_market(MarketFiles(*found.paths), request)
    if found.kind == "samples":
        return from_sample_files(found.paths, request, found.skipped)
    inner = f"{request.name.rstrip('/')}/{found.paths[0].relative_to(folder).as_posix()}"
    return from_path(existing(found.paths[0]), replace(request, name=inner), extracted=extracted)


def _from_archive(path: Path, request: Request) -> Matrix:
    if _begins_with(path, ZIP):
        members = map(PurePosixPath, zip_names(path))
        roots = [member.parts[:-1] for member in members if member.name in ZARR_ROOTS]
        if roots:
            from zarr.storage import ZipStore

            with reading(request.name):
                store = ZipStore(path, mode="r")
                top = min(roots, key=len)
                return _from_zarr(store, "/".join(top), request)
    folder = request.temporary_folder()
    extract(path, folder)
    try:
        return _from_folder(folder, request, extracted=True)
    except InputError as error:
        raise InputError(str(error).replace(str(folder), request.name)) from error


def _from_zarr(store: Any, prefix: str, request: Request) -> Matrix:
    import zarr

    with reading(request.name, "Zarr store"):
        # Consolidated metadata goes stale when a store is edited in place.
        root = zarr.open_group(store, path=prefix, mode="r", use_consolidated=False)
        request.cleanup.callback(root.store.close)
        if "obs" not in root or "var" not in root:
            raise InputError(
                f"{request.name} is a Zarr store without obs and var, so it is not AnnData or is "
                "incomplete. Write it with AnnData.write_zarr."
            )
        return from_group(root, "Zarr", request)


def _from_hdf5(path: Path, request: Request) -> Matrix:
    with reading(request.name):
        if not _begins_with(path, HDF5):  # HDF5 needs random access
            packed, path = path, request.temporary_folder() / "unpacked.h5"
            with unpacked(packed) as stream, path.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        try:
            root = request.cleanup.enter_context(open_hdf5(path))
        except BlockingIOError as error:
            raise InputError(
                f"{request.name} is open for writing in another program. Close it there."
            ) from error
        if "mod" not in root and "obs" in root and "var" in root:
            return from_group(root, "HDF5", request)
        if is_loom(root):
            return from_loom(root, request)
        if genomes_in(root):
            return from_10x_hdf5(root, request)
        raise InputError(
            f"{request.name} is an HDF5 file, but not AnnData, Loom or 10x Genomics: it holds "
            f"{examples(root) or 'nothing'}. Convert it to .h5ad."
        )


def _begins_with(path: Path, signature: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(signature)) == signature
