"""A pandas DataFrame as a matrix."""

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_numeric_dtype

from genefactor.errors import InputError, examples
from genefactor.inputs.matrix import Matrix, Request, assemble
from genefactor.inputs.tables import orientation
from genefactor.inputs.tables.column_types import as_text, text_index
from genefactor.inputs.tables.headings import (
    ID_COLUMNS,
    describes_genes,
    describes_samples,
    is_summary,
    word,
)
from genefactor.inputs.tables.numbers import RowParser, decimal_mark, is_missing, is_number


def from_frame(frame: pd.DataFrame, request: Request) -> Matrix:
    """Samples x genes, unless `genes_in`, the ids or the headings say otherwise."""
    request.refuse_layer()
    names = list(text_index(frame.columns))
    ids, corner = text_index(frame.index), as_text(frame.index.name)
    numeric = [is_numeric_dtype(dtype) and not is_complex_dtype(dtype) for dtype in frame.dtypes]
    text = {j for j, plain in enumerate(numeric) if not plain and _is_text(frame.iloc[:, j])}
    used = list(range(len(names)))
    decisions = []
    unnamed = frame.index.name is None and frame.index.dtype.kind == "i"
    if names and unnamed and (0 in text or word(names[0]) in ID_COLUMNS):
        first = text_index(frame.iloc[:, 0])
        if word(names[0]) in ID_COLUMNS or first.nunique() > len(first) / 2:
            ids, corner = first, names[used.pop(0)]
            decisions.append(f"The ids are in the column {corner!r}.")
    described = {j for j in used if j in text or describes_genes(names[j])}
    genes_in, reason = (
        (request.genes_in and (request.genes_in, "genes_in says so"))
        or orientation.by_names(list(ids), [names[j] for j in used if j not in described])
        or orientation.by_headings([corner, *(names[j] for j in sorted(described))])
        or ("columns", "a DataFrame is samples x genes unless genes_in says otherwise")
    )
    decisions.append(f"Genes are in {genes_in}: {reason}.")
    rows = np.arange(len(ids))
    if genes_in == "columns":
        described |= {j for j in used if describes_samples(names[j]) or is_summary(names[j])}
    elif (summary := np.array([is_summary(name) for name in ids], dtype=bool)).any():
        rows = rows[~summary]
        decisions.append(f"Left out summary rows ({examples(ids[summary])}).")
    notes, values = sorted(described), [j for j in used if j not in described]
    if notes:
        decisions.append(f"Annotations, not values ({examples(names[j] for j in notes)}).")
    if not all(numeric[j] for j in values):
        frame = frame.copy(deep=False)
        for j in (j for j in values if not numeric[j]):
            frame.isetitem(j, _numbers(frame.iloc[:, j], ids, names[j], request.name))

    def read_rows(start: int, stop: int) -> np.ndarray:
        if genes_in == "rows":
            part = frame.iloc[:, values[start:stop]].iloc[rows]
        else:
            part = frame.iloc[start:stop].iloc[:, values]
        block = part.to_numpy(np.float64, na_value=np.nan)
        return np.ascontiguousarray(block.T if genes_in == "rows" else block)

    down = frame.iloc[:, notes].iloc[rows].set_axis(ids[rows])
    across = pd.DataFrame(index=text_index(names[j] for j in values))
    samples, genes = (across, down) if genes_in == "rows" else (down, across)
    if len(frame) and not values:
        raise InputError(f"{request.name} has no columns of numbers. Check how it was read.")
    return assemble(request.name, samples, genes, read_rows, decisions)


def _is_text(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    present = [cell for cell in map(as_text, column.iloc[:1000]) if not is_missing(cell)]
    return sum(map(is_number, present)) < len(present) / 2


def _numbers(column: pd.Series, ids: pd.Index, heading: str, name: str) -> np.ndarray:
    cells = list(map(as_text, column))
    parser = RowParser(lambda: decimal_mark(cells, None))
    return parser.parse(cells, lambda row: f"{name}, row {ids[row]!r}, column {heading!r}")
