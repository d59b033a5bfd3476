"""A matrix in an .rds, .RData, Parquet or Feather file."""

from pathlib import Path

import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.inputs.arrays import row_reader
from genefactor.inputs.formats.dataframe import from_frame
from genefactor.inputs.matrix import Matrix, Request, assemble
from genefactor.inputs.tables import orientation
from genefactor.inputs.tables.binary import SparseTable, read_tables
from genefactor.inputs.tables.column_types import text_index

_DWARFED = 4  # a matrix has this many times the cells of the annotations that are saved with it


def from_objects(path: Path, request: Request) -> Matrix:
    """The file's only matrix, or the one that --layer names."""
    form, tables = read_tables(path)
    name = _chosen(tables, request)
    table, others = tables[name], [other for other in tables if other != name]
    if name:
        form += f", from its object {name!r}"
    if others:
        form += f"; --layer can choose {examples(others)} instead"
    request = request.with_options(layer=None)
    if isinstance(table, pd.DataFrame):
        return from_frame(table, request, form)
    rows, columns = text_index(table.index), text_index(table.columns)
    inferred = orientation.by_names(list(rows), list(columns)) or ("rows",)  # as is usual in R
    genes_in = request.options.genes_in or inferred[0]
    read_rows, _ = row_reader(table.values, request, transpose=genes_in == "rows")
    samples, genes = (columns, rows) if genes_in == "rows" else (rows, columns)
    decisions = [f"Read {request.name} as {form}.", f"Genes are in {genes_in}."]
    frames = pd.DataFrame(index=samples), pd.DataFrame(index=genes)
    return assemble(request, *frames, read_rows, decisions, sparse=True, barcodes=True)


def _chosen(tables: dict[str, pd.DataFrame | SparseTable], request: Request) -> str:
    layer = request.options.layer
    if "" in tables:
        request.refuse_layer()
    if layer is None:
        largest = max(table.size for table in tables.values())
        large = [name for name, table in tables.items() if table.size * _DWARFED >= largest]
        # edgeR's and tximport's lists have their counts among other matrices.
        found = [name for name in large if name.rpartition("$")[2] == "counts"] or large
    else:
        found = [name for name in tables if name == layer]
    if len(found) != 1:
        problem = "several matrices" if found else f"no matrix {layer!r}"
        raise InputError(
            f"{request.name} holds {problem}. Give --layer with one of {examples(tables, 20)}."
        )
    return found[0]
