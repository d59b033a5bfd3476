"""Sample sheets: every way to read the file, and the one that fits the matrix's samples."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from genefactor.errors import InputError, counted, examples
from genefactor.inputs.files import existing
from genefactor.inputs.formats.frames import holds_tables, read_tables
from genefactor.inputs.formats.text_tables import by_their_keys, is_series_matrix, sample_fields
from genefactor.inputs.samples.matching import Match, joined_ids, match_ids, samples_named
from genefactor.inputs.tables.cells import (
    Grid,
    Row,
    as_text,
    distinct,
    held_whole,
    open_grids,
    require_small,
    small_tables,
)
from genefactor.inputs.tables.header import lacks_first_heading, rectangle
from genefactor.inputs.tables.headings import ID_COLUMNS, is_id_heading, word
from genefactor.inputs.tables.numbers import Typed, is_number, share_of_numbers, typed_columns
from genefactor.names import MISSING_LEVELS, file_name, words
from genefactor.progress import Decision, Said
from genefactor.stages.prepare.options import ReadSettings

_PATIENTS = {"patient", "subject", "donor", "case", "participant", "individual", "submitter"}


@dataclass(frozen=True)
class Sheet:
    """Columns of text, with one cell for each of the sheet's samples."""

    name: str
    header: list[str]
    columns: list[Sequence[str]]
    grid: Grid | None = None
    categories: Collection[str] = ()  # of a DataFrame, which stay text
    decisions: Sequence[str] = ()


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


@held_whole
def read_sample_sheet(
    source: str | Path | pd.DataFrame,
    sample_ids: pd.Index,
    options: ReadSettings | None = None,
    *,
    other_ids: Mapping[str, Collection[object]] | None = None,
    optional: Collection[str] = (),
) -> Typed:
    """The sheet's annotations in the order of `sample_ids`, and notes for the user.

    `other_ids` are the matrix's annotations, any of which the sheet may have used as its ids. Most
    of the samples that `optional` does not name need a row; the others get missing values.
    """
    ids, options = [str(name) for name in sample_ids], options or ReadSettings()
    needed = set(range(len(ids))).difference(*samples_named(ids, optional).values())
    key = _best_key(_sheets(source, options.encoding), ids, other_ids or {}, needed)
    sheet, rows = key.sheet, [key.match.rows.get(i, []) for i in range(len(ids))]
    name, used = file_name(sheet.name), set(chain(*rows))
    spare = [cell for row, cell in enumerate(sheet.columns[key.column]) if row not in used and cell]
    absent = [ids[i] for i in sorted(needed) if not rows[i]]
    _require_fit(key, absent if used else ids, len(needed), spare)
    through = f", through the matrix's {key.through!r}" if key.through else ""
    said: list[Said] = [
        *sheet.decisions,
        f"Matched {len(key.match.rows):,} samples to the {key.place} of {name}{through}.",
        *key.match.decisions,
    ]
    columns, warnings = _one_row_each(key, rows)
    unused = f"{len(spare):,} rows of {name} are not in the matrix ({examples(spare)})."
    if absent:
        count = f"{len(absent):,} of the {len(needed):,} samples"
        told = f"{name} has no row for {count} ({examples(absent)}), so their values are missing."
        methods = f"The sample sheet lacked {count}, whose annotations were taken as missing."
        said.append(Decision("unlisted", "" if spare else told, methods, {"samples": len(absent)}))
        warnings += [f"{told} {unused} If those are the same, correct their ids."] * bool(spare)
    elif spare:
        said.append(unused)
    separator = sheet.grid.separator if sheet.grid else None
    typed = typed_columns(ids, by_their_keys(columns.items()), separator, options)
    for heading in columns.keys() & set(sheet.categories) & set(typed.table):
        typed.table[heading] = pd.Series([c or None for c in columns[heading]], dtype=object).values
    if sheet.grid:
        warnings += sheet.grid.encoding_warnings(chain(sheet.header, *sheet.columns))
    table = typed.table.set_axis(sample_ids)
    return Typed(table, [*said, *typed.decisions], warnings + typed.warnings)


