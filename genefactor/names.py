"""Sorting and finding the names that users give to files, columns and levels."""

import hashlib
import re
from collections import Counter
from collections.abc import Collection, Sequence

_LONGEST_FOLDER = 60
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def natural_order(name: str) -> str:
    """A sort key under which s2 comes before s10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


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
