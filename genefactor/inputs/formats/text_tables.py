"""A matrix in delimited text or a worksheet: a plain table, GCT, or a GEO series matrix."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from genefactor.errors import InputError, counted, examples
from genefactor.inputs import limits
from genefactor.inputs.arrays import from_lines
from genefactor.inputs.matrix import Matrix, Request, RowReader, assemble, keep_genes
from genefactor.inputs.tables.cells import Grid, Row, filled_width, is_comment, padded, tidy
from genefactor.inputs.tables.column_types import annotation_frame, typed_columns
from genefactor.inputs.tables.header import TableParts, looks_measured, rows_from
from genefactor.inputs.tables.headings import (
    by_names,
    describes_samples,
    infer,
    is_summary,
    names_ids,
)
from genefactor.inputs.tables.layouts import Layout, first_matching, globbed, layout_of, matching
from genefactor.inputs.tables.numbers import approximate, decimal_mark, missing_words
from genefactor.inputs.tables.value_columns import Columns, choose_columns
from genefactor.inputs.tables.value_rows import ValueRows

_GCT_MISSING = "-666"  # in annotations
_BEGIN = "!series_matrix_table_begin"
_END = "!series_matrix_table_end"
_KEPT = {"title": "title", "source_name_ch1": "source", "source_name_ch2": "source_ch2"}


def from_table(grid: Grid, head: list[Row], parts: TableParts, request: Request) -> Matrix:
    """A table that does not say which way round it is."""
    header, layout = parts.header, parts.layout
    rows = [padded(cells, len(header)) for line, cells in head if line >= parts.first_line]
    ids = [cells[parts.ids] for cells in rows]
    _require_matrix(grid, parts, ids, request)
    across = [header[j] for j in parts.values]
    genes_in, reason = declared_orientation(request, layout, ids, across) or infer(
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


def is_gct(head: list[Row]) -> bool:
    return _version_row(head) is not None


def from_gct(grid: Grid, head: list[Row], request: Request) -> Matrix:
    request.refuse_transposing("a GCT file")
    at = _version_row(head) or 0
    version = "".join(head[at][1])[1:].replace(",", ".")
    rows = ((line, [tidy(cell) for cell in cells]) for line, cells in grid.rows())
    line, cells = next(islice(rows, at + 1, None), (head[at][0] + 1, []))
    sizes = " ".join(cells).split()
    if len(sizes) not in (2, 4) or not all(re.fullmatch(r"[0-9]{1,9}", size) for size in sizes):
        raise InputError(
            f"{grid.place(line)}: a GCT file gives its numbers of genes and samples here (and in "
            "version 1.3, of row and column annotations). Correct the line."
        )
    genes, samples, notes, traits = [*map(int, sizes), 1, 0][:4]
    line, header = next(rows, (line + 1, []))
    header = header[: filled_width(header)]
    ids = next((j for j, cell in enumerate(head[at][1]) if cell), 0)
    first = ids + 1 + notes
    if len(header) != first + samples or not samples:
        raise InputError(
            f"{grid.place(line)}: the header names {max(len(header) - first, 0):,} samples, but "
            f"the file declares {samples:,}. Correct the declared size, or download it again."
        )
    described = [
        (number, ["" if cell == _GCT_MISSING else cell for cell in padded(cells, len(header))])
        for number, cells in islice(rows, traits)
    ]
    start = (described[-1][0] if described else line) + 1
    columns = list(range(ids + 1, len(header)))
    parts = TableParts(header, start, ids, columns[:notes], columns[notes:], described)
    parts, request = declared_columns(grid, parts, request)
    body = ValueRows(grid, parts, missing=missing_words(request.options.missing))
    decisions = [f"Read {grid.name} as GCT {version}, which has genes in rows."]
    matrix = read_values(body, request, decisions)
    if (found := len(body.ids) + len(body.summaries)) != genes:
        raise InputError(
            f"{grid.name} declares {genes:,} genes but holds {found:,}. If it was cut short, "
            "download it again; if it was edited, correct the declared size."
        )
    return matrix


def _version_row(head: list[Row]) -> int | None:
    texts = ("".join(cells) for _, cells in head[:5])
    return next((at for at, text in enumerate(texts) if re.fullmatch(r"#1[.,][23]", text)), None)


def is_series_matrix(head: list[Row]) -> bool:
    return any(_key(cells).startswith(("!series_", "!sample_")) for _, cells in head[:5])


def from_series_matrix(grid: Grid, request: Request) -> Matrix:
    request.refuse_transposing("a GEO series matrix")
    rows = grid.rows()
    fields = []
    for _, cells in rows:
        if _key(cells) == _BEGIN:
            break
        if _key(cells).startswith("!sample_"):
            fields.append((_key(cells).removeprefix("!sample_"), [tidy(c) for c in cells[1:]]))
    line, header = next(rows, (0, []))
    _, following = next(rows, (0, []))
    if not following:
        raise InputError(
            f"{grid.name} ends before its table of values. Download the series matrix "
            "(GSE…_series_matrix.txt.gz) again; a SOFT file cannot be read."
        )
    header = [tidy(cell) for cell in header]
    header = header[: filled_width(header)]
    if _key(following) == _END or len(header) < 2:
        raise InputError(
            f"{grid.name} describes {max(len(header) - 1, 0):,} samples but holds no values. GEO "
            "keeps those of sequencing studies in supplementary files: download the counts table "
            "from the series' page and give that."
        )
    parts = TableParts(header, line + 1, 0, [], list(range(1, len(header))))
    parts, request = declared_columns(grid, parts, request)
    body = ValueRows(grid, parts, missing=missing_words(request.options.missing), last=_END)
    decisions = [f"Read {grid.name} as a GEO series matrix, which has probes or genes in rows."]
    return read_values(body, request, decisions, _annotations(fields, header, parts.values))


def _key(cells: list[str]) -> str:
    return tidy(cells[0]).lower()


def _annotations(
    fields: list[tuple[str, list[str]]], header: list[str], chosen: list[int]
) -> list[tuple[str, Sequence[str]]]:
    """Characteristics go by their names, since GEO's rows mix them when a sample lacks one."""
    accessions = dict(fields).get("geo_accession", header[1:])
    samples = [header[j] for j in chosen]
    position = {name: at for at, name in enumerate(accessions)}
    order = [position.get(name) for name in samples]
    columns: dict[str, list[str]] = {}
    for number, (key, cells) in enumerate(fields):
        cells = padded(cells, len(accessions))
        cells = ["" if at is None else cells[at] for at in order]
        if key in _KEPT:
            columns[_KEPT[key]] = cells
        elif key.startswith("characteristics"):
            for sample, cell in enumerate(cells):
                name, colon, value = cell.partition(":")
                if not colon:
                    name, value = f"characteristic {number + 1}", cell
                name = name.strip() + "_ch2" * key.endswith("ch2")
                if cell:
                    if name not in columns:
                        columns[name] = [""] * len(samples)
                    earlier = columns[name][sample]
                    columns[name][sample] = "; ".join(filter(None, (earlier, value.strip())))
    return list(columns.items())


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
        return by_names(rows, columns) or ("rows", f"{flag} implies it")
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
