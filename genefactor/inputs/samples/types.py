"""Whether each of the samples' annotations is a measurement or a category."""

from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.inputs.tables.column_types import Typed, as_text
from genefactor.inputs.tables.layouts import heading_named
from genefactor.inputs.tables.numbers import (
    evident_mark,
    is_missing,
    missing_numbers,
    to_number,
)
from genefactor.names import DECLARED_TYPES, MISSING_LEVELS, find_name, sounds_measured, words
from genefactor.stages.prepare.options import PrepareSettings, ReadSettings

# The last word of a name, unless that is a word like "id". Under the first names any whole numbers
# that repeat are labels; under the second, 0, 10 and 100 may be doses, so they must run 1, 2, 3.
_LABELS = frozenset(
    """batch plate lane flowcell run chip slide pool site center centre lab study cohort cluster
    clusters celltype type subtype ident donor patient subject subj individual participant person
    mouse animal litter family cage""".split()  # noqa: SIM905
)
_GROUPS = frozenset(
    """group condition treatment arm genotype strain line class label labels category tissue region
    diagnosis disease race ethnicity population phase state annotation""".split()  # noqa: SIM905
)
_SUFFIXES = frozenset({"id", "ids", "no", "nr", "num", "number", "code", "codes"})
_CLUSTERINGS = frozenset({"leiden", "louvain", "snn", "kmeans"})
_MOST_DOUBTFUL_LEVELS = 12


def declared_types(samples: pd.DataFrame, options: ReadSettings, source: str) -> Typed:
    """The table under --missing, --categorical and --numeric."""
    table, decisions, declared = samples.copy(deep=False), [], {}
    for name, column in samples.items() if options.missing else ():
        numbers = [number for number in missing_numbers(options.missing) if number]
        gaps = column.isin([*numbers, *map(as_text, numbers), *set(options.missing) - {"0"}])
        if gaps.any():
            table[name] = column.mask(gaps)
            found = examples(map(as_text, column[gaps].unique()))
            decisions.append(f"Read {found} as missing in {name!r}.")
    for kind in ("categorical", "numeric"):
        for typed in getattr(options, kind):
            name = heading_named(f"{source}: the table of samples", f"--{kind}", typed, list(table))
            column = table[name]
            table[name] = _numbers(column, source) if kind == "numeric" else _categories(column)
            declared[name] = kind
    return Typed(_with_types(table, declared), decisions, [])


def settled_types(samples: pd.DataFrame, options: PrepareSettings, source: str) -> Typed:
    """As `declared_types`, with whole numbers as categories where name and values both say so."""
    typed = declared_types(samples, options, source)
    table, declared = typed.table, typed.table.attrs.get(DECLARED_TYPES, {})
    codes, doubtful = [], []
    untested = {find_name(name, list(table)) for name in (*options.covariate, *options.aggregate)}
    for name, column in table.items():
        if column.dtype.kind in "iuf":
            if name not in declared:
                typed.warnings.extend(_stand_ins(column))
            if name not in declared and (levels := _repeated_whole_numbers(column)) is not None:
                if _are_codes(str(name), levels):
                    codes.append(name)
                elif name not in untested and _may_be_codes(str(name), levels):
                    doubtful.append(name)
        elif gaps := examples(filter(None, column[column.isin(MISSING_LEVELS)].unique())):
            typed.decisions.append(f"Tests of traits read {gaps} as missing in {name!r}.")
    if codes:  # they stay numbers in the table, where a user's code compares them with numbers
        table = _with_types(table, declared | dict.fromkeys(codes, "categorical"))
        typed.decisions.append(
            f"The whole numbers in {examples(codes, 20)} are read as categories; --numeric NAME "
            "reads them as amounts."
        )
    if doubtful:
        typed.warnings.append(
            f"The few whole numbers in {examples(doubtful, 20)} will be tested as amounts. If they "
            "are codes for categories, give --categorical NAME; otherwise --numeric NAME."
        )
    return Typed(table, typed.decisions, typed.warnings)


def _stand_ins(column: pd.Series) -> list[str]:
    """A warning if a column's only negative value is one that stands for a gap in many sheets."""
    negative = column[column < 0].unique()
    if len(negative) != 1 or negative[0] not in (-9, -99, -999, -9999):
        return []
    return [
        f"In the column {column.name!r}, {negative[0]:g} is read as a number. If it means a "
        f"missing value, give --missing={negative[0]:g}; otherwise --numeric {column.name!r}."
    ]


def _with_types(table: pd.DataFrame, types: dict[Any, str]) -> pd.DataFrame:
    table = table.copy(deep=False)  # or pandas hands out the columns that it cached without them
    table.attrs = {DECLARED_TYPES: types} if types else {}
    return table


def _repeated_whole_numbers(column: pd.Series) -> np.ndarray | None:
    """A column's distinct values, if they could be codes. With two, the type changes no result."""
    present = column.dropna().to_numpy(float)
    levels = np.unique(present)
    are_whole = np.isfinite(levels).all() and not (levels % 1).any()
    return levels if are_whole and 2 < len(levels) <= len(present) / 2 else None


def _are_codes(name: str, levels: np.ndarray) -> bool:
    found = words(name)
    if not found or found[0] in ("n", "num", "number", "no") or "per" in found:
        return False
    last = found[-2] if found[-1] in _SUFFIXES and len(found) > 1 else found[-1]
    is_label = last.removesuffix("id") in _LABELS or found[-1] in ("id", "code")
    if _CLUSTERINGS.intersection(found) or (is_label and not sounds_measured(" ".join(found[:-1]))):
        return True
    return (is_label or last in _GROUPS) and _are_consecutive(levels) and not sounds_measured(name)


def _may_be_codes(name: str, levels: np.ndarray) -> bool:
    is_few = len(levels) <= _MOST_DOUBTFUL_LEVELS
    # The last may stand apart, as 9 does for "unknown".
    return is_few and _are_consecutive(levels[:-1]) and not sounds_measured(name)


def _are_consecutive(levels: np.ndarray) -> bool:
    """From about 0, allowing for levels that no sample has."""
    return bool(levels[0] >= -1 and levels[-1] < 2 * len(levels))


def _categories(column: pd.Series) -> pd.Series:
    if column.dtype.kind not in "iuf":
        return column
    codes, levels = pd.factorize(column, sort=True)
    return pd.Series(pd.Categorical.from_codes(codes, list(map(as_text, levels))), column.index)


def _numbers(column: pd.Series, source: str) -> pd.Series:
    if column.dtype.kind in "iuf":
        return column
    codes, levels = pd.factorize(column)
    cells = list(map(as_text, levels))
    decimal = next(filter(None, map(evident_mark, cells)), None)
    values = []
    for cell in cells:
        value = to_number(cell, decimal or ".")
        if (
            value is None
            or np.isinf(value)
            or (not decimal and "," in cell and not is_missing(cell))
        ):
            raise InputError(
                f"{source}: --numeric names {column.name!r}, which holds {cell!r}. Write it as a "
                "number with a decimal point, or name it with --missing if it is a missing value."
            )
        values.append(value)
    return pd.Series(np.array([*values, np.nan])[codes], column.index)
