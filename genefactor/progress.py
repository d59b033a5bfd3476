"""What stages say: their decisions, and the events that a `listener` receives."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Decision:
    """Something done or chosen on the user's behalf, worded for each of its readers.

    It is stored with its stage's result, so the Methods stay true when a later release differs.
    """

    kind: str  # with `facts`, for programs that read run.json
    told: str = ""  # on the console
    methods: str = ""  # for a paper; whatever changes a result has a sentence
    facts: Mapping[str, Any] = field(default_factory=dict, compare=False)  # plain JSON values
    heading: str = ""  # of the paragraph, if not the stage's own


Said = Decision | str  # a bare sentence is a note for the console, such as how a file was read


def did(kind: str, sentence: str, **facts: Any) -> Decision:
    """A step that one sentence, such as "Took logarithms.", tells to both readers."""
    return Decision(kind, sentence, f"We {sentence[0].lower()}{sentence[1:]}", facts)


def as_records(decisions: Iterable[Said]) -> list[Decision]:
    """Each as a `Decision`."""
    return [Decision("note", each) if isinstance(each, str) else each for each in decisions]


def as_told(decisions: Iterable[Said]) -> list[str]:
    """The sentences for the console."""
    return [each.told for each in as_records(decisions) if each.told]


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


def announce(listener: Listener, decisions: Iterable[Said], warnings: Iterable[str]) -> None:
    """Pass a stage's decisions and warnings to the listener."""
    for text in as_told(decisions):
        listener(Decided(text))
    for text in warnings:
        listener(Warned(text))


def ignore(event: Event) -> None:
    """The listener of callers that display nothing."""
