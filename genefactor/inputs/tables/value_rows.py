"""The rows of a table below its header, read as a stream."""

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import dropwhile, islice, takewhile
from operator import itemgetter

import numpy as np

from genefactor.errors import InputError
from genefactor.inputs.request import MOST_GENES, Request
from genefactor.inputs.tables.cells import Grid, Row, is_comment, padded, tidy
from genefactor.inputs.tables.header import TableParts
from genefactor.inputs.tables.headings import GENE_ID_COLUMNS, SUMMARIES, is_summary, word
from genefactor.inputs.tables.numbers import RowParser, approximate, decimal_mark, is_number
from genefactor.inputs.tables.value_columns import Numbers, Samples
from genefactor.names import words

LAST_ROWS = 12  # which are searched for footers
_MOST_FOOTERS = 8
_STATISTICS = SUMMARIES | {"cv", "min", "n", "count"}  # some are genes too


@dataclass
class ValueRows:
    """Reading `lines` to its end fills `ids` and `annotations`."""

    grid: Grid
    parts: TableParts
    request: Request
    ids: list[str] = field(default_factory=list)
    _cells: list[list[str]] = field(default_factory=list)  # of the annotations, by row
    _summaries: list[str] = field(default_factory=list)

    @property
    def annotations(self) -> list[tuple[str, Sequence[str]]]:
        names = self.parts.headings(self.parts.annotations)
        return list(zip(names, zip(*self._cells, strict=True), strict=False))

    def lines(self) -> Iterator[np.ndarray]:
        grid, parts, request = self.grid, self.parts, self.request
        pick = _picker(parts.values)
        parser = RowParser(
            lambda: decimal_mark((c for _, row in self._rows() for c in pick(row)), grid.separator),
            (*request.options.missing, *parts.layout.missing),
        )
        spares = [j for j in parts.annotations if word(parts.header[j]) in GENE_ID_COLUMNS]
        for line, cells in self._above_footers():
            if is_summary(name := tidy(cells[parts.ids])):
                self._summaries.append(name)
                continue
            values = parser.parse(pick(cells), partial(self._place, line))
            if not name and np.isnan(values).all():
                continue
            if not name and parts.genes_in == "columns":
                raise InputError(f"{grid.place(line, parts.ids)}: the sample has no id. Add one.")
            for j in spares:
                if not name and (name := tidy(cells[j])):
                    request.say(f"Genes without an id took theirs from {parts.header[j]!r}.")
            self.ids.append(name)
            self._cells.append([tidy(cells[j]) for j in parts.annotations])
            if parts.genes_in == "rows" and len(self.ids) == MOST_GENES // 10:
                # Too many are refused without first converting their values.
                request.require_size(0, sum(1 for _ in islice(self._rows(), MOST_GENES + 1)))
            yield values
        if self.ids and not any(self.ids):
            raise InputError(
                f"{grid.place(parts.first_line, parts.ids)}: the column of ids is empty. "
                "Fill it, or remove it if another column holds the ids."
            )
        if parts.length not in (None, found := len(self.ids) + len(self._summaries)):
            raise request.refusal(
                f"declares {parts.length:,} genes but holds {found:,}. If it was cut short, "
                "download it again; if it was edited, correct the declared size."
            )
        request.say(*parser.decisions())
        request.say_left_out(self._summaries, "of totals or other summaries")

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

        gaps = gaps if len(gaps) < 3 else []  # or the file is double-spaced
        found = footers(self.ids, names, numbers, self.parts.genes_in, gaps)
        yield from (row for at, row in enumerate(held) if at not in found)
        self._summaries += [names[at] for at in found]

    def _rows(self) -> Iterator[Row]:
        """The rows of values, each as wide as the header."""
        grid, parts, header = self.grid, self.parts, self.parts.header
        needed, listed = parts.values[-1] + 1, {parts.ids, *parts.annotations, *parts.values}
        unnamed = [j for j in range(parts.ids + 1, len(header)) if not (j in listed or header[j])]
        stub: Row | None = None  # a footnote, unless more rows follow
        for line, cells in dropwhile(lambda row: row[0] < parts.first_line, grid.rows()):
            is_short = len(cells) < needed and bool(grid.separator)
            if tidy(cells[0]).lower() == parts.last:
                return
            if is_comment(cells) and not is_number(padded(cells, needed)[needed - 1]):
                continue
            if _is_prose(cells, needed):
                stub = stub or ((line, cells) if is_short else None)
                continue
            is_cut = is_short and not is_summary(tidy(cells[0]))
            if stub or is_cut or any(map(tidy, cells[len(header) :])):
                raise self._ragged(*stub or (line, cells))
            cells = padded(cells, len(header))
            for j in unnamed:
                if tidy(cells[j]) and not is_summary(tidy(cells[parts.ids])):
                    raise InputError(
                        f"{grid.place(line, j)}: {tidy(cells[j])[:60]!r} is in a column without "
                        "a name. Name the column or remove it."
                    )
            is_like_header = any(header) and cells[needed - 1] == header[needed - 1]
            if not (is_like_header and list(map(tidy, cells[: len(header)])) == header):
                yield line, cells
        if parts.last:
            raise self.request.refusal(f"is truncated: it lacks {parts.last}. Download it again.")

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

    def _place(self, line: int, value: int) -> str:
        name = self.parts.header[column := self.parts.values[value]]
        return self.grid.place(line, column) + (f" ({name[:60]!r})" if name else "")


