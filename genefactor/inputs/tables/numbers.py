"""Numbers and missing values as people spell them, and columns typed as numbers or as text."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.inputs.tables.cells import distinct, text_index, tidy
from genefactor.inputs.tables.headings import SYMBOL_COLUMNS, word
from genefactor.names import find_name
from genefactor.progress import Said
from genefactor.stages.prepare.options import ReadSettings

MISSING = frozenset(
    [
        *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "nd"),
        *("n.d.", "-", "--", "–", "—", ".", "?", "\\n", "not available", "'--"),
        *("[not available]", "[not applicable]", "[not evaluated]", "[unknown]", "[discrepancy]"),
        *("#n/a", "#na", "#nv", "#num!", "#value!", "#div/0!", "#ref!", "#null!", "#name?"),
    ]
)
_AMBIGUOUS = (
    "could have a decimal mark or a thousands separator, and no other value tells which. "
    "Save the file with decimal points and without thousands separators."
)
_LARGEST = 1e100  # sums of such values stay finite
_LOOKALIKES = {ord("−"): "-"} | {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}
_COMMON_MISSING = dict.fromkeys(("", "NA", "N/A", "null", "NULL", "#N/A"), "nan")
_PLAIN_NUMBERS = re.compile(r"(?:-?[0-9]++(?:\.[0-9]++)?(?:\n|$))++")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’\xa0\u2009\u202f]\d{3})+([.,]\d*)?")
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{decimal}]\d*)?|[{decimal}]\d+)"
        r"(e[+-]?\d+)?|[+-]?inf(inity)?",
        re.IGNORECASE | re.ASCII,
    )
    for decimal, group in (".,", ",.")
}

# Beside numbers, "none" may be a dose. That is for `as_variable` to say.
_NO_NUMBER = MISSING.difference(["none", "nil"]).union(
    ["unknown", "not reported", "not applicable", "inf", "-inf"]
)
# In a column of text, these are levels: a treatment of "none", a strand of "-", a normal diet.
_LEVELS = frozenset(["none", "nil", "nd", "-", "–", "—"])
# These may be: a null allele, sodium, a double negative.
_MAYBE_LEVEL = re.compile(r"(?i:null)|Nan?|--")
_GENOTYPE = re.compile(r"wt|wild.?type|het\w*|hom\w*|ko|mut\w*|flox\w*|.*\+.*", re.IGNORECASE)


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    plain = _plain(cell)
    return any(pattern.fullmatch(plain) for pattern in _NUMBER.values())


def to_number(cell: str, decimal: str) -> float | None:
    """A cell's value: NaN if it is missing, None if it is text."""
    plain = _plain(cell)
    if _NUMBER[decimal].fullmatch(plain):
        return float(plain.replace("," if decimal == "." else ".", "").replace(",", "."))
    return math.nan if is_missing(plain) else None


def share_of_numbers(cells: Iterable[str]) -> float:
    """Among the cells that are not missing; -1 if all are."""
    if _PLAIN_NUMBERS.fullmatch("\n".join(cells := list(cells))):
        return 1
    present = [cell for cell in cells if not is_missing(cell)]
    return sum(map(is_number, present)) / len(present) if present else -1


def looks_measured(cells: Sequence[str]) -> bool:
    """Whether supposed ids are values: numbers with fractions, or numbers that often repeat."""
    if share_of_numbers(cells) < 0.8:
        return False
    fractions = sum(not cell.removesuffix(".0").isdigit() for cell in cells)
    return fractions > len(cells) / 2 or (len(set(cells)) < 0.9 * len(cells) and "0" in cells)


def approximate(cells: Sequence[str], decimal: str) -> np.ndarray:
    """Values good enough to judge a column by: NaN for whatever is not a finite number."""
    try:
        values = np.array(cells if decimal == "." else [c.replace(",", ".") for c in cells], float)
    except ValueError:
        values = np.array([to_number(cell, decimal) for cell in cells], float)
    return np.where(abs(values) < _LARGEST, values, np.nan)


def evident_mark(cell: str) -> str | None:
    """The decimal mark that a number can only be read with."""
    fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_plain(cell))]
    return fits[0] if len(fits) == 1 else None


def missing_numbers(tokens: Iterable[str]) -> list[float]:
    """The values of those tokens of --missing that are numbers, such as 0 and -999."""
    values = (to_number(token, evident_mark(token) or ".") for token in tokens if is_number(token))
    return [value for value in values if value is not None]


def missing_words(tokens: Iterable[str]) -> frozenset[str]:
    """The other tokens of --missing."""
    return frozenset(tidy(token) for token in tokens if not is_number(token))


