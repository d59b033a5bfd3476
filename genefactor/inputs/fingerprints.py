"""Hashes of content, which tell a changed input from one that was only moved or touched."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import InputError
from genefactor.inputs.arrays import row_reader
from genefactor.inputs.files import existing, is_clutter, reading, start_of
from genefactor.inputs.formats.anndata import chosen_in_object, in_memory, layers_of
from genefactor.inputs.formats.folders import contents
from genefactor.inputs.formats.tenx import is_market, market_files
from genefactor.inputs.matrix import Request, rows_at_once
from genefactor.inputs.opening import name_of
from genefactor.inputs.tables.binary import parquet_parts
from genefactor.machine import slices
from genefactor.settings.general import READER_MEMORY
from genefactor.stages.prepare.options import ReadSettings


def fingerprint(source: Any) -> str:
    """The SHA-256 of a file, a folder, a DataFrame or an AnnData (X, layers, raw, obs and var)."""
    digest, name = hashlib.sha256(), name_of(source)
    if isinstance(source, pd.DataFrame):
        _add_frame(digest, source)
    elif isinstance(source, str | os.PathLike):
        path = existing(source)
        with reading(name):
            if path.is_dir():
                _add_folder(digest, path, name)
            elif ids := _id_files(path):
                digest.update(" ".join(map(_file_hash, (path, *ids))).encode())
            else:
                return _file_hash(path)
    else:
        _add_anndata(digest, source, name)
    return digest.hexdigest()


def _file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _id_files(path: Path) -> tuple[Path, ...]:
    """The genes and cells that are read with a Matrix Market file. Faults are for the reader."""
    with suppress(InputError):
        if is_market(start_of(path)):
            found = market_files(path)
            return found.features, found.barcodes
    return ()


def _add_folder(digest: Any, folder: Path, name: str) -> None:
    """Only the files that would be read count: logs and results beside them may change."""
    try:
        parts = parquet_parts(folder) or contents(folder, name).paths
    except InputError:
        parts = [folder]
    for part in parts:
        for path in _files_under(part) if part.is_dir() else [part]:
            digest.update(ascii((path.relative_to(folder).parts, _file_hash(path))).encode())


def _files_under(folder: Path) -> Iterator[Path]:
    seen = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        folders[:] = [] if real in seen else sorted(f for f in folders if not is_clutter(f))
        seen.add(real)
        for file in sorted(files):
            if not is_clutter(file) and Path(parent, file).is_file():
                yield Path(parent, file)


def _add_frame(digest: Any, frame: pd.DataFrame) -> None:
    digest.update(ascii((frame.shape, frame.index.names, list(frame.columns))).encode())
    digest.update(ascii(frame.index.tolist()).encode())
    for _, column in frame.items():
        digest.update(str(column.dtype).encode())
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            digest.update(np.ascontiguousarray(column).data)
        else:
            digest.update(ascii(column.tolist()).encode())
        if isinstance(column.dtype, pd.CategoricalDtype):
            digest.update(ascii(column.cat.categories.tolist()).encode())


def _add_anndata(digest: Any, adata: Any, name: str) -> None:
    has_raw = adata.raw is not None and "raw" not in adata.layers
    for table in (adata.obs, adata.var, *([adata.raw.var] if has_raw else [])):
        _add_frame(digest, in_memory(table))
    for layer in (*layers_of(adata), *[None] * (adata.X is not None)):
        array = chosen_in_object(adata, layer)[0]
        digest.update(ascii((layer, tuple(array.shape))).encode())
        _add_array(digest, array, name)


def _add_array(digest: Any, array: Any, name: str) -> None:
    # CSC is hashed by columns, which needs no transposing.
    by_column = getattr(array, "format", "") == "csc" or not getattr(array, "by_row", True)
    length, width = array.shape[::-1] if by_column else array.shape
    with ExitStack() as cleanup:
        request = Request(name, ReadSettings(), READER_MEMORY, None, cleanup)
        read_rows, _ = row_reader(array, request, transpose=by_column)
        for rows in slices(0, length, rows_at_once(width)):
            block = read_rows(rows.start, rows.stop)
            digest.update(f"{block.dtype} {by_column}".encode())
            parts = (
                [block]
                if isinstance(block, np.ndarray)
                else [block.data, block.indices, block.indptr]
            )
            for part in parts:
                digest.update(np.ascontiguousarray(part).reshape(-1).data)
