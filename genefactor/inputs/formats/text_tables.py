"""A matrix in delimited text or a worksheet: a plain table, GCT, or a GEO series matrix."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import islice, takewhile
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.inputs.arrays import Values, from_lines
from genefactor.inputs.matrix import Matrix, assemble
from genefactor.inputs.request import Request
from genefactor.inputs.tables.cells import Grid, Row, distinct, is_comment, padded, tidy, trimmed
from genefactor.inputs.tables.header import TableParts
from genefactor.inputs.tables.headings import (
    NO_LAYOUT,
    SAMPLE_ID_COLUMNS,
    Sign,
    by_headings,
    by_names,
    describes_samples,
    first_matching,
    is_summary,
    layout_of,
    matching,
    names_ids,
    orient,
    word,
)
from genefactor.inputs.tables.numbers import (
    annotation_frame,
    approximate,
    decimal_mark,
    looks_measured,
    typed_columns,
)
from genefactor.inputs.tables.value_columns import choose_columns
from genefactor.inputs.tables.value_rows import ValueRows
from genefactor.names import MISSING_LEVELS
from genefactor.progress import Decision

_GCT_MISSING = "-666"  # in annotations
_MANY_ROWS = 500
_BEGIN = "!series_matrix_table_begin"
_END = "!series_matrix_table_end"
_PAIRS = re.compile(r";\s*(?=[^;:]{1,40}: )")  # age: 45; sex: F
_KEPT = {"title": "title", "source_name_ch1": "source", "source_name_ch2": "source_ch2"}


def from_table(grid: Grid, head: list[Row], parts: TableParts, request: Request) -> Matrix:
    """The matrix in a grid, whose first rows are `head`."""
    request.require_layer()
    request.say_read(parts.form or grid.form)
    if not any(parts.header):
        raise InputError(
            f"{grid.place(parts.first_line)}: the first row holds numbers, so the table seems to "
            "have no header. Add one that names the columns; if this row is the header, write "
            "gene_id or sample_id in its first cell."
        )
    rows = [padded(cells, len(parts.header)) for line, cells in head if line >= parts.first_line]
    ids = [cells[parts.ids] for cells in rows]
    parts = oriented(
        request, parts, ids, lambda: sum(n >= parts.first_line for n, _ in grid.rows())
    )
    parts = with_chosen_values(request, parts, rows, grid.separator)
    by_gene, across = parts.genes_in == "rows", [parts.header[j] for j in parts.values]
    if not all(across):
        raise InputError(
            f"{grid.place(parts.first_line - 1, parts.values[across.index('')])}: a column of "
            "values has no name. Name it or remove it."
        )
    request.require_size(*((len(across), 0) if by_gene else (0, len(across))))
    body = ValueRows(grid, parts, request)
    values = from_lines(body.lines(), parts.genes_in, request)
    described = [(name, [cells[j] for j in parts.values]) for name, cells in parts.annotation_rows]
    if described:
        request.say(f"Rows read as annotations, not values ({examples(dict(described))}).")
    sides = (across, described), (body.ids, body.annotations)
    (ids, traits), (gene_ids, of_genes) = sides if by_gene else sides[::-1]
    samples = typed_columns(ids, by_their_keys(traits), grid.separator, request.options)
    request.say(*samples.decisions)
    request.warnings.extend([*grid.encoding_warnings([*across, *body.ids]), *samples.warnings])
    genes = annotation_frame(gene_ids, of_genes, grid.separator)
    return assemble_table(request, parts, samples.table, genes, values)


def oriented(
    request: Request,
    parts: TableParts,
    ids: list[str],
    count_rows: Callable[[], int] | None,
    usual: Sign = (0, ""),
) -> TableParts:
    """Settle where the genes are: as an option, the format or the tool says, or as names show."""
    options, header, corner = request.options, parts.header, parts.header[parts.ids]
    if parts.form:
        request.require_genes_in_rows(parts.form)
        return parts
    if corner and not (names_ids(corner) or parts.layout.ids) and looks_measured(ids[:1000]):
        raise request.refusal(
            f"has no ids: its first column holds values ({examples(ids, 3)}). Save the table with "
            "its row names, or give --id-column."
        )
    keys = filter(names_ids, parts.headings([parts.ids, *parts.annotations]))
    has_both_keys = len(set(map(describes_samples, keys))) == 2 and len(parts.values) <= 3
    if has_both_keys or {"Run", "Precursor.Id"} <= set(header):  # as DIA-NN's report has
        raise request.refusal(
            f"is in long form, with a row for each pair of gene and sample ({examples(header)}). "
            "Pivot it to one column for each sample."
        )
    across, labels = parts.headings(parts.values), [name for name, _ in parts.annotation_rows]
    # Xena heads its genes `sample`, so that word counts only where nothing else does.
    if word(corner) in SAMPLE_ID_COLUMNS and len(ids) < _MANY_ROWS:
        usual = -1, f"the ids are headed {corner!r}"
    if options.columns or options.symbol_column:
        usual = 1, "the options name samples or symbols among the columns"
    sign = by_headings(corner, parts.headings(parts.annotations), labels)
    sign = sign if sign[0] or by_names(ids, across)[0] else usual
    genes_in, reason = "rows", f"the table has the columns of {parts.layout.tool}"
    if options.genes_in or not parts.layout.tool:
        genes_in, reason = orient(request, ids, across, sign, count_rows)
    request.say(f"Genes are in {genes_in}: {reason}.")
    return replace(parts, genes_in=genes_in)


def with_chosen_values(
    request: Request, parts: TableParts, rows: list[list[str]], separator: str | None
) -> TableParts:
    """Settle which columns hold values, from the first rows."""
    rows = [cells for cells in rows if not (is_comment(cells) or is_summary(cells[parts.ids]))]
    some_values = (cells[j] for cells in rows[:50] for j in parts.values[:50])
    mark = decimal_mark(some_values, separator) or "."
    offered = set(parts.values)
    parts = choose_columns(request, parts, lambda j: approximate([row[j] for row in rows], mark))
    if not parts.values:
        raise request.refusal(
            f"has only annotations ({examples(parts.header)}) and no columns of numbers for "
            "samples. Give the expression matrix, or name its samples with --columns."
        )
    if names := examples(parts.headings(parts.annotations), 12):
        told = f"Columns read as annotations ({names}); --columns can make them values."
        judged = examples(parts.headings(sorted(offered.intersection(parts.annotations))))
        request.say(Decision("columns", told, judged and f"We took {judged} for annotations."))
    return parts


def assemble_table(
    request: Request, parts: TableParts, samples: pd.DataFrame, genes: pd.DataFrame, values: Values
) -> Matrix:
    """As `assemble`, with the layout's symbols and gaps, and without its decoys or contaminants."""
    layout, names = parts.layout, list(map(str, genes.columns))
    marks = genes.iloc[:, matching(layout.rejects, names)].isin(["+"])
    if (rejected := marks.any(axis=1).to_numpy()).any():
        kind = f"that {layout.tool} marks as {examples(marks.columns[marks.any()])}"
        request.say_left_out(list(genes.index[rejected]), kind)
        genes, values = genes[~rejected], values.of_genes(np.flatnonzero(~rejected))
    symbols = first_matching(layout.symbols, names)
    request = request.with_options(
        columns=None,
        id_column=None,
        symbol_column=None if symbols is None else names[symbols],
        missing=(*request.options.missing, *layout.missing),
    )
    return assemble(request, samples, genes, values)


