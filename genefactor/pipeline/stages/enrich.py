"""The enrich stage."""

import pandas as pd

from genefactor.gene_sets import table_name
from genefactor.inputs import fingerprint
from genefactor.pipeline.refresh import refresh
from genefactor.pipeline.workspace import Workspace
from genefactor.settings import EnrichSettings
from genefactor.stages.enrich import Collection, enrich, load_collection
from genefactor.store.expression import Expression
from genefactor.store.gene_sets import read_gene_sets
from genefactor.store.network import ENRICHMENT, NETWORK, StageResult, open_stage, stage_path
from genefactor.store.provenance import request
from genefactor.store.sealed import discard

METHOD = 3


def collection_for(expression: Expression, settings: EnrichSettings) -> Collection | None:
    """The gene sets and symbols of the analysed genes, if any were given."""
    if not (settings.has_source or settings.gene_map):
        return None
    genes = expression.genes.sort_values("input_position")
    return load_collection(settings, pd.Index(genes["gene"]), genes.get("symbol"))


def enrich_stage(space: Workspace, settings: EnrichSettings, collection: Collection | None) -> None:
    """Store the genes' symbols, and the enrichment of every kind of set; or else remove any."""
    if collection is None:
        discard(stage_path(space.network_path, ENRICHMENT))
        return

    def compute() -> StageResult:
        parts, decisions = {}, [*collection.decisions]
        if collection.symbols is not None:
            symbols = pd.Series([symbol or None for symbol in collection.symbols], dtype=object)
            parts["symbols"] = symbols.to_frame("symbol")
        network = open_stage(space.network_path, NETWORK)
        for kind, sets in read_gene_sets(network).items() if collection.sources else ():
            found = enrich(collection, sets)
            parts[table_name(kind, "table")] = found.table
            parts[table_name(kind, "labels")] = found.labels
            decisions += found.decisions
        warnings = list(dict.fromkeys(collection.warnings))
        return StageResult(parts, list(dict.fromkeys(decisions)), warnings)

    inputs = {"files": [fingerprint(path) for path in collection.files]}
    refresh(space, "enrich", ENRICHMENT, request(METHOD, settings.requested(), inputs), compute)
