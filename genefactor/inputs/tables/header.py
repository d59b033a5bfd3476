"""Where a table begins among its titles and comments, and which columns hold its ids and values."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from statistics import mode

from genefactor.errors import InputError, examples
from genefactor.inputs.request import Request
from genefactor.inputs.tables.cells import (
    Grid,
    Row,
    filled_count,
    is_comment,
    padded,
    small_tables,
    tidy,
    trimmed,
)
from genefactor.inputs.tables.headings import (
    GENE_ID_COLUMNS,
    SYMBOL_COLUMNS,
    Layout,
    any_names_ids,
    describes_genes,
    describes_samples,
    first_matching,
    is_row_number_heading,
    is_summary,
    layout_of,
    names_ids,
    word,
)
from genefactor.inputs.tables.numbers import (
    is_number,
    looks_measured,
    missing_words,
    share_of_numbers,
)

_MOST_COLUMNS = 2_000_000
_HEAD_ROWS = 1000
_HEAD_CELLS = 200_000
_FEWEST_HEAD_ROWS = 12
_EXAMINED_ROWS = 200
_MOST_LEADING = 20  # unknown columns of numbers among the first annotations
_ID_HEADINGS = ("id", "sample", "samples", "sampleid", "samplename")


@dataclass(frozen=True)
class TableParts:
    """The columns of a matrix, counted from 0. Those not listed are empty or passed over."""

    header: list[str]  # a name for every column; all empty if the table has no header
    ids: int
    annotations: list[int]
    values: list[int]
    numeric: Collection[int]  # the values, and the annotations that hold numbers
    layout: Layout
    first_line: int = 0  # of the values
    annotation_rows: Sequence[tuple[str, Sequence[str]]] = ()  # a name, and a cell for each column
    genes_in: str = "rows"
    form: str = ""  # a format that states its parts, and perhaps its length or its last line
    length: int | None = None
    last: str | None = None

    def headings(self, columns: Iterable[int]) -> list[str]:
        return [self.header[j] or f"column {j + 1}" for j in columns]

    def with_values(self, values: Collection[int]) -> "TableParts":
        """With all other columns as annotations."""
        others = {*self.annotations, *self.values}.difference(values)
        return replace(self, values=sorted(values), annotations=sorted(others))


def head_height(width: int) -> int:
    """How many rows a table is judged by."""
    return min(max(_HEAD_CELLS // width, _FEWEST_HEAD_ROWS), _HEAD_ROWS)


def head_of(grid: Grid, missing: Iterable[str] = ()) -> list[Row]:
    """The first rows, tidied, with NA for the words of --missing. Comments are not counted."""
    head: list[Row] = []
    count, words = 0, missing_words(missing)
    for line, cells in grid.rows():
        if len(cells) > _MOST_COLUMNS:
            raise InputError(
                f"{grid.place(line)} has more than the limit of {_MOST_COLUMNS:,} columns. "
                "Check that this is the right file, or save the matrix as .h5ad."
            )
        head.append((line, ["NA" if cell in words else cell for cell in map(tidy, cells)]))
        count += not is_comment(cells) or len(head) > 10 * _HEAD_ROWS
        if count >= head_height(len(cells)):
            break
    return head


def find_parts(grid: Grid, head: list[Row], request: Request) -> TableParts:
    """Find the parts of a matrix that follows no stricter format."""
    head = head or [(1, [""])]
    late = [cells for _, cells in head[len(head) // 2 :] if not is_comment(cells)]
    late = [cells for cells in late if filled_count(cells) > 1] or late or [[]]
    width = mode(map(len, late)) if grid.separator else max(len(cells) for _, cells in head)
    columns = list(zip(*(padded(cells, width) for cells in late), strict=False))[:width]
    leftmost = next((j for j in range(width) if any(columns[j])), width)
    numeric = [j for j in range(leftmost + 1, width) if _share(columns[j]) >= 0.5]
    above, start = _rows_above_values(head, numeric, leftmost, width) if numeric else ([], 0)
    body = [padded(cells, width) for _, cells in head[start:] if not is_comment(cells)]
    if not (numeric and body and head[1:]):
        raise InputError(
            f"{grid.name} holds no table of numbers with a header and a column of ids (read as "
            f"{grid.form}). It begins {examples(head[0][1], 3)}. Check that it is the expression "
            "matrix, and complete."
        )
    if not above:
        return replace(parts_of(request, [""] * width, body), first_line=head[start][0])
    chosen = _best_header(above, numeric, leftmost, width)
    header = _aligned(grid, chosen, body, leftmost)
    parts = parts_of(request, header, [padded(cells, len(header)) for cells in body])
    described = [
        (row[parts.ids] or f"line {line}", row)
        for line, row in ((line, padded(cells, len(header))) for line, cells in above)
        if line > chosen[0] or (line < chosen[0] and not is_comment(row))
    ]
    return replace(parts, first_line=above[-1][0] + 1, annotation_rows=described)


def _share(column: Sequence[str]) -> float:
    return share_of_numbers(column[:_EXAMINED_ROWS])


def _rows_above_values(
    head: list[Row], numeric: list[int], leftmost: int, width: int
) -> tuple[list[Row], int]:
    """The rows of text that span the table, unlike titles, and the first row of numbers."""

    def spanning(cells: list[str]) -> list[str]:
        return [cells[j] for j in numeric if j < len(cells) and cells[j]]

    above: list[Row] = []
    for at, ((line, cells), (_, following)) in enumerate(pairwise([*head, (0, [""])])):
        label, next_label = (padded(row, leftmost + 1)[leftmost] for row in (cells, following))
        share, filled = share_of_numbers(spanning(cells)), filled_count(cells)
        is_short_header = len(trimmed(cells)) == numeric[-1] == leftmost + filled and share < 0.5
        spans = len(spanning(cells)) > len(numeric) / 2 or is_short_header
        spans |= names_ids(label) and filled > 2
        is_label = _is_label(label, [spanning(row) for _, row in above], len(numeric))
        if spans and (share == 0 or is_label or (0 < share < 0.5 and not above)):
            above.append((line, cells))
        elif not is_comment(cells) and (spans or (above and share != 0)):
            words_follow = share_of_numbers(spanning(following)) == 0 and not is_comment(following)
            if not (above or names_ids(next_label)) and _is_header(head[at:], leftmost, width):
                above.append((line, cells))
            elif not (words_follow or names_ids(next_label)) or (above and filled > 2):
                return above, at
    return above, len(head)


def _is_label(label: str, above: list[list[str]], values: int) -> bool:
    """Whether a row's first cell makes it a header or a trait, even if it holds numbers."""
    if not names_ids(label):
        return bool(above) and describes_samples(label)
    # Below a full header, "Patient" is a sample's name.
    return word(label) in GENE_ID_COLUMNS or all(len(set(row)) < values for row in above)


