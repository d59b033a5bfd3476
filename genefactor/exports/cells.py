"""Columns as text, a few rows at a time. Several times faster than `DataFrame.to_csv`."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from genefactor.machine import slices

_CELLS_AT_ONCE = 2**17


def row_blocks(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Pieces of a table that are small enough to hold as text."""
    height = max(_CELLS_AT_ONCE // (table.shape[1] + 1), 100)
    return (table.iloc[rows] for rows in slices(0, len(table), height))


def cells(column: pd.Series | pd.Index, escape: Callable[[str], str], missing: str) -> list[str]:
    """Six digits of a float32, every digit of other numbers, and anything else escaped."""
    values = column.tolist()
    if column.dtype == np.float32:
        texts = ("%.6g " * len(values) % tuple(values)).split()
    elif pd.api.types.is_numeric_dtype(column.dtype):
        texts = list(map(str, values))
    else:
        escaped = {value: escape(str(value)) for value in set(values)}
        texts = list(map(escaped.__getitem__, values))
    for row in np.flatnonzero(pd.isna(column)).tolist():
        texts[row] = missing
    return texts


def spelled_out(character: str) -> str:
    r"""A character that a format cannot hold, as Python writes it: `\t`, `\x00`."""
    return character.encode("unicode_escape").decode()
