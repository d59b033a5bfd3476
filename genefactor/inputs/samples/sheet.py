"""Sample sheets, matched to the samples of a matrix."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from genefactor.errors import InputError, examples
from genefactor.inputs.samples.matching import Match, folded, match_ids
from genefactor.inputs.tables.cells import open_grids, small_table
from genefactor.inputs.tables.column_types import as_text, distinct, is_code, typed_column
from genefactor.inputs.tables.headings import ID_COLUMNS, word
from genefactor.inputs.tables.in_memory import rectangle
from genefactor.inputs.tables.numbers import is_number


@dataclass(frozen=True)
class _Sheet:
    name: str
    header: list[str]
    columns: list[Sequence[str]]
    separator: str | None = None
    frame: pd.DataFrame | None = None  # whose index is column 0


def read_sample_sheet(
    source: str | Path | pd.DataFrame, sample_ids: pd.Index, *, optional: Collection[str] = ()
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The sheet's annotations in the order of `sample_ids`, and notes for the user.

    The ids are in whichever column matches most samples. Every sample needs a row, except those in
    `optional`: a silent gap would drop a sample from a covariate or a trait. Columns are float with
    NaN, or object with None.
    """
    ids = [str(name) for name in sample_ids]
    sheet, column, match = _best_match(_sheets(source), ids)
    cells, heading = sheet.columns[column], sheet.header[column]
    where = f"column {heading!r}" if heading else "row names"
    used = {row for rows in match.rows.values() for row in rows}
    spare = [cell for row, cell in enumerate(cells) if row not in used and cell]
    excused = set(optional)
    absent = [name for i, name in enumerate(ids) if i not in match.rows and name not in excused]
    if absent or not match.rows:
        raise _mismatch(sheet, column, where, absent or ids, len(ids), spare)
    compared = sheet.columns[0 if sheet.header[0] else 1 :]  # not row numbers
    for first, *others in match.rows.values():
        if any(values[row] != values[first] for row in others for values in compared):
            raise InputError(
                f"{sheet.name} has rows that differ for the sample {cells[first]!r}. "
                "Keep one row for each sample."
            )
    notes = [f"Matched {len(match.rows):,} samples to the {where} of {sheet.name}."]
    notes += [
        f"Sample ids were matched ignoring {ignored}: {theirs!r} is {ours!r}."
        for ignored, theirs, ours in match.allowances
    ]
    if spare:
        notes.append(
            f"{len(spare):,} rows of {sheet.name} are not in the matrix ({examples(spare)})."
        )
    rows = [match.rows[i][0] if i in match.rows else None for i in range(len(ids))]
    kept = [j for j, name in enumerate(sheet.header) if j != column and (name or j)]
    names = distinct([sheet.header[j] or f"column {j + 1}" for j in kept])
    typed = {name: _typed(sheet, j, rows) for name, j in zip(names, kept, strict=True)}
    for name, values in typed.items():
        if values.dtype == object:
            notes += _tidy_levels(name, values)
    series = {name: pd.Series(values, dtype=values.dtype) for name, values in typed.items()}
    return pd.DataFrame(series, index=range(len(ids))).set_axis(sample_ids), tuple(notes)


def _sheets(source: str | Path | pd.DataFrame) -> Iterator[_Sheet]:
    """Every way to read the source: each worksheet, with its samples down or across."""
    if isinstance(source, pd.DataFrame):
        header = [as_text(name) for name in (source.index.name, *source.columns)]
        columns = [source.index, *(column for _, column in source.items())]
        cells: list[Sequence[str]] = [list(map(as_text, column)) for column in columns]
        yield _Sheet("the sample sheet", header, cells, frame=source)
        return
    found = False
    for grid in open_grids(source):
        if rows := small_table(grid):
            found = True
            header, *body = (cells for _, cells in rectangle(grid, rows))
            down: list[Sequence[str]] = [[cells[j] for cells in body] for j in range(len(header))]
            yield _Sheet(grid.name, header, down, grid.separator)
            across: list[Sequence[str]] = [cells[1:] for cells in (header, *body)]
            if len(body) < 10 * len(header):
                yield _Sheet(grid.name, [header[0], *down[0]], across, grid.separator)
    if not found:
        raise InputError(f"{source} is empty. Download or save it again.")


