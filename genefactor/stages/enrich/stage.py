"""The enrich stage: the genes' symbols, and every kind of set against the terms."""

from functools import partial

import pandas as pd

from genefactor.gene_sets import table_name
from genefactor.inputs import fingerprint
from genefactor.names import file_name, listed
from genefactor.progress import Decision, Said
from genefactor.stages.declaration import Plan, Request, Run, Stage
from genefactor.stages.enrich.collection import Collection, load_collection
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.enrich.overrepresentation import TABLES, enrich
from genefactor.store.network import ENRICHMENT, StageResult


def _plan(request: Request) -> Plan | None:
    settings = request.settings
    if not (settings.has_source or settings.gene_map):
        return None
    genes = request.expression.genes.sort_values("input_position")
    collection = load_collection(settings, pd.Index(genes["gene"]), genes.get("symbol"))
    inputs = {"files": [fingerprint(path) for path in collection.files]}
    return Plan(partial(_compute, collection, settings), inputs)


def _compute(collection: Collection, settings: EnrichSettings, run: Run) -> StageResult:
    parts, decisions = {}, list[Said](collection.decisions)
    if collection.symbols is not None:
        symbols = pd.Series([symbol or None for symbol in collection.symbols], dtype=object)
        parts["symbols"] = symbols.to_frame("symbol")
    for kind, sets in run.sets.items() if collection.sources else ():
        found = enrich(collection, sets)
        parts[table_name(kind, "table")] = found.table
        parts[table_name(kind, "labels")] = found.labels
        decisions += found.decisions
    decisions = list(dict.fromkeys(decisions))
    if collection.sources:
        decisions.append(_method(settings))
    return StageResult(parts, decisions, list(dict.fromkeys(collection.warnings)))


def _method(settings: EnrichSettings) -> Decision:
    files = [*settings.gene_sets, settings.obo, settings.annotations]
    sources = [file_name(file) for file in files if file]
    if settings.organism:
        sources.append(f"the Gene Ontology for {settings.organism}")
    smallest, largest = settings.term_size
    text = (
        "Modules, submodules and the rising genes of programs were tested for over-representation "
        f"of gene sets of {smallest} to {largest} analysed genes, from {listed(sources)}, by the "
        "hypergeometric test against the analysed genes that are annotated, with "
        "Benjamini-Hochberg correction over all tests of each table."
    )
    return Decision("enrichment", methods=text, facts={"sources": sources})


STAGE = Stage("enrich", EnrichSettings, 3, ENRICHMENT, "Enrichment", TABLES, _plan)
