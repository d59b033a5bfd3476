"""Sample sheets: every way to read the file, and the one that fits the matrix's samples."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from genefactor.errors import InputError, counted, examples
from genefactor.inputs.files import existing, start_of
from genefactor.inputs.formats.frames import is_binary_table, read_tables
from genefactor.inputs.samples.matching import Match, match_ids, samples_named
from genefactor.inputs.tables.cells import open_grids, small_table
from genefactor.inputs.tables.column_types import Typed, as_text, distinct, typed_columns
from genefactor.inputs.tables.header import share_of_numbers
from genefactor.inputs.tables.headings import ID_COLUMNS, is_id_heading, word
from genefactor.inputs.tables.in_memory import lacks_first_heading, rectangle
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


@dataclass(frozen=True)
class Sheet:
    """Columns of text, with one cell for each of the sheet's samples."""

    name: str
    header: list[str]
    columns: list[Sequence[str]]
    separator: str | None = None
    frame: pd.DataFrame | None = None  # whose index is column 0
    warnings: list[str] = field(default_factory=list)


def sheets(source: str | Path | pd.DataFrame, encoding: str | None) -> Iterator[Sheet]:
    """Each table or worksheet of the source, with its samples down and then across."""
    if isinstance(source, pd.DataFrame):
        yield _from_frame("the sample sheet", source)
        return
    if is_binary_table(start_of(existing(source))):
        for table in read_tables(source)[1].values():
            if isinstance(table, pd.DataFrame):
                yield _from_frame(str(source), table)
        return
    found = False
    for grid in open_grids(source, encoding=encoding):
        if rows := small_table(grid):
            found = True
            (line, header), *below = rectangle(grid, rows)
            body = [cells for _, cells in below]
            lengths = {n: len(cells) for n, cells in rows}
            are_longer = all(lengths[n] > lengths[line] for n, _ in below)
            header, warnings = _aligned(
                grid.name, header, body, are_longer and bool(grid.separator)
            )
            warnings += grid.encoding_warnings(cell for cells in (header, *body) for cell in cells)
            down: list[Sequence[str]] = [[cells[j] for cells in body] for j in range(len(header))]
            yield Sheet(grid.name, header, down, grid.separator, warnings=warnings)
            across: list[Sequence[str]] = [cells[1:] for cells in (header, *body)]
            if len(body) < 10 * len(header):
                header = [header[0], *down[0]]
                yield Sheet(grid.name, header, across, grid.separator, warnings=warnings)
    if not found:
        raise InputError(f"{source} is empty. Download or save it again.")


def _aligned(
    name: str, header: list[str], body: list[list[str]], are_longer: bool
) -> tuple[list[str], list[str]]:
    """The header over the right columns, and a warning if those are in doubt.

    Stray separators, or a spreadsheet, pad R's short header to the width of the rows.
    """
    if (header[-1] and not are_longer) or not lacks_first_heading(header, body):
        return header, []
    if not header[-1] and sum(bool(cells[-1]) for cells in body) > len(body) / 2:
        return ["", *header[:-1]], []
    if not (header[0] and body) or is_id_heading(header[0]):
        return header, []
    return header, [
        f"The rows of {name} have more cells than it has headings. {header[0]!r} was taken to head "
        f"the first column ({body[0][0]!r}, ...). If that is wrong, or to end this warning, head "
        "the ids `sample`."
    ]


def _from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    header = [as_text(heading) for heading in (frame.index.name, *frame.columns)]
    columns = [frame.index, *(column for _, column in frame.items())]
    return Sheet(name, header, [list(map(as_text, column)) for column in columns], frame=frame)


@dataclass(frozen=True)
class Key:
    """A column of a sheet, matched to the samples."""

    sheet: Sheet
    column: int
    match: Match
    through: str | None = None  # the matrix's annotation that was matched in place of its ids

    @property
    def heading(self) -> str:
        return self.sheet.header[self.column]

    @property
    def place(self) -> str:
        return f"column {self.heading!r}" if self.heading else "row names"


def find_key(
    sheets: Iterable[Sheet],
    ids: list[str],
    other_ids: Mapping[str, Collection[object]],
    needed: set[int],
) -> Key:
    """The column that matches most samples: by their ids, or failing that by one of `other_ids`."""
    keys: list[Key] = []
    seen = []
    for sheet in sheets:
        seen.append(sheet)
        keys += _by_ids(sheet, ids)
        if any(needed <= key.match.rows.keys() and key.match.rows for key in keys):
            return _only_reading(keys)
    if not keys:
        raise InputError("The sample sheet has no columns. Give one row for each sample.")
    for sheet in seen:
        others = [key for key in _by_other_ids(sheet, other_ids) if needed <= key.match.rows.keys()]
        if others:
            return _only_reading(others)
    return max(keys, key=_merit)


def _merit(key: Key) -> tuple[int, int, bool, int]:
    rows = key.match.rows
    # A column with a row for each sample is better than their patients'. Samples called 1, 2, 3
    # also match the row numbers that R and pandas add.
    own_rows = len({found[0] for found in rows.values()})
    return len(rows), own_rows, word(key.heading) in ID_COLUMNS, key.match.exact


def _only_reading(keys: list[Key]) -> Key:
    """The best key. One that is not exact must have no equal that gives the samples other rows."""
    best = max(keys, key=_merit)
    for key in keys if best.through or not best.match.exact else ():
        is_equal = key.sheet is best.sheet and _merit(key)[:3] == _merit(best)[:3]
        if is_equal and key.heading and key.match.rows != best.match.rows:
            raise InputError(
                f"{best.sheet.name} fits the samples in two ways, by its {best.place} and by its "
                f"{key.place}. Give it a column with the matrix's sample ids."
            )
    return best


def _by_ids(sheet: Sheet, ids: list[str]) -> Iterator[Key]:
    wanted = set(ids)
    complete = [j for j, cells in enumerate(sheet.columns) if wanted.issubset(cells)]
    named = [j for j, name in enumerate(sheet.header) if word(name) in ID_COLUMNS]
    for j in sorted({*complete, *named}) if complete else range(len(sheet.columns)):
        by_parts = not complete and _holds_ids(sheet.header[j], sheet.columns[j])
        yield Key(sheet, j, match_ids(ids, sheet.columns[j], by_parts=by_parts))


def _by_other_ids(sheet: Sheet, other_ids: Mapping[str, Collection[object]]) -> Iterator[Key]:
    """Such as GEO's titles, the folders of a GDC download, or the donors of cells."""
    usable = [j for j, name in enumerate(sheet.header) if _holds_ids(name, sheet.columns[j])]
    for name, column in other_ids.items():
        values = list(map(as_text, column))
        levels = {value: at for at, value in enumerate(dict.fromkeys(filter(None, values)))}
        if len(levels) < 2 or not _holds_ids(name, values):
            continue
        for j in usable:
            match = match_ids(list(levels), sheet.columns[j], by_parts=False)
            found = {i: match.rows.get(levels.get(value, -1)) for i, value in enumerate(values)}
            rows = {i: own for i, own in found.items() if own}
            yield Key(sheet, j, replace(match, rows=rows), name)


def _holds_ids(heading: str, cells: Sequence[str]) -> bool:
    """By its heading, or as text that never repeats: S1, S2, ... would fit any numbering."""
    if is_id_heading(heading):
        return True
    filled = list(filter(None, cells))
    return len(set(filled)) == len(filled) and 0 <= share_of_numbers(filled[:200]) < 0.5
