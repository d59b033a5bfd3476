"""The network options of a consensus: those given, or else those that the runs were made with."""

from collections.abc import Sequence

import numpy as np

from genefactor.settings import flag
from genefactor.stages.consensus.options import ConsensusSettings
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.runs import FinishedRun

_INHERITED = ("fdr", "neighbors", "resolution", "min_size", "unsigned")


def network_settings(
    runs: Sequence[FinishedRun], given: ConsensusSettings
) -> tuple[NetworkSettings, list[str]]:
    """The settings, and a sentence for each option on which the runs differ."""
    options, decisions = given.changed(), []
    for name in (name for name in _INHERITED if name not in options):
        if len(used := {run.settings[name] for run in runs}) == 1:
            options[name] = used.pop()
        else:
            decisions.append(f"The runs differ in {flag(name)}; the consensus takes its default.")
    return NetworkSettings.select(options), decisions


def thresholds_of(runs: Sequence[FinishedRun], settings: NetworkSettings) -> np.ndarray:
    """The plain correlation that an edge must exceed in each run."""

    def threshold(run: FinishedRun) -> float:
        if settings.threshold is None and run.settings["measure"] == "correlation":
            return run.settings["threshold"]
        return settings.threshold_for(run.fitted.expression.single_cell, len(run.genes))

    return np.array([threshold(run) for run in runs], np.float64)
