"""A matrix in a DataFrame, or in a file that holds such tables."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_numeric_dtype

from genefactor.errors import InputError, examples
from genefactor.inputs.arrays import row_reader
from genefactor.inputs.formats.text_tables import (
    assemble_table,
    remaining_request,
    table_orientation,
)
from genefactor.inputs.matrix import Matrix, Request, assemble, other_layers
from genefactor.inputs.tables.binary import read_tables
from genefactor.inputs.tables.column_types import annotation_frame, as_text, text_index
from genefactor.inputs.tables.header import TableParts, share_of_numbers
from genefactor.inputs.tables.headings import ID_COLUMNS, describes_genes, is_summary, orient, word
from genefactor.inputs.tables.layouts import Layout, first_matching, layout_of
from genefactor.inputs.tables.numbers import RowParser, approximate, decimal_mark, missing_words
from genefactor.inputs.tables.value_columns import choose_columns
from genefactor.inputs.tables.value_rows import LAST_ROWS, footers, left_out
from genefactor.progress import Said

_EXAMINED_ROWS = 1000
_DWARFED = 4  # a matrix has this many times the cells of the annotations that are saved with it


def from_frame(frame: pd.DataFrame, request: Request, form: str | None = None) -> Matrix:
    """A DataFrame, which is samples x genes unless something says otherwise.

    `form` says what was read, if that was a file. There no orientation is the usual one.
    """
    request.require_layer()
    header = [*text_index(frame.columns), as_text(frame.index.name)]  # the index comes last
    layout = layout_of(request.name, header, request.options)
    words = missing_words(request.options.missing) | missing_words(layout.missing)
    plain = [is_numeric_dtype(dtype) and not is_complex_dtype(dtype) for dtype in frame.dtypes]
    text = {j for j, kind in enumerate(plain) if not kind and _is_text(frame.iloc[:, j], words)}
    decisions: list[Said] = [form] if form else []
    at = _id_column(frame, header, text, layout)
    ids = text_index(frame.index if at == len(plain) else frame.iloc[:, at])
    if at < len(plain):
        decisions.append(f"The ids are in the column {header[at]!r}.")
    used = set(range(len(plain))) - {at}
    described = {
        j for j in used if j in text or describes_genes(header[j]) or is_summary(header[j])
    }
    values = sorted(used - described)
    parts = TableParts(header, 0, at, sorted(described), values, (), used - text, layout)
    usual = (0, "") if form else (-1, "a DataFrame is usually samples x genes")
    genes_in, said = table_orientation(
        request, parts, list(ids), ids.__len__ if form else None, usual
    )

    def numbers(rows: Any, columns: Any) -> np.ndarray:
        return approximate(list(map(as_text, frame.iloc[rows, columns])), ".")

    is_row = ~np.array(list(map(is_summary, ids)), bool)
    last, some = max(len(ids) - LAST_ROWS, 0), values[:_EXAMINED_ROWS]
    for i in footers(
        list(ids[:last]), list(ids[last:]), lambda i: numbers(last + i, some), genes_in
    ):
        is_row[last + i] = False
    kept = np.flatnonzero(is_row)
    of_column = partial(numbers, kept[:_EXAMINED_ROWS])
    choice = choose_columns(request.name, parts, of_column, request.options.columns, genes_in)
    parts = replace(parts, values=(values := list(choice.values)), annotations=choice.annotations)
    if len(frame) and not values:
        raise InputError(f"{request.name} has no columns of numbers. Check how it was read.")
    decisions += [said, *choice.decisions]
    if not is_row.all():
        decisions.append(left_out(list(ids[~is_row]), "of totals or other summaries"))
    frame = frame.copy(deep=False) if is_row.all() else frame.take(kept)
    for j in (j for j in values if not plain[j]):
        place = partial(_place, request.name, ids[kept], header[j])
        frame.isetitem(j, _parsed(frame.iloc[:, j], words, place, decisions))

    def read_rows(start: int, stop: int) -> np.ndarray:
        if genes_in == "rows":
            part = frame.iloc[:, values[start:stop]]
        else:
            part = frame.iloc[start:stop].iloc[:, values]
        block = part.to_numpy(np.float64, na_value=np.nan)
        return np.ascontiguousarray(block.T if genes_in == "rows" else block)

    down = frame.iloc[:, choice.annotations].set_axis(ids[kept])
    over = pd.DataFrame(index=text_index(choice.values.values()))
    samples, genes = (over, down) if genes_in == "rows" else (down, over)
    request = remaining_request(request, parts, choice.missing)
    return assemble_table(request, parts, samples, genes, read_rows, decisions)


def _id_column(frame: pd.DataFrame, header: list[str], text: set[int], layout: Layout) -> int:
    """The declared column, or the first if the index only numbers the rows, or else the index."""
    if (declared := first_matching(layout.ids, header)) is not None:
        return declared
    if frame.shape[1] and frame.index.name is None and frame.index.dtype.kind == "i":
        if word(header[0]) in ID_COLUMNS:
            return 0
        if 0 in text and text_index(frame.iloc[:, 0]).nunique() > len(frame) / 2:
            return 0
    return frame.shape[1]


def _is_text(column: pd.Series, missing: frozenset[str]) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    cells = map(as_text, column.iloc[:_EXAMINED_ROWS])
    return 0 <= share_of_numbers(cell for cell in cells if cell not in missing) < 0.5


def _parsed(
    column: pd.Series, missing: frozenset[str], place: Callable[[int], str], decisions: list[Said]
) -> np.ndarray:
    cells = list(map(as_text, column))
    parser = RowParser(lambda: decimal_mark(cells, None), missing)
    values = parser.parse(cells, place)
    decisions += [said for said in parser.decisions() if said not in decisions]
    return values


def _place(name: str, ids: pd.Index, heading: str, row: int) -> str:
    return f"{name}, row {ids[row]!r}, column {heading!r}"


def from_objects(path: Path, request: Request) -> Matrix:
    """The only matrix in an R, Parquet or Feather file, or the one that --layer names."""
    form, tables = read_tables(path)
    request.require_layer(list(filter(None, tables)), "matrix")
    largest = max(table.size for table in tables.values())
    large = [name for name, table in tables.items() if table.size * _DWARFED >= largest]
    # edgeR's and tximport's lists have their counts among other matrices.
    found = [name for name in large if name.rpartition("$")[2] == "counts"] or large
    if len(found) > 1 and not request.options.layer:
        raise InputError(
            f"{request.name} has several matrices. Give --layer with one of {examples(tables, 20)}."
        )
    table = tables.pop(name := request.options.layer or found[0])
    said = f"Read {request.name} as {form}{name and f', from its object {name!r}'}"
    said, request = said + other_layers(tables), request.with_options(layer=None)
    if isinstance(table, pd.DataFrame):
        return from_frame(table, request, said)
    rows, columns = text_index(table.index), text_index(table.columns)
    usual = 1, "R usually has them there"
    genes_in = request.options.genes_in or orient(request.name, [*rows], [*columns], [usual])[0]
    read_rows, _ = row_reader(table.values, request, transpose=genes_in == "rows")
    samples, genes = map(
        annotation_frame, (columns, rows) if genes_in == "rows" else (rows, columns)
    )
    decisions = [said, f"Genes are in {genes_in}."]
    return assemble(request, samples, genes, read_rows, decisions, sparse=True, barcodes=True)
