"""Opening a path, an AnnData or a DataFrame as a matrix, by blocks or whole."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError
from genefactor.inputs.files import existing
from genefactor.inputs.formats import anndata
from genefactor.inputs.formats.dataframe import from_frame
from genefactor.inputs.formats.detection import from_path
from genefactor.inputs.matrix import Matrix, Request, rows_at_once
from genefactor.inputs.samples.types import declared_types
from genefactor.progress import as_told
from genefactor.settings.general import READER_MEMORY
from genefactor.settings.values import is_url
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
    with ExitStack() as cleanup:
        request = Request(name_of(source), ReadSettings(**options), memory, scratch, cleanup)
        if isinstance(source, pd.DataFrame):
            yield from_frame(source, request)
        elif isinstance(source, str | os.PathLike):
            yield _from_location(source, request)
        else:
            yield anndata.from_object(source, request)


def _from_location(source: str | os.PathLike[str], request: Request) -> Matrix:
    path = existing(source)
    try:
        return from_path(path, request)
    except InputError as error:
        if is_url(request.name):  # the user has never seen the copy's path
            error.args = (str(error).replace(str(path), request.name),)
        raise


def read_anndata(source: Any, **options: Any) -> AnnData:
    """Read any input whole: samples x genes, with the values as in the file.

    `uns["genefactor_read"]` lists the `decisions` and `warnings` of the reader.
    """
    from anndata import AnnData

    with open_matrix(source, **options) as matrix:
        samples = declared_types(matrix.samples, ReadSettings(**options), matrix.name)
        values = _whole(matrix)
    notes = {
        "decisions": [*matrix.decisions, *as_told(samples.decisions)],
        "warnings": list(matrix.warnings),
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variable names are not unique")  # said in the notes
        return AnnData(values, samples.table, matrix.genes, uns={"genefactor_read": notes})


def name_of(source: Any) -> str:
    """What messages call an input."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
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
