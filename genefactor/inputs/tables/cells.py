"""Delimited text or a worksheet, as rows of text cells."""

import csv
import datetime
import math
import re
import sys
import warnings
import zipfile
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial, wraps
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.inputs.files import (
    WESTERN,
    ZIP,
    decoded_lines,
    existing,
    find_encoding,
    reading,
    start_of,
    unpacked,
)
from genefactor.inputs.remote import downloads
from genefactor.names import file_name
from genefactor.settings.values import concealed

Row = tuple[int, list[str]]  # the line's number, and its cells with any stray spaces
Sniffer = Callable[[Iterator[str]], str]  # finds the separator in the lines
Reader = TypeVar("Reader", bound=Callable[..., Any])

_SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
_MOST_CELLS, _MOST_BYTES = 50_000_000, 2**30  # of a table that is held whole, as text
_WORKSHEET_ROWS = 2**20  # as in Excel
_WORKBOOK_BYTES = 2 * 2**30  # unpacked
_SNIFFED_LINES = 200
_SNIFFED_CHARACTERS = 2**22
_MOST_LINES_IN_A_CELL = 20
_DECLARED = re.compile(r'"?sep=(.)"?[\s,;]*$', re.IGNORECASE)  # Excel's hint
_QUOTED = re.compile(r'"[^"]*"')
_COMMA_BETWEEN_CELLS = re.compile(r"(?<!\d),|,(?!\d)")
_PLAIN_NUMBER = re.compile(r"-?\d+([.,]\d+)?([eE][-+]?\d+)?|NA")
_PROTECTED = re.compile(r'(?<![^\t,;|])(?:="([^"]+)"|"=""([^"]+)""")')
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_PADDING = " \t\n\r\xa0\u200b\u2009\u202f\u3000"


@dataclass(frozen=True)
class Grid:
    """A table that can be read any number of times. Rows without content are left out."""

    name: str
    form: str
    separator: str | None  # None for a worksheet, whose rows end at their last filled cell
    rows: Callable[[], Iterator[Row]]
    lines: Callable[[], Iterable[str]]  # of text, as they were written
    worksheet: str | None = None
    guessed_encoding: bool = False

    def place(self, line: int, column: int | None = None) -> str:
        """Where a cell is, for a message. Columns are given from 0 and shown from 1."""
        row = f"line {line}" if self.separator else f"sheet {self.worksheet!r}, row {line}"
        return f"{self.name}, {row}" + ("" if column is None else f", column {column + 1}")

    def encoding_warnings(self, names: Iterable[str]) -> list[str]:
        """A warning that shows the names which a guessed encoding may have garbled."""
        foreign = (name for name in names if not name.isascii())
        if not (self.guessed_encoding and (doubtful := examples(dict.fromkeys(foreign), 3))):
            return []
        return [
            f"{file_name(self.name)} is not Unicode, and was read as Windows-1252. If names "
            f"such as {doubtful} look garbled, give --encoding gbk, shift_jis, cp1251, ..."
        ]


def open_grids(
    source: str | Path, encoding: str | None, sniff: Sniffer | None = None, name: str = ""
) -> list[Grid]:
    """The table in a text file, or each visible worksheet of a workbook."""
    path, name = existing(source), name or str(concealed(source))
    if is_workbook(path):
        with _workbook(path) as book:
            titles = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if not titles:
            raise InputError(f"{name} has no visible worksheet. Save the table in one.")
        return [
            Grid(name, f"worksheet {t!r}", None, partial(_cells, path, t), list, t) for t in titles
        ]
    found = find_encoding(path, encoding)
    lines = partial(decoded_lines, path, found)
    if not any(map(str.strip, lines())):
        raise InputError(f"{name} is empty. Download or save it again.")
    separator = (sniff or usual_separator)(lines())
    form = f"{_SEPARATORS.get(separator, repr(separator))}-separated text"
    rows = partial(_text_rows, lines, separator)
    return [Grid(name, form, separator, rows, lines, None, not encoding and found == WESTERN)]


def held_whole(read: Reader) -> Reader:
    """For the reader of a small file: fetch a URL once, and name a file that exhausts memory."""

    @wraps(read)
    def guarded(source: Any, *args: Any, **options: Any) -> Any:
        with suppress(MemoryError), downloads():
            return read(source := concealed(source), *args, **options)
        raise InputError(
            f"{source if isinstance(source, str | Path) else 'The table'} does not fit in memory. "
            "Check that this is the right file, and keep only what is needed."
        )

    return cast(Reader, guarded)


