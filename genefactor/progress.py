"""Events that stages emit. A `listener` receives them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Started:
    """A stage begins, or is skipped because OUT already holds its result."""

    stage: str
    reused: bool = False


@dataclass(frozen=True)
class Advanced:
    """The sampler has finished `done` of `total` iterations, counted over all chains."""

    done: int
    total: int


@dataclass(frozen=True)
class Decided:
    """Something that was chosen or counted on the user's behalf."""

    text: str


@dataclass(frozen=True)
class Warned:
    """Something that the user should weigh before trusting the results."""

    text: str


Event = Started | Advanced | Decided | Warned
Listener = Callable[[Event], None]


def announce(listener: Listener, decisions: Iterable[str], warnings: Iterable[str]) -> None:
    """Pass a stage's decisions and warnings to the listener."""
    for text in decisions:
        listener(Decided(text))
    for text in warnings:
        listener(Warned(text))


def ignore(event: Event) -> None:
    """The listener of callers that display nothing."""