def stated_parts(grid: Grid, head: list[Row], request: Request) -> TableParts | None:
    """The parts of a GCT file or a GEO series matrix, which state them."""
    rows = ((line, [tidy(cell) for cell in cells]) for line, cells in grid.rows())
    versions = [row for row in head[:5] if re.fullmatch(r"#1[.,][23]", "".join(row[1]))]
    if not (versions or is_series_matrix(head)):
        return None
    parts = _gct_parts(grid, rows, versions[0]) if versions else _series_parts(rows, request)
    layout, described = layout_of(request, parts.header), [parts.ids, *parts.annotations]
    ids = described.pop(first_matching(layout.ids, parts.headings(described)) or 0)
    return replace(parts, ids=ids, annotations=described, layout=layout)


def _gct_parts(grid: Grid, rows: Iterator[Row], version: Row) -> TableParts:
    line, cells = next((row for row in rows if row[0] > version[0]), (version[0] + 1, []))
    if not re.fullmatch(r"\s*([0-9]{1,9}\s+[0-9]{1,9}\s+){1,2}", text := " ".join([*cells, ""])):
        raise InputError(
            f"{grid.place(line)}: a GCT file gives its numbers of genes and samples here (and in "
            "version 1.3, of row and column annotations). Correct the line."
        )
    genes, samples, notes, traits = [*map(int, text.split()), 1, 0][:4]
    line, header = next(rows, (line + 1, []))
    header, ids = trimmed(header), len(trimmed(version[1])) - 1
    if len(values := list(range(ids + 1 + notes, len(header)))) != samples or not samples:
        raise InputError(
            f"{grid.place(line)}: the header names {len(values):,} samples, but the file declares "
            f"{samples:,}. Correct the declared size, or download it again."
        )
    described = []
    for number, cells in islice(rows, traits):
        line, cells = number, ["" if c == _GCT_MISSING else c for c in padded(cells, len(header))]
        described.append((cells[ids], cells))
    annotations = list(range(ids + 1, values[0]))
    parts = TableParts(header, ids, annotations, values, values, NO_LAYOUT, line + 1, described)
    return replace(parts, form=f"GCT {version[1][ids][1:]}", length=genes)


