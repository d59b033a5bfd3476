"""Which of a table's columns hold ids, annotations and values."""

import re
from bisect import bisect
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from genefactor.inputs.tables.headings import (
    SYMBOL_COLUMNS,
    describes_genes,
    is_row_number_heading,
    is_summary,
    names_ids,
    word,
)
from genefactor.inputs.tables.numbers import is_missing, is_number

_EXAMINED_ROWS = 200
_MOST_LEADING = 20  # unknown columns of numbers among the first annotations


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
