"""What the first rows of a table show: its header, its ids, its annotations and its values."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from genefactor.errors import InputError, examples
from genefactor.inputs import limits
from genefactor.inputs.tables.cells import Grid, Row, filled_width, is_comment, padded, tidy
from genefactor.inputs.tables.headings import (
    GENE_ID_COLUMNS,
    SYMBOL_COLUMNS,
    describes_genes,
    describes_samples,
    is_row_number_heading,
    is_summary,
    names_ids,
    word,
)
from genefactor.inputs.tables.layouts import NO_LAYOUT, Layout, first_matching, layout_of
from genefactor.inputs.tables.numbers import is_missing, is_number
from genefactor.stages.prepare.options import ReadSettings

_HEAD_ROWS = 1000
_HEAD_CELLS = 200_000
_FEWEST_HEAD_ROWS = 12
_EXAMINED_ROWS = 200
_MOST_LEADING = 20  # unknown columns of numbers among the first annotations


@dataclass(frozen=True)
class TableParts:
    """Columns are counted from 0. Those not listed are empty or passed over."""

    header: list[str]  # a name for every column; all empty if the table has no header
    first_line: int  # of the values
    ids: int
    annotations: list[int]
    values: list[int]
    annotation_rows: Sequence[Row] = ()  # each is named in the column of ids
    numeric: Collection[int] = ()  # the values, and the annotations that hold numbers
    layout: Layout = NO_LAYOUT


def head_of(grid: Grid, missing: Collection[str] = ()) -> list[Row]:
    """The first rows, tidied, with NA for the words in `missing`. Comments are not counted."""
    head: list[Row] = []
    rows = size = 0
    for line, cells in grid.rows():
        if len(cells) > limits.COLUMNS:
            raise InputError(
                f"{grid.place(line)} has more than the limit of {limits.COLUMNS:,} columns. "
                "Check that this is the right file, or save the matrix as .h5ad."
            )
        head.append((line, ["NA" if cell in missing else cell for cell in map(tidy, cells)]))
        rows += not is_comment(cells) or len(head) > 10 * _HEAD_ROWS
        size += len(cells)
        if rows >= _HEAD_ROWS or (size > _HEAD_CELLS and rows >= _FEWEST_HEAD_ROWS):
            break
    return head


def find_parts(grid: Grid, head: list[Row], options: ReadSettings) -> TableParts:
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
    numeric = [j for j in range(leftmost + 1, width) if share_of_numbers(columns[j][:200]) >= 0.5]
    if not numeric:
        raise _no_numbers(grid, head)

    above, start = _rows_above_values(head, numeric, leftmost, width)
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
    layout = layout_of(grid.name, header, options)
    ids, annotations, values, numbers = roles(header, body, first_matching(layout.ids, header))
    return TableParts(header, first_line, ids, annotations, values, described, numbers, layout)


def _rows_above_values(
    head: list[Row], numeric: list[int], leftmost: int, width: int
) -> tuple[list[Row], int]:
    """The rows of text that span the table, unlike titles, and the first row of numbers."""

    def spanning(cells: list[str]) -> list[str]:
        return [cells[j] for j in numeric if j < len(cells) and cells[j]]

    above: list[Row] = []
    for at, (line, cells) in enumerate(head):
        label = padded(cells, leftmost + 1)[leftmost]
        share = share_of_numbers(spanning(cells))
        filled = sum(map(bool, cells))
        short_header = filled_width(cells) == numeric[-1] == leftmost + filled and share < 0.5
        labelled = _is_label(label, [spanning(row) for _, row in above], len(numeric))
        spans = len(spanning(cells)) > len(numeric) / 2 or short_header
        spans |= names_ids(label) and filled > 2
        if spans and (share == 0 or labelled or (0 < share < 0.5 and not above)):
            above.append((line, cells))
        elif not is_comment(cells) and (spans or (above and share != 0)):
            following = head[at + 1][1] if at + 1 < len(head) else []
            header_follows = names_ids(padded(following, leftmost + 1)[leftmost]) or (
                share_of_numbers(spanning(following)) == 0 and not is_comment(following)
            )
            is_header = not above and spans and _is_numeric_header(head[at:], leftmost, width)
            if is_header and not names_ids(padded(following, leftmost + 1)[leftmost]):
                above.append((line, cells))
            elif not header_follows or (above and filled > 2):
                return above, at
    return above, len(head)


def _is_label(label: str, above: list[list[str]], values: int) -> bool:
    """Whether a row's first cell makes it a header or a trait, even if it holds numbers."""
    if not names_ids(label):
        return bool(above) and describes_samples(label)
    # Below a full header, "Patient" is a sample's name.
    return word(label) in GENE_ID_COLUMNS or all(len(set(row)) < values for row in above)