def _best_match(sheets: Iterator[_Sheet], ids: list[str]) -> tuple[_Sheet, int, Match]:
    def merit(candidate: tuple[_Sheet, int, Match]) -> tuple[int, bool, int]:
        sheet, column, match = candidate
        # Samples called 1, 2, 3 also match the row numbers that R and pandas add.
        return len(match.rows), word(sheet.header[column]) in ID_COLUMNS, match.exact

    candidates = []
    for sheet in sheets:
        wanted = set(ids)
        complete = [j for j, cells in enumerate(sheet.columns) if wanted.issubset(cells)]
        named = [j for j, name in enumerate(sheet.header) if word(name) in ID_COLUMNS]
        for j in sorted({*complete, *named}) if complete else range(len(sheet.columns)):
            candidates.append((sheet, j, match_ids(ids, sheet.columns[j])))
        if candidates and len(max(candidates, key=merit)[2].rows) == len(ids):
            break
    if not candidates:
        raise InputError("The sample sheet has no columns. Give one row for each sample.")
    return max(candidates, key=merit)


def _mismatch(
    sheet: _Sheet, column: int, where: str, absent: list[str], samples: int, spare: list[str]
) -> InputError:
    if sheet.header[column] in absent:
        return InputError(
            f"{sheet.name} begins with the sample {sheet.header[column]!r}, so it has no header. "
            "Add a first row that names the columns."
        )
    remedy = "Add rows for them (cells may be empty), or leave them out with --exclude."
    if len(absent) == samples:
        remedy = "Give the sheet a column with the matrix's sample ids."
    return InputError(
        f"{sheet.name} has no row for {len(absent):,} of the {samples:,} samples.\n"
        f"Only in the matrix: {examples(absent)}\n"
        f"Only in the sheet ({where}): {examples(spare) or 'none'}\n{remedy}"
    )


def _typed(sheet: _Sheet, column: int, rows: list[int | None]) -> np.ndarray:
    cells = ["" if row is None else sheet.columns[column][row] for row in rows]
    if sheet.frame is not None and column:
        given = sheet.frame.iloc[:, column - 1]
        if is_numeric_dtype(given) and not is_bool_dtype(given):
            numbers = given.to_numpy(np.float64, na_value=np.nan)
            return np.array([np.nan if row is None else numbers[row] for row in rows])
        if isinstance(given.dtype, pd.CategoricalDtype):
            return np.array([cell or None for cell in cells], dtype=object)
    return typed_column(cells, sheet.separator)


def _tidy_levels(name: str, values: np.ndarray) -> list[str]:
    """Give levels that differ only in case one spelling, in place, and say what looks wrong."""
    counts = Counter(value for value in values if value is not None)
    notes = []
    text = [level for level in counts if not is_number(level)]
    if len(counts) > 3 * len(text) and not any(map(is_code, counts)):
        cause = f"it holds {examples(text, 3)}" if text else "its decimal mark is unclear"
        notes.append(f"The column {name!r} is read as categories, not numbers: {cause}.")
    # Genotypes such as AA, Aa and aa differ only in case, and on purpose.
    if all(re.fullmatch(r"(\w)/?\1", level, re.IGNORECASE) for level in counts):
        return notes
    first: dict[str, str] = {}
    spelling = {
        level: first.setdefault(folded(level).removesuffix("."), level)
        for level, _ in counts.most_common()
    }
    if changed := [level for level in counts if spelling[level] != level]:
        values[:] = [spelling.get(value) for value in values]
        notes.append(
            f"In the column {name!r}, levels that differ only in case or spacing are one: "
            f"{changed[0]!r} is {spelling[changed[0]]!r}."
        )
    return notes
