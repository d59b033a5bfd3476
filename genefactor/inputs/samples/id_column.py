"""Which column of a sample sheet holds the ids, and which row is each sample's."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from genefactor.errors import InputError
from genefactor.inputs.samples.matching import Match, match_ids
from genefactor.inputs.samples.sheet_cells import Sheet
from genefactor.inputs.tables.column_roles import share_of_numbers
from genefactor.inputs.tables.column_types import as_text
from genefactor.inputs.tables.headings import ID_COLUMNS, is_id_heading, word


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
