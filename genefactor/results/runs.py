"""Handing stored runs to the stages that take several."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from genefactor.results.stored import StoredRun
from genefactor.stages.runs import FinishedRun


def finished_runs(runs: Mapping[str, StoredRun]) -> list[FinishedRun]:
    """What those stages read of each named run."""
    return [
        FinishedRun(
            name,
            run.path,
            run.fitted,
            run.info["settings"],
            run.modules,
            run.summary,
            np.array(run.edge_ends),
            (run.edges["source"] == "direct").to_numpy(),
        )
        for name, run in runs.items()
    ]


def short_names(runs: Sequence[StoredRun]) -> list[str]:
    """The shortest ends of the runs' paths that tell them apart."""
    parts, depth = [run.path.resolve().parts for run in runs], 1
    while len({path[-depth:] for path in parts}) < len(set(parts)):
        depth += 1
    names = [Path(*path[-depth:]).as_posix() for path in parts]
    return [f"{name} (again)" if name in names[:i] else name for i, name in enumerate(names)]
