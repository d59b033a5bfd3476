"""`run --by`: a run for each level of a column on one set of genes, and then their consensus."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import pandas as pd

from genefactor.errors import InputError
from genefactor.names import folder_names
from genefactor.output.exports import write_table
from genefactor.output.report.runs import write_levels_report
from genefactor.pipeline import commands
from genefactor.pipeline.config import COMMANDS
from genefactor.pipeline.consensus import run_consensus
from genefactor.pipeline.requests import Call
from genefactor.pipeline.side_by_side import side_by_side
from genefactor.pipeline.workspace import LEVELS_TABLE, Folder, Workspace, as_path
from genefactor.progress import Event, Listener, Started
from genefactor.results import Results
from genefactor.results.consensus import Consensus
from genefactor.settings import Settings
from genefactor.settings.general import Resources
from genefactor.stages.consensus.options import ConsensusSettings
from genefactor.stages.prepare.levels import Level, Levels, plan_levels
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.prepare.stage import prepare_request
from genefactor.stages.traits.options import TraitSettings
from genefactor.stages.traits.stage import traits_for
from genefactor.store.expression import open_expression
from genefactor.store.layout import EXPRESSION_STORE, RECORD, REPORT
from genefactor.store.sealed import replacing

_PLAN = ".levels.json"  # spares a resumed run the survey, and keeps its genes the same


def run_by_level(source: Any, call: Call) -> Consensus:
    """Every level's run, reusing or resuming what the folder holds, and their consensus."""
    with call.workspace(create=True, kind=Folder.LEVELS) as space:
        call = _with_stored(call, space)
        requested = {kind: kind.select(_own(kind, call)) for kind in COMMANDS["run"]}
        space.refuse_foreign([RECORD, REPORT, LEVELS_TABLE, _PLAN])
        preparing, by = PrepareSettings.select(call.options), str(call.options["by"])
        request = prepare_request(source, preparing)
        key = [request.key, by]
        plan = None if call.overwrite else _stored_plan(space, key)
        if plan is None:
            with space.stage("levels"):
                memory = space.budget.memory
                plan = plan_levels(source, space.out / _PLAN, preparing, by, memory=memory)
        else:
            space.reuse("levels")
        space.tell(plan.decisions, plan.warnings)
        calls = _calls(plan, call, space)
        quorum = ConsensusSettings.select(call.options).quorum_among(len(calls))
        space.claim(REPORT, LEVELS_TABLE, _PLAN)

        # One level at a time reads the input, and every level is checked before any is fitted.
        jobs = {name: partial(_prepare, source, each) for name, each in calls.items()}
        side_by_side(jobs, 1, call.listener)
        calls, unsuited = _with_usable_traits(calls)
        space.tell(warnings=unsuited)
        warnings = [*plan.warnings, *unsuited]
        with replacing(space.out / _PLAN) as aside:
            aside.write_text(json.dumps({"key": key, **asdict(plan)}), "utf-8")
        settings = dict(request.options)
        for kind in requested.keys() - {PrepareSettings, Resources}:
            settings |= requested[kind].requested()
        record = {"settings": dict(sorted(settings.items()))}
        space.save_record(record | {"decisions": plan.decisions, "warnings": warnings})
        (space.out / REPORT).unlink(missing_ok=True)  # it describes the runs as they were
        try:
            _list_levels(space, plan, calls)
            _run_all(source, calls, space)
        finally:
            levels = _list_levels(space, plan, calls)

        runs = {name: Results(as_path(each.out), space.budget) for name, each in calls.items()}
        last = Call(
            "consensus", space.out / "consensus", {**call.options, "quorum": quorum}, call.listener
        )
        consensus = run_consensus(runs, last, plan.decisions, warnings)
        with replacing(space.out / REPORT) as aside:
            write_levels_report(by, levels, consensus, warnings, aside)
        return consensus


def _own(kind: type[Settings], call: Call) -> dict[str, Any]:
    return {name: call.options.get(name) for name in kind.options(alone=False)}


