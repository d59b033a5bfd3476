"""Comparing two finished runs."""

from functools import partial
from typing import Any

from genefactor.api import running
from genefactor.errors import InputError
from genefactor.machine import one_blas_thread
from genefactor.output.exports.compare import COMPARISON_FILES, comparison_files
from genefactor.output.report.compare import write_comparison_report
from genefactor.pipeline.options import cleaned, settings_of
from genefactor.pipeline.workspace import Location, Workspace, as_path, workspace
from genefactor.progress import Decided, Listener, Started, Warned
from genefactor.results import Results
from genefactor.results.comparison import Comparison
from genefactor.results.runs import finished_runs
from genefactor.settings import CompareSettings, Resources
from genefactor.stages.compare import compare_runs
from genefactor.store.layout import EXPRESSION_STORE, RECORD, REPORT


def compare(
    one: Location | Results,
    other: Location | Results,
    out: Location | None = None,
    *,
    listener: Listener | None = None,
    **options: Any,
) -> Comparison:
    """Find which modules of each run are preserved in the other, and which edges changed.

    Parameters
    ----------
    one, other
        Finished runs on separate samples: output folders, or `Results`. They are not changed.
    out
        A folder for the tables and report.html. By default nothing is written.
    listener
        As for `run`.
    **options
        fdr, min_change, permutations and seed; threads and memory for runs given as folders.
    """
    options = cleaned(options, CompareSettings, Resources)
    settings, resources = settings_of(CompareSettings, options), settings_of(Resources, options)
    runs = [_opened(run, resources) for run in (one, other)]
    with running.listening(listener) as listen:
        if out is None:
            return _compared(runs, settings, listen)
        _refuse_run_folder(out)
        with workspace(out, resources, listen, create=True) as space:
            space.refuse_foreign([*COMPARISON_FILES, REPORT, RECORD])
            comparison = _compared(runs, settings, listen)
            _publish(space, comparison)
            return comparison


def _opened(run: Location | Results, resources: Resources) -> Results:
    if isinstance(run, Results):
        return run
    return running.open(run, threads=resources.threads, memory=resources.memory)


def _refuse_run_folder(out: Location) -> None:
    if (as_path(out) / EXPRESSION_STORE).exists():
        raise InputError(
            f"{out} holds a run, whose {REPORT} the comparison would replace. Give a folder of "
            f"its own, such as {as_path(out) / 'comparison'}."
        )


def _compared(runs: list[Results], settings: CompareSettings, listener: Listener) -> Comparison:
    listener(Started("compare"))
    with one_blas_thread():
        one, other = finished_runs(runs)
        tables, info = compare_runs(one, other, settings)
    comparison = Comparison(**tables, info=info)
    for text in comparison.info["decisions"]:
        listener(Decided(text))
    for text in comparison.warnings:
        listener(Warned(text))
    return comparison


def _publish(space: Workspace, comparison: Comparison) -> None:
    page = {REPORT: partial(write_comparison_report, comparison)}
    space.publish(comparison_files(comparison) | page)
    space.save_record(comparison.info)
