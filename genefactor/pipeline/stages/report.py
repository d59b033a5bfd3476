"""The report stage. It is never reused: it costs little, and mends files that were deleted."""

from functools import partial

from genefactor.output.exports import export_files
from genefactor.output.report import write_report
from genefactor.pipeline.figure_folder import FigureFolder
from genefactor.pipeline.workspace import Workspace
from genefactor.results import Results
from genefactor.store.layout import REPORT


def report_stage(space: Workspace) -> Results:
    """Write every table, export and the report from what is stored."""
    with space.stage("report"):
        results = Results(space.out, space.budget)
        if FigureFolder(space.out).withdraw_stale(results):
            space.tell(["Removed the old figures. `genefactor figures` draws the new ones."])
        slowest = {REPORT: partial(write_report, results)}
        space.publish(slowest | export_files(results))
    space.pending = None
    space.save_record()
    return results