def _is_prose(cells: list[str], needed: int) -> bool:
    """Whether a row is a remark. The stub of a cut row is not: it has no spaces."""
    if " " not in next(filter(None, map(tidy, cells))):
        return False
    filled = list(filter(tidy, cells))
    return (len(filled) == 1 or len(cells) < needed) and not any(map(is_number, filled))


def footers(
    earlier: Sequence[str], last: Sequence[str], numbers: Numbers, genes_in: str, gaps: list[int]
) -> list[int]:
    """Which of the `last` rows are named unlike the others, and also stand or behave apart.

    A row stands apart below an empty line (`gaps`), or from a summary on.
    """
    above = [*earlier[-1000:], *last[:-_MOST_FOOTERS]]
    are_numbered = sum(any(map(str.isdigit, name)) for name in above) > 0.95 * len(above)
    are_single_words = not any(" " in name for name in above)

    def is_unlike(at: int) -> bool:
        name = last[at]
        is_odd = are_numbered or (are_single_words and " " in name) or word(name) in _STATISTICS
        return bool(name) and (is_summary(name) or (is_odd and not re.search(r"\d", name)))

    ending = range(len(last))[::-1][: _MOST_FOOTERS * (len(above) >= _MOST_FOOTERS)]
    suspects = sorted(takewhile(is_unlike, ending))
    by_sample = suspects and genes_in == "columns"
    samples = Samples({at: numbers(at) for at in range(suspects[0] if by_sample else 0)})
    found, is_apart = [], False
    for at in suspects:
        terms = words(name := last[at])
        is_statistic = word(name) in _STATISTICS or not {*SUMMARIES, "lod"}.isdisjoint(terms)
        is_apart |= at in gaps or (is_summary(name) and not name.startswith("__"))
        is_apart |= is_statistic and (len(terms) > 1 or bool(by_sample and are_numbered))
        if like := samples.compare(at, numbers(at)):
            is_footer = like.unrelated or (is_apart and (is_statistic or not like.follows))
        else:
            is_footer = is_apart or (are_single_words and " " in name)
        found += [at] * is_footer
    return found


def _picker(columns: list[int]) -> Callable[[list[str]], Sequence[str]]:
    if columns[-1] - columns[0] + 1 == len(columns):
        return itemgetter(slice(columns[0], columns[-1] + 1))
    return itemgetter(*columns)
