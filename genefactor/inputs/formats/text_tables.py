"""A matrix in delimited text or a worksheet: a plain table, GCT, or a GEO series matrix."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, takewhile
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.inputs import limits
from genefactor.inputs.arrays import from_lines
from genefactor.inputs.matrix import Matrix, Request, RowReader, assemble, keep_genes
from genefactor.inputs.tables.cells import Grid, Row, filled_width, is_comment, padded, tidy
from genefactor.inputs.tables.column_types import annotation_frame, distinct, typed_columns
from genefactor.inputs.tables.header import TableParts, looks_measured, rows_from
from genefactor.inputs.tables.headings import (
    SAMPLE_ID_COLUMNS,
    Sign,
    by_headings,
    by_names,
    describes_samples,
    is_summary,
    names_ids,
    orient,
    word,
)
from genefactor.inputs.tables.layouts import first_matching, globbed, layout_of, matching
from genefactor.inputs.tables.numbers import approximate, decimal_mark, missing_words
from genefactor.inputs.tables.value_columns import choose_columns
from genefactor.inputs.tables.value_rows import ValueRows, left_out
from genefactor.names import MISSING_LEVELS
from genefactor.progress import Said

_GCT_MISSING = "-666"  # in annotations
_MANY_ROWS = 500
_BEGIN = "!series_matrix_table_begin"
_END = "!series_matrix_table_end"
_KEPT = {"title": "title", "source_name_ch1": "source", "source_name_ch2": "source_ch2"}


def from_table(grid: Grid, head: list[Row], parts: TableParts, request: Request) -> Matrix:
    """A table that does not say which way round it is."""
    rows = [padded(cells, len(parts.header)) for line, cells in head if line >= parts.first_line]
    ids = [cells[parts.ids] for cells in rows]
    _require_matrix(grid, parts, ids, request)
    genes_in, said = table_orientation(
        request, parts, ids, lambda: sum(1 for _ in rows_from(grid, parts.first_line))
    )
    rows = [cells for cells in rows if not (is_comment(cells) or is_summary(cells[parts.ids]))]
    some_values = (cells[j] for cells in rows[:50] for j in parts.values[:50])
    decimal = decimal_mark(some_values, grid.separator) or "."

    def numbers(j: int) -> np.ndarray:
        return approximate([cells[j] for cells in rows], decimal)

    choice = choose_columns(grid.name, parts, numbers, request.options.columns, genes_in)
    parts = replace(parts, values=list(choice.values), annotations=choice.annotations)
    _require_names(grid, parts)
    request = remaining_request(request, parts, choice.missing)
    body = ValueRows(grid, parts, genes_in, missing_words(request.options.missing))
    decisions = [f"Read {grid.name} as {grid.form}.", said, *choice.decisions]
    return _read_values(body, request, decisions, across=list(choice.values.values()))


def _with_stated_samples(
    grid: Grid, parts: TableParts, request: Request, last: str | None = None
) -> tuple[ValueRows, Request]:
    """Apply the options and any known layout to a format that states which columns are samples."""
    header = parts.header
    parts = replace(parts, layout=layout_of(grid.name, header, request.options))
    if globs := request.options.columns:
        chosen = globbed(grid.name, globs, {j: header[j] for j in parts.values})
        parts = replace(parts, values=chosen)
    annotations = [header[j] for j in parts.annotations]
    ids = first_matching(parts.layout.ids, annotations)
    request = remaining_request(request, parts, ())
    body = ValueRows(grid, parts, missing=missing_words(request.options.missing), last=last)
    return body, request.with_options(id_column=None if ids is None else annotations[ids])


def _read_values(
    body: ValueRows,
    request: Request,
    said: Sequence[Said],
    described: Sequence[tuple[str, Sequence[str]]] = (),
    across: Sequence[str] = (),
) -> Matrix:
    """`described` adds annotations of the columns, and `across` replaces their headings as ids."""
    grid, parts, by_gene = body.grid, body.parts, body.genes_in == "rows"
    width = len(parts.values)
    limits.check_shape(grid.name, *((width, 0) if by_gene else (0, width)))
    read_rows = from_lines(body.lines(), body.genes_in, request)
    rows = [
        (cells[parts.ids] or f"line {line}", [cells[j] for j in parts.values])
        for line, cells in parts.annotation_rows
    ]
    decisions = [*said, *body.decisions]
    if rows:
        decisions.append(f"Rows read as annotations, not values ({examples(n for n, _ in rows)}).")
    across = across or [parts.header[j] for j in parts.values]
    sides = (across, [*described, *rows]), (body.ids, body.annotations())
    (ids, traits), of_genes = sides if by_gene else sides[::-1]
    named = dict(zip(distinct([name for name, _ in traits]), (c for _, c in traits), strict=True))
    samples = typed_columns(ids, by_their_keys(named).items(), grid.separator, request.options)
    genes = annotation_frame(*of_genes, grid.separator)
    warnings = [*grid.encoding_warnings([*across, *body.ids]), *samples.warnings]
    decisions += samples.decisions
    return assemble_table(request, parts, samples.table, genes, read_rows, decisions, warnings)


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
    body, request = _with_stated_samples(grid, parts, request)
    decisions = [f"Read {grid.name} as GCT {version}, which has genes in rows."]
    matrix = _read_values(body, request, decisions)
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
    fields = sample_fields(rows, "geo_accession")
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
            "from the series' page and give that, with this file as --samples."
        )
    parts = TableParts(header, line + 1, 0, [], list(range(1, len(header))))
    body, request = _with_stated_samples(grid, parts, request, _END)
    position = {name: at for at, name in enumerate(fields.pop("geo_accession", header[1:]))}
    order = [position.get(header[j], len(header)) for j in body.parts.values]
    described = [
        (name, [cells[at] if at < len(cells) else "" for at in order])
        for name, cells in fields.items()
    ]
    decisions = [f"Read {grid.name} as a GEO series matrix, which has probes or genes in rows."]
    return _read_values(body, request, decisions, described)


def sample_fields(rows: Iterator[Row], *also: str) -> dict[str, Sequence[str]]:
    """A series matrix's titles, sources and characteristics. `rows` is left at its table."""
    names, columns = [], []
    for _, cells in takewhile(lambda row: _key(row[1]) != _BEGIN, rows):
        key = _key(cells).partition("!sample_")[2]
        if key in (*_KEPT, *also) or key.startswith("characteristics"):
            names.append(_KEPT.get(key, key))
            columns.append([tidy(cell) for cell in cells[1:]])
    width = max(map(filled_width, columns), default=0)
    return {n: padded(c, width)[:width] for n, c in zip(distinct(names), columns, strict=True)}


