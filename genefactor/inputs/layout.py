"""What the first rows of a table show: its header, its ids, its annotations and its values."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from genefactor.errors import InputError, examples
from genefactor.inputs.grid import Grid, Row, is_comment, tidy
from genefactor.inputs.numerals import is_missing, is_number
from genefactor.inputs.vocabulary import GENE_ANNOTATIONS, ID_COLUMNS, TOTALS, is_summary, word

_HEAD_ROWS = 1000
_HEAD_CELLS = 200_000
_FEWEST_HEAD_ROWS = 12


@dataclass(frozen=True)
class Layout:
    """Columns are counted from 0. Those not listed are empty."""

    header: list[str]  # a name for every column; all empty if the table has no header
    first_line: int  # of the values
    ids: int
    notes: list[int]  # annotations of the rows
    values: list[int]
    described: Sequence[Row] = ()  # annotations of the columns, named in the column of ids


def head_of(grid: Grid) -> list[Row]:
    """The first rows, tidied. Comments above the table do not count towards their number."""
    head: list[Row] = []
    rows = size = 0
    for line, cells in grid.rows():
        head.append((line, [tidy(cell) for cell in cells]))
        rows += not is_comment(cells) or len(head) > 10 * _HEAD_ROWS
        size += len(cells)
        if rows >= _HEAD_ROWS or (size > _HEAD_CELLS and rows >= _FEWEST_HEAD_ROWS):
            break
    return head


def padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def find_layout(grid: Grid, head: list[Row]) -> Layout:
    """Find the parts of a table that follows no stricter format."""
    late = [cells for _, cells in head[len(head) // 2 :] if not is_comment(cells)]
    late = [cells for cells in late if sum(map(bool, cells)) > 1] or late
    if not late or len(head) < 2:
        raise _no_numbers(grid, head)
    width = Counter(map(len, late)).most_common(1)[0][0]
    if grid.separator is None:
        width = max(len(cells) for _, cells in head)
    columns = list(zip(*(padded(cells, width) for cells in late), strict=False))[:width]
    leftmost = next(j for j in range(width + 1) if j == width or any(columns[j]))
    numeric = [j for j in range(leftmost + 1, width) if _share_of_numbers(columns[j]) >= 0.5]
    if not numeric:
        raise _no_numbers(grid, head)

    above, start = _rows_above_values(head, numeric, width)
    if not above and start < len(head) and _is_numeric_header(grid, head[start:], leftmost, width):
        above, start = [head[start]], start + 1
    body = [padded(cells, width) for _, cells in head[start:] if not is_comment(cells)]
    if not body:
        raise _no_numbers(grid, head)
    header, described = [""] * width, []
    if above:
        chosen = _best_header(above, numeric, leftmost, width)
        header = _aligned(grid, chosen, body, leftmost)
        described = [
            (line, padded(cells, len(header)))
            for line, cells in above
            if line != chosen[0] and (line > chosen[0] or not is_comment(cells))
        ]
        body = [padded(cells, len(header)) for cells in body]
    first_line = above[-1][0] + 1 if above else head[start][0]
    return Layout(header, first_line, *_roles(header, body), described)


def _share_of_numbers(cells: Iterable[str]) -> float:
    """Among the cells that are not missing; -1 if all are."""
    present = [cell for cell in cells if not is_missing(cell)]
    return sum(map(is_number, present)) / len(present) if present else -1


def _rows_above_values(head: list[Row], numeric: list[int], width: int) -> tuple[list[Row], int]:
    """The rows of text that span the table, unlike titles, and the first row of numbers."""
    above: list[Row] = []
    for at, (line, cells) in enumerate(head):
        full = padded(cells, width)
        spanning = [full[j] for j in numeric if full[j]]
        share = _share_of_numbers(spanning)
        filled = sum(map(bool, cells))
        short_header = len(cells) == width - 1 == filled and share < 0.5
        if above and not is_comment(cells) and (share >= 0.5 or share < 0):
            if filled > 1 or not _precedes_header(head[at + 1 : at + 2], numeric, width):
                return above, at
        elif len(spanning) > len(numeric) / 2 or short_header:
            if share < 0.5 or (is_comment(cells) and word(cells[0]) in ID_COLUMNS):
                above.append((line, cells))
            elif not is_comment(cells) and not _precedes_header(
                head[at + 1 : at + 2], numeric, width
            ):
                return above, at
    return above, len(head)


def _precedes_header(following: list[Row], numeric: list[int], width: int) -> bool:
    return any(
        _share_of_numbers(padded(cells, width)[j] for j in numeric) == 0 for _, cells in following
    )


def _is_numeric_header(grid: Grid, rows: list[Row], leftmost: int, width: int) -> bool:
    """Whether a first row of numbers names the columns, as 01005 and 7157 do."""
    cells = rows[0][1]
    corner = padded(cells, width)[leftmost]
    if not corner or word(corner) in ID_COLUMNS:
        return True
    if grid.separator and len(cells) == width - 1:
        return True
    names = [cell for cell in cells[leftmost + 1 :] if is_number(cell)]
    if len(set(names)) < max(len(names), 2) or not all(map(str.isdigit, names)):
        return False
    if is_summary(corner):
        return False
    below = (cell for _, row in rows[1:20] for cell in row[leftmost + 1 :] if is_number(cell))
    return any(re.match(r"0\d", name) for name in names) or not all(map(str.isdigit, below))


def _best_header(above: list[Row], numeric: list[int], leftmost: int, width: int) -> Row:
    def merit(row: Row) -> tuple[bool, bool, bool, int, int]:
        line, cells = row
        full = padded(cells, width)
        names = {full[j] for j in numeric} - {""}
        named = word(full[leftmost]) in ID_COLUMNS
        plain = named or not is_comment(cells)
        # Of two equal rows the first is the header, unless the table is too narrow to tell
        # a title from one.
        order = -line if len(numeric) > 3 else line
        return plain, len(names) >= len(numeric) - 1, named, len(names), order

    return max(above, key=merit)


def _aligned(grid: Grid, row: Row, body: list[list[str]], leftmost: int) -> list[str]:
    """The header with a name over each column. R leaves out the one over the row names."""
    line, header = row
    last = Counter(filled_width(cells) for cells in body)
    width = max(size for size, count in last.items() if count >= len(body) / 4 or len(last) > 4)
    header = header[: filled_width(header)]
    corner = padded(header, leftmost + 1)[leftmost]
    if len(header) == width - 1 and corner and word(corner) not in ID_COLUMNS - {"x"}:
        header = [*header[:leftmost], "", *header[leftmost:]]
    elif len(header) == width - 1 and _starts_with_two_ids(body, leftmost):
        header = [*header[:leftmost], "", *header[leftmost:]]
    elif len(header) < width and last[width] > len(body) / 2:
        raise InputError(
            f"{grid.place(line)}: the header names {len(header):,} columns, but the rows below "
            f"have {width:,}. Give every column a name."
        )
    if header and header[0].startswith("#"):
        header[0] = header[0].lstrip("# ")
    return header


def _starts_with_two_ids(body: list[list[str]], leftmost: int) -> bool:
    second = [cells[leftmost + 1] for cells in body]
    return _share_of_numbers(second) < 0.5 or _counts_rows([cells[leftmost] for cells in body])


def filled_width(cells: list[str]) -> int:
    return next((j for j in range(len(cells), 0, -1) if cells[j - 1]), 0)


def _roles(header: list[str], body: list[list[str]]) -> tuple[int, list[int], list[int]]:
    """The column of ids, those of annotations and those of values."""
    columns = list(zip(*body, strict=False))
    ids, *others = (j for j, name in enumerate(header) if name or any(columns[j]))
    shares = {j: _share_of_numbers(columns[j][:200]) for j in others}
    known = {j for j in others if word(header[j]) in GENE_ANNOTATIONS | ID_COLUMNS - {"x"} | TOTALS}
    text = {j for j in others if 0 <= shares[j] < 0.5}
    values = [j for j in others if j not in known and j not in text]
    # Numbers in a column of text are a spoilt sample, and will be refused where the text is.
    if values:
        spoilt = {j for j in text - known if shares[j] > 0 and values[0] < j}
        values = sorted({*values, *spoilt})
    notes = sorted(set(others) - set(values))
    if others and others[0] in notes and _counts_rows(columns[ids]):
        following = columns[others[0]]
        unnamed = word(header[ids]) in ("", "x", "unnamed0", "index", "no", "row")
        if unnamed and (others[0] in known or len(set(following)) > len(following) / 2):
            ids = notes.pop(0)
    return ids, notes, values


def _counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column holds the row numbers that R and pandas add, perhaps after a filter."""
    if not all(re.fullmatch(r"0|[1-9][0-9]{0,8}", cell) for cell in cells):
        return False
    numbers = list(map(int, cells))
    return numbers == sorted(set(numbers)) and numbers[-1] < 10 * len(numbers) + 10


def rows_from(grid: Grid, first_line: int) -> Iterator[Row]:
    return (row for row in grid.rows() if row[0] >= first_line)


def _no_numbers(grid: Grid, head: list[Row]) -> InputError:
    begins = f" It begins {examples(head[0][1], 3)}." if head else ""
    return InputError(
        f"{grid.name} holds no table of numbers with a header and a column of ids "
        f"(read as {grid.form}).{begins} Check that it is the expression matrix, and complete."
    )
