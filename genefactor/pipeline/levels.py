"""`run --by`: a run for each level of a column, side by side, and then their consensus."""

import re
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import compress
from queue import SimpleQueue
from typing import Any

import pandas as pd

from genefactor.errors import InputError, counted, examples
from genefactor.names import folder_names
from genefactor.output.exports.tables import write_table
from genefactor.output.report.runs import write_levels_report
from genefactor.pipeline import commands
from genefactor.pipeline.config import COMMANDS
from genefactor.pipeline.requests import Call, kept_options
from genefactor.pipeline.runs import run_consensus
from genefactor.pipeline.workspace import LEVELS_TABLE, Folder, Workspace, as_path, held
from genefactor.progress import Advanced, Event, Listener, Started, Warned, announce, ignore
from genefactor.results import Results
from genefactor.results.runs import Consensus
from genefactor.settings import Settings
from genefactor.settings.general import Resources
from genefactor.stages.consensus.options import ConsensusSettings, LevelSettings
from genefactor.stages.consensus.stage import fewest_genes, fewest_to_vote, voters
from genefactor.stages.prepare.cohort import FEWEST_SAMPLES
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.prepare.stage import Level, find_levels, prepare_request
from genefactor.stages.traits.options import TraitSettings
from genefactor.stages.traits.stage import traits_for
from genefactor.store import upgrade
from genefactor.store.expression import Expression, open_expression
from genefactor.store.layout import EXPRESSION_STORE, RECORD, REPORT
from genefactor.store.sealed import replacing

Job = Callable[[Listener], object]


def run_by_level(source: Any, call: Call) -> Consensus:
    """Every level's run, reusing or resuming what the folder holds, and their consensus."""
    with call.workspace(create=True, kind=Folder.LEVELS) as space, ExitStack() as locks:
        # Each run keeps its own later options, which a command on its folder may have changed.
        stored = space.earlier_record.get("settings", {})
        whole = replace(
            call, options={**kept_options(call, COMMANDS["run"], stored), **call.options}
        )
        kept = kept_options(call, [PrepareSettings, LevelSettings], stored)
        call = replace(call, options={**kept, **call.options})
        requested = {kind: kind.select(_own(kind, whole)) for kind in COMMANDS["run"]}
        space.refuse_foreign([RECORD, REPORT, LEVELS_TABLE])
        preparing, by = PrepareSettings.select(call.options), str(call.options["by"])
        request = prepare_request(source, preparing)
        sharing = ConsensusSettings.select(whole.options)
        with space.stage("levels"):
            levels, warnings = find_levels(
                source, space.out / "levels", preparing, by, space.budget
            )
        skipped = {
            level.name: f"fewer than {FEWEST_SAMPLES} samples"
            for level in levels
            if level.samples < FEWEST_SAMPLES
        }
        _require_levels(levels, skipped, by, sharing)

        space.claim(REPORT, LEVELS_TABLE)
        options = upgrade.options_of_levels(
            space.out, [request.key, by], call.options, call.overwrite
        )
        calls = {}
        for level, name in zip(levels, folder_names([each.name for each in levels]), strict=True):
            if level.name not in skipped:
                folder, own = space.out / "runs" / name, {**options, "keep": level.keep}
                locks.enter_context(held(folder, ignore))
                calls[level.name] = replace(call, out=folder, options=own, is_held=True)
        data = _prepare_all(source, levels, calls, skipped, call.listener)
        _require_levels(levels, skipped, by, sharing)
        _require_common_genes(data, sharing)
        calls, unsuited = _with_usable_traits({name: calls[name] for name in data}, data)
        text = f"Skipped as too small: {examples(skipped, 10)}. {LEVELS_TABLE} gives the reasons."
        warnings += [text] * bool(skipped) + unsuited
        space.tell(warnings=warnings)

        settings = dict(request.options)
        for kind in requested.keys() - {PrepareSettings, Resources}:
            settings |= requested[kind].requested()
        space.save_record({"settings": dict(sorted(settings.items())), "warnings": warnings})
        (space.out / REPORT).unlink(missing_ok=True)  # it describes the runs as they were
        try:
            _list_levels(space, levels, calls, skipped)
            _run_all(source, calls, space)
        finally:
            table = _list_levels(space, levels, calls, skipped)

        runs = {name: Results(as_path(each.out), space.budget) for name, each in calls.items()}
        resources = {"workers": None, "scheduler": None, "client": space.cluster}
        options = {**whole.options, **resources}
        last = Call("consensus", space.out / "consensus", options, call.listener, overwrite=True)
        consensus = run_consensus(runs, last, warnings)
        with replacing(space.out / REPORT) as aside:
            write_levels_report(by, table, consensus, warnings, aside)
        return consensus


