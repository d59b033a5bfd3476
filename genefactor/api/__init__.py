"""The public functions and classes, which `genefactor` re-exports."""

from genefactor.api.running import fit, open, read, run
from genefactor.api.simulating import simulate
from genefactor.posterior.public import Posterior
from genefactor.results import Results

__all__ = ["Posterior", "Results", "fit", "open", "read", "run", "simulate"]