def _sheets(source: str | Path | pd.DataFrame, encoding: str | None) -> Iterator[Sheet]:
    """Each table or worksheet of the source: with and without a header, down and then across."""
    if isinstance(source, pd.DataFrame):
        yield _from_frame("the sample sheet", source)
        return
    name, path = str(source), existing(source)
    if holds_tables(path):
        tables = read_tables(path)[1].values()
        yield from (_from_frame(name, t) for t in tables if isinstance(t, pd.DataFrame))
        return
    grid = open_grids(source, encoding)[0]
    if is_series_matrix(list(islice(grid.rows(), 5))):
        fields = dict(by_their_keys(sample_fields(grid.rows(), "description").items()))
        yield Sheet(name, list(fields), list(fields.values()), grid)
        return
    for grid, rows in small_tables(source, encoding):
        header, body = _aligned(grid, rows)
        down: list[Sequence[str]] = [[cells[j] for cells in body] for j in range(len(header))]
        if not _is_a_sample(header, down):
            yield Sheet(name, header, down, grid)
        if len(body) < 10 * len(header):
            yield Sheet(name, [header[0], *down[0]], [row[1:] for row in (header, *body)], grid)
        numbered = [f"column {j + 1}" for j in range(len(header))]
        whole: list[Sequence[str]] = [[h, *cells] for h, cells in zip(header, down, strict=True)]
        said = f"{file_name(name)} has no header, so its columns are {examples(numbered, 2)}."
        yield Sheet(name, numbered, whole, grid, decisions=[said])


def _aligned(grid: Grid, rows: list[Row]) -> tuple[list[str], list[list[str]]]:
    """The header over the right columns, and the rows below.

    Stray separators, or a spreadsheet, pad R's short header to the width of the rows.
    """
    (line, header), *below = rectangle(grid, rows)
    body, lengths = [cells for _, cells in below], {n: len(cells) for n, cells in rows}
    are_longer = grid.separator and all(lengths[n] > lengths[line] for n, _ in below)
    if (header[-1] and not are_longer) or not lacks_first_heading(header, body):
        return header, body
    if not header[-1] and sum(bool(cells[-1]) for cells in body) > len(body) / 2:
        return ["", *header[:-1]], body
    if header[0] and body and not is_id_heading(header[0]):
        raise InputError(
            f"The rows of {grid.name} have more cells than it has headings, so {header[0]!r} may "
            f"head the first column ({body[0][0]!r}, ...) or the second. Head the ids `sample`."
        )
    return header, body


def _is_a_sample(header: list[str], columns: list[Sequence[str]]) -> bool:
    """Whether a first row is like the rest: an id, and else numbers or levels that recur."""
    alike = sum(is_number(h) or h in cells for h, cells in zip(header, columns, strict=True) if h)
    is_named = not header[0] or any(map(is_id_heading, header))
    return not is_named and alike >= max(len(header) - 1, 1)


def _from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    require_small(name, frame.size)
    header = [as_text(heading) for heading in (frame.index.name, *frame.columns)]
    columns = [frame.index, *(column for _, column in frame.items())]
    categories = list(map(as_text, frame.select_dtypes("category").columns))
    return Sheet(name, header, [list(map(as_text, column)) for column in columns], None, categories)


def _best_key(
    sheets: Iterable[Sheet],
    ids: list[str],
    other_ids: Mapping[str, Collection[object]],
    needed: set[int],
) -> Key:
    """The column that matches most samples: by their ids, or failing that by one of `other_ids`."""

    def is_complete(key: Key) -> bool:
        return bool(key.match.rows) and needed <= key.match.rows.keys()

    keys: list[Key] = []
    seen = []
    for sheet in sheets:
        seen.append(sheet)
        keys += _by_ids(sheet, ids)
        if not any(is_complete(key) and not key.match.by_patient for key in keys):
            keys += _by_joined_columns(sheet, ids)
        if any(map(is_complete, keys)):
            return _only_reading(keys)
    if not keys:
        raise InputError("The sample sheet has no columns. Give one row for each sample.")
    for sheet in seen:
        keys += _by_other_ids(sheet, other_ids)
        if any(map(is_complete, keys)):
            break
    return _only_reading(keys)


def _merit(key: Key) -> tuple[int, ...]:
    rows = key.match.rows
    # A column with a row for each sample is better than their patients'. Samples called 1, 2, 3
    # also match the row numbers that R and pandas add.
    own_rows = len({found[0] for found in rows.values()})
    is_headed = word(key.heading) in ID_COLUMNS
    return len(rows), own_rows, not key.match.by_patient, is_headed, key.match.exact


