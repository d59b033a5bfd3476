"""Columns that describe samples or genes, as numbers or as text."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from genefactor.errors import examples
from genefactor.inputs.tables.cells import tidy
from genefactor.inputs.tables.headings import SYMBOL_COLUMNS, word
from genefactor.inputs.tables.numbers import (
    MISSING,
    decimal_mark,
    evident_mark,
    is_number,
    missing_words,
    to_number,
)
from genefactor.names import find_name
from genefactor.progress import Said
from genefactor.stages.prepare.options import ReadSettings

# Beside numbers, "none" may be a dose. That is for `as_variable` to say.
_NO_NUMBER = MISSING - {"none", "nil"} | {
    "unknown",
    "not reported",
    "not applicable",
    "inf",
    "-inf",
}
# In a column of text, these are levels: a treatment of "none", a strand of "-", a normal diet.
_LEVELS = frozenset(["none", "nil", "nd", "-", "–", "—"])
# These may be: a null allele, sodium, a double negative.
_MAYBE_LEVEL = re.compile(r"(?i:null)|Nan?|--")
_GENOTYPE = re.compile(r"wt|wild.?type|het\w*|hom\w*|ko|mut\w*|flox\w*|.*\+.*", re.IGNORECASE)


@dataclass(frozen=True)
class Typed:
    """A table whose columns are float with NaN or object with None, and how they were read."""

    table: pd.DataFrame
    decisions: Sequence[Said]
    warnings: list[str]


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


def typed_columns(
    ids: Iterable[object],
    columns: Iterable[tuple[str, Sequence[str]]],
    separator: str | None,
    options: ReadSettings,
) -> Typed:
    """Give each column of text cells its type. All share a decimal mark and a way to write gaps."""
    index, columns = text_index(ids), list(columns)
    cells = dict(zip(distinct([name for name, _ in columns]), (c for _, c in columns), strict=True))
    values = {name: list(dict.fromkeys(column)) for name, column in cells.items()}
    declared = missing_words(options.missing)
    categorical = {find_name(name, cells) for name in options.categorical}
    present = {
        name: [cell for cell in found if cell.lower() not in _NO_NUMBER and cell not in declared]
        for name, found in values.items()
    }
    numeric = {
        name: found
        for name, found in present.items()
        if found and word(name) not in SYMBOL_COLUMNS and all(map(_is_amount, found))
    }
    marks, decisions, warnings = _decimal_marks(numeric)
    gap_words = {cell for name in numeric for cell in set(values[name]) - set(numeric[name])}

    typed, read_as_missing = {}, defaultdict(list)
    for name, found in values.items():
        numbers = _numbers(numeric[name], marks[name], separator) if name in numeric else {}
        if numbers and (name not in categorical or _keep_their_levels(numbers, found)):
            gaps = set(found) - numbers.keys()
            typed[name] = pd.Series([numbers.get(c, np.nan) for c in cells[name]], dtype=float)
        else:
            gaps, doubtful = _text_gaps(name, found, name in categorical, gap_words)
            gaps |= declared
            typed[name] = pd.Series([None if c in gaps else c for c in cells[name]], dtype=object)
            warnings += [
                f"In the column {name!r}, {cell!r} is read as a level. If it means a missing "
                f"value, give --missing {cell}."
                for cell in sorted(doubtful - declared)
            ]
        for cell in found:
            if cell and cell in gaps:
                read_as_missing[cell].append(name)
    decisions += [
        f"Read {c!r} as missing in {examples(names)}." for c, names in read_as_missing.items()
    ]
    return Typed(pd.DataFrame(typed, range(len(index))).set_axis(index), decisions, warnings)


def annotation_frame(
    ids: Iterable[object],
    columns: Iterable[tuple[str, Sequence[str]]] = (),
    separator: str | None = "\t",
) -> pd.DataFrame:
    """The typed table alone, for annotations that are never tested."""
    return typed_columns(ids, columns, separator, ReadSettings()).table


def _decimal_marks(
    columns: dict[str, list[str]],
) -> tuple[dict[str, str | None], list[str], list[str]]:
    """Each column's mark, with decisions and warnings. One that is evident serves all columns."""
    marks = {name: next(filter(None, map(evident_mark, c)), None) for name, c in columns.items()}
    example = {mark: name for name, mark in marks.items() if mark}
    if len(example) > 1:
        warning = (
            f"The column {example[',']!r} has decimal commas and {example['.']!r} has decimal "
            "points, so each column was read on its own. Use one mark throughout."
        )
        return marks, [], [warning]
    said = ["The annotations have decimal commas; a point separates thousands."]
    return dict.fromkeys(marks, next(iter(example), None)), said if "," in example else [], []


def _keep_their_levels(numbers: dict[str, float], cells: list[str]) -> bool:
    """As numbers, clusters 1.1 and 1.10 would be one, and a dose of "none" would be a gap."""
    return len(set(numbers.values())) == len(numbers) and _LEVELS.isdisjoint(map(str.lower, cells))


def _is_amount(cell: str) -> bool:
    return is_number(cell) and not is_code(cell)


def _numbers(cells: list[str], decimal: str | None, separator: str | None) -> dict[str, float]:
    """The value of each cell, or nothing if any is in doubt."""
    decimal = decimal or decimal_mark(cells, separator)
    if decimal is None and separator != ";" and not any("," in cell for cell in cells):
        decimal = "."  # a column is too short for 1.125 beside 2 to suggest thousands
    values = {cell: to_number(cell, decimal) for cell in cells} if decimal else {}
    numbers = {cell: v for cell, v in values.items() if v is not None and np.isfinite(v)}
    return numbers if len(numbers) == len(cells) else {}


def _text_gaps(
    name: str, cells: list[str], is_declared: bool, gap_words: Collection[str]
) -> tuple[set[str], set[str]]:
    """The cells that are missing in a column of text, and the levels that might be."""
    if word(name) in SYMBOL_COLUMNS:
        return {""}, set()  # a gene may be called NA
    gaps = {cell for cell in cells if cell.lower() in MISSING}
    if len(gaps) == len(cells):
        return gaps, set()
    gaps -= {cell for cell in gaps if cell.lower() in _LEVELS}
    possible = set(filter(_MAYBE_LEVEL.fullmatch, gaps))
    if any(map(_GENOTYPE.fullmatch, cells)):
        return gaps - possible, set()
    possible.discard("--")
    if is_declared:
        return gaps - possible, set()
    doubtful = possible.difference(gap_words)
    return gaps - doubtful, doubtful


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
