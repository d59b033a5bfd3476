"""Sorting and finding the names that users give to files, columns and levels."""

import re
from collections.abc import Collection


def natural_order(name: str) -> str:
    """A sort key under which s2 comes before s10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def find_name(typed: str, choices: Collection[str]) -> str | None:
    """The choice as typed, or the only one that differs from it in case."""
    if typed in choices:
        return typed
    alike = [choice for choice in choices if choice.casefold() == typed.strip().casefold()]
    return alike[0] if len(alike) == 1 else None
