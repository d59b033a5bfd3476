"""What a command is asked. A stored option stays until it is given again, or reset."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from genefactor.errors import InputError, StoreError
from genefactor.pipeline.config import COMMANDS, options_taken
from genefactor.pipeline.workspace import (
    Folder,
    Location,
    Workspace,
    as_path,
    refuse_other_kind,
    workspace,
)
from genefactor.progress import Listener
from genefactor.results.record import FIT, LATER, PREPARE, STAGES
from genefactor.settings import Option, Settings, as_typed, flag, nearest_hint
from genefactor.settings.general import Resources
from genefactor.settings.values import as_texts, is_url, is_withheld
from genefactor.stages.declaration import Stage
from genefactor.store.expression import open_expression
from genefactor.store.fit import read_ledger
from genefactor.store.network import open_stage

_SHARED = {"seed", "encoding"}  # each stage keeps its own, and starts with that of the one before


@dataclass(frozen=True)
class Call:
    """One call of a command."""

    command: str
    out: Location
    options: Mapping[str, Any]  # only those that were given
    listener: Listener
    overwrite: bool = False
    reset: tuple[str, ...] = ()
    is_held: bool = False  # `run --by` holds its levels' folders from its start to its end

    def workspace(
        self, *, create: bool = False, kind: Folder = Folder.RUN
    ) -> AbstractContextManager[Workspace]:
        """The output folder, held for this call."""
        refuse_other_kind(as_path(self.out), kind)
        return workspace(
            self.out,
            Resources.select(self.options),
            self.listener,
            create=create,
            is_held=self.is_held,
        )

    def check_reset(self, kinds: Iterable[type[Settings]]) -> None:
        """Raise unless each name to reset is a stored option of these kinds, and is not given."""
        known = {name for kind in kinds if kind is not Resources for name in kind.options()}
        for name in self.reset:
            if name not in known - {"by"}:
                hint = nearest_hint(name, known)
                raise InputError(f"`{self.command}` has no stored option {name!r} to reset. {hint}")
            if name in self.options:
                raise InputError(f"{flag(name)} is both given and reset. Drop one.")


@dataclass(frozen=True)
class Asked:
    """The options in effect for one stage, and where they came from."""

    stage: Stage
    settings: Any
    kept: dict[str, Any]  # from earlier commands
    all_given: Mapping[str, Any]
    is_direct: bool  # whether the command is the stage's own, or was given one of its options

    @property
    def lost(self) -> list[str]:
        """The kept options whose files have gone, or whose value could not be stored."""
        return _lost(self.kept, self.stage.settings.options(alone=False))

    def require_files(self) -> None:
        """Raise if the stage cannot be run again with the options that it kept."""
        _refuse_lost(self.lost)

    def explained(self) -> AbstractContextManager[None]:
        """Add to an error the options that the user may have forgotten."""
        return _naming(self.kept)


def _lost(kept: Mapping[str, Any], declared: Mapping[str, Option]) -> list[str]:
    return [
        name
        for name, value in kept.items()
        if name in declared and declared[name].kind.names_files
        for path in set(as_texts(value)) - set(declared[name].kind.choices)
        if is_withheld(path) or not (is_url(path) or os.path.exists(path))  # noqa: PTH110
    ]


def _refuse_lost(lost: list[str]) -> None:
    if lost:
        raise InputError(f"The earlier {flag(lost[0])} cannot be read any more. Give it again.")


@contextmanager
def _naming(kept: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if kept:
            error.args = (
                f"{error} Kept from earlier: {typed(kept)}. --reset NAME drops an option.",
            )
        raise


def typed(options: Mapping[str, Any]) -> str:
    """Options as they are written on the command line."""
    return " ".join(as_typed(name, value) for name, value in options.items())


def ask(space: Workspace, call: Call, stages: Iterable[Stage]) -> dict[str, Asked]:
    """The options of the stages that the command may run, by name. The folder is to keep them."""
    stages, stored = list(stages), stored_options(space)
    taken, kinds = options_taken(call.command), [stage.settings for stage in stages]
    call.check_reset([*kinds, *COMMANDS[call.command]] if call.command == "run" else kinds)
    if call.overwrite:  # a fit's options go with it; `run` and `prepare` start wholly anew
        gone = [
            s.name for s in STAGES if call.command != FIT.name or (s in stages and s not in LATER)
        ]
        if dropped := {
            n: v for name in gone for n, v in stored.pop(name, {}).items() if n not in call.options
        }:
            space.tell([f"--overwrite also drops the earlier {typed(dropped)}."])
    asked, before = {}, dict[str, Any]()
    for stage in STAGES:
        declared = stage.settings.options()
        earlier = stored.get(stage.name, {n: v for n, v in before.items() if n in declared})
        if stage in stages:
            own = stage.settings.options(alone=call.command == stage.name)
            names = own.keys() & taken.keys() if stage.settings in COMMANDS[call.command] else ()
            given = {name: call.options[name] for name in names if name in call.options}
            kept = _outlasting(earlier, {name: declared[name] for name in given}, call)
            with _naming(kept):
                settings = stage.settings.select(kept | given)
            is_direct = call.command == stage.name or bool(given.keys() - _SHARED)
            asked[stage.name] = Asked(stage, settings, kept, call.options, is_direct)
            stored[stage.name] = earlier = settings.requested()
        before = {name: value for name, value in earlier.items() if name == "seed"}
    if kept := {n: v for each in asked.values() for n, v in each.kept.items()}:
        space.tell([f"Keeping the earlier {typed(kept)}."])
    space.asked_options = stored
    return asked


def kept_options(
    call: Call, kinds: Iterable[type[Settings]], stored: Mapping[str, Any]
) -> dict[str, Any]:
    """The stored options of these kinds that outlast the call."""
    declared = {name: each for kind in kinds for name, each in kind.options().items()}
    known = {} if call.overwrite else {n: v for n, v in stored.items() if n in declared}
    kept = _outlasting(known, {n: declared[n] for n in call.options if n in declared}, call)
    with _naming(kept):
        _refuse_lost(_lost(kept, declared))
    return kept


def _outlasting(
    stored: Mapping[str, Any], given: Mapping[str, Option], call: Call
) -> dict[str, Any]:
    gone = {*given, *call.reset}.union(*(each.displaces for each in given.values()))
    return {name: value for name, value in stored.items() if name not in gone}


def stored_options(space: Workspace) -> dict[str, dict[str, Any]]:
    """The options last asked of each stage that has been asked.

    run.json stands in for a store that is damaged, or that a stopped command was replacing.
    """
    found = dict(space.options)
    for stage in STAGES:
        with suppress(StoreError):
            if stage is PREPARE:
                found[stage.name] = open_expression(space.expression_path).provenance.options
            elif stage is FIT:
                found[stage.name] = read_ledger(space.fit_path).goal.settings.changed()
            else:
                found[stage.name] = open_stage(space.network_path, stage.store).provenance.options
    return found
