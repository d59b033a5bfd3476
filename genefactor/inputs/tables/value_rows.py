"""The rows of a table below its header, read as a stream."""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, takewhile
from operator import itemgetter

import numpy as np

from genefactor.errors import InputError, counted, examples
from genefactor.inputs import limits
from genefactor.inputs.tables.cells import Grid, Row, is_comment, padded, tidy
from genefactor.inputs.tables.header import TableParts, rows_from
from genefactor.inputs.tables.headings import GENE_ID_COLUMNS, is_summary, word
from genefactor.inputs.tables.numbers import RowParser, approximate, decimal_mark, is_number
from genefactor.inputs.tables.value_columns import Numbers, Samples
from genefactor.progress import Decision, Said, did

LAST_ROWS = 12  # which are searched for footers
_MOST_FOOTERS = 8
_STATISTICS = ("sd", "stdev", "sem", "cv", "min", "max", "n", "count")  # some are genes too


@dataclass
class ValueRows:
    """Reading `lines` to its end fills the other fields."""

    grid: Grid
    parts: TableParts
    genes_in: str = "rows"
    missing: Collection[str] = ()  # words, beside the usual ones
    last: str | None = None  # the line that must close the table
    ids: list[str] = field(default_factory=list)
    annotation_cells: list[list[str]] = field(default_factory=list)  # by row
    summaries: list[str] = field(default_factory=list)
    decisions: list[Said] = field(default_factory=list)

    def lines(self) -> Iterator[np.ndarray]:
        parts = self.parts
        pick = _picker(parts.values)
        parser = RowParser(self._decimal_mark, self.missing)
        spares = [j for j in parts.annotations if word(parts.header[j]) in GENE_ID_COLUMNS]
        borrowed: dict[str, None] = {}
        for line, cells in self._above_footers():
            name = tidy(cells[parts.ids])
            if is_summary(name):
                self.summaries.append(name)
                continue
            values = parser.parse(pick(cells), partial(self._place, line))
            if not name and np.isnan(values).all():
                continue
            if not name and self.genes_in == "columns":
                raise InputError(
                    f"{self.grid.place(line, parts.ids)}: the sample has no id. Give it one."
                )
            for j in spares:
                if not name and (name := tidy(cells[j])):
                    borrowed[parts.header[j]] = None
            self.ids.append(name)
            self.annotation_cells.append([tidy(cells[j]) for j in parts.annotations])
            if self.genes_in == "rows" and len(self.ids) == limits.GENES // 10:
                self._count_ahead()
            yield values
        if self.ids and not any(self.ids):
            raise InputError(
                f"{self.grid.place(parts.first_line, parts.ids)}: the column of ids is empty. "
                "Fill it, or remove it if another column holds the ids."
            )
        self.decisions += parser.decisions()
        if self.summaries:
            self.decisions.append(left_out(self.summaries, "of totals or other summaries"))
        if borrowed:
            self.decisions.append(f"Genes without an id took theirs from {examples(borrowed)}.")

    def annotations(self) -> list[tuple[str, Sequence[str]]]:
        return [
            (self.parts.header[j] or f"column {j + 1}", [row[at] for row in self.annotation_cells])
            for at, j in enumerate(self.parts.annotations)
        ]

    def _above_footers(self) -> Iterator[Row]:
        held: deque[Row] = deque()
        for row in self._rows():
            held.append(row)
            if len(held) > LAST_ROWS:
                yield held.popleft()
        names = [tidy(cells[self.parts.ids]) for _, cells in held]
        gaps = [at for at in range(1, len(held)) if held[at][0] > held[at - 1][0] + 1]
        pick = _picker(self.parts.values[:: len(self.parts.values) // 1000 + 1])

        def numbers(at: int) -> np.ndarray:
            cells = pick(held[at][1])
            return approximate(cells, decimal_mark(cells, self.grid.separator) or ".")

        found = footers(self.ids, names, numbers, self.genes_in, gaps if len(gaps) < 3 else ())
        for at, row in enumerate(held):
            if at in found:
                self.summaries.append(names[at])
            else:
                yield row

    def _rows(self) -> Iterator[Row]:
        """The rows of values, each as wide as the header."""
        grid, parts = self.grid, self.parts
        width = len(parts.header)
        needed = parts.values[-1] + 1
        listed = {parts.ids, *parts.annotations, *parts.values}
        unnamed = [j for j in range(parts.ids + 1, width) if not (j in listed or parts.header[j])]
        footnote: Row | None = None
        for line, cells in rows_from(grid, parts.first_line):
            if self.last and tidy(cells[0]).lower() == self.last:
                return
            if is_comment(cells) and (len(cells) < needed or not is_number(cells[needed - 1])):
                continue
            if self._is_prose(cells):
                footnote = footnote or (line, cells)
                continue
            if footnote and len(footnote[1]) < needed and grid.separator:
                raise self._ragged(*footnote)
            footnote = None
            if len(cells) < needed and is_summary(tidy(cells[0])):
                cells = padded(cells, width)
            if (len(cells) < needed and grid.separator) or any(map(tidy, cells[width:])):
                raise self._ragged(line, cells)
            if len(cells) < width:
                cells = padded(cells, width)
            for j in unnamed:
                if tidy(cells[j]) and not is_summary(tidy(cells[parts.ids])):
                    raise InputError(
                        f"{grid.place(line, j)}: {tidy(cells[j])[:60]!r} is in a column without "
                        "a name. Name the column or remove it."
                    )
            if cells[needed - 1] == parts.header[needed - 1] and self._repeats_header(cells):
                continue
            yield line, cells
        if self.last:
            raise InputError(
                f"{grid.name} is truncated: it lacks its last line, {self.last}. Download it again."
            )

    def _count_ahead(self) -> None:
        """Refuse too many genes without first converting their values."""
        rows = rows_from(self.grid, self.parts.first_line)
        genes = (row for row in rows if not is_comment(row[1]))
        limits.check_shape(self.grid.name, 0, sum(1 for _ in islice(genes, limits.GENES + 1)))

    def _repeats_header(self, cells: list[str]) -> bool:
        header = self.parts.header
        return any(header) and [tidy(cell) for cell in cells[: len(header)]] == header

    def _is_prose(self, cells: list[str]) -> bool:
        """Whether a row is a remark. The stub of a cut row is not: it has no spaces."""
        filled = list(filter(tidy, cells[:4]))
        if filled and " " not in tidy(filled[0]):
            return False
        filled = list(filter(tidy, cells))
        if len(filled) > 1 and len(cells) > self.parts.values[-1]:
            return False
        return " " in tidy(filled[0]) and not any(map(is_number, filled))

    def _ragged(self, line: int, cells: list[str]) -> InputError:
        width = len(self.parts.header)
        if len(cells) > width:
            remedy = "Look for a stray separator, or a decimal comma without quotes."
        else:
            remedy = "If the file was cut short, download it again; otherwise write NA in the gaps."
        return InputError(
            f"{self.grid.place(line)}: the row has {len(cells):,} cells, but the table has "
            f"{width:,} columns. {remedy}"
        )

    def _decimal_mark(self) -> str | None:
        pick = _picker(self.parts.values)
        cells = (cell for _, row in self._rows() for cell in pick(row))
        return decimal_mark(cells, self.grid.separator)

    def _place(self, line: int, value: int) -> str:
        column = self.parts.values[value]
        name = self.parts.header[column]
        return self.grid.place(line, column) + (f" ({name[:60]!r})" if name else "")


def footers(
    earlier: Sequence[str],
    last: Sequence[str],
    numbers: Numbers,
    genes_in: str,
    gaps: Collection[int] = (),
) -> list[int]:
    """Which of the `last` rows are named unlike the others, and also stand or behave apart.

    A row stands apart below a summary, or below an empty line (`gaps`).
    """
    above = [*earlier[-1000:], *last[:-_MOST_FOOTERS]]
    if len(above) < _MOST_FOOTERS:
        return []
    are_numbered = sum(any(map(str.isdigit, name)) for name in above) > 0.95 * len(above)
    are_single_words = not any(" " in name for name in above)

    def is_unlike(at: int) -> bool:
        name = last[at]
        is_odd = are_numbered or (are_single_words and " " in name) or word(name) in _STATISTICS
        return bool(name) and (is_summary(name) or (is_odd and not any(map(str.isdigit, name))))

    suspects = list(takewhile(is_unlike, range(len(last))[: -_MOST_FOOTERS - 1 : -1]))[::-1]
    by_sample = suspects and genes_in == "columns"
    samples = Samples({at: numbers(at) for at in range(suspects[0] if by_sample else 0)})
    found, is_apart = [], False
    for at in suspects:
        is_apart |= at in gaps or (is_summary(last[at]) and not last[at].startswith("__"))
        if like := samples.compare(at, numbers(at)):
            is_statistic = word(last[at]) in _STATISTICS
            is_footer = like.unrelated or (is_apart and (is_statistic or not like.follows))
        else:
            is_footer = is_apart or (are_single_words and " " in last[at])
        found += [at] * bool(is_footer)
    return found


def left_out(names: Sequence[str], kind: str) -> Decision:
    """The record of rows that are no measurements of their own."""
    sentence = f"Left out {counted(len(names), 'row')} {kind} ({examples(names)})."
    return did("rows", sentence, rows=len(names))


def _picker(columns: list[int]) -> Callable[[list[str]], Sequence[str]]:
    if columns[-1] - columns[0] + 1 == len(columns):
        return itemgetter(slice(columns[0], columns[-1] + 1))
    return itemgetter(*columns)
