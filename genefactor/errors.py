"""The errors and warnings that genefactor raises on purpose, and their wording."""

import inspect
import warnings
from collections.abc import Iterable
from itertools import islice


class InputError(ValueError):
    """A file or an option cannot be used. The message names it, the cause and the remedy."""


class ClusterError(InputError):
    """The Dask cluster cannot run this fit."""


class StoreError(InputError):
    """Something that genefactor stored is missing, damaged or unfinished."""


class CorruptError(StoreError):
    """A stored array or file has its full size, but reading shows that its content has changed."""

    path: str


class GenefactorWarning(UserWarning):
    """The run went on, but its results need care."""


def warn(text: str) -> None:
    """Issue a `GenefactorWarning` from the line that called genefactor."""
    frame, depth, level = inspect.currentframe(), 1, 1
    while frame := frame and frame.f_back:
        depth += 1
        if frame.f_globals.get("__name__", "").startswith("genefactor."):
            level = depth + 1
    warnings.warn(text, GenefactorWarning, stacklevel=level)


def examples(names: Iterable[object], most: int = 5) -> str:
    """The first few names, quoted, for a message."""
    first = [repr(str(name)[:60]) for name in islice(names, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def counted(number: int, noun: str) -> str:
    """Such as "1 gene" or "2,000 genes"."""
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"
