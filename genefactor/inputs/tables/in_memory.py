"""Tables that are held whole as text, without their titles, comments and footnotes."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from genefactor.errors import InputError
from genefactor.inputs import limits
from genefactor.inputs.files import existing, reading, unpacked
from genefactor.inputs.remote import downloads
from genefactor.inputs.tables.cells import (
    SEPARATORS,
    Grid,
    Row,
    filled_count,
    is_comment,
    is_workbook,
    open_grids,
    padded,
    tidy,
)
from genefactor.inputs.tables.header import counts_rows, share_of_numbers
from genefactor.inputs.tables.headings import any_names_ids, names_ids, word
from genefactor.settings.values import concealed

Reader = TypeVar("Reader", bound=Callable[..., Any])

_ID_HEADINGS = ("id", "sample", "samples", "sampleid", "samplename")


def held_whole(read: Reader) -> Reader:
    """For the reader of a small file: fetch a URL once, and name a file that exhausts memory."""

    @wraps(read)
    def guarded(source: Any, *args: Any, **options: Any) -> Any:
        source = concealed(source)
        with suppress(MemoryError), downloads():
            return read(source, *args, **options)
        raise InputError(
            f"{source if isinstance(source, str | Path) else 'The table'} does not fit in memory. "
            "Check that this is the right file, and keep only what is needed."
        )

    return cast(Reader, guarded)


def refuse_oversized(source: str | Path) -> None:
    """Count a text file's separators, which is quick and holds nothing."""
    if is_workbook(path := existing(source)):
        return
    counts = np.zeros(256, np.int64)
    with unpacked(path) as stream, reading(source):
        while chunk := stream.read(2**18):
            counts += np.bincount(np.frombuffer(chunk, np.uint8), minlength=256)
            cells = counts[list(b"\n\r")].max() + counts[list(map(ord, SEPARATORS))].max()
            limits.check_cells(source, cells, counts.sum())


def held_rows(name: object, rows: Iterable[Row]) -> list[Row]:
    """The rows, tidied."""
    held, count = [], 0
    for line, cells in rows:
        limits.check_cells(name, count := count + len(cells))
        held.append((line, [tidy(cell) for cell in cells]))
    return held


def small_tables(
    source: str | Path, separator: str | None = None, *, encoding: str | None = None
) -> Iterator[tuple[Grid, list[Row]]]:
    """The table in a text file, or each worksheet that holds anything. There is at least one."""
    refuse_oversized(source)
    is_empty = True
    for grid in open_grids(source, separator, encoding=encoding):
        if rows := held_rows(source, grid.rows()):
            is_empty = False
            yield grid, rows
    if is_empty:
        raise InputError(f"{source} is empty. Download or save it again.")


@held_whole
def read_text_table(path: str | Path, *, encoding: str | None = None) -> list[list[str]]:
    """A small table's cells from its header down, without empty rows and columns."""
    return [cells for _, cells in rectangle(*next(small_tables(path, encoding=encoding)))]


def rectangle(grid: Grid, rows: list[Row]) -> list[Row]:
    """Rows of equal width, without titles, comments, footnotes and empty columns."""
    sizes = Counter(filled_count(cells) for _, cells in rows if not is_comment(cells))
    if not sizes:
        raise InputError(f"{grid.name} holds only comments. Check that it is the right file.")
    usual = max(sizes, key=lambda size: (size > 1, sizes[size], size))
    starts = (
        at
        for at, (_, cells) in enumerate(rows)
        if filled_count(cells) >= max(usual - 1, min(usual, 2))
        and (not is_comment(cells) or _is_commented_header(cells, rows[at + 1 : at + 9]))
    )
    start = next(starts)
    if usual == 2 and start and _heads_one_column(rows[start - 1], rows[start]):
        start -= 1
    # Settings such as "Date,1/1/20" above a table of three columns look like R's short header.
    full = next((at for at in range(start, len(rows)) if filled_count(rows[at][1]) >= usual), start)
    if any_names_ids(rows[full][1][:1]) and not is_comment(rows[full][1]):
        start = full
    while start + 1 < len(rows) and _is_above_header(rows[start][1], rows[start + 1][1]):
        start += 1
    (line, header), *body = rows[start:]
    header = [header[0].lstrip("# "), *header[1:]]
    body = [row for row in body if not is_comment(row[1]) or filled_count(row[1]) >= max(usual, 2)]
    while usual > 1 and body and filled_count(body[-1][1]) == 1 and " " in "".join(body[-1][1]):
        body.pop()
    lengths = Counter(len(cells) for _, cells in body)
    if grid.separator and body and lengths.most_common(1)[0][0] == len(header) + 1:
        below = [cells for _, cells in body]
        if any(any(cells[len(header) :]) for cells in below) and lacks_first_heading(header, below):
            header = ["", *header]
    elif grid.separator:
        for number, cells in body:
            if any(cells[max(len(header), lengths.most_common(1)[0][0]) :]):
                raise InputError(
                    f"{grid.place(number)}: the row has {len(cells):,} cells, but the table has "
                    f"{len(header):,} columns. Put quotes around cells that hold the separator."
                )
    rows = [(line, header), *body]
    used = sorted({j for _, cells in rows for j, cell in enumerate(cells) if cell})
    if len(used) * len(rows) > 100 * sum(len(cells) for _, cells in rows):
        raise InputError(f"{grid.name} is not a table: its rows differ too much in length.")
    return [(n, [cells[j] if j < len(cells) else "" for j in used]) for n, cells in rows]


def lacks_first_heading(header: list[str], body: list[list[str]]) -> bool:
    """Whether a header that is one short lacks its first name, as R's does, and not its last."""
    at = next((j for j, name in enumerate(header) if name), 0)
    first, second = ([padded(cells, at + 2)[j] for cells in body] for j in (at, at + 1))
    if len(set(first)) < len(first) or (at and any(cells[at - 1] for cells in body)):
        return False  # R's row names never repeat
    # A heading of ids is over the right column, unless the next holds ids too.
    next_holds_ids = len(set(second)) == len(second) and share_of_numbers(second) < 0.5
    heads_ids = word(header[at]) in _ID_HEADINGS
    return not heads_ids or next_holds_ids or first == second or counts_rows(first)


def _heads_one_column(above: Row, below: Row) -> bool:
    """Whether a lone word is a header over R's row names and one column, and not a title."""
    (line, cells), name = above, above[1][-1]
    adjacent = line + 1 == below[0] and not is_comment(cells) and not any_names_ids(below[1])
    return adjacent and bool(name) and (len(cells) > 1 or " " not in name)


def _is_above_header(cells: list[str], following: list[str]) -> bool:
    """Whether a row that spans the table is a title, or groups the columns."""
    if any_names_ids(cells[:1]) or not any_names_ids(following):
        return False
    sparser = len(set(cells) - {""}) < len(set(following) - {""}) - 1
    return any_names_ids(following[:1]) or (sparser and not any_names_ids(cells))


def _is_commented_header(cells: list[str], following: list[Row]) -> bool:
    below = [row[0] for _, row in following if not is_comment(row)][:1]
    repeated = [row[0] for _, row in following[:1]]
    is_named = names_ids(cells[0]) or word(cells[0]) == "taxid"
    return is_named and not any_names_ids(below + repeated)
