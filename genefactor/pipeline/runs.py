"""`compare` and `consensus`: their options, their workers and their files."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from genefactor.cluster import Cluster
from genefactor.machine import Budget, one_blas_thread
from genefactor.output.exports import gene_lists
from genefactor.output.exports.tables import Writer, write_table
from genefactor.output.report.runs import write_comparison_report, write_consensus_report
from genefactor.pipeline.config import COMMANDS
from genefactor.pipeline.requests import Call, kept_options, typed
from genefactor.pipeline.workspace import Folder, as_path
from genefactor.posterior.fitted import Fitted
from genefactor.progress import Started, announce
from genefactor.results import Results
from genefactor.results.runs import Comparison, Consensus, Outcome
from genefactor.settings.general import Resources
from genefactor.stages.compare.options import CompareSettings
from genefactor.stages.compare.stage import compare_runs
from genefactor.stages.consensus.options import ConsensusSettings
from genefactor.stages.consensus.stage import find_consensus
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.runs import FinishedRun
from genefactor.store.layout import RECORD, REPORT

Found = TypeVar("Found", bound=Outcome)
_MOST_LINKED_FOLDERS = 3  # that a link names; a longer one would tell where the user keeps things


def run_comparison(runs: Mapping[str, Results], call: Call) -> Comparison:
    """The two named runs, compared; written to `call.out` unless that is None."""

    def compute(finished: list[FinishedRun], options: Mapping[str, Any]) -> Comparison:
        one, other = finished
        return Comparison(*compare_runs(one, other, CompareSettings.select(options)))

    def files(found: Comparison) -> dict[str, Writer]:
        return {REPORT: partial(write_comparison_report, found)}

    return _carry_out(runs, call, Folder.COMPARISON, Comparison, compute, files)


def run_consensus(runs: Mapping[str, Results], call: Call, told: Iterable[str] = ()) -> Consensus:
    """What the named runs share. `told` are earlier warnings, which are only recorded."""

    def compute(finished: list[FinishedRun], options: Mapping[str, Any]) -> Consensus:
        settings = ConsensusSettings.select(options), EnrichSettings.select(options)
        path = None if call.out is None else as_path(call.out)
        return Consensus(find_consensus(finished, *settings), runs, path)

    def files(found: Consensus) -> dict[str, Writer]:
        found.info["warnings"][:0] = told
        labelled = next(iter(found.gene_sets.values())), found.summary["label"]
        lists = gene_lists(found.modules, [labelled])
        return lists | {REPORT: partial(write_consensus_report, found)}

    return _carry_out(runs, call, Folder.CONSENSUS, Consensus, compute, files)


def _carry_out(
    runs: Mapping[str, Results],
    call: Call,
    folder: Folder,
    outcome: type[Found],
    compute: Callable[[list[FinishedRun], Mapping[str, Any]], Found],
    files: Callable[[Found], dict[str, Writer]],
) -> Found:
    """`files` gives those beside the declared tables."""

    def computed(options: Mapping[str, Any], budget: Budget) -> Found:
        call.listener(Started(call.command))
        found = compute([_finished(*named, budget) for named in runs.items()], options)
        announce(call.listener, found.info["decisions"], found.info["warnings"])
        return found

    if call.out is None:
        seen_by_workers = next(iter(runs.values())).path
        cluster = Cluster(Resources.select(call.options), seen_by_workers, call.listener)
        with one_blas_thread(), cluster:
            return computed(call.options, cluster.budget)
    with call.workspace(create=True, kind=folder) as space:
        tables = [table for table in outcome.TABLES if table.file]
        space.refuse_foreign([*(table.file for table in tables), REPORT, RECORD])
        kinds = [kind for kind in COMMANDS[call.command] if kind is not Resources]
        call.check_reset(kinds)
        kept = kept_options(call, kinds, space.options.get(call.command, {}))
        options = {**kept, **call.options}
        space.tell([f"Keeping the earlier {typed(kept)}."] * bool(kept))
        found = computed(options, space.budget)
        entries = found.info["runs"]
        for entry in entries.values() if isinstance(entries, dict) else entries:
            entry["link"] = _link(Path(entry["path"]), space.out)
        written = {
            table.file: partial(write_table, frame, index=table.index)
            for table in tables
            if len(frame := getattr(found, table.name)) or table.if_empty
        }
        space.publish(written | files(found))
        asked = {n: v for kind in kinds for n, v in kind.select(options).requested().items()}
        space.options = {call.command: asked}
        space.save_record(found.info)
        return found


def _finished(name: str, run: Results, budget: Budget) -> FinishedRun:
    fitted = Fitted(run.fitted.expression, run.fitted.path, budget)
    summaries = {kind: view.summary for kind, view in run.views.items()}
    return FinishedRun(
        name, run.run, fitted, run.info["settings"], summaries, np.array(run.edge_ends)
    )


def _link(run: Path, out: Path) -> str:
    """The way from a page in `out` to the run's own, unless the two lie far apart."""
    run, out = run.resolve(), out.resolve()
    near = [run.parents[i] for i in range(min(len(run.parents) - 1, _MOST_LINKED_FOLDERS))]
    if not any(map(out.is_relative_to, near)):
        return ""
    return Path(os.path.relpath(run / REPORT, out)).as_posix()
