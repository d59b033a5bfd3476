"""Tab-separated files in which names stay text, also in a spreadsheet."""

import gzip
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genefactor.machine import slices

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_FORMULA = re.compile(r'[\s"]*[=+\-@]')
# Signed numbers, and levels such as + or -/-, compute nothing.
_HARMLESS = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+/-]+")
# Some spreadsheets also split at commas and semicolons, except within quotes.
_NEEDS_QUOTES = re.compile(r'"|[,;]\s*[=+\-@]')
_GZIP_LEVEL = 1
_CELLS_AT_ONCE = 2**16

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


def text_rows(
    template: str, columns: Sequence[np.ndarray], escape: Callable[[str], str], nan: str
) -> Iterator[bytes]:
    """`template` once for each row, with the row's cells in place of its `{}`s.

    A float32 gets six digits, other numbers every digit, and a missing one `nan`. Text is passed
    through `escape`. One `%` for a whole block takes a fifth of the time of `DataFrame.to_csv`.
    """
    spell = lru_cache(_CELLS_AT_ONCE)(escape)
    formats = ["%.6g" if column.dtype == np.float32 else "%s" for column in columns]
    for rows in slices(0, len(columns[0]), max(_CELLS_AT_ONCE // len(columns), 100)):
        cells, used = np.empty((rows.stop - rows.start, len(columns)), object), list(formats)
        for j, column in enumerate(columns):
            values, gaps = column[rows], pd.isna(column[rows])
            if values.dtype == object:
                cells[:, j] = list(map(spell, map(str, values.tolist())))
                cells[gaps, j] = ""
            elif gaps.any():
                cells[:, j], used[j] = [formats[j] % value for value in values.tolist()], "%s"
                cells[gaps, j] = nan
            else:
                cells[:, j] = values
        yield (template.format(*used) * len(cells) % tuple(cells.ravel().tolist())).encode()


def spelled_out(character: str) -> str:
    r"""A character that a format cannot hold, as Python writes it: `\t`, `\x00`."""
    return character.encode("unicode_escape").decode()


def arrays_of(table: pd.DataFrame) -> list[np.ndarray]:
    """The columns, uncopied where they are plain numbers and otherwise as objects."""
    return [column.to_numpy(None if _is_plain(column) else object) for _, column in table.items()]


def _is_plain(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"


def _table_text(table: pd.DataFrame, index: str | None) -> Iterator[bytes]:
    header = [*([index] if index else []), *table.columns]
    columns = [*([table.index.to_numpy(object)] if index else []), *arrays_of(table)]
    yield ("\t".join(_as_cell(str(name)) for name in header) + "\n").encode()
    yield from text_rows("\t".join(["{}"] * len(columns)) + "\n", columns, _as_cell, "")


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