def decimal_mark(cells: Iterable[str], separator: str | None) -> str | None:
    """The decimal mark of some numbers, or None if marks as in 1,234 could mean either."""
    marks: set[str] = set()
    bare = long = padded = False
    for cell in map(_plain, cells):
        fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        if len(fits) == 1:
            return fits[0]
        if fits and ("." in cell or "," in cell):
            marks.add("." if "." in cell else ",")
            padded |= cell.endswith("0")
        elif fits:
            bare |= cell != "0"
            long |= len(cell.lstrip("+-")) > 3
        if long and len(marks) == 1:  # 1234 is not grouped, so neither is 1,234
            return marks.pop()
    if len(marks) != 1:
        return None if marks else "."
    # Decimals are written 12,000 and 1,230, or 12 and 1,23. Only thousands mix 12 and 1,230.
    grouped = bare and padded
    if marks == {"."}:
        if not bare or separator == ",":
            return "."
        return "," if grouped and separator == ";" else None
    if grouped:
        return "."
    return "," if separator == ";" else None


class RowParser:
    """Turns rows of cells into numbers.

    `survey` finds the decimal mark of the whole table. It is called at the first mark, so a table
    of whole numbers is read only once.
    """

    def __init__(self, survey: Callable[[], str | None], missing: Iterable[str]) -> None:
        self._survey = survey
        self._missing = _COMMON_MISSING | dict.fromkeys(missing_words(missing), "nan")
        self._words: dict[str, None] = {}  # that were read as missing
        self._decimal: str | None = None

    def parse(self, cells: Sequence[str], place: Callable[[int], str]) -> np.ndarray:
        joined = "\0".join(cells)
        if self._decimal is None and ("." in joined or "," in joined):
            marked = (j for j, c in enumerate(cells) if ("." in c or "," in c) and is_number(c))
            if (j := next(marked, None)) is not None:
                self._decimal = self._survey()
                if self._decimal is None:
                    raise InputError(f"{place(j)}: {tidy(cells[j])!r} {_AMBIGUOUS}")
        values = self._quickly(cells, joined)
        if values is None or np.isinf(values).any():
            values = np.array([self._carefully(cell, j, place) for j, cell in enumerate(cells)])
        self._words.update((cells[at], None) for at in np.isnan(values).nonzero()[0].tolist())
        return values

    def decisions(self) -> Iterator[str]:
        """How the cells so far were read, where that is not plain."""
        if self._decimal == ",":
            yield "Numbers have decimal commas; a point separates thousands."
        if words := examples(dict.fromkeys(filter(None, map(tidy, self._words))), 12):
            yield f"Read as missing values: {words}."

    def _quickly(self, cells: Sequence[str], joined: str) -> np.ndarray | None:
        if "_" in joined or not joined.isascii():  # float() takes 1_0 for ten
            return None
        if self._decimal == ",":
            if "." in joined:
                return None
            cells = joined.replace(",", ".").split("\0")
        with suppress(ValueError):
            return np.fromiter(map(float, cells), np.float64, len(cells))
        with suppress(ValueError):
            return np.fromiter(map(float, map(self._missing.get, cells, cells)), np.float64)
        return None

    def _carefully(self, cell: str, column: int, place: Callable[[int], str]) -> float:
        value = math.nan if tidy(cell) in self._missing else to_number(cell, self._decimal or ".")
        if value is not None and not math.isinf(value):
            return value
        if value is not None:
            cause = "is infinite. Replace it with NA, or add 1 before taking logarithms."
        elif is_number(cell):
            cause = "has another decimal mark than the values before it. Use one mark throughout."
        else:
            cause = (
                "is not a number. Correct it, name it with --missing if it means a missing value, "
                "or choose the columns of values with --columns."
            )
        raise InputError(f"{place(column)}: {tidy(cell)[:60]!r} {cause}")


def _plain(cell: str) -> str:
    cell = tidy(cell if cell.isascii() else cell.translate(_LOOKALIKES))
    return re.sub(r"[^-+\d.,]", "", cell) if _SPACED.fullmatch(cell) else cell


@dataclass(frozen=True)
class Typed:
    """A table whose columns are float with NaN or object with None, and how they were read."""

    table: pd.DataFrame
    decisions: Sequence[Said]
    warnings: list[str]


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
    marks = {name: next(filter(None, map(evident_mark, c)), None) for name, c in numeric.items()}
    evident, decisions, warnings = set(marks.values()) - {None}, [], []
    if "," in evident:
        commas = examples(name for name in marks if marks[name] == ",")
        decisions.append(f"The annotations have decimal commas ({commas}).")
    if len(evident) == 1:  # else each column is read on its own
        marks = dict.fromkeys(marks, evident.pop())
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
    levels = possible.difference(["--"], () if is_declared else gap_words)
    return gaps - levels, set() if is_declared else levels
