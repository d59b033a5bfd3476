"""A sample sheet's cells, in every way that its file can be read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from genefactor.errors import InputError
from genefactor.inputs.files import existing, start_of
from genefactor.inputs.tables.binary import is_binary_table, read_tables
from genefactor.inputs.tables.cells import open_grids, small_table
from genefactor.inputs.tables.column_types import as_text
from genefactor.inputs.tables.headings import is_id_heading
from genefactor.inputs.tables.in_memory import lacks_first_heading, rectangle


@dataclass(frozen=True)
class Sheet:
    """Columns of text, with one cell for each of the sheet's samples."""

    name: str
    header: list[str]
    columns: list[Sequence[str]]
    separator: str | None = None
    frame: pd.DataFrame | None = None  # whose index is column 0
    warnings: list[str] = field(default_factory=list)


def sheets(source: str | Path | pd.DataFrame, encoding: str | None) -> Iterator[Sheet]:
    """Each table or worksheet of the source, with its samples down and then across."""
    if isinstance(source, pd.DataFrame):
        yield _from_frame("the sample sheet", source)
        return
    if is_binary_table(start_of(existing(source))):
        for table in read_tables(source)[1].values():
            if isinstance(table, pd.DataFrame):
                yield _from_frame(str(source), table)
        return
    found = False
    for grid in open_grids(source, encoding=encoding):
        if rows := small_table(grid):
            found = True
            (line, header), *below = rectangle(grid, rows)
            body = [cells for _, cells in below]
            lengths = {n: len(cells) for n, cells in rows}
            are_longer = all(lengths[n] > lengths[line] for n, _ in below)
            header, warnings = _aligned(
                grid.name, header, body, are_longer and bool(grid.separator)
            )
            warnings += grid.encoding_warnings(cell for cells in (header, *body) for cell in cells)
            down: list[Sequence[str]] = [[cells[j] for cells in body] for j in range(len(header))]
            yield Sheet(grid.name, header, down, grid.separator, warnings=warnings)
            across: list[Sequence[str]] = [cells[1:] for cells in (header, *body)]
            if len(body) < 10 * len(header):
                header = [header[0], *down[0]]
                yield Sheet(grid.name, header, across, grid.separator, warnings=warnings)
    if not found:
        raise InputError(f"{source} is empty. Download or save it again.")


def _aligned(
    name: str, header: list[str], body: list[list[str]], are_longer: bool
) -> tuple[list[str], list[str]]:
    """The header over the right columns, and a warning if those are in doubt.

    Stray separators, or a spreadsheet, pad R's short header to the width of the rows.
    """
    if (header[-1] and not are_longer) or not lacks_first_heading(header, body):
        return header, []
    if not header[-1] and sum(bool(cells[-1]) for cells in body) > len(body) / 2:
        return ["", *header[:-1]], []
    if not (header[0] and body) or is_id_heading(header[0]):
        return header, []
    return header, [
        f"The rows of {name} have more cells than it has headings. {header[0]!r} was taken to head "
        f"the first column ({body[0][0]!r}, ...). If that is wrong, or to end this warning, head "
        "the ids `sample`."
    ]


def _from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    header = [as_text(heading) for heading in (frame.index.name, *frame.columns)]
    columns = [frame.index, *(column for _, column in frame.items())]
    return Sheet(name, header, [list(map(as_text, column)) for column in columns], frame=frame)