def _is_numeric_header(rows: list[Row], leftmost: int, width: int) -> bool:
    """Whether a first row of numbers names the columns, as 01005 and 7157 do."""
    cells = rows[0][1]
    corner, *names = padded(cells, leftmost + 1)[leftmost:]
    if not corner or corner.lower() == "x" or len(cells) == width - 1:
        return True
    names = [name for name in names if name]
    if len(set(names)) < max(len(names), 2) or re.search(r"\d", corner) or is_summary(corner):
        return False
    numbers = [name for name in names if is_number(name)]
    if not all(name.isascii() and name.isdigit() and len(name) < 20 for name in numbers):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(numbers)}
    if any(re.match(r"0\d", name) for name in numbers) or (steps == {1} and len(numbers) > 3):
        return True
    below = (cell for _, row in rows[1:20] for cell in row[leftmost + 1 :] if is_number(cell))
    return not all(map(str.isdigit, below))


def _best_header(above: list[Row], numeric: list[int], leftmost: int, width: int) -> Row:
    def merit(row: Row) -> tuple[bool, bool, bool, bool, int, int]:
        line, cells = row
        full = padded(cells, width)
        names = {full[j] for j in numeric} - {""}
        named = names_ids(full[leftmost])
        plain = named or not is_comment(cells)
        # Of two equal rows the first is the header, unless the table is too narrow to tell
        # a title from one.
        order = -line if len(numeric) > 3 else line
        complete = len(names) >= len(numeric) - (len(numeric) > 3 or len(cells) < width)
        words = word(full[leftmost]) in GENE_ID_COLUMNS or share_of_numbers(names) < 0.5
        return plain, complete, words, named, len(names), order

    return max(above, key=merit)


def _aligned(grid: Grid, row: Row, body: list[list[str]], leftmost: int) -> list[str]:
    """The header with a name over each column. R leaves out the one over the row names."""
    line, header = row
    last = Counter(filled_width(cells) for cells in body)
    width = max(size for size, count in last.items() if count >= len(body) / 4 or len(last) > 4)
    header = header[: filled_width(header)]
    corner = padded(header, leftmost + 1)[leftmost]
    if len(header) == width - 1 and (not names_ids(corner) or _starts_with_two_ids(body, leftmost)):
        header = [*header[:leftmost], "", *header[leftmost:]] if corner else [*header, ""]
    elif len(header) < width and last[width] > len(body) / 2:
        raise InputError(
            f"{grid.place(line)}: the header names {len(header):,} columns, but the rows below "
            f"have {width:,}. Name every column, and look for decimal commas without quotes."
        )
    if header and header[0].startswith("#"):
        header[0] = header[0].lstrip("# ")
    return header


def _starts_with_two_ids(body: list[list[str]], leftmost: int) -> bool:
    second = [padded(cells, leftmost + 2)[leftmost + 1] for cells in body]
    return share_of_numbers(second) < 0.5 or counts_rows([cells[leftmost] for cells in body])


def rows_from(grid: Grid, first_line: int) -> Iterator[Row]:
    return (row for row in grid.rows() if row[0] >= first_line)


def _no_numbers(grid: Grid, head: list[Row]) -> InputError:
    begins = f" It begins {examples(head[0][1], 3)}." if head else ""
    return InputError(
        f"{grid.name} holds no table of numbers with a header and a column of ids "
        f"(read as {grid.form}).{begins} Check that it is the expression matrix, and complete."
    )


class Roles(NamedTuple):
    """Positions of columns."""

    ids: int
    annotations: list[int]
    values: list[int]
    numeric: set[int]  # the values, and the annotations that hold numbers


