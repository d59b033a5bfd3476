"""A matrix in delimited text or a worksheet."""

from collections.abc import Sequence
from dataclasses import replace

from genefactor.errors import InputError, examples
from genefactor.inputs import limits
from genefactor.inputs.matrix import Matrix, Request, assemble
from genefactor.inputs.tables import orientation
from genefactor.inputs.tables.cells import Grid, Row, padded
from genefactor.inputs.tables.column_roles import among_leading, looks_measured
from genefactor.inputs.tables.column_types import annotation_frame
from genefactor.inputs.tables.header import TableParts, rows_from
from genefactor.inputs.tables.headings import describes_samples, names_ids
from genefactor.inputs.tables.value_rows import ValueRows
from genefactor.inputs.transposing import from_lines


def from_table(grid: Grid, head: list[Row], parts: TableParts, request: Request) -> Matrix:
    """A table that does not say which way round it is."""
    header = parts.header
    ids = [
        padded(cells, len(header))[parts.ids] for line, cells in head if line >= parts.first_line
    ]
    _require_matrix(grid, parts, ids)
    if request.genes_in:
        genes_in, reason = request.genes_in, "--genes-in says so"
    else:
        genes_in, reason = orientation.infer(
            grid.name,
            ids,
            [header[j] for j in parts.values],
            [header[j] for j in (parts.ids, *parts.annotations)],
            lambda: sum(1 for _ in rows_from(grid, parts.first_line)),
        )
    if genes_in == "columns":
        traits = {j for j in parts.values if describes_samples(header[j])}
        traits |= among_leading(parts.values, {*parts.annotations, *traits})
        if values := [j for j in parts.values if j not in traits]:
            parts = replace(parts, values=values, annotations=sorted({*parts.annotations, *traits}))
    decisions = [f"Read {grid.name} as {grid.form}.", f"Genes are in {genes_in}: {reason}."]
    return read_values(ValueRows(grid, parts, genes_in), request, decisions)


def read_values(
    body: ValueRows,
    request: Request,
    decisions: Sequence[str],
    described: Sequence[tuple[str, Sequence[str]]] = (),
) -> Matrix:
    """Read the values. `described` annotates the columns, beyond what the parts holds."""
    grid, parts = body.grid, body.parts
    width = len(parts.values)
    limits.check_shape(grid.name, *((width, 0) if body.genes_in == "rows" else (0, width)))
    read_rows = from_lines(body.lines(), body.genes_in, request)
    rows = [
        (cells[parts.ids] or f"line {line}", [cells[j] for j in parts.values])
        for line, cells in parts.annotation_rows
    ]
    decisions, warnings = [*decisions, *body.decisions], []
    if parts.annotations:
        names = examples((parts.header[j] or f"column {j + 1}" for j in parts.annotations), 12)
        decisions.append(f"Columns read as annotations, not values ({names}).")
    if rows:
        decisions.append(f"Rows read as annotations, not values ({examples(n for n, _ in rows)}).")
    amid = [parts.header[j] for j in parts.annotations if parts.values[0] < j < parts.values[-1]]
    if amid and body.genes_in == "rows":
        warnings.append(
            f"{grid.name} has columns between its samples that were not read as samples: "
            f"{examples(amid)}."
        )
    down = annotation_frame(body.ids, body.annotations(), grid.separator)
    columns = [parts.header[j] for j in parts.values]
    across = annotation_frame(columns, [*described, *rows], grid.separator)
    samples, genes = (across, down) if body.genes_in == "rows" else (down, across)
    return assemble(grid.name, samples, genes, read_rows, decisions, warnings)


def _require_matrix(grid: Grid, parts: TableParts, ids: list[str]) -> None:
    header = parts.header
    if not any(header):
        raise InputError(
            f"{grid.place(parts.first_line)}: the first row holds numbers, so the table seems to "
            "have no header. Add one that names the columns; if this row is the header, write "
            "gene_id or sample_id in its first cell."
        )
    if not parts.values:
        raise InputError(
            f"{grid.name} has only annotations ({examples(header)}) and no samples. "
            "Give the expression matrix."
        )
    for column in parts.values:
        if not header[column]:
            raise InputError(
                f"{grid.place(parts.first_line - 1, column)}: a column of values has no name. "
                "Name it or remove it."
            )
    if header[parts.ids] and not names_ids(header[parts.ids]) and looks_measured(ids):
        raise InputError(
            f"{grid.place(parts.first_line, parts.ids)}: the first column holds values "
            f"({examples(ids, 3)}), not ids. Save the table with its row names."
        )
    kinds = {
        describes_samples(header[j])
        for j in (parts.ids, *parts.annotations)
        if names_ids(header[j])
    }
    if len(kinds) == 2 and len(parts.values) <= 3:
        raise InputError(
            f"{grid.name} is in long form, with a row for each pair of gene and sample "
            f"({examples(header)}). Pivot it to one column for each sample."
        )
