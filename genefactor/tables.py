"""How a table of results is declared. Its store, attribute, file and documentation follow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from genefactor.gene_sets import KINDS, SetKind, table_name

SET = "{kind}"  # in a column's name, stands for the kind of set that the table is about
_DTYPES = {int: np.int64, float: np.float64, str: object}
_BLANKS = {int: 0, float: np.nan, str: ""}


@dataclass(frozen=True)
class Column:
    """One column. New ones go last, because users' scripts count them."""

    name: str
    type: type  # int, float or str
    meaning: str
    optional: bool = False  # there only where it is known, as symbols are


@dataclass(frozen=True)
class Table:
    """A table that a stage stores under `part`, or that `build` derives from what is stored."""

    name: str  # the attribute of `Results`
    file: str
    rows: str  # what it has one row for
    columns: tuple[Column, ...] = ()  # none for a matrix, which has a column for each set
    part: str | None = None
    build: Callable[[Any, "Table"], pd.DataFrame] | None = None  # takes a `stages.declaration.Run`
    index: str | None = None  # the heading of a matrix's row names
    if_empty: bool = True  # whether the file is written although it has no rows
    kind: SetKind = "module"
    role: str | None = None  # of a table that every kind of set has: its field of `View`

    def empty(self) -> pd.DataFrame:
        """The table without rows."""
        return self.completed(pd.DataFrame())

    def completed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """In the declared order, with blanks for the columns that an earlier release lacked."""
        blanks = {
            column.name: pd.Series(_BLANKS[column.type], frame.index, _DTYPES[column.type])
            for column in self.columns
            if column.name not in frame and not column.optional
        }
        return self.checked(frame.assign(**blanks) if blanks else frame)

    def checked(self, frame: pd.DataFrame) -> pd.DataFrame:
        """In the declared order. Raises unless the frame has exactly the declared columns."""
        declared = [c.name for c in self.columns if c.name in frame or not c.optional]
        if odd := set(declared).symmetric_difference(frame.columns):
            raise TypeError(f"{self.file} and its declaration differ in {sorted(odd)}")
        return frame if declared == list(frame.columns) else frame[declared]


def for_each_kind(table: Table, names: Mapping[SetKind, str] | None = None) -> tuple[Table, ...]:
    """The table of modules, of submodules and of programs: `traits`, `submodule_traits`, ...

    `names` gives those that do not follow this rule.
    """
    return tuple(
        replace(
            table,
            name=(name := (names or {}).get(kind, table_name(kind, table.name))),
            file=table.file.replace(table.name, name),
            rows=table.rows.format(kind=kind),
            columns=tuple(replace(c, name=c.name.format(kind=kind)) for c in table.columns),
            part=table.part and table_name(kind, table.part),
            kind=kind,
            role=table.name,
        )
        for kind in KINDS
    )
