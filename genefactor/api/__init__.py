"""The public functions and classes, which `genefactor` re-exports."""

from typing import TYPE_CHECKING

from genefactor.api.comparing import compare, consensus
from genefactor.api.data import open, read, simulate
from genefactor.api.rerunning import enrich, figures, network, report, traits
from genefactor.api.running import fit, prepare, run
from genefactor.posterior.public import Posterior
from genefactor.results import Results
from genefactor.results.runs import Comparison, Consensus

if TYPE_CHECKING:  # `genefactor` imports it on first use
    from genefactor.output import figures as plot  # noqa: F401

__all__ = [
    "Comparison",
    "Consensus",
    "Posterior",
    "Results",
    "compare",
    "consensus",
    "enrich",
    "figures",
    "fit",
    "network",
    "open",
    "prepare",
    "read",
    "report",
    "run",
    "simulate",
    "traits",
]