def _is_header(rows: list[Row], leftmost: int, width: int) -> bool:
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
    last = Counter(len(trimmed(cells)) for cells in body)
    width = max(size for size, count in last.items() if count >= len(body) / 4 or len(last) > 4)
    header = trimmed(header)
    corner = padded(header, leftmost + 1)[leftmost]
    first, second = ([cells[j] for cells in body] for j in (leftmost, leftmost + 1))
    two_ids = share_of_numbers(second) < 0.5 or counts_rows(first)
    if len(header) == width - 1 and (two_ids or not names_ids(corner)):
        header = [*header[:leftmost], "", *header[leftmost:]] if corner else [*header, ""]
    elif len(header) < width and last[width] > len(body) / 2:
        raise InputError(
            f"{grid.place(line)}: the header names {len(header):,} columns, but the rows below "
            f"have {width:,}. Name every column, and look for decimal commas without quotes."
        )
    return [name.lstrip("# ") for name in header[:1]] + header[1:]


def parts_of(
    request: Request, header: list[str], body: list[list[str]], ids: int | None = None
) -> TableParts:
    """What the headings and the first rows suggest. `ids` serves unless a layout has others."""
    layout = layout_of(request, header)
    columns, gaps = list(zip(*body, strict=False)), missing_words(layout.missing)
    used = [j for j, name in enumerate(header) if name or any(columns[j])]
    shares = {j: _share([cell for cell in columns[j] if cell not in gaps]) for j in used}
    text = {j for j in used if 0 <= shares[j] < 0.5}
    known = {j for j in used if describes_genes(header[j]) or names_ids(header[j])}
    is_numbered = is_row_number_heading(header[used[0]]) and counts_rows(columns[used[0]])
    choices = first_matching(layout.ids, header), ids
    ids = next((j for j in choices if j is not None), None)
    if ids is None:
        ids = _id_column(header, {j: columns[j] for j in used}, text, is_numbered)
    others = set(used[is_numbered:]) - {ids}
    values = sorted(j for j in others - known - text if not is_summary(header[j]))
    stems = {without_numbers(header[j]) for j in values} - {""}

    def is_damaged_sample(j: int) -> bool:
        """Taking it for a sample gets its text refused, where it would vanish silently."""
        is_mixed = shares[j] > 0 if j > values[0] else j == values[0] - 1 and shares[j] > 0.2
        return (is_mixed and not describes_samples(header[j])) or without_numbers(
            header[j]
        ) in stems

    damaged = filter(is_damaged_sample, others & text - known if values else ())
    values = sorted({*values, *damaged} - among_leading(values, known - {ids}))
    annotations = sorted(others.difference(values))
    return TableParts(header, ids, annotations, values, sorted({*others - text, *values}), layout)


