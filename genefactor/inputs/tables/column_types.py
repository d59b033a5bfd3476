"""Columns that describe samples or genes."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from genefactor.inputs.tables.cells import tidy
from genefactor.inputs.tables.headings import SYMBOL_COLUMNS, word
from genefactor.inputs.tables.numbers import MISSING, decimal_mark, is_number, to_number

# In a column of text, these are levels: a treatment of "none", a strand of "-".
_LEVELS = frozenset(["none", "nil", "nd", "-", "--", "–", "—"])


def text_index(names: Iterable[object]) -> pd.Index:
    """Ids as tidy text. A missing id is empty."""
    return pd.Index([as_text(name) for name in names], dtype=object)


def as_text(value: object) -> str:
    if isinstance(value, str):
        return tidy(str(value))
    if isinstance(value, bytes):
        return tidy(value.decode(errors="replace"))
    if isinstance(value, tuple):
        return "_".join(map(as_text, value))
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def is_code(cell: str) -> bool:
    """Whether digits are an id that would not survive as a number."""
    return re.fullmatch(r"0\d+|\d{16,}", cell) is not None


def typed_column(cells: Sequence[str], separator: str | None = "\t") -> np.ndarray:
    """Floats with NaN if the cells are numbers, and otherwise text with None."""
    present = [cell for cell in dict.fromkeys(cells) if cell.lower() not in MISSING]
    if present and all(is_number(cell) and not is_code(cell) for cell in present):
        decimal = decimal_mark(present, separator)
        if decimal is None and separator != ";" and not any("," in cell for cell in present):
            decimal = "."  # a column is too short for 1.125 beside 2 to suggest thousands
        if decimal is not None:
            values = {cell: to_number(cell, decimal) for cell in set(cells)}
            if all(value is not None and not np.isinf(value) for value in values.values()):
                return np.array([values[cell] for cell in cells], dtype=np.float64)
    missing = MISSING - _LEVELS if present else MISSING
    return np.array([None if cell.lower() in missing else cell for cell in cells], dtype=object)


def annotation_frame(
    ids: Iterable[object],
    columns: Iterable[tuple[str, Sequence[str]]] = (),
    separator: str | None = "\t",
) -> pd.DataFrame:
    """Named columns of text cells as a typed table. Symbols stay text, even one called NA."""
    index, columns = text_index(ids), list(columns)
    typed = {}
    for name, (_, cells) in zip(distinct([name for name, _ in columns]), columns, strict=True):
        if word(name) in SYMBOL_COLUMNS:
            values = np.array([cell or None for cell in cells], dtype=object)
        else:
            values = typed_column(cells, separator)
        typed[name] = pd.Series(values, dtype=values.dtype)
    return pd.DataFrame(typed, index=range(len(index))).set_axis(index)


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


def with_symbols(genes: pd.DataFrame) -> pd.DataFrame:
    """The genes with a first column `symbol`, if any of their columns holds symbols."""
    by_word = {word(str(column)): column for column in reversed(genes.columns)}
    source = next((by_word[name] for name in SYMBOL_COLUMNS if name in by_word), None)
    if source is None:
        return genes
    # R writes NA where a gene has no symbol. The fly's gene `na` is in lower case.
    symbols = [None if s in ("", "NA", "---", "#N/A") else s for s in map(as_text, genes[source])]
    genes = genes.drop(columns=list({source, "symbol"}), errors="ignore")
    genes.insert(0, "symbol", pd.Series(symbols, index=genes.index, dtype=object))
    return genes
