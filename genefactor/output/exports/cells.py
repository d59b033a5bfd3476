"""Columns as text, a few rows at a time. Several times faster than `DataFrame.to_csv`."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from genefactor.machine import slices

_CELLS_AT_ONCE = 2**17
# A fraction is its sign, leading zeros and first three digits, and then three more.
_HEADS = np.array(
    [f"{sign}0.{'0' * zeros}{n}" for sign in ("", "-") for zeros in range(4) for n in range(1000)],
    object,
).reshape(2, 4, 1000)
_TAILS = np.array([f"{n:03}".rstrip("0") for n in range(1000)], object)


def row_blocks(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Pieces of a table that are small enough to hold as text."""
    height = max(_CELLS_AT_ONCE // (table.shape[1] + 1), 100)
    return (table.iloc[rows] for rows in slices(0, len(table), height))


def cells(column: pd.Series | pd.Index, escape: Callable[[str], str], missing: str) -> list[str]:
    """Six digits of a float32, every digit of other numbers, and anything else escaped."""
    if column.dtype == np.float32:
        texts = six_digits(column.to_numpy())
    elif pd.api.types.is_numeric_dtype(column.dtype):
        texts = list(map(str, column.tolist()))
    else:
        values = column.tolist()
        escaped = {value: escape(str(value)) for value in set(values)}
        texts = list(map(escaped.__getitem__, values))
    for row in np.flatnonzero(pd.isna(column)).tolist():
        texts[row] = missing
    return texts


def six_digits(values: np.ndarray) -> list[str]:
    """Float32 values as `%.6g` writes them. Most are correlations, which tables spell faster."""
    sizes = np.abs(values)
    sizes = np.where(sizes < 1, sizes, 0).astype(np.float64)
    zeros = (sizes < 0.1).astype(int) + (sizes < 0.01) + (sizes < 0.001)
    head, tail = np.divmod(np.rint(sizes * (10 ** np.arange(6, 10))[zeros]).astype(int), 1000)
    texts = _HEADS[(values < 0).astype(int), zeros, head % 1000] + _TAILS[tail]
    other = (head < 100) | (tail == 0)
    texts[other] = ("%.6g " * int(other.sum()) % tuple(values[other].tolist())).split()
    return texts.tolist()


def spelled_out(character: str) -> str:
    r"""A character that a format cannot hold, as Python writes it: `\t`, `\x00`."""
    return character.encode("unicode_escape").decode()
