"""How an option is declared: one field of a settings class, with its help and its kind of value."""

import difflib
import shlex
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

from genefactor.errors import InputError
from genefactor.settings.values import (
    A_DATAFRAME,
    A_LIST,
    ENCODING,
    UnfitError,
    ValueType,
    absolute,
    as_texts,
    concealed,
    is_several,
    is_whole,
    is_withheld,
    whole,
)


@dataclass(frozen=True)
class Option:
    """What `--help`, the docstrings and the parser know of an option."""

    default: Any
    kind: ValueType
    help: str
    default_means: str | None = None  # shown in place of the default's value
    in_python: str = ""  # what else the option takes there
    python_only: bool = False
    displaces: tuple[str, ...] = ()  # the stored options that go when this one is given
    alone: bool = False  # only the stage's own command takes it, as `run` has one of this name

    @property
    def shown_default(self) -> str | None:
        """The default in words, unless it is nothing."""
        unset = self.default is None or self.default is False or self.default == ()
        return self.default_means or (None if unset else str(self.default))


def option(
    default: Any, kind: ValueType, help: str, default_means: str | None = None, **more: Any
) -> Any:
    """The field of a settings class that declares an `Option`."""
    declared = Option(default, kind, help, default_means, **more)
    return field(default=default, metadata={"option": declared})


def seed_option() -> Any:
    """The seed, which each stage that draws random numbers keeps for itself."""
    return option(0, whole(0), "Seeds everything that is random.")


def encoding_option() -> Any:
    """The encoding, which each stage that reads the user's text files keeps for itself."""
    help = "The encoding of any text file that is not Unicode."
    return option(None, ENCODING, help, "Windows-1252")


@dataclass(frozen=True)
class Settings:
    """The options of one stage, parsed and checked. A value of None asks for the default."""

    title: ClassVar[str]  # of their section in --help

    def __post_init__(self) -> None:
        for name, declared in self.options().items():
            value = getattr(self, name)
            try:
                parsed = declared.default if value is None else declared.kind.parse(value)
            except UnfitError as wanted:
                raise refusal(name, value, str(wanted)) from None
            if declared.kind.names_files:
                several = declared.kind.repeatable
                parsed = tuple(map(concealed, parsed)) if several else concealed(parsed)
            object.__setattr__(self, name, parsed)
        self.check()

    def check(self) -> None:
        """Raise if options that are each valid do not go together."""

    @classmethod
    def options(cls, *, alone: bool = True) -> dict[str, Option]:
        """The declaration of each field, with or without those that are marked `alone`."""
        found = {each.name: each.metadata["option"] for each in fields(cls)}
        return {name: each for name, each in found.items() if alone or not each.alone}

    @classmethod
    def select(cls, given: Mapping[str, Any]) -> Self:
        """The settings that those of the given options which belong to this class make."""
        return cls(**{name: given[name] for name in cls.options() if name in given})

    def changed(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {
            name: value
            for name, declared in self.options().items()
            # Types first: a DataFrame's comparison has no truth value.
            if type(value := getattr(self, name)) is not type(declared.default)
            or value != declared.default
        }

    def requested(self) -> dict[str, Any]:
        """`changed`, as it is stored: with absolute paths, and no secret or table."""
        found = self.changed()
        for name, value in found.items():
            kind = self.options()[name].kind
            if not kind.names_files:
                continue
            if kind.repeatable:
                found[name] = tuple(map(absolute, value))
            elif isinstance(value, str):
                found[name] = (
                    value if value in kind.choices or is_withheld(value) else absolute(value)
                )
            else:
                found[name] = (
                    f"{A_LIST}{len(value):,} ids" if isinstance(value, tuple) else A_DATAFRAME
                )
        return found


def flag(name: str) -> str:
    """An option as it is written on the command line."""
    return "--" + name.replace("_", "-")


def as_typed(name: str, value: Any) -> str:
    """An option with its value, as they are written on the command line."""
    if value is True:
        return flag(name)
    if isinstance(value, float):
        return f"{flag(name)} {value:g}"
    several = value if is_several(value) and not all(map(is_whole, value)) else [value]
    return " ".join(f"{flag(name)} {shlex.join(as_texts(each))}" for each in several)


def refusal(name: str, value: object, wanted: str) -> InputError:
    """The error for a value that an option cannot take."""
    return InputError(f"{flag(name)} cannot be {concealed(value)!r}. Give {wanted}.")


def nearest_hint(name: str, known: Collection[str], suffix: str = "") -> str:
    """A sentence that offers the known name most like a misspelt one, or else all of them."""
    close = difflib.get_close_matches(name, known, 1)
    return f"Did you mean {close[0]}{suffix}?" if close else f"Known: {', '.join(sorted(known))}."


def refuse_unknown(keywords: Iterable[str], known: Collection[str]) -> None:
    """Raise for a keyword argument that is not known, with the nearest that is."""
    if unknown := [name for name in keywords if name not in known]:
        hint = nearest_hint(unknown[0], known, "=")
        raise InputError(f"There is no option {unknown[0]}= here. {hint}")