def is_series_matrix(head: list[Row]) -> bool:
    return any(_key(cells).startswith(("!series_", "!sample_")) for _, cells in head[:5])


def _series_parts(rows: Iterator[Row], request: Request) -> TableParts:
    fields = sample_fields(rows)
    (line, header), (_, following) = next(rows, (0, [])), next(rows, (0, []))
    if not following:
        raise request.refusal(
            "ends before its table of values. Download the series matrix "
            "(GSE…_series_matrix.txt.gz) again; a SOFT file cannot be read."
        )
    if not (values := list(range(1, len(header := trimmed(header))))) or _key(following) == _END:
        raise request.refusal(
            f"describes {len(values):,} samples but holds no values. GEO keeps those of sequencing "
            "studies in supplementary files: download the counts table from the series' page and "
            "give that, with this file as --samples."
        )
    ids = fields.pop("geo_accession", header[1:])
    by_id = {name: dict(zip(ids, cells, strict=False)) for name, cells in fields.items()}
    described = [(name, [cells.get(each, "") for each in header]) for name, cells in by_id.items()]
    parts = TableParts(header, 0, [], values, values, NO_LAYOUT, line + 1, described)
    return replace(parts, form="a GEO series matrix", last=_END)


def sample_fields(rows: Iterator[Row], *also: str) -> dict[str, Sequence[str]]:
    """A series matrix's ids, titles, sources and characteristics. `rows` is left at its table."""
    names, columns = [], []
    for _, cells in takewhile(lambda row: _key(row[1]) != _BEGIN, rows):
        key = _key(cells).partition("!sample_")[2]
        if key in (*_KEPT, "geo_accession", *also) or key.startswith("characteristics"):
            names.append(_KEPT.get(key, key))
            columns.append(trimmed([tidy(cell) for cell in cells[1:]]))
    width = max(map(len, columns), default=0)
    return {name: padded(c, width) for name, c in zip(distinct(names), columns, strict=True)}


def _key(cells: list[str]) -> str:
    return tidy(cells[0]).lower()


def by_their_keys(pairs: Collection[tuple[str, Sequence[str]]]) -> list[tuple[str, Sequence[str]]]:
    """Cells such as `age: 45` go to the column that they name.

    That holds for a column with one key throughout, and for GEO's characteristics, which mix their
    keys where a sample lacks one.
    """
    columns = dict(zip(distinct([name for name, _ in pairs]), (c for _, c in pairs), strict=True))
    result: dict[str, Any] = {}
    taken = set(map(word, columns))  # GEOquery has made age:ch1 already
    for heading, cells in columns.items():
        filled = (cell for cell in cells if cell not in MISSING_LEVELS)
        key, colon, _ = next(filled, "").partition(": ")
        has_one_key = colon and key[:1].isalpha() and all(c.startswith(key + ":") for c in filled)
        if heading in _KEPT.values() or not (has_one_key or "characteristics" in heading.lower()):
            result[heading] = cells
            continue
        for at, cell in ((at, c) for at, whole in enumerate(cells) for c in _PAIRS.split(whole)):
            key, colon, value = cell.partition(":")
            name = key.strip() + "_ch2" * ("ch2" in heading) if colon else heading
            if name != heading and name in columns:
                name = heading
            if cell not in MISSING_LEVELS and word(key) + "ch1" not in taken:
                own = result[name] = result.get(name) or [""] * len(cells)
                own[at] = "; ".join(filter(None, [own[at], value.strip() if colon else cell]))
    return list(result.items())
