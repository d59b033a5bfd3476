"""Comparing two finished runs."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from genefactor.api import opening
from genefactor.api.command import calling, command
from genefactor.api.types import Location
from genefactor.errors import InputError
from genefactor.machine import one_blas_thread
from genefactor.output.exports.compare import COMPARISON_FILES, comparison_files
from genefactor.output.report.compare import write_comparison_report
from genefactor.pipeline.workspace import Workspace, as_path
from genefactor.progress import Decided, Listener, Started, Warned
from genefactor.results import Results
from genefactor.results.comparison import Comparison
from genefactor.results.runs import finished_runs
from genefactor.settings import CompareSettings, Resources
from genefactor.stages.compare import compare_runs
from genefactor.store.layout import EXPRESSION_STORE, RECORD, REPORT

if TYPE_CHECKING:
    from distributed import Client


@command
def compare(
    one: Location | Results,
    other: Location | Results,
    out: Location | None = None,
    *,
    fdr: float = 0.05,
    min_change: float = 0.1,
    permutations: int = 100,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    seed: int = 0,
    config: Location | None = None,
    progress: bool = False,
    listener: Listener | None = None,
) -> Comparison:
    """Find which modules of each run are preserved in the other, and which edges changed.

    Parameters
    ----------
    one, other : path or Results
        Finished runs on separate samples. They are not changed.
    out : path, optional
        A folder for the tables and report.html. By default nothing is written.
    {options}

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import genefactor as gf
    >>> data = gf.simulate(samples=120, genes=100, factors=2)
    >>> halves = gf.run(data[:60], "first"), gf.run(data[60:], "second")
    >>> len(gf.compare(*halves).preservation)
    4
    """
    with calling(locals()) as call:
        settings, resources = CompareSettings.select(call.options), Resources.select(call.options)
        runs = [_opened(run, resources) for run in (one, other)]
        if out is None:
            return _compared(runs, settings, call.listener)
        _refuse_run_folder(out)
        with call.workspace(create=True) as space:
            space.refuse_foreign([*COMPARISON_FILES, REPORT, RECORD])
            comparison = _compared(runs, settings, call.listener)
            _publish(space, comparison)
            return comparison


def _opened(run: Location | Results, resources: Resources) -> Results:
    if isinstance(run, Results):
        return run
    return opening.open(run, threads=resources.threads, memory=resources.memory)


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
