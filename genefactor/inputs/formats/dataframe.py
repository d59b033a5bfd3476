"""A pandas DataFrame as a matrix."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_numeric_dtype

from genefactor.errors import InputError, examples
from genefactor.inputs.formats.declared import (
    declared_orientation,
    remaining_request,
    without_rejects,
)
from genefactor.inputs.matrix import Matrix, Request, assemble
from genefactor.inputs.tables import orientation
from genefactor.inputs.tables.column_roles import share_of_numbers
from genefactor.inputs.tables.column_types import as_text, text_index
from genefactor.inputs.tables.headings import ID_COLUMNS, describes_genes, is_summary, word
from genefactor.inputs.tables.layouts import Layout, first_matching, layout_of
from genefactor.inputs.tables.numbers import RowParser, approximate, decimal_mark, missing_words
from genefactor.inputs.tables.value_columns import Columns, choose_columns

_EXAMINED_ROWS = 1000


def from_frame(frame: pd.DataFrame, request: Request, form: str | None = None) -> Matrix:
    """A DataFrame, which is samples x genes unless something says otherwise.

    `form` names the kind of file that it came from. There no orientation is the usual one.
    """
    request.refuse_layer()
    header = [*text_index(frame.columns), as_text(frame.index.name)]  # the index comes last
    layout = layout_of(request.name, header, request.options)
    words = missing_words(request.options.missing) | missing_words(layout.missing)
    plain = [is_numeric_dtype(dtype) and not is_complex_dtype(dtype) for dtype in frame.dtypes]
    text = {j for j, kind in enumerate(plain) if not kind and _is_text(frame.iloc[:, j], words)}
    decisions = [f"Read {request.name} as {form}."] if form else []
    at = _id_column(frame, header, text, layout)
    ids = text_index(frame.index if at == len(plain) else frame.iloc[:, at])
    if at < len(plain):
        decisions.append(f"The ids are in the column {header[at]!r}.")
    used = [j for j in range(len(plain)) if j != at]
    described = [
        j for j in used if j in text or describes_genes(header[j]) or is_summary(header[j])
    ]
    values = sorted(set(used) - set(described))
    rows, across = list(ids), [header[j] for j in values]
    headings = [header[j] for j in (at, *described)]
    if found := declared_orientation(request, layout, rows, across):
        genes_in, reason = found
    elif form:
        genes_in, reason = orientation.infer(request.name, rows, across, headings, rows.__len__)
    else:
        genes_in, reason = (
            orientation.by_names(rows, across)
            or orientation.by_headings(headings)
            or ("columns", "a DataFrame is samples x genes unless genes_in says otherwise")
        )
    decisions.append(f"Genes are in {genes_in}: {reason}.")
    kept = np.arange(len(ids))
    if genes_in == "rows" and (summary := np.array(list(map(is_summary, ids)), bool)).any():
        kept = kept[~summary]
        decisions.append(f"Left out summary rows ({examples(ids[summary])}).")

    def numbers(j: int) -> np.ndarray:
        return approximate(list(map(as_text, frame.iloc[kept[:_EXAMINED_ROWS], j])), ".")

    table = Columns(request.name, header, described, values, set(used) - text, numbers)
    choice = choose_columns(table, layout, request.options.columns, genes_in)
    values, annotations = list(choice.values), [header[j] for j in choice.annotations]
    if len(frame) and not values:
        raise InputError(f"{request.name} has no columns of numbers. Check how it was read.")
    decisions += choice.decisions
    if annotations:
        decisions.append(f"Annotations, not values ({examples(annotations)}).")
    frame = frame.copy(deep=False)
    for j in (j for j in values if not plain[j]):
        place = partial(_place, request.name, ids, header[j])
        frame.isetitem(j, _parsed(frame.iloc[:, j], words, place, decisions))

    def read_rows(start: int, stop: int) -> np.ndarray:
        if genes_in == "rows":
            part = frame.iloc[:, values[start:stop]].iloc[kept]
        else:
            part = frame.iloc[start:stop].iloc[:, values]
        block = part.to_numpy(np.float64, na_value=np.nan)
        return np.ascontiguousarray(block.T if genes_in == "rows" else block)

    down = frame.iloc[:, choice.annotations].iloc[kept].set_axis(ids[kept])
    over = pd.DataFrame(index=text_index(choice.values.values()))
    samples, genes = (over, down) if genes_in == "rows" else (down, over)
    genes, reader = without_rejects(genes, read_rows, layout, decisions)
    request = remaining_request(request, layout, annotations, choice.missing)
    return assemble(request, samples, genes, reader, decisions, choice.warnings)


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
    column: pd.Series, missing: frozenset[str], place: Callable[[int], str], decisions: list[str]
) -> np.ndarray:
    cells = list(map(as_text, column))
    parser = RowParser(lambda: decimal_mark(cells, None), missing)
    values = parser.parse(cells, place)
    decisions += [said for said in parser.decisions() if said not in decisions]
    return values


def _place(name: str, ids: pd.Index, heading: str, row: int) -> str:
    return f"{name}, row {ids[row]!r}, column {heading!r}"
