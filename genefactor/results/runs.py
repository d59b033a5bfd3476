"""Handing stored runs to the stages that take several."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from genefactor.results.stored import StoredRun
from genefactor.stages.runs import FinishedRun


def finished_runs(
    runs: Sequence[StoredRun], names: Sequence[str] | None = None
) -> list[FinishedRun]:
    """The runs under the given names, or else under the ends of their paths."""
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
        for run, name in zip(runs, names or _short_names([run.path for run in runs]), strict=True)
    ]


def _short_names(paths: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    parts, depth = [path.resolve().parts for path in paths], 1
    while len({path[-depth:] for path in parts}) < len(set(parts)):
        depth += 1
    names = [Path(*path[-depth:]).as_posix() for path in parts]
    return [f"{name} (again)" if name in names[:i] else name for i, name in enumerate(names)]
