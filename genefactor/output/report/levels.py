"""The page of `run --by`: the way to each level's report and to their consensus."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from genefactor.output.report.rendering import render
from genefactor.results.consensus import Consensus
from genefactor.store.layout import REPORT


def write_levels_report(
    by: str, levels: pd.DataFrame, consensus: Consensus, warnings: Sequence[str], path: Path
) -> None:
    """`levels` is runs.tsv, and `warnings` concern the choice of levels."""
    runs = consensus.runs
    counts = {
        name: [len(run.modules), len(run.summary), len(run.warnings)] for name, run in runs.items()
    }
    found = pd.DataFrame.from_dict(counts, "index", columns=["genes", "modules", "warnings"])
    table = levels.join(found.astype("Int64"), on="level")
    render(
        "levels.html",
        path,
        {"tables": {"runs": table}},
        by=by,
        levels=list(table.itertuples()),
        findings=consensus.findings,
        warnings=warnings,
        report=REPORT,
    )
