"""The errors and warnings that genefactor raises on purpose, and their wording."""

from collections.abc import Iterable
from itertools import islice


class InputError(ValueError):
    """A file or an option cannot be used. The message names it, the cause and the remedy."""


class ClusterError(InputError):
    """The Dask cluster cannot run this fit."""


class StoreError(InputError):
    """Something that genefactor stored is missing, damaged or unfinished."""


class GenefactorWarning(UserWarning):
    """The run went on, but its results need care."""


def examples(names: Iterable[object], most: int = 5) -> str:
    """The first few names, quoted, for a message."""
    first = [repr(str(name)[:60]) for name in islice(names, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def counted(number: int, noun: str) -> str:
    """Such as "1 gene" or "2,000 genes"."""
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"