def _own(kind: type[Settings], call: Call) -> dict[str, Any]:
    return {name: call.options.get(name) for name in kind.options(alone=False)}


def _require_levels(
    levels: list[Level], skipped: Mapping[str, str], by: str, sharing: ConsensusSettings
) -> None:
    if len(levels) - len(skipped) < 2:
        largest = sorted(levels, key=lambda level: -level.samples)[:5]
        sizes = "".join(f"; {examples([level.name])} has {level.samples:,}" for level in largest)
        cause = "".join(f" A small one is skipped: {why}." for why in list(skipped.values())[-1:])
        raise InputError(
            f"--by {by} needs two levels or more. It has {counted(len(levels), 'level')}{sizes}."
            f"{cause} Choose a column of larger groups, or drop --by."
        )
    sharing.quorum_among(len(levels) - len(skipped))


def _prepare_all(
    source: Any,
    levels: list[Level],
    calls: Mapping[str, Call],
    skipped: dict[str, str],
    listener: Listener,
) -> dict[str, Expression]:
    """One level at a time reads the input, so that all are checked before any is fitted.

    A small level whose data are refused is added to `skipped`. The largest shows what is small.
    """
    data: dict[str, Expression] = {}
    for level in sorted(levels, key=lambda level: -level.samples):
        if call := calls.get(level.name):
            try:
                side_by_side({level.name: partial(_prepare, source, call)}, 1, listener)
                data[level.name] = open_expression(as_path(call.out) / EXPRESSION_STORE)
            except InputError as error:
                is_new = not (as_path(call.out) / EXPRESSION_STORE).exists()
                if not (is_new and any(level.samples < fewest_to_vote(d) for d in data.values())):
                    raise
                skipped[level.name] = str(error.__cause__).rstrip(".")
    return {name: data[name] for name in calls if name in data}


def _prepare(source: Any, call: Call, listener: Listener) -> None:
    """Passes on only that the stage starts: the level's run will repeat what it said."""

    def if_new_stage(event: Event) -> None:
        if isinstance(event, Started) and not event.reused:
            listener(event)

    reset = tuple(n for n in call.reset if n in PrepareSettings.options())
    commands.prepare(source, replace(call, command="prepare", reset=reset, listener=if_new_stage))


def _require_common_genes(data: Mapping[str, Expression], sharing: ConsensusSettings) -> None:
    voting = list(compress(data.values(), voters(list(data.values()), sharing)))
    counts = Counter(gene for own in voting for gene in own.genes["gene"])
    common = sum(count >= sharing.quorum_among(len(voting)) for count in counts.values())
    if common < fewest_genes(min(own.n_genes for own in voting)):
        raise InputError(
            f"The levels have only {counted(common, 'gene')} in common, too few for a consensus. "
            "Give a lower --quorum or more --top-genes, or name fewer levels with --keep."
        )


def _with_usable_traits(
    calls: Mapping[str, Call], data: Mapping[str, Expression]
) -> tuple[dict[str, Call], list[str]]:
    """Options for traits that suit no level are an error. A level that they do not suit, such as
    one of a single sex, goes on without them, and gets a warning."""
    usable, errors = dict(calls), {}
    for name, call in calls.items():
        try:
            traits_for(data[name], TraitSettings.select(_own(TraitSettings, call)))
        except InputError as error:
            errors[name] = error
            unsuited = TraitSettings.options(alone=False)
            options = {n: v for n, v in call.options.items() if n not in unsuited}
            usable[name] = replace(call, options=options, reset=(*call.reset, *unsuited))
    if len(errors) == len(calls):
        raise next(iter(errors.values()))
    text = "the options for traits do not suit this level, so it is tested without them. {}"
    return usable, _once([(name, text.format(error)) for name, error in errors.items()])


