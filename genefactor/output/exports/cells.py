"""Tables as UTF-8 text, a block of rows at a time.

A run writes millions of float32 values. `DataFrame.to_csv` would take longer over them than the
network stage does. Even `%` holds the GIL for long enough to slow a whole run by a twentieth.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from genefactor.machine import slices
from genefactor.model.simd import kernel

_CELLS_AT_ONCE = 2**17
_WIDEST_NUMBER = len("-0.000123456")
_POWERS = np.array([float(f"1e{exponent}") for exponent in range(52)])
_MINUS, _PLUS, _POINT, _ZERO, _E, _I, _N, _F = b"-+.0einf"


def text_rows(
    template: str, columns: Sequence[np.ndarray], escape: Callable[[str], str], nan: str
) -> Iterator[bytes]:
    """`template` once for each row, with the row's cells in place of its NULs.

    A float32 gets six digits, or `nan`, and other numbers every digit. Anything else is passed
    through `escape`, which must leave no NUL, and is empty if missing.
    """
    is_float = np.array([column.dtype == np.float32 for column in columns])
    spell = lru_cache(_CELLS_AT_ONCE)(escape)
    for rows in slices(0, len(columns[0]), max(_CELLS_AT_ONCE // len(columns), 100)):
        count = rows.stop - rows.start
        numbers, texts = np.empty((len(columns), count), np.float32), [b""] * len(columns)
        for j, column in enumerate(columns):
            if is_float[j]:
                numbers[j] = column[rows]
            else:
                texts[j] = "\0".join([*_cells(column[rows], spell, nan), ""]).encode()
        starts = np.cumsum([0, *map(len, texts)])
        room = starts[-1] + count * (len(template.encode()) + _WIDEST_NUMBER * is_float.sum())
        out = np.empty(room, np.uint8)
        pieces = template.encode(), nan.encode() + b"\0", b"".join(texts)
        as_arrays = (np.frombuffer(piece, np.uint8) for piece in pieces)
        yield out[: _fill(out, *as_arrays, starts, numbers, is_float)].tobytes()


def spelled_out(character: str) -> str:
    r"""A character that a format cannot hold, as Python writes it: `\t`, `\x00`."""
    return character.encode("unicode_escape").decode()


def arrays_of(table: pd.DataFrame) -> list[np.ndarray]:
    """The columns, uncopied where they are plain numbers and otherwise as objects."""
    return [column.to_numpy(None if _is_plain(column) else object) for _, column in table.items()]


def _is_plain(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"


def _cells(values: np.ndarray, spell: Callable[[str], str], nan: str) -> list[str]:
    plain = map(str, values.tolist())
    texts = list(map(spell, plain) if values.dtype == object else plain)
    for row in np.flatnonzero(pd.isna(values)).tolist():
        texts[row] = "" if values.dtype == object else nan
    return texts


@kernel
def _fill(
    out: np.ndarray,
    template: np.ndarray,
    nan: np.ndarray,
    texts: np.ndarray,
    starts: np.ndarray,
    numbers: np.ndarray,
    is_float: np.ndarray,
) -> int:
    """Write the rows, and return their length. Column j's next text is at `starts[j]`."""
    end = 0
    for row in range(numbers.shape[1]):
        j = 0
        for byte in template:
            if byte:
                out[end] = byte
                end += 1
                continue
            if not is_float[j]:
                length = _copy(out, end, texts, starts[j])
                starts[j] += length + 1
                end += length
            elif np.isnan(numbers[j, row]):
                end += _copy(out, end, nan, np.int64(0))
            else:
                end = _six_digits(out, end, np.float64(numbers[j, row]))
            j += 1
    return end


@kernel
def _copy(out: np.ndarray, end: int, texts: np.ndarray, start: int) -> int:
    length = 0
    while texts[start + length]:
        out[end + length] = texts[start + length]
        length += 1
    return length


@kernel
def _six_digits(out: np.ndarray, end: int, value: float) -> int:
    """Append the value as `%.6g` writes it, and return the new end."""
    if np.signbit(value):
        out[end], end, value = _MINUS, end + 1, -value
    if np.isinf(value):
        out[end], out[end + 1], out[end + 2] = _I, _N, _F
        return end + 3
    exponent = int(np.floor(np.log10(value))) if value else 0
    power = _POWERS[abs(5 - exponent)]
    digits = int(np.rint(value * power if exponent < 5 else value / power))
    if digits == 1_000_000:
        digits, exponent = 100_000, exponent + 1
    scientific = not -4 <= exponent < 6
    decimals = 5 if scientific else 5 - exponent
    while decimals and digits % 10 == 0:
        digits, decimals = digits // 10, decimals - 1
    width = (1 if scientific else max(exponent, 0) + 1) + (decimals + 1 if decimals else 0)
    for place in range(width):  # from the right
        if place == decimals > 0:
            out[end + width - 1 - place] = _POINT
        else:
            out[end + width - 1 - place], digits = _ZERO + digits % 10, digits // 10
    end += width
    if scientific:
        out[end], out[end + 1] = _E, _MINUS if exponent < 0 else _PLUS
        out[end + 2], out[end + 3] = _ZERO + abs(exponent) // 10, _ZERO + abs(exponent) % 10
        end += 4
    return end
