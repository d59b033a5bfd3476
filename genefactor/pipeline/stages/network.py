"""The network stage."""

from genefactor.pipeline.refresh import refresh
from genefactor.pipeline.workspace import Workspace
from genefactor.posterior.fitted import Fitted
from genefactor.settings import NetworkSettings
from genefactor.stages.network import build_network
from genefactor.store.network import NETWORK, StageResult, fit_key
from genefactor.store.provenance import request

METHOD = 2
_PARTS = ("edges", "modules", "eigengenes", "membership", "weights")


def network_stage(space: Workspace, fitted: Fitted, settings: NetworkSettings) -> None:
    """Store the network of this fit under these settings."""
    expression = fitted.expression
    threshold = settings.threshold_for(expression.single_cell, expression.n_genes)
    resolved = {"threshold": threshold} if settings.threshold is None else {}
    inputs = {"fit": fit_key(expression, fitted.summary.iterations)}

    def compute() -> StageResult:
        network = build_network(fitted, settings)
        parts = {name: getattr(network, name) for name in _PARTS} | network.views
        return StageResult(parts, network.decisions, network.warnings)

    wanted = request(METHOD, settings.requested(), inputs, resolved)
    refresh(space, "network", NETWORK, wanted, compute)
