"""Sorting, finding and interpreting the names that users give to files, columns and levels."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any
from urllib.parse import unquote

from genefactor.settings.values import concealed, is_url

_LONGEST_FOLDER = 60
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
# A table's `attrs` say under this key which of its columns are "numeric" or "categorical". pandas
# hands them on to subsets and single columns, and the stores keep them.
DECLARED_TYPES = "declared_types"
# What R, pandas, spreadsheets and the GDC leave in a column of text. "None" can be a treatment.
MISSING_LEVELS = frozenset(
    ["", "NA", "N/A", "n/a", "#N/A", "nan", "NaN", "<NA>", "[Not Available]", "'--"]
)


def natural_order(name: str) -> str:
    """A sort key under which s2 comes before s10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def words(name: str) -> list[str]:
    """The lower-case words of a column's name: `seqBatch_2` has seq and batch."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]


def declared_type(column: Any) -> str | None:
    """A column's type, "numeric" or "categorical", if an option or the preparation settled it."""
    return column.attrs.get(DECLARED_TYPES, {}).get(column.name)


def find_name(typed: str, choices: Collection[str]) -> str | None:
    """The choice as typed, or the only one that differs from it in case."""
    if typed in choices:
        return typed
    alike = [choice for choice in choices if choice.casefold() == typed.strip().casefold()]
    return alike[0] if len(alike) == 1 else None


def folder_names(names: Sequence[str]) -> list[str]:
    """A folder for each name that is safe, and its own, on any file system.

    Where two would meet, also by letter case alone, a hash of the name tells them apart.
    """
    plain = [re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:_LONGEST_FOLDER] for name in names]
    uses = Counter(folder.lower() for folder in plain)
    return [
        folder
        if folder and uses[folder.lower()] == 1 and not _WINDOWS_DEVICE.fullmatch(folder)
        else f"{folder or 'level'}+{hashlib.sha256(ascii(name).encode()).hexdigest()[:8]}"
        for name, folder in zip(names, plain, strict=True)
    ]


def listed(items: Sequence[str], last: str = " and ") -> str:
    """Such as "a, b and c"."""
    return last.join(filter(None, [", ".join(items[:-1]), items[-1]]))


def file_name(path: str | os.PathLike[str]) -> str:
    """What shared files call a file or a URL: no folder, password or query."""
    text = concealed(os.fspath(path))
    text = unquote(text) if is_url(text) else text
    return re.split(r"[/\\]", text.rstrip("/\\"))[-1]
