"""The enrich stage."""

import pandas as pd

from genefactor.inputs import fingerprint
from genefactor.pipeline.refresh import refresh
from genefactor.pipeline.workspace import Workspace
from genefactor.settings import EnrichSettings
from genefactor.stages.enrich import Collection, enrich, load_collection, source_files
from genefactor.store.expression import Expression
from genefactor.store.network import ENRICHMENT, NETWORK, Outcome, open_stage, stage_path
from genefactor.store.provenance import request
from genefactor.store.sealed import discard

METHOD = 2


def collection_for(expression: Expression, settings: EnrichSettings) -> Collection | None:
    """The gene sets, matched to the analysed genes, if any were given."""
    if not settings.has_source:
        return None
    genes = expression.genes.sort_values("input_position")
    return load_collection(settings, pd.Index(genes["gene"]), genes.get("symbol"))


def enrich_stage(space: Workspace, settings: EnrichSettings, collection: Collection | None) -> None:
    """Store the enrichment of the stored modules; without gene sets, remove any."""
    if collection is None:
        discard(stage_path(space.network_path, ENRICHMENT))
        return

    def compute() -> Outcome:
        modules = open_stage(space.network_path, NETWORK).table("modules")["module"]
        found = enrich(collection, modules.to_numpy())
        decisions = list(dict.fromkeys([*collection.decisions, *found.decisions]))
        parts = {"table": found.table, "labels": found.labels}
        return Outcome(parts, decisions, list(dict.fromkeys(collection.warnings)))

    inputs = {"files": [fingerprint(path) for path in source_files(settings)]}
    refresh(space, "enrich", ENRICHMENT, request(METHOD, settings.requested(), inputs), compute)
