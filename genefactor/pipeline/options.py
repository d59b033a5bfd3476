"""From keyword arguments, in the forms that people write them, to each stage's settings."""

import difflib
import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from genefactor.errors import InputError
from genefactor.settings import NAMESPACES

Settings = TypeVar("Settings")

_REPEATABLE = {"covariate", "keep", "exclude", "aggregate", "trait", "gene_sets", "namespace"}
_SHORT_NAMESPACES = dict(zip(("bp", "mf", "cc"), NAMESPACES, strict=True))


def cleaned(options: Mapping[str, Any], *kinds: Any) -> dict[str, Any]:
    """The options that were given, as plain values. Each must belong to one of `kinds`."""
    known = {field.name for kind in kinds for field in fields(kind)}
    for name in options.keys() - known:
        close = difflib.get_close_matches(name, known, 1)
        hint = f"Did you mean {close[0]}=?" if close else f"Known: {', '.join(sorted(known))}."
        raise InputError(f"There is no option {name}= here. {hint}")
    return {name: _clean(name, value) for name, value in options.items() if value is not None}


def settings_of(kind: type[Settings], options: Mapping[str, Any]) -> Settings:
    """The settings of one stage, from those options that belong to it."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: _clean(name, options[name]) for name in names & options.keys()})


def _clean(name: str, value: Any) -> Any:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    elif isinstance(value, np.generic):
        value = value.item()
    several = isinstance(value, Iterable) and not isinstance(value, str)
    if name == "keep" and isinstance(value, Mapping):
        return tuple(f"{column}={v}" for column, wanted in value.items() for v in _texts(wanted))
    if name == "namespace":
        spelled = [text.lower().replace("-", "_") for text in _texts(value)]
        chosen = (_SHORT_NAMESPACES.get(text, text) for text in spelled)
        return NAMESPACES if "all" in spelled or not spelled else tuple(dict.fromkeys(chosen))
    if name in _REPEATABLE or (name == "genes" and several):
        return _texts(value)
    if name == "term_size":
        return tuple(_clean("", size) for size in value) if several else (value,)
    if name == "factors" and isinstance(value, str) and value.isascii() and value.isdigit():
        return int(value)
    return value


def _texts(value: Any) -> tuple[str, ...]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(dict.fromkeys(map(str, value if several else [value])))
