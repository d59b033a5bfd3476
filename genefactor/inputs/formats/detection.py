"""Choosing a file's reader by what it holds."""

import shutil
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from genefactor.errors import InputError, examples
from genefactor.inputs import archives, files
from genefactor.inputs.formats import anndata, folders, gct, geo, loom, objects, per_sample, tenx
from genefactor.inputs.formats.plain_table import from_table
from genefactor.inputs.matrix import Matrix, Request
from genefactor.inputs.tables.binary import is_binary_table
from genefactor.inputs.tables.cells import Grid, open_grids
from genefactor.inputs.tables.header import find_parts, head_of
from genefactor.inputs.tables.numbers import is_number, missing_words
from genefactor.inputs.tables.xlsx import is_workbook


def from_path(path: Path, request: Request, *, extracted: bool = False) -> Matrix:
    if path.is_dir():
        return _from_folder(path, request, extracted)
    start = files.start_of(path)
    if start.startswith(files.HDF5):
        return _from_hdf5(path, request)
    if tenx.is_market(start):
        return tenx.from_market(tenx.market_files(path), request)
    if files.is_tar(start) or (start.startswith(files.ZIP) and not is_workbook(path)):
        if extracted:
            raise InputError(f"{request.name} holds another archive. Unpack it first.")
        return _from_archive(path, request)
    if is_binary_table(start):
        return objects.from_objects(path, request)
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
    if gct.is_gct(head):
        request.refuse_layer()
        return gct.from_gct(grid, head, request)
    if geo.is_series_matrix(head):
        request.refuse_layer()
        return geo.from_series_matrix(grid, request)
    parts = per_sample.with_implied_header(grid, head, find_parts(grid, head, request.options))
    if per_sample.is_one_sample(parts):
        return per_sample.from_sample_files([path], request, ())
    request.refuse_layer()
    return from_table(grid, head, parts, request)


def _worksheet(grids: list[Grid], request: Request) -> tuple[Grid, list[str | None]]:
    """The sheet that --layer names, or the first whose numbers are not dwarfed by another's."""
    titles = [grid.worksheet for grid in grids]
    if request.options.layer is not None:
        if request.options.layer not in titles:
            raise InputError(
                f"{request.name} has no worksheet {request.options.layer!r}. "
                f"Give --layer with one of {examples(titles, 20)}."
            )
        return grids[titles.index(request.options.layer)], []
    if len(grids) == 1:
        return grids[0], []
    sizes = [sum(is_number(cell) for _, row in head_of(grid) for cell in row) for grid in grids]
    chosen = next(at for at, size in enumerate(sizes) if size >= max(sizes) / 2)
    return grids[chosen], [titles[at] for at, size in enumerate(sizes) if size and at != chosen]


def _from_folder(folder: Path, request: Request, extracted: bool) -> Matrix:
    found = folders.contents(folder, request.name)
    if found.kind == "zarr":
        return _from_zarr(found.paths[0], "", request)
    if found.kind == "market":
        return tenx.from_market(tenx.MarketFiles(*found.paths), request)
    if found.kind == "samples":
        return per_sample.from_sample_files(found.paths, request, found.skipped)
    inner = str(Path(request.name) / found.paths[0].relative_to(folder))
    return from_path(
        files.existing(found.paths[0]), replace(request, name=inner), extracted=extracted
    )


def _from_archive(path: Path, request: Request) -> Matrix:
    if _begins_with(path, files.ZIP):
        members = map(PurePosixPath, files.zip_names(path))
        roots = [member.parts[:-1] for member in members if member.name in folders.ZARR_ROOTS]
        if roots:
            from zarr.storage import ZipStore

            with files.reading(request.name):
                store = ZipStore(path, mode="r")
                top = min(roots, key=len)
                return _from_zarr(store, "/".join(top), request)
    folder = request.temporary_folder()
    archives.extract(path, folder)
    try:
        return _from_folder(folder, request, extracted=True)
    except InputError as error:
        raise InputError(str(error).replace(str(folder), request.name)) from error


def _from_zarr(store: Any, prefix: str, request: Request) -> Matrix:
    import zarr

    with files.reading(request.name, "Zarr store"):
        # Consolidated metadata goes stale when a store is edited in place.
        root = zarr.open_group(store, path=prefix, mode="r", use_consolidated=False)
        request.cleanup.callback(root.store.close)
        if "obs" not in root or "var" not in root:
            raise InputError(
                f"{request.name} is a Zarr store without obs and var, so it is not AnnData or is "
                "incomplete. Write it with AnnData.write_zarr."
            )
        return anndata.from_group(root, "Zarr", request)


def _from_hdf5(path: Path, request: Request) -> Matrix:
    with files.reading(request.name):
        if not _begins_with(path, files.HDF5):  # HDF5 needs random access
            packed, path = path, request.temporary_folder() / "unpacked.h5"
            with files.unpacked(packed) as stream, path.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        try:
            root = request.cleanup.enter_context(files.open_hdf5(path))
        except BlockingIOError as error:
            raise InputError(
                f"{request.name} is open for writing in another program. Close it there."
            ) from error
        if "mod" not in root and "obs" in root and "var" in root:
            return anndata.from_group(root, "HDF5", request)
        if loom.is_loom(root):
            return loom.from_loom(root, request)
        if tenx.genomes_in(root):
            return tenx.from_hdf5(root, request)
        raise InputError(
            f"{request.name} is an HDF5 file, but not AnnData, Loom or 10x Genomics: it holds "
            f"{examples(root) or 'nothing'}. Convert it to .h5ad."
        )


def _begins_with(path: Path, signature: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(signature)) == signature
