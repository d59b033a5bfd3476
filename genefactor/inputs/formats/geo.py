"""GEO series matrices."""

from collections.abc import Sequence

from genefactor.errors import InputError
from genefactor.inputs.formats.plain_table import declared_columns, read_values
from genefactor.inputs.matrix import Matrix, Request
from genefactor.inputs.tables.cells import Grid, Row, filled_width, padded, tidy
from genefactor.inputs.tables.header import TableParts
from genefactor.inputs.tables.numbers import missing_words
from genefactor.inputs.tables.value_rows import ValueRows

_BEGIN = "!series_matrix_table_begin"
_END = "!series_matrix_table_end"
_KEPT = {"title": "title", "source_name_ch1": "source", "source_name_ch2": "source_ch2"}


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
