"""Gene co-expression modules from a distributed Bayesian factor model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from genefactor.errors import GenefactorWarning, InputError

if TYPE_CHECKING:
    from genefactor.api import (
        Comparison,
        Consensus,
        Posterior,
        Results,
        compare,
        consensus,
        enrich,
        figures,
        fit,
        network,
        open,
        plot,
        prepare,
        read,
        report,
        run,
        simulate,
        traits,
    )

__version__ = "0.2.0"
__all__ = [
    "Comparison",
    "Consensus",
    "GenefactorWarning",
    "InputError",
    "Posterior",
    "Results",
    "compare",
    "consensus",
    "enrich",
    "figures",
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


def __getattr__(name: str) -> Any:
    """Load the API on first use: Dask workers and `--help` import this package too."""
    if name not in __all__:
        raise AttributeError(f"module 'genefactor' has no attribute {name!r}")
    if name == "plot":  # only it needs matplotlib, which is slow to import
        return import_module("genefactor.output.figures")
    return getattr(import_module("genefactor.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
