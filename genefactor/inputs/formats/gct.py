"""The Broad Institute's GCT 1.2 and 1.3."""

import re
from itertools import islice

from genefactor.errors import InputError
from genefactor.inputs.formats.plain_table import declared_columns, read_values
from genefactor.inputs.matrix import Matrix, Request
from genefactor.inputs.tables.cells import Grid, Row, filled_width, padded, tidy
from genefactor.inputs.tables.header import TableParts
from genefactor.inputs.tables.numbers import missing_words
from genefactor.inputs.tables.value_rows import ValueRows

_MISSING = "-666"  # in annotations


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
        (number, ["" if cell == _MISSING else cell for cell in padded(cells, len(header))])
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