def _with_stored(call: Call, space: Workspace) -> Call:
    """The call with the earlier options that shape the levels. Each run keeps its later ones."""
    stored = {} if call.overwrite else space.earlier_record.get("settings", {})
    shaping = {*PrepareSettings.options(), "quorum"} - {n.replace("-", "_") for n in call.reset}
    kept = {name: value for name, value in stored.items() if name in shaping}
    return replace(call, options={**kept, **call.options})


def _stored_plan(space: Workspace, key: list[str]) -> Levels | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads((space.out / _PLAN).read_bytes())
        if stored.pop("key") == key:
            return Levels(**stored | {"levels": [Level(**level) for level in stored["levels"]]})
    return None


def _calls(plan: Levels, call: Call, space: Workspace) -> dict[str, Call]:
    """The call of each level that gets a run."""
    folders = folder_names([level.name for level in plan.levels])
    options = {**call.options, "genes": tuple(plan.genes)}
    options.pop("top_genes", None)
    return {
        level.name: replace(
            call, out=space.out / "runs" / folder, options={**options, "keep": level.keep}
        )
        for level, folder in zip(plan.levels, folders, strict=True)
        if not level.skipped
    }


def _prepare(source: Any, call: Call, listener: Listener) -> None:
    """Passes on only that the stage starts: the level's run will repeat what it said."""
    reset = tuple(n for n in call.reset if n.replace("-", "_") in PrepareSettings.options())
    alone = replace(call, command="prepare", reset=reset, listener=partial(_if_new_stage, listener))
    commands.prepare(source, alone)


def _if_new_stage(listener: Listener, event: Event) -> None:
    if isinstance(event, Started) and not event.reused:
        listener(event)


def _with_usable_traits(calls: Mapping[str, Call]) -> tuple[dict[str, Call], list[str]]:
    """Options for traits that suit no level are an error. A level that they do not suit, such as
    one of a single sex, goes on without them, and gets a warning."""
    usable, errors = dict(calls), {}
    for name, call in calls.items():
        expression = open_expression(as_path(call.out) / EXPRESSION_STORE)
        try:
            traits_for(expression, TraitSettings.select(_own(TraitSettings, call)))
        except InputError as error:
            errors[name] = error
            unsuited = TraitSettings.options(alone=False)
            options = {n: v for n, v in call.options.items() if n not in unsuited}
            usable[name] = replace(call, options=options, reset=(*call.reset, *unsuited))
    if len(errors) == len(calls):
        raise next(iter(errors.values()))
    text = "{}: the options for traits do not suit this level, so it is tested without them. {}"
    return usable, [text.format(name, error) for name, error in errors.items()]


def _run_all(source: Any, calls: Mapping[str, Call], space: Workspace) -> None:
    from genefactor.cluster.connection import SharedCluster  # Dask is slow to import

    with space.cluster.connected() as connection:
        shared = SharedCluster(connection, space.budget, space.out, len(calls))

        def run(call: Call, listener: Listener) -> None:
            with shared.part() as resources:
                options = {**call.options, **vars(resources)}
                commands.run(
                    source, replace(call, options=options, listener=listener, overwrite=False)
                )

        jobs = {name: partial(run, call) for name, call in calls.items()}
        side_by_side(jobs, shared.at_once, space.listener)


def _list_levels(space: Workspace, plan: Levels, calls: Mapping[str, Call]) -> pd.DataFrame:
    rows = []
    for level in plan.levels:
        path, status = "", "skipped"
        if not level.skipped:
            folder = as_path(calls[level.name].out)
            path = folder.relative_to(space.out).as_posix()
            status = "finished" if (folder / REPORT).exists() else "unfinished"
        rows.append((level.name, path, level.samples, status, level.skipped))
    table = pd.DataFrame(rows, columns=["level", "path", "samples", "status", "reason"])
    with replacing(space.out / LEVELS_TABLE) as aside:
        write_table(table, aside)
    return table
