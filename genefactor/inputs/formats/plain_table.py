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
from genefactor.inputs.tables.header import Layout, rows_from
from genefactor.inputs.tables.headings import describes_samples, names_ids
from genefactor.inputs.tables.value_rows import Body
from genefactor.inputs.transposing import from_lines


def from_table(grid: Grid, head: list[Row], layout: Layout, request: Request) -> Matrix:
    """A table that does not say which way round it is."""
    header = layout.header
    ids = [
        padded(cells, len(header))[layout.ids] for line, cells in head if line >= layout.first_line
    ]
    _require_matrix(grid, layout, ids)
    if request.genes_in:
        genes_in, reason = request.genes_in, "--genes-in says so"
    else:
        genes_in, reason = orientation.infer(
            grid.name,
            ids,
            [header[j] for j in layout.values],
            [header[j] for j in (layout.ids, *layout.notes)],
            lambda: sum(1 for _ in rows_from(grid, layout.first_line)),
        )
    if genes_in == "columns":
        traits = {j for j in layout.values if describes_samples(header[j])}
        traits |= among_leading(layout.values, {*layout.notes, *traits})
        if values := [j for j in layout.values if j not in traits]:
            layout = replace(layout, values=values, notes=sorted({*layout.notes, *traits}))
    decisions = [f"Read {grid.name} as {grid.form}.", f"Genes are in {genes_in}: {reason}."]
    return read_body(Body(grid, layout, genes_in), request, decisions)


def read_body(
    body: Body,
    request: Request,
    decisions: Sequence[str],
    described: Sequence[tuple[str, Sequence[str]]] = (),
) -> Matrix:
    """Read the values. `described` annotates the columns, beyond what the layout holds."""
    grid, layout = body.grid, body.layout
    width = len(layout.values)
    limits.check_shape(grid.name, *((width, 0) if body.genes_in == "rows" else (0, width)))
    read_rows = from_lines(body.lines(), body.genes_in, request)
    rows = [
        (cells[layout.ids] or f"line {line}", [cells[j] for j in layout.values])
        for line, cells in layout.described
    ]
    decisions, warnings = [*decisions, *body.decisions], []
    if layout.notes:
        names = examples((layout.header[j] or f"column {j + 1}" for j in layout.notes), 12)
        decisions.append(f"Columns read as annotations, not values ({names}).")
    if rows:
        decisions.append(f"Rows read as annotations, not values ({examples(n for n, _ in rows)}).")
    amid = [layout.header[j] for j in layout.notes if layout.values[0] < j < layout.values[-1]]
    if amid and body.genes_in == "rows":
        warnings.append(
            f"{grid.name} has columns between its samples that were not read as samples: "
            f"{examples(amid)}."
        )
    down = annotation_frame(body.ids, body.annotations(), grid.separator)
    columns = [layout.header[j] for j in layout.values]
    across = annotation_frame(columns, [*described, *rows], grid.separator)
    samples, genes = (across, down) if body.genes_in == "rows" else (down, across)
    return assemble(grid.name, samples, genes, read_rows, decisions, warnings)


def _require_matrix(grid: Grid, layout: Layout, ids: list[str]) -> None:
    header = layout.header
    if not any(header):
        raise InputError(
            f"{grid.place(layout.first_line)}: the first row holds numbers, so the table seems to "
            "have no header. Add one that names the columns; if this row is the header, write "
            "gene_id or sample_id in its first cell."
        )
    if not layout.values:
        raise InputError(
            f"{grid.name} has only annotations ({examples(header)}) and no samples. "
            "Give the expression matrix."
        )
    for column in layout.values:
        if not header[column]:
            raise InputError(
                f"{grid.place(layout.first_line - 1, column)}: a column of values has no name. "
                "Name it or remove it."
            )
    if header[layout.ids] and not names_ids(header[layout.ids]) and looks_measured(ids):
        raise InputError(
            f"{grid.place(layout.first_line, layout.ids)}: the first column holds values "
            f"({examples(ids, 3)}), not ids. Save the table with its row names."
        )
    kinds = {
        describes_samples(header[j]) for j in (layout.ids, *layout.notes) if names_ids(header[j])
    }
    if len(kinds) == 2 and len(layout.values) <= 3:
        raise InputError(
            f"{grid.name} is in long form, with a row for each pair of gene and sample "
            f"({examples(header)}). Pivot it to one column for each sample."
        )