def _key(cells: list[str]) -> str:
    return tidy(cells[0]).lower()


def by_their_keys(columns: dict[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """Cells such as `age: 45` go to the column that they name.

    That holds for a column with one key throughout, and for GEO's characteristics, which mix their
    keys where a sample lacks one.
    """
    result: dict[str, Any] = {}
    taken = set(map(word, columns))  # GEOquery has made age:ch1 already
    for heading, cells in columns.items():
        filled = (cell for cell in cells if cell not in MISSING_LEVELS)
        key, colon, _ = next(filled, "").partition(": ")
        has_one_key = colon and key[:1].isalpha() and all(c.startswith(key + ":") for c in filled)
        if heading in _KEPT.values() or not (has_one_key or "characteristics" in heading.lower()):
            result[heading] = cells
            continue
        for at, cell in enumerate(cells):
            key, colon, value = cell.partition(":")
            name = key.strip() + "_ch2" * ("ch2" in heading) if colon else heading
            if name != heading and name in columns:
                name = heading
            if cell not in MISSING_LEVELS and word(key) + "ch1" not in taken:
                own = result[name] = result.get(name) or [""] * len(cells)
                own[at] = "; ".join(filter(None, [own[at], value.strip() if colon else cell]))
    return result


def table_orientation(
    request: Request,
    parts: TableParts,
    ids: Sequence[str],
    count_rows: Callable[[], int] | None,
    usual: Sign = (0, ""),
) -> tuple[str, str]:
    """Where the genes are, as an option or the table's tool says or else as its names show."""
    options, header = request.options, parts.header
    if options.genes_in:
        genes_in, reason = options.genes_in, "--genes-in says so"
    elif parts.layout.tool:
        genes_in, reason = "rows", f"the table has the columns of {parts.layout.tool}"
    else:
        across = [header[j] for j in parts.values]
        labels = [cells[parts.ids] for _, cells in parts.annotation_rows]
        headed = by_headings(header[parts.ids], [header[j] for j in parts.annotations], labels)
        # Xena heads its genes `sample`, so that word counts only where nothing else does.
        if word(header[parts.ids]) in SAMPLE_ID_COLUMNS and len(ids) < _MANY_ROWS:
            usual = -1, f"the ids are headed {header[parts.ids]!r}"
        if options.columns or options.symbol_column:
            usual = 1, "the options name samples or symbols among the columns"
        signs = [headed if headed[0] or by_names(ids, across)[0] else usual]
        genes_in, reason = orient(request.name, ids, across, signs, count_rows)
    return genes_in, f"Genes are in {genes_in}: {reason}."


def remaining_request(request: Request, parts: TableParts, missing: Sequence[str]) -> Request:
    """The request without the options that chose the columns, and with what the layout adds."""
    annotations = [parts.header[j] for j in parts.annotations]
    symbols = first_matching(parts.layout.symbols, annotations)
    return request.with_options(
        columns=None,
        id_column=None,
        symbol_column=None if symbols is None else annotations[symbols],
        missing=(*request.options.missing, *missing),
    )


def assemble_table(
    request: Request,
    parts: TableParts,
    samples: pd.DataFrame,
    genes: pd.DataFrame,
    read_rows: RowReader,
    decisions: list[Said],
    warnings: Sequence[str] = (),
) -> Matrix:
    """As `assemble`, without the rows that the table's tool marks as decoys or contaminants."""
    layout = parts.layout
    if names := examples((parts.header[j] or f"column {j + 1}" for j in parts.annotations), 12):
        decisions.append(f"Columns read as annotations ({names}); --columns can make them values.")
    marks = genes.iloc[:, matching(layout.rejects, list(map(str, genes.columns)))].isin(["+"])
    if (rejected := marks.any(axis=1).to_numpy()).any():
        kind = f"that {layout.tool} marks as {examples(marks.columns[marks.any()])}"
        decisions.append(left_out(list(genes.index[rejected]), kind))
        genes, read_rows = genes[~rejected], keep_genes(read_rows, np.flatnonzero(~rejected))
    return assemble(request, samples, genes, read_rows, decisions, warnings)