def roles(header: list[str], body: list[list[str]], ids: int | None) -> Roles:
    """What the headings and the first rows suggest. `ids` is the column of ids, if it is known."""
    columns = list(zip(*body, strict=False))
    used = [j for j, name in enumerate(header) if name or any(columns[j])]
    shares = {j: share_of_numbers(columns[j][:_EXAMINED_ROWS]) for j in used}
    text = {j for j in used if 0 <= shares[j] < 0.5}
    known = {j for j in used if describes_genes(header[j]) or names_ids(header[j])}
    if ids is None:
        ids = _id_column(header, columns, used, text, known)
    if ids != used[0] and is_row_number_heading(header[used[0]]) and counts_rows(columns[used[0]]):
        text.add(used[0])
        shares[used[0]] = 0
    others = set(used) - {ids}
    values = sorted(j for j in others - known - text if not is_summary(header[j]))
    if values:
        stems = {without_numbers(header[j]) for j in values} - {""}

        def is_damaged_sample(j: int) -> bool:
            """Taking it for a sample gets its text refused, where it would vanish silently."""
            if without_numbers(header[j]) in stems:
                return True
            if j > values[0]:
                return shares[j] > 0
            return j == values[0] - 1 and shares[j] > 0.2

        damaged = filter(is_damaged_sample, others & text - known)
        values = sorted({*values, *damaged} - among_leading(values, known - {ids}))
    return Roles(ids, sorted(others - set(values)), values, others - text | set(values))


def without_numbers(heading: str) -> str:
    """What the headings of numbered samples have in common."""
    return re.sub(r"\d+", "0", heading)


def among_leading(values: list[int], annotations: Collection[int]) -> set[int]:
    """Columns of numbers inside the run of annotations that comes before the values proper."""
    before = [bisect(values, column) for column in annotations]
    most = min(len(values) / 4, _MOST_LEADING)
    leading = max((count for count in before if count <= most), default=0)
    interleaved = sum(leading < count < len(values) for count in before) > 1
    return set() if interleaved else set(values[:leading])


def share_of_numbers(cells: Iterable[str]) -> float:
    """Among the cells that are not missing; -1 if all are."""
    present = [cell for cell in cells if not is_missing(cell)]
    return sum(map(is_number, present)) / len(present) if present else -1


def looks_measured(cells: Sequence[str]) -> bool:
    """Whether supposed ids are values: numbers with fractions, or numbers that often repeat."""
    if share_of_numbers(cells) < 0.8:
        return False
    fractions = sum(not cell.removesuffix(".0").isdigit() for cell in cells)
    return fractions > len(cells) / 2 or (len(set(cells)) < 0.9 * len(cells) and "0" in cells)


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column holds the row numbers that R and pandas add, perhaps after a filter."""
    cells = [cell for cell in cells if not is_summary(cell) and " " not in cell]
    if not cells or not all(re.fullmatch(r"0|[1-9][0-9]{0,8}", cell) for cell in cells):
        return False
    numbers = list(map(int, cells))
    return numbers == sorted(set(numbers)) and numbers[-1] < 10 * len(numbers) + 10


def _id_column(
    header: list[str],
    columns: Sequence[Sequence[str]],
    used: list[int],
    text: set[int],
    known: set[int],
) -> int:
    """The first column, unless it is plainly something else and another can serve."""
    first, *others = used
    named = [j for j in others if names_ids(header[j])]
    varied = [j for j in others if j in text and len(set(columns[j])) > len(columns[j]) / 2]
    if is_row_number_heading(header[first]) and counts_rows(columns[first]):
        return next((j for j in others[:1] if j in named or j in varied), first)
    if names_ids(header[first]) or not header[first]:
        return first
    if len(set(columns[first])) < len(columns[first]) / 2 and first in text | known:
        return next(iter(named + varied), first)  # an id hardly repeats, as chr and type do
    if first in known:
        return next(iter(named), first)  # as in start, end, gene_id
    # Numbers followed at once by text are ids, under a heading that is not known here.
    if first in text or (text.intersection(others[:1]) and not looks_measured(columns[first])):
        return first
    named.sort(key=lambda j: word(header[j]) in SYMBOL_COLUMNS)
    return next(iter(named + varied), first)