def small_tables(
    source: str | Path, encoding: str | None, sniff: Sniffer | None = None
) -> Iterator[tuple[Grid, list[Row]]]:
    """The table in a text file, or each worksheet that holds anything. There is at least one."""
    counts, is_empty = np.zeros(256, np.int64), True
    with unpacked(path := existing(source)) as stream, reading(source):
        # Counting the separators is quick, and holds nothing.
        while chunk := stream.read(2**18):
            counts += np.bincount(np.frombuffer(chunk, np.uint8), minlength=256)
            cells = counts[list(b"\n\r")].max() + counts[list(map(ord, _SEPARATORS))].max()
            require_small(source, cells, counts.sum())
    for grid in open_grids(path, encoding, sniff, str(source)):
        if rows := held_rows(source, grid.rows()):
            is_empty = False
            yield grid, rows
    if is_empty:
        raise InputError(f"{source} is empty. Download or save it again.")


def held_rows(name: object, rows: Iterable[Row]) -> list[Row]:
    """The rows, tidied. Equal cells share their memory."""
    held, count = [], 0
    for line, cells in rows:
        require_small(name, count := count + len(cells))
        held.append((line, [sys.intern(cell.strip(_PADDING)) for cell in cells]))
    return held


def require_small(name: object, cells: int, size: int = 0) -> None:
    if cells > _MOST_CELLS or size > _MOST_BYTES:
        raise InputError(
            f"{name} is over the limit of {_MOST_CELLS:,} cells or {_MOST_BYTES:,} bytes. "
            "Check that this is the right file, and keep only what is needed."
        )


def tidy(cell: str) -> str:
    """A cell without the spaces, visible or not, around it."""
    return cell.strip(_PADDING)


def text_index(names: Iterable[object]) -> pd.Index:
    """Ids as tidy text. A missing id is empty."""
    return pd.Index([as_text(name) for name in names], dtype=object)


def as_text(value: object) -> str:
    if isinstance(value, str):
        return tidy(str(value))
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(int(value) if value.is_integer() else value)
    if isinstance(value, bytes):
        return tidy(value.decode(errors="replace"))
    if isinstance(value, tuple):
        return "_".join(map(as_text, value))
    return "" if pd.isna(value) is True else str(value)


