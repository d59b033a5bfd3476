"""A matrix in delimited text or a worksheet."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from genefactor.errors import InputError, examples
from genefactor.inputs import limits
from genefactor.inputs.formats.declared import (
    declared_orientation,
    remaining_request,
    without_rejects,
)
from genefactor.inputs.matrix import Matrix, Request, assemble
from genefactor.inputs.tables import orientation
from genefactor.inputs.tables.cells import Grid, Row, is_comment, padded
from genefactor.inputs.tables.column_roles import looks_measured
from genefactor.inputs.tables.column_types import annotation_frame, typed_columns
from genefactor.inputs.tables.header import TableParts, rows_from
from genefactor.inputs.tables.headings import describes_samples, is_summary, names_ids
from genefactor.inputs.tables.layouts import first_matching, globbed, layout_of
from genefactor.inputs.tables.numbers import approximate, decimal_mark, missing_words
from genefactor.inputs.tables.value_columns import Columns, choose_columns
from genefactor.inputs.tables.value_rows import ValueRows
from genefactor.inputs.transposing import from_lines


def from_table(grid: Grid, head: list[Row], parts: TableParts, request: Request) -> Matrix:
    """A table that does not say which way round it is."""
    header, layout = parts.header, parts.layout
    rows = [padded(cells, len(header)) for line, cells in head if line >= parts.first_line]
    ids = [cells[parts.ids] for cells in rows]
    _require_matrix(grid, parts, ids, request)
    across = [header[j] for j in parts.values]
    genes_in, reason = declared_orientation(request, layout, ids, across) or orientation.infer(
        grid.name,
        ids,
        across,
        [header[j] for j in (parts.ids, *parts.annotations)],
        lambda: sum(1 for _ in rows_from(grid, parts.first_line)),
    )
    rows = [cells for cells in rows if not (is_comment(cells) or is_summary(cells[parts.ids]))]
    some_values = (cells[j] for cells in rows[:50] for j in parts.values[:50])
    decimal = decimal_mark(some_values, grid.separator) or "."

    def numbers(j: int) -> np.ndarray:
        return approximate([cells[j] for cells in rows], decimal)

    table = Columns(grid.name, header, parts.annotations, parts.values, parts.numeric, numbers)
    choice = choose_columns(table, layout, request.options.columns, genes_in)
    parts = replace(parts, values=list(choice.values), annotations=choice.annotations)
    _require_names(grid, parts)
    request = remaining_request(
        request, layout, [header[j] for j in parts.annotations], choice.missing
    )
    decisions = [f"Read {grid.name} as {grid.form}.", f"Genes are in {genes_in}: {reason}."]
    body = ValueRows(grid, parts, genes_in, missing_words(request.options.missing))
    said = [*decisions, *choice.decisions]
    matrix = read_values(body, request, said, across=list(choice.values.values()))
    return replace(matrix, warnings=(*choice.warnings, *matrix.warnings))


def declared_columns(grid: Grid, parts: TableParts, request: Request) -> tuple[TableParts, Request]:
    """Apply the options and any known layout to a format that states which columns are samples."""
    header = parts.header
    layout = layout_of(grid.name, header, request.options)
    if globs := request.options.columns:
        parts = replace(
            parts, values=globbed(grid.name, globs, {j: header[j] for j in parts.values})
        )
    annotations = [header[j] for j in parts.annotations]
    ids = first_matching(layout.ids, annotations)
    request = remaining_request(request, layout, annotations, ())
    return parts, request.with_options(id_column=None if ids is None else annotations[ids])


def read_values(
    body: ValueRows,
    request: Request,
    decisions: Sequence[str],
    described: Sequence[tuple[str, Sequence[str]]] = (),
    across: Sequence[str] = (),
) -> Matrix:
    """Read the values.

    `described` adds annotations of the columns, and `across` gives ids in place of their headings.
    """
    grid, parts, by_gene = body.grid, body.parts, body.genes_in == "rows"
    width = len(parts.values)
    limits.check_shape(grid.name, *((width, 0) if by_gene else (0, width)))
    read_rows = from_lines(body.lines(), body.genes_in, request)
    rows = [
        (cells[parts.ids] or f"line {line}", [cells[j] for j in parts.values])
        for line, cells in parts.annotation_rows
    ]
    decisions = [*decisions, *body.decisions]
    if parts.annotations:
        names = examples((parts.header[j] or f"column {j + 1}" for j in parts.annotations), 12)
        decisions.append(f"Columns read as annotations, not values ({names}).")
    if rows:
        decisions.append(f"Rows read as annotations, not values ({examples(n for n, _ in rows)}).")
    across = across or [parts.header[j] for j in parts.values]
    sides = (across, [*described, *rows]), (body.ids, body.annotations())
    of_samples, of_genes = sides if by_gene else sides[::-1]
    samples = typed_columns(*of_samples, grid.separator, request.options)
    genes = annotation_frame(*of_genes, grid.separator)
    genes, read_rows = without_rejects(genes, read_rows, parts.layout, decisions)
    warnings = [*grid.encoding_warnings([*across, *body.ids]), *samples.warnings]
    decisions += samples.decisions
    return assemble(request, samples.table, genes, read_rows, decisions, warnings)


def _require_names(grid: Grid, parts: TableParts) -> None:
    if not parts.values:
        raise InputError(
            f"{grid.name} has only annotations ({examples(parts.header)}) and no samples. "
            "Give the expression matrix, or name its samples with --columns."
        )
    for column in parts.values:
        if not parts.header[column]:
            raise InputError(
                f"{grid.place(parts.first_line - 1, column)}: a column of values has no name. "
                "Name it or remove it."
            )


def _require_matrix(grid: Grid, parts: TableParts, ids: list[str], request: Request) -> None:
    header = parts.header
    if not any(header):
        raise InputError(
            f"{grid.place(parts.first_line)}: the first row holds numbers, so the table seems to "
            "have no header. Add one that names the columns; if this row is the header, write "
            "gene_id or sample_id in its first cell."
        )
    if not request.options.columns:
        _require_names(grid, replace(parts, values=parts.values[:1]))
    is_unknown = header[parts.ids] and not (names_ids(header[parts.ids]) or parts.layout.ids)
    if is_unknown and looks_measured(ids):
        raise InputError(
            f"{grid.place(parts.first_line, parts.ids)}: the first column holds values "
            f"({examples(ids, 3)}), not ids. Save the table with its row names, or give "
            "--id-column."
        )
    kinds = {
        describes_samples(header[j])
        for j in (parts.ids, *parts.annotations)
        if names_ids(header[j])
    }
    is_diann_report = {"Run", "Precursor.Id"} <= set(header)
    if is_diann_report or (len(kinds) == 2 and len(parts.values) <= 3):
        raise InputError(
            f"{grid.name} is in long form, with a row for each pair of gene and sample "
            f"({examples(header)}). Pivot it to one column for each sample."
        )