def _id_column(
    header: list[str], columns: dict[int, Sequence[str]], text: set[int], is_numbered: bool
) -> int:
    """The first column, unless it is plainly something else and another can serve."""
    first, *others = columns
    named = [j for j in others if names_ids(header[j])]
    varied = [j for j in others if j in text and len(set(columns[j])) > len(columns[j]) / 2]
    if is_numbered:
        return next((j for j in others[:1] if j in named + varied), first)
    if names_ids(header[first]) or not header[first]:
        return first
    if first in text and len(set(columns[first])) < len(columns[first]) / 2:
        return next(iter(named + varied), first)  # an id hardly repeats, as chr and type do
    if describes_genes(header[first]):  # as in start, end, gene_id
        return next(iter(named + varied * (first not in text)), first)
    # Numbers followed at once by text are ids, under a heading that is not known here.
    if first in text or (text.intersection(others[:1]) and not looks_measured(columns[first])):
        return first
    named.sort(key=lambda j: word(header[j]) in SYMBOL_COLUMNS)
    return next(iter(named + varied), first)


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


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column holds the row numbers that R and pandas add, perhaps after a filter."""
    cells = [cell for cell in cells if not is_summary(cell) and " " not in cell]
    if not cells or not all(re.fullmatch(r"0|[1-9][0-9]{0,8}", cell) for cell in cells):
        return False
    numbers = list(map(int, cells))
    return numbers == sorted(set(numbers)) and numbers[-1] < 10 * len(numbers) + 10


def read_text_table(path: str | Path, encoding: str | None) -> list[list[str]]:
    """A small table's cells from its header down, without empty rows and columns."""
    return [cells for _, cells in rectangle(*next(small_tables(path, encoding)))]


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
    below = [cells for _, cells in body]
    width = mode(map(len, below)) if body else 0
    if grid.separator and width == len(header) + 1:
        is_short = any(any(cells[width - 1 :]) for cells in below)
        header = [""] * (is_short and lacks_first_heading(header, below)) + header
    for number, cells in body if grid.separator else ():
        if any(cells[max(len(header), width) :]):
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