def some(names: Any) -> list[str]:
    """Up to 2,000 of the names, evenly spread."""
    return [as_text(name)[:80] for name in list(names)[:: len(names) // 2000 + 1]]


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with -1, -2, ... after the later copies of any that repeats."""
    taken = set(names)
    copies: Counter[str] = Counter()
    result = []
    for name in names:
        unique = name
        while copies[name] and unique in taken:
            unique = f"{name}-{copies[name]}"
            copies[name] += unique in taken
        copies[name] += 1
        taken.add(unique)
        result.append(unique)
    return result


def is_comment(cells: list[str]) -> bool:
    return tidy(cells[0]).startswith("#")


def padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def trimmed(cells: list[str]) -> list[str]:
    """Up to the last filled cell."""
    return cells[: next((j for j in range(len(cells), 0, -1) if cells[j - 1]), 0)]


def filled_count(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def usual_separator(lines: Iterable[str]) -> str:
    """The mark that cuts the most lines into the same number of cells."""
    sample: list[str] = []
    size = 0
    for line in filter(str.strip, lines):
        if not sample and (declared := _DECLARED.match(line)):
            return declared[1] if declared[1] != '"' else ","
        sample.append(_QUOTED.sub("q", line))
        size += len(line)
        if len(sample) >= _SNIFFED_LINES or (size > _SNIFFED_CHARACTERS and len(sample) > 4):
            break
    sample = [line for line in sample if not line.startswith("#")] or sample

    def agreement(mark: str) -> tuple[int, int]:
        counts = [count for line in sample if (count := line.count(mark))]
        return len(counts), max(Counter(counts).values(), default=0)

    marks = [mark for mark in "\t;,|" if agreement(mark)[0] >= len(sample) / 2 > 0]
    spaced = sum(" " in line.strip() for line in sample)
    if not marks:
        rare = max("\t;,", key=agreement)
        if agreement(rare)[0] > 1 and spaced < len(sample):
            return rare
        return " " if spaced > len(sample) / 2 else "\t"
    last = sample[-1]
    decimal_commas = not _COMMA_BETWEEN_CELLS.search(last)
    if marks[0] == "\t" or (marks[0] == ";" and decimal_commas):
        return marks[0]
    best = max(marks, key=lambda mark: agreement(mark)[::-1])
    if spaced == len(sample) and agreement(best)[0] < len(sample):
        _, *cells = last.split()
        if len(cells) > 1 and all(map(_PLAIN_NUMBER.fullmatch, cells)):
            return " "  # with decimal commas, or ids such as TP53|7157
    return best


def _text_rows(read_lines: Callable[[], Iterator[str]], separator: str) -> Iterator[Row]:
    lines = enumerate(read_lines(), 1)
    ahead: deque[tuple[int, str]] = deque()
    width = 0
    while numbered := (ahead.popleft() if ahead else next(lines, None)):
        number, line = numbered
        if (number == 1 and _DECLARED.match(line)) or line.startswith("```"):
            continue
        if '"' not in line:
            cells = line.split() if separator == " " else line.split(separator)
        elif separator == " ":
            cells = [quoted or bare for quoted, bare in _WORD.findall(line)]
        else:
            if line.count('"') % 2:
                ahead.extend(islice(lines, _MOST_LINES_IN_A_CELL - len(ahead)))
                line = _with_continuation(line, ahead, separator, width)
            cells = _quoted_cells(line, separator) or [
                tidy(cell).strip('"') for cell in line.split(separator)
            ]
        if any(map(tidy, cells)):
            width = len(cells)
            yield number, cells


def _with_continuation(line: str, ahead: deque[tuple[int, str]], separator: str, width: int) -> str:
    """Join the lines of a quoted cell. A stray quote must not swallow whole rows."""
    if _quoted_cells(line, separator):
        return line
    joined = line
    for used, (_, following) in enumerate(ahead, 1):
        if 0 < line.count(separator) == following.count(separator) == width - 1:
            break
        joined += " " + following
        if joined.count('"') % 2 == 0 and _quoted_cells(joined, separator):
            for _ in range(used):
                ahead.popleft()
            return joined
    return line


def _quoted_cells(line: str, separator: str) -> list[str] | None:
    if '="' in line:  # ="SEPT2" keeps Excel from making a date
        line = _PROTECTED.sub(lambda match: f'"{match[1] or match[2]}"', line)
    if '" ' in line:
        line = re.sub(f'" +(?={re.escape(separator)}|$)', '"', line)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return None


def is_workbook(path: Path) -> bool:
    if not start_of(path).startswith(ZIP):
        return False
    with unpacked(path) as stream, reading(path), zipfile.ZipFile(stream) as archive:
        names, size = set(archive.namelist()), sum(e.file_size for e in archive.infolist())
    if {"content.xml", "xl/workbook.bin", "Index/Document.iwa", "word/document.xml"} & names:
        raise InputError(f"{path} is an office document but not .xlsx. Save it as .xlsx or text.")
    if "[Content_Types].xml" in names and size > _WORKBOOK_BYTES:
        raise InputError(
            f"{path} unpacks to {size:,} bytes, over the limit of {_WORKBOOK_BYTES:,}. "
            "Save the table as tab-separated text."
        )
    return "[Content_Types].xml" in names


def _cells(path: Path, title: str) -> Iterator[Row]:
    """The numbered rows that hold anything, each up to its last filled cell."""
    with _workbook(path) as book:
        sheet = book[title]
        sheet.reset_dimensions()  # many writers state them wrongly
        for number, row in enumerate(sheet.iter_rows(), 1):
            if number > _WORKSHEET_ROWS:
                raise ValueError("a sheet has more rows than Excel allows")
            if any(cells := [tidy(_cell_text(cell)) for cell in row]):
                yield number, trimmed(cells)


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import openpyxl

    with unpacked(path) as stream, reading(path, "workbook"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


def _cell_text(cell: Any) -> str:
    if (value := cell.value) is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if isinstance(value, int) and cell.has_style and not cell.number_format.strip("0"):
        return str(value).zfill(len(cell.number_format))  # an id shown as 01005
    if isinstance(value, float) and str(value)[-4:-3] == "." and abs(value) < 1000:
        return f"{value:.4f}"  # unlike the text 1.269, this cannot be taken for thousands
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)
