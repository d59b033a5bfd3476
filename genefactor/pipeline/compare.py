"""The comparison of two finished runs, and its files."""

from collections.abc import Mapping
from functools import partial

from genefactor.machine import one_blas_thread
from genefactor.output.exports.compare import COMPARISON_FILES, comparison_files
from genefactor.output.report.runs import write_comparison_report
from genefactor.pipeline.requests import Call
from genefactor.pipeline.workspace import Folder
from genefactor.progress import Started, announce
from genefactor.results import Results
from genefactor.results.comparison import Comparison
from genefactor.results.runs import finished_runs
from genefactor.stages.compare.options import CompareSettings
from genefactor.stages.compare.stage import compare_runs
from genefactor.store.layout import RECORD, REPORT


def run_comparison(runs: Mapping[str, Results], call: Call) -> Comparison:
    """The two named runs, compared; written to `call.out` unless that is None."""
    if call.out is None:
        with one_blas_thread():
            return _computed(runs, call)
    with call.workspace(create=True, kind=Folder.COMPARISON) as space:
        space.refuse_foreign([*COMPARISON_FILES, REPORT, RECORD])
        found = _computed(runs, call)
        space.publish(comparison_files(found) | {REPORT: partial(write_comparison_report, found)})
        space.save_record(found.info)
        return found


def _computed(runs: Mapping[str, Results], call: Call) -> Comparison:
    settings = CompareSettings.select(call.options)
    call.listener(Started("compare"))
    one, other = finished_runs(runs)
    tables, info = compare_runs(one, other, settings)
    announce(call.listener, info["decisions"], info["warnings"])
    return Comparison(**tables, info=info)
