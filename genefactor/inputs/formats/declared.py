"""What text tables and DataFrames share once a layout or the options describe their columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.inputs.matrix import Request, RowReader, keep_genes
from genefactor.inputs.tables import orientation
from genefactor.inputs.tables.layouts import Layout, first_matching, matching


def declared_orientation(
    request: Request, layout: Layout, rows: Sequence[str], columns: Sequence[str]
) -> tuple[str, str] | None:
    """Where the genes are and why, if an option or the table's tool says so."""
    options = request.options
    if options.genes_in:
        return options.genes_in, "--genes-in says so"
    if layout.tool:
        return "rows", f"the table has the columns of {layout.tool}"
    if options.columns or options.symbol_column:
        flag = "--columns" if options.columns else "--symbol-column"
        return orientation.by_names(rows, columns) or ("rows", f"{flag} implies it")
    return None


def remaining_request(
    request: Request, layout: Layout, annotations: Sequence[str], missing: Sequence[str]
) -> Request:
    """The request without the options that chose the columns, and with what the layout adds."""
    symbols = first_matching(layout.symbols, annotations)
    return request.with_options(
        columns=None,
        id_column=None,
        symbol_column=None if symbols is None else annotations[symbols],
        missing=(*request.options.missing, *missing),
    )


def without_rejects(
    genes: pd.DataFrame, read_rows: RowReader, layout: Layout, decisions: list[str]
) -> tuple[pd.DataFrame, RowReader]:
    """Leave out the rows that the tool marks as decoys or contaminants."""
    marks = genes.iloc[:, matching(layout.rejects, list(map(str, genes.columns)))].isin(["+"])
    rejected = marks.any(axis=1).to_numpy()
    if not rejected.any():
        return genes, read_rows
    decisions.append(
        f"Left out {counted(rejected.sum(), 'row')} that {layout.tool} marks as "
        f"{examples(marks.columns[marks.any()])}."
    )
    return genes[~rejected], keep_genes(read_rows, np.flatnonzero(~rejected))
