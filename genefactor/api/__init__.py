"""The public functions and classes, which `genefactor` re-exports."""

from genefactor.api.comparing import compare
from genefactor.api.running import fit, open, read, run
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
    "fit",
    "open",
    "plot",
    "read",
    "run",
    "simulate",
]