def _once(warnings: list[tuple[str, str]]) -> list[str]:
    """The levels' warnings, with one for all that open with the same words."""
    alike: dict[tuple[str, ...], dict[str, str]] = {}
    for name, text in sorted(warnings):
        words = re.findall(r"\b[A-Za-z]{3,}", re.sub(r"'[^']*'", "", text))
        alike.setdefault(tuple(word.rstrip("s") for word in words[:4]), {}).setdefault(name, text)
    texts = []
    for (name, text), *others in map(dict.items, alike.values()):
        likewise = f" Likewise in {examples(other for other, _ in others)}: see their reports."
        texts.append(f"{name}: {text}{likewise * bool(others)}")
    return texts


def _run_all(source: Any, calls: Mapping[str, Call], space: Workspace) -> None:
    from genefactor.cluster.connection import SharedCluster  # Dask is slow to import

    with space.cluster.connected() as connection:
        shared = SharedCluster(connection, space.budget, space.out, len(calls))

        def run(call: Call, listener: Listener) -> None:
            with shared.part() as resources:
                options = {**call.options, **vars(resources)}
                own = replace(call, options=options, listener=listener, overwrite=False)
                commands.run(source, own)

        jobs = {name: partial(run, call) for name, call in calls.items()}
        side_by_side(jobs, shared.at_once, space.listener)


def _list_levels(
    space: Workspace, levels: list[Level], calls: Mapping[str, Call], skipped: Mapping[str, str]
) -> pd.DataFrame:
    rows = []
    for level in levels:
        path, status = "", "skipped"
        if level.name not in skipped:
            folder = as_path(calls[level.name].out)
            path = folder.relative_to(space.out).as_posix()
            status = "finished" if (folder / REPORT).exists() else "unfinished"
        rows.append((level.name, path, level.samples, status, skipped.get(level.name, "")))
    table = pd.DataFrame(rows, columns=["level", "path", "samples", "status", "reason"])
    with replacing(space.out / LEVELS_TABLE) as aside:
        write_table(table, aside)
    return table


class _Stopped(BaseException):
    """Ends a job at its next event, as Ctrl-C would, so that it can be resumed."""


def side_by_side(jobs: Mapping[str, Job], at_once: int, listener: Listener) -> None:
    """Start the named jobs in order. The first error, or an interrupt, stops them all.

    `listener` is called only from the caller's thread, with the job's name in each event.
    Warnings come at the end, and each kind once.
    """
    events: SimpleQueue[tuple[str, Event | BaseException | None]] = SimpleQueue()
    stop, progress = threading.Event(), dict[str, Advanced]()
    warnings: list[tuple[str, str]] = []

    def work(name: str) -> None:
        def report(event: Event) -> None:
            if stop.is_set():
                raise _Stopped
            events.put((name, event))

        try:
            if not stop.is_set():
                jobs[name](report)
            events.put((name, None))
        except BaseException as error:  # the caller's thread raises it
            events.put((name, error))
            stop.set()  # before this thread takes the next job

    with ThreadPoolExecutor(at_once) as pool:
        try:
            running = len([pool.submit(work, name) for name in jobs])
            while running:
                name, event = events.get()
                if event is None:
                    running -= 1
                elif isinstance(event, InputError):
                    raise type(event)(f"{name}: {event}") from event
                elif isinstance(event, BaseException):
                    raise event
                elif isinstance(event, Advanced):
                    progress[name] = event
                    done, total = zip(*((p.done, p.total) for p in progress.values()), strict=True)
                    listener(Advanced(sum(done), sum(total)))
                elif isinstance(event, Started):
                    listener(replace(event, stage=f"{name}: {event.stage}"))
                elif isinstance(event, Warned):
                    warnings.append((name, event.text))
                else:
                    listener(replace(event, text=f"{name}: {event.text}"))
        finally:
            stop.set()
    announce(listener, (), _once(warnings))
