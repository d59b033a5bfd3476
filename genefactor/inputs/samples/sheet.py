"""Sample sheets, matched to the samples of a matrix."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from genefactor.errors import InputError, counted, examples
from genefactor.inputs.samples.id_column import Key, find_key
from genefactor.inputs.samples.matching import samples_named
from genefactor.inputs.samples.sheet_cells import Sheet, sheets
from genefactor.inputs.tables.column_types import Typed, distinct, typed_columns
from genefactor.names import MISSING_LEVELS
from genefactor.stages.prepare.options import ReadSettings


def read_sample_sheet(
    source: str | Path | pd.DataFrame,
    sample_ids: pd.Index,
    options: ReadSettings | None = None,
    *,
    other_ids: Mapping[str, Collection[object]] | None = None,
    optional: Collection[str] = (),
) -> Typed:
    """The sheet's annotations in the order of `sample_ids`, and notes for the user.

    `other_ids` are the matrix's annotations, any of which the sheet may have used as its ids. Every
    sample needs a row, except those that `optional` names: a silent gap would drop a sample from a
    covariate or a trait.
    """
    ids, options = [str(name) for name in sample_ids], options or ReadSettings()
    needed = set(range(len(ids))).difference(*samples_named(ids, optional).values())
    key = find_key(sheets(source, options.encoding), ids, other_ids or {}, needed)
    sheet, rows = key.sheet, [key.match.rows.get(i, []) for i in range(len(ids))]
    used = {row for found in rows for row in found}
    spare = [cell for row, cell in enumerate(sheet.columns[key.column]) if row not in used and cell]
    absent = [ids[i] for i in sorted(needed) if not rows[i]]
    if absent or not used:
        raise _mismatch(key, absent or ids, len(ids), spare)
    through = f", through the matrix's {key.through!r}" if key.through else ""
    decisions = [
        f"Matched {len(key.match.rows):,} samples to the {key.place} of {sheet.name}{through}.",
        *key.match.decisions,
    ]
    if spare:
        decisions.append(
            f"{len(spare):,} rows of {sheet.name} are not in the matrix ({examples(spare)})."
        )
    # The patients' ids stay, for --subject. A first column without a heading numbers the rows.
    own_ids = None if key.match.by_patient else key.column
    kept = [j for j, heading in enumerate(sheet.header) if j != own_ids and (heading or j)]
    names = dict(
        zip(kept, distinct([sheet.header[j] or f"column {j + 1}" for j in kept]), strict=True)
    )
    warnings = list(sheet.warnings)
    picked = _one_row_each(key, rows, names, warnings)
    typed = _typed(sheet, picked, names, options)
    decisions += typed.decisions
    warnings += typed.warnings
    return Typed(typed.table.reindex(range(len(ids))).set_axis(sample_ids), decisions, warnings)


def _mismatch(key: Key, absent: list[str], samples: int, spare: list[str]) -> InputError:
    name = key.sheet.name
    if key.heading in absent:
        return InputError(
            f"{name} begins with the sample {key.heading!r}, so it has no header. "
            "Add a first row that names the columns."
        )
    remedy = "Add rows for them (cells may be empty), or leave them out with --exclude."
    if len(absent) == samples:
        remedy = "Give the sheet a column with the matrix's sample ids."
    if not all(map(str.isascii, absent + spare)):
        remedy += " If some ids look garbled, give --encoding."
    return InputError(
        f"{name} has no row for {len(absent):,} of the {samples:,} samples.\n"
        f"Only in the matrix: {examples(absent)}\n"
        f"Only in the sheet ({key.place}): {examples(spare) or 'none'}\n{remedy}"
    )


def _one_row_each(
    key: Key, rows: list[list[int]], names: dict[int, str], warnings: list[str]
) -> dict[int, list[int | None]]:
    """For each column on which every sample's rows agree, the row that gives each sample's cell."""
    sheet, first = key.sheet, [found[0] if found else None for found in rows]
    several = [i for i, found in enumerate(rows) if len(found) > 1]
    picked, differing = {}, {}
    for j in names:
        cells, picked[j] = sheet.columns[j], first.copy() if several else first
        for i in several:
            filled = [row for row in rows[i] if cells[row] not in MISSING_LEVELS] or rows[i][:1]
            picked[j][i] = filled[0]
            if len({cells[row] for row in filled}) > 1:
                differing[names[j]] = sheet.columns[key.column][filled[0]]
                del picked[j]
                break
    if differing:
        problem = (
            f"{sheet.name} has rows that differ for the sample {next(iter(differing.values()))!r}"
        )
        if not picked.keys() - {key.column}:
            raise InputError(f"{problem}, in {examples(differing)}. Keep one row for each sample.")
        warnings.append(
            f"{problem}, so {counted(len(differing), 'column')} had to be left out: "
            f"{examples(differing, 20)}. To use them, keep one row for each sample."
        )
    return picked


def _typed(
    sheet: Sheet, picked: dict[int, list[int | None]], names: dict[int, str], options: ReadSettings
) -> Typed:
    """A DataFrame's numbers and categories keep their types; everything else is judged as text."""
    given: dict[str, pd.Series] = {}
    text: list[tuple[str, Sequence[str]]] = []
    for j, rows in picked.items():
        cells = ["" if row is None else sheet.columns[j][row] for row in rows]
        column = sheet.frame.iloc[:, j - 1] if sheet.frame is not None and j else None
        if column is not None and is_numeric_dtype(column) and not is_bool_dtype(column):
            numbers = column.to_numpy(np.float64, na_value=np.nan)
            given[names[j]] = pd.Series([np.nan if row is None else numbers[row] for row in rows])
        elif column is not None and isinstance(column.dtype, pd.CategoricalDtype):
            given[names[j]] = pd.Series([cell or None for cell in cells], dtype=object)
        else:
            text.append((names[j], cells))
    count = max(map(len, picked.values()), default=0)
    typed = typed_columns(range(count), text, sheet.separator, options)
    columns = dict(typed.table.reset_index(drop=True).items()) | given
    table = pd.DataFrame({names[j]: columns[names[j]] for j in picked})
    return Typed(table, typed.decisions, typed.warnings)