def _only_reading(keys: list[Key]) -> Key:
    """The best key. One that is not exact must have no equal that gives the samples other rows."""
    best = max(keys, key=_merit)
    for key in keys if best.through or not best.match.exact else ():
        is_rival = key.sheet.columns[0] is best.sheet.columns[0] and key.heading
        if is_rival and _merit(key)[:-1] == _merit(best)[:-1] and key.match.rows != best.match.rows:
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


def _by_joined_columns(sheet: Sheet, ids: list[str]) -> Iterator[Key]:
    """Such as Illumina's chip and position, or a patient and a visit."""
    # The ids may spell out a heading before its number, as in M1_day7.
    terms = words(ids[0])
    named = [
        [heading * (cell.isdigit() and heading.lower() in terms) + cell for cell in cells]
        for heading, cells in zip(sheet.header, sheet.columns, strict=True)
    ]
    for parts, cells in joined_ids(ids, named):
        heading = " + ".join(sheet.header[j] for j in parts)
        wider = replace(sheet, header=[*sheet.header, heading], columns=[*sheet.columns, cells])
        yield Key(wider, len(sheet.header), replace(match_ids(ids, cells), exact=0))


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


def _require_fit(key: Key, absent: list[str], samples: int, spare: list[str]) -> None:
    """Refuse a match that lacks most samples or could be chance, or that joins many to many."""
    name, remedy = key.sheet.name, "Give the sheet a column with the matrix's sample ids."
    are_ids = not key.column or _holds_ids(key.heading, key.sheet.columns[key.column])
    if absent and (len(absent) >= samples / 2 or not are_ids):
        if len(absent) < samples:
            remedy = "Add rows for them (cells may be empty), or leave them out with --exclude."
        if not all(map(str.isascii, absent + spare)):
            remedy += " If some ids look garbled, give --encoding."
        raise InputError(
            f"{name} has no row for {len(absent):,} of the {samples:,} samples.\n"
            f"Only in the matrix: {examples(absent)}\n"
            f"Only in the sheet ({key.place}): {examples(spare) or 'none'}\n{remedy}"
        )
    sharing = Counter(found[0] for found in key.match.rows.values() if len(found) > 1)
    is_patient = not _PATIENTS.isdisjoint(words(key.heading))
    if not (key.through or is_patient) and sum(n for n in sharing.values() if n > 1) > samples / 2:
        raise InputError(
            f"In the {key.place} of {name}, an id fits several rows and several samples, so it "
            f"does not tell which row is whose. {remedy}"
        )


def _one_row_each(key: Key, rows: list[list[int]]) -> tuple[dict[str, Sequence[str]], list[str]]:
    """Each column's cell for each sample, and a warning if a sample's rows differ."""
    sheet = key.sheet
    # The patients' ids stay, for --subject. A first column without a heading numbers the rows.
    own_ids = None if key.match.by_patient else key.column
    kept = [j for j, heading in enumerate(sheet.header) if j != own_ids and (heading or j)]
    names = distinct([sheet.header[j] or f"column {j + 1}" for j in kept])
    several = [i for i, found in enumerate(rows) if len(found) > 1]
    columns: dict[str, Sequence[str]] = {}
    differing = {}
    for j, name in zip(kept, names, strict=True):
        cells = sheet.columns[j]
        picked, doubtful = [cells[found[0]] if found else "" for found in rows], 0
        for i in several:
            filled = {cells[row] for row in rows[i]} - MISSING_LEVELS or {picked[i]}
            picked[i] = "" if len(filled) > 1 else filled.pop()
            if filled:
                differing[name], doubtful = sheet.columns[key.column][rows[i][0]], doubtful + 1
        if doubtful < len(rows) / 2:
            columns[name] = picked
    if not differing:
        return columns, []
    problem = (
        f"{file_name(sheet.name)} has rows that differ for the sample "
        f"{next(iter(differing.values()))!r}, in {counted(len(differing), 'column')} "
        f"({examples(differing, 20)})."
    )
    if not columns.keys() - {key.heading}:
        raise InputError(f"{problem} Keep one row for each sample.")
    return columns, [f"{problem} Such values are missing. To use them, keep one row for each."]
