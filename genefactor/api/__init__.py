"""The public functions and classes, which `genefactor` re-exports."""

from genefactor.api.comparing import compare
from genefactor.api.fitting import fit, prepare
from genefactor.api.opening import open, read
from genefactor.api.rerunning import enrich, network, report, traits
from genefactor.api.running import run
from genefactor.api.simulating import simulate
from genefactor.output.figures import plot
from genefactor.posterior.public import Posterior
from genefactor.results import Results
from genefactor.results.comparison import Comparison

__all__ = [
    "Comparison",
    "Posterior",
    "Results",
    "compare",
    "enrich",
    "fit",
    "network",
    "open",
    "plot",
    "prepare",
    "read",
    "report",
    "run",
    "simulate",
    "traits",
]
