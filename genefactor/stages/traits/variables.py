"""Annotation columns as the numbers or levels that a linear model takes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.names import MISSING_LEVELS, declared_type, natural_order, sounds_measured, words
from genefactor.normalize.design import few_enough_for_levels

MOST_NAMED_LEVELS = 2000

_ID_ENDINGS = ("id", "ids", "barcode")
_ROW_WORDS = frozenset({"index", "unnamed", "row", "sample"})


@dataclass(frozen=True)
class Variable:
    """One column: `values` holds numbers, or positions in `levels`, and NaN where missing."""

    name: str
    values: np.ndarray
    levels: tuple[str, ...] = ()
    is_declared: bool = False  # by --numeric, so no name or pattern makes it anything else

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @property
    def counts(self) -> np.ndarray:
        """The number of samples at each level."""
        return np.bincount(self.values[self.observed].astype(np.intp), minlength=len(self.levels))

    @property
    def varies(self) -> bool:
        present = self.values[self.observed]
        return present.size > 0 and bool(present.min() < present.max())

    @property
    def is_whole(self) -> bool:
        present = self.values[self.observed]
        return bool((present == np.round(present)).all())

    def design(self) -> sparse.csr_array:
        """Samples x columns: the standardised number, or one indicator a level; 0 where missing."""
        rows = np.flatnonzero(self.observed)
        present = self.values[rows]
        if self.levels:
            entries, columns = np.ones(len(rows)), present.astype(np.intp)
        else:
            entries, columns = (present - present.mean()) / present.std(), np.zeros_like(rows)
        shape = (len(self.values), max(len(self.levels), 1))
        return sparse.csr_array((entries, (rows, columns)), shape=shape)


def as_variable(name: str, column: pd.Series, *, as_levels: bool = False) -> Variable:
    """Numbers stay numbers unless they take two values or `as_levels` asks for groups."""
    as_levels = as_levels or declared_type(column) == "categorical"
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
        numbers = np.where(np.isfinite(numbers), numbers, np.nan)
        codes, distinct = pd.factorize(numbers, sort=True)
        if len(distinct) > 2 and not as_levels:
            return Variable(name, numbers, is_declared=declared_type(column) == "numeric")
        labels = [np.format_float_positional(number, 7, trim="-") for number in distinct]
        return Variable(name, np.where(codes < 0, np.nan, codes), tuple(labels))
    grouped = _text_levels(name, column)
    if as_levels or len(grouped.levels) <= 2:
        return grouped
    # Measurements stored as text. Whole numbers that repeat a lot are labels, such as clusters.
    try:
        measured = np.array([float(level) for level in grouped.levels])
    except ValueError:
        return grouped
    is_plain = np.isfinite(measured).all() and "_" not in "".join(grouped.levels)  # 1_2 parses
    if is_plain and ((measured % 1).any() or _rarely_repeats(grouped)):
        positions = np.nan_to_num(grouped.values, nan=-1).astype(np.intp)
        return Variable(name, np.append(measured, np.nan)[positions])
    return grouped


def as_batches(name: str, column: pd.Series) -> Variable:
    """As a confounder: batches are often coded 1, 2, 3, and their effects follow no line."""
    variable = as_variable(name, column)
    if variable.levels or variable.is_declared or not variable.is_whole:
        return variable
    is_code = few_enough_for_levels(column.nunique(), len(column))
    return as_variable(name, column, as_levels=True) if is_code else variable


def is_id_like(variable: Variable) -> bool:
    """Whether the column names samples or subjects and so measures nothing."""
    if variable.levels:
        return _rarely_repeats(variable)
    if variable.is_declared or not variable.is_whole:
        return False
    present, found = variable.values[variable.observed], words(variable.name)
    distinct = len(np.unique(present))
    if distinct == len(present) == np.ptp(present) + 1:  # 1, 2, 3, ... may also be a time course
        return not sounds_measured(variable.name)
    if found and _ROW_WORDS.issuperset(found):  # not a body mass index
        return distinct > len(present) / 2
    return bool(found) and found[-1] in _ID_ENDINGS


def _rarely_repeats(variable: Variable) -> bool:
    levels, samples = len(variable.levels), int(variable.observed.sum())
    return levels > 2 and levels > samples / (2 if levels < 10 else 4)


def _text_levels(name: str, column: pd.Series) -> Variable:
    """Levels in the order of the column's categories, or else sorted with 2 before 10."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
        codes = column.cat.codes.to_numpy()
        labels = [str(category).strip() for category in column.cat.categories]
        ordered = list(dict.fromkeys(labels))
    else:
        codes, distinct = pd.factorize(column.astype(str).where(column.notna()))
        labels = [label.strip() for label in distinct.tolist()]
        ordered = list(dict.fromkeys(labels))
        if len(ordered) <= MOST_NAMED_LEVELS:  # a million barcodes are never tested
            ordered.sort(key=lambda label: (natural_order(label.casefold()), label))
    levels = tuple(label for label in ordered if label not in MISSING_LEVELS)
    position = {label: float(index) for index, label in enumerate(levels)}
    lookup = np.array([*(position.get(label, np.nan) for label in labels), np.nan])
    return Variable(name, lookup[codes], levels)
