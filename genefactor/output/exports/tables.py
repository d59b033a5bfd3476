"""Tab-separated files in which names stay text, also in a spreadsheet."""

import gzip
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from genefactor.output.exports.cells import arrays_of, spelled_out, text_rows

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_FORMULA = re.compile(r'[\s"]*[=+\-@]')
# Signed numbers, and levels such as + or -/-, compute nothing.
_HARMLESS = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+/-]+")
# Some spreadsheets also split at commas and semicolons, except within quotes.
_NEEDS_QUOTES = re.compile(r'"|[,;]\s*[=+\-@]')
_GZIP_LEVEL = 1

Writer = Callable[[Path], None]


def write_table(table: pd.DataFrame, path: Path, *, index: str | None = None) -> None:
    """Write UTF-8 with a header, gzipped if the name ends in .gz.

    With `index`, the table's index is the first column and has that name.
    """
    _write(_table_text(table, index), path)


def write_lines(lines: Iterable[Iterable[str]], path: Path) -> None:
    """Write lines of names for gene-set tools, which know no quoting."""
    text = "".join("\t".join(map(_as_text, line)) + "\n" for line in lines)
    _write([text.encode()], path)


def _table_text(table: pd.DataFrame, index: str | None) -> Iterator[bytes]:
    header = [*([index] if index else []), *table.columns]
    columns = [*([table.index.to_numpy(object)] if index else []), *arrays_of(table)]
    yield ("\t".join(_as_cell(str(name)) for name in header) + "\n").encode()
    yield from text_rows("\t".join(["\0"] * len(columns)) + "\n", columns, _as_cell, "")


def _write(pieces: Iterable[bytes], path: Path) -> None:
    with ExitStack() as stack:
        file: Any = stack.enter_context(path.open("wb"))
        if path.suffix == ".gz":  # with no name or time in the header, equal runs give equal bytes
            file = stack.enter_context(gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0))
        file.writelines(pieces)


def _as_text(name: str) -> str:
    name = _CONTROL.sub(lambda found: spelled_out(found[0]), name)
    return f"'{name}" if _FORMULA.match(name) and not _HARMLESS.fullmatch(name) else name


def _as_cell(name: str) -> str:
    text = _as_text(name)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
