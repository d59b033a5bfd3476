"""The kinds of value that options take: how each is written, parsed and checked."""

import codecs
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

# How a stored option describes what was given in memory, or with a secret.
A_DATAFRAME, A_LIST, WITHHELD = "a DataFrame", "a list of ", " (secret withheld)"


class UnfitError(ValueError):
    """A value is not of its option's kind. The message says what to give instead."""


@dataclass(frozen=True)
class ValueType:
    """A kind of value. `parse` takes it in any form that people write, and gives one plain form."""

    placeholder: str  # in --help; empty for a switch
    parse: Callable[[Any], Any]
    word_type: type = str  # of one word on the command line
    words: int = 1
    repeatable: bool = False
    choices: tuple[str, ...] = ()  # of a file, the words that may stand in its place
    names_files: bool = False


def is_whole(value: object) -> bool:
    """Whether this is an integer, of Python's or NumPy's, and not a truth value."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_several(value: object) -> bool:
    """Whether this is a collection of values, and not one text."""
    return isinstance(value, Iterable) and not isinstance(value, str)


def is_url(path: str) -> bool:
    """Whether a path begins with a scheme. `Path` leaves one slash of two; C:/ is a drive."""
    return re.match(r"[A-Za-z][\w+.-]+:[:/]", path) is not None


class SignedUrl(str):
    """A URL whose text lacks its password and query, so that no message or file can hold them."""

    address: str  # whole, for the download alone

    def __str__(self) -> str:
        return self

    def __eq__(self, other: object) -> bool:
        return self.address == getattr(other, "address", other)

    def __hash__(self) -> int:
        return hash(self.address)


def concealed(source: Any) -> Any:
    """A URL that has a password or a query as a `SignedUrl`, and anything else as it is."""
    text = os.fspath(source) if isinstance(source, os.PathLike) else source
    if not (isinstance(text, str) and is_url(text)):
        return source
    # A password may hold any mark, but a port and a path are no password.
    bare = re.sub(r"(:/+)([^/]*|[^/:@?]*:(?!\d+[/?])[^@]*)@", r"\1", text)
    if (bare := re.split(r"[?#]", bare)[0]) == text:
        return source
    url = SignedUrl(bare)
    url.address = text
    return url


def address_of(path: Any) -> str:
    """A path or a URL in full."""
    return path.address if isinstance(path, SignedUrl) else os.fspath(path)


def is_withheld(value: str) -> bool:
    """Whether a stored option only describes what was given, which must thus be given again."""
    return value.endswith(WITHHELD) or value.startswith((A_DATAFRAME, A_LIST))


def absolute(path: str) -> str:
    """A path that names the same file from any working directory, fit to be stored."""
    if isinstance(url := concealed(path), SignedUrl):
        return url + WITHHELD
    return path if is_url(path) else os.path.abspath(os.path.expanduser(path))  # noqa: PTH100, PTH111


def as_is(value: Any) -> Any:
    """The value itself; a path becomes text, and NumPy's integer Python's."""
    if is_whole(value):
        return int(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def as_texts(value: Any) -> tuple[str, ...]:
    """One value or several, as distinct texts."""
    return tuple(dict.fromkeys(str(as_is(v)) for v in (value if is_several(value) else [value])))


def text(placeholder: str) -> ValueType:
    """A name."""
    return ValueType(placeholder, _one_text)


def texts(placeholder: str) -> ValueType:
    """Any number of names."""
    return ValueType(placeholder, as_texts, repeatable=True)


def file(placeholder: str = "FILE") -> ValueType:
    """A path."""
    return ValueType(placeholder, _one_text, names_files=True)


def files(placeholder: str = "FILE") -> ValueType:
    """Any number of paths."""
    return ValueType(placeholder, as_texts, repeatable=True, names_files=True)


def whole(least: int, placeholder: str = "N") -> ValueType:
    """An integer with a lower bound."""

    def parse(value: Any) -> int:
        if not (is_whole(value) and value >= least):
            raise UnfitError(f"a whole number of at least {least}")
        return int(value)

    return ValueType(placeholder, parse, int)


def auto_or_whole(least: int, placeholder: str = "N") -> ValueType:
    """The word `auto`, or an integer with a lower bound."""

    def parse(value: Any) -> int | str:
        if isinstance(value, str) and value.isascii() and value.isdigit():
            value = int(value)
        if is_whole(value) and value >= least:
            return int(value)
        if not (isinstance(value, str) and value == "auto"):
            raise UnfitError(f"auto, or a whole number of at least {least}")
        return value

    return ValueType(f"auto|{placeholder}", parse)


def number(low: float, high: float, placeholder: str) -> ValueType:
    """A real number within bounds."""

    def parse(value: Any) -> float:
        if not (isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high):
            raise UnfitError(f"a number from {low} to {high}")
        return float(value)

    return ValueType(placeholder, parse, float)


def one_of(choices: tuple[str, ...]) -> ValueType:
    """One of a few words."""

    def parse(value: Any) -> str:
        if not (isinstance(value, str) and value in choices):
            raise UnfitError("one of " + ", ".join(choices))
        return str(value)

    return ValueType("|".join(choices), parse, choices=choices)


def _one_text(value: Any) -> str:
    if is_several(value):
        raise UnfitError("one name, not several")
    return str(as_is(value))


def _truth(value: Any) -> bool:
    if is_several(value) or value not in (False, True):
        raise UnfitError("True or False")
    return bool(value)


def _conditions(value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        value = [f"{name}={level}" for name in value for level in as_texts(value[name])]
    conditions = as_texts(value)
    if not all("=" in condition[1:] for condition in conditions):
        raise UnfitError("NAME=VALUE, such as tissue=liver")
    return conditions


def _encoding(value: Any) -> str:
    try:
        "".encode(name := codecs.lookup(value).name)  # base64 and its like are codecs too
    except (LookupError, TypeError, ValueError):
        raise UnfitError("the name of an encoding, such as gbk or cp1251") from None
    return name


ENCODING = ValueType("NAME", _encoding)
SWITCH = ValueType("", _truth, bool)
CONDITIONS = ValueType("NAME=VALUE", _conditions, repeatable=True)  # a dict too, in Python and TOML
