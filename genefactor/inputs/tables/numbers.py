"""Numbers and missing values as people and their spreadsheets spell them."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress

import numpy as np

from genefactor.errors import InputError, examples
from genefactor.inputs.tables.cells import tidy

MISSING = frozenset(
    [
        *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "nd"),
        *("n.d.", "-", "--", "–", "—", ".", "?", "\\n", "not available", "'--"),
        *("[not available]", "[not applicable]", "[not evaluated]", "[unknown]", "[discrepancy]"),
        *("#n/a", "#na", "#nv", "#num!", "#value!", "#div/0!", "#ref!", "#null!", "#name?"),
    ]
)
_LARGEST = 1e100  # sums of such values stay finite
_LOOKALIKES = {ord("−"): "-"} | {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}
_COMMON_MISSING = dict.fromkeys(("", "NA", "N/A", "null", "NULL", "#N/A"), "nan")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’\xa0\u2009\u202f]\d{3})+([.,]\d*)?")
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{decimal}]\d*)?|[{decimal}]\d+)"
        r"(e[+-]?\d+)?|[+-]?inf(inity)?",
        re.IGNORECASE | re.ASCII,
    )
    for decimal, group in (".,", ",.")
}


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


def ambiguous_number(place: str, cell: str) -> InputError:
    return InputError(
        f"{place}: {tidy(cell)!r} could have a decimal mark or a thousands separator, and no other "
        "value tells which. Save the file with decimal points and without thousands separators."
    )


class RowParser:
    """Turns rows of cells into numbers.

    `survey` finds the decimal mark of the whole table. It is called at the first mark, so a table
    of whole numbers is read only once.
    """

    def __init__(self, survey: Callable[[], str | None], missing: Collection[str] = ()) -> None:
        self._survey = survey
        self._missing = _COMMON_MISSING | dict.fromkeys(missing, "nan")
        self.words: dict[str, None] = {}  # that were read as missing
        self.decimal: str | None = None

    def parse(self, cells: Sequence[str], place: Callable[[int], str]) -> np.ndarray:
        joined = "\0".join(cells)
        if self.decimal is None and ("." in joined or "," in joined):
            marked = (i for i, c in enumerate(cells) if ("." in c or "," in c) and is_number(c))
            if (first := next(marked, None)) is not None:
                self.decimal = self._survey()
                if self.decimal is None:
                    raise ambiguous_number(place(first), cells[first])
        values = self._quickly(cells, joined)
        if values is None or np.isinf(values).any():
            values = np.array([self._carefully(cell, i, place) for i, cell in enumerate(cells)])
        self.words.update((cells[at], None) for at in np.isnan(values).nonzero()[0].tolist())
        return values

    def decisions(self) -> list[str]:
        """How the cells so far were read, where that is not plain."""
        said = []
        if self.decimal == ",":
            said.append("Numbers have decimal commas; a point separates thousands.")
        if words := examples(dict.fromkeys(filter(None, map(tidy, self.words))), 12):
            said.append(f"Read as missing values: {words}.")
        return said

    def _quickly(self, cells: Sequence[str], joined: str) -> np.ndarray | None:
        if "_" in joined or not joined.isascii():  # float() takes 1_0 for ten
            return None
        if self.decimal == ",":
            if "." in joined:
                return None
            cells = joined.replace(",", ".").split("\0")
        with suppress(ValueError):
            return np.fromiter(map(float, cells), np.float64, len(cells))
        with suppress(ValueError):
            return np.fromiter(map(float, map(self._missing.get, cells, cells)), np.float64)
        return None

    def _carefully(self, cell: str, column: int, place: Callable[[int], str]) -> float:
        value = math.nan if tidy(cell) in self._missing else to_number(cell, self.decimal or ".")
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
