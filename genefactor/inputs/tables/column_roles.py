"""Which of a table's columns hold ids, annotations and values."""

import re
from bisect import bisect
from collections.abc import Collection, Iterable, Sequence

from genefactor.inputs.tables.headings import describes_genes, is_summary, names_ids, word
from genefactor.inputs.tables.numbers import is_missing, is_number

_ROW_NUMBERS = ("", "x", "unnamed0", "index", "no", "row")


def roles(header: list[str], body: list[list[str]]) -> tuple[int, list[int], list[int]]:
    """The column of ids, those of annotations and those of values, judged by the first rows."""
    columns = list(zip(*body, strict=False))
    used = [j for j, name in enumerate(header) if name or any(columns[j])]
    shares = {j: share_of_numbers(columns[j][:200]) for j in used}
    text = {j for j in used if 0 <= shares[j] < 0.5}
    known = {j for j in used if describes_genes(header[j]) or names_ids(header[j])}
    ids = _id_column(header, columns, used, text, known)
    if ids != used[0] and counts_rows(columns[used[0]]) and word(header[used[0]]) in _ROW_NUMBERS:
        text.add(used[0])
        shares[used[0]] = 0
    others = [j for j in used if j != ids]
    values = [j for j in others if not (j in known or j in text or is_summary(header[j]))]
    if values:
        # Text in a column that has numbers too, or a name like the samples', is refused as such.
        stems = {_stem(header[j]) for j in values} - {""}
        spoilt = {
            j
            for j in text - known - {ids}
            if _stem(header[j]) in stems
            or shares[j] > (0 if j > values[0] else 0.2 if j + 1 == values[0] else 1)
        }
        values = sorted({*values, *spoilt} - among_leading(values, known - {ids}))
    return ids, sorted(set(others) - set(values)), values


def _stem(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def among_leading(values: list[int], annotations: Collection[int]) -> set[int]:
    """Columns of numbers inside the run of annotations that comes before the values proper."""
    before = [bisect(values, column) for column in annotations]
    leading = max((count for count in before if count <= min(len(values) / 4, 20)), default=0)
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
    if word(header[first]) in _ROW_NUMBERS and counts_rows(columns[first]):
        return next((j for j in others[:1] if j in named or j in varied), first)
    if names_ids(header[first]) or not header[first]:
        return first
    if first in known:
        return next(iter(named), first)  # as in chr, start, end, gene_id
    # Numbers followed at once by text are ids, under a heading that is not known here.
    if first in text or (text.intersection(others[:1]) and not looks_measured(columns[first])):
        return first
    return next(iter(named + varied), first)
