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
            header, *body = (cells for _, cells in rectangle(grid, rows))
            # Stray separators, or a spreadsheet, pad R's short header to the width of the rows.
            is_filled = sum(bool(cells[-1]) for cells in body) > len(body) / 2
            if not header[-1] and is_filled and lacks_first_heading(header, body):
                header = ["", *header[:-1]]
            warnings = grid.encoding_warnings(cell for cells in (header, *body) for cell in cells)
            down: list[Sequence[str]] = [[cells[j] for cells in body] for j in range(len(header))]
            yield Sheet(grid.name, header, down, grid.separator, warnings=warnings)
            across: list[Sequence[str]] = [cells[1:] for cells in (header, *body)]
            if len(body) < 10 * len(header):
                header = [header[0], *down[0]]
                yield Sheet(grid.name, header, across, grid.separator, warnings=warnings)
    if not found:
        raise InputError(f"{source} is empty. Download or save it again.")


def _from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    header = [as_text(heading) for heading in (frame.index.name, *frame.columns)]
    columns = [frame.index, *(column for _, column in frame.items())]
    return Sheet(name, header, [list(map(as_text, column)) for column in columns], frame=frame)
