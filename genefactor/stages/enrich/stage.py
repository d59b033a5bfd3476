"""The enrich stage: the genes' symbols, and every kind of set against terms and regulators."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from genefactor.gene_sets import GeneSets, table_name
from genefactor.inputs import fingerprint
from genefactor.names import file_name, listed
from genefactor.posterior.fitted import Fitted
from genefactor.progress import Decision
from genefactor.stages.declaration import Plan, Request, Run, Stage
from genefactor.stages.enrich import overrepresentation as tests
from genefactor.stages.enrich.collection import Collection, gene_names, load_collection
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.store.network import ENRICHMENT, NETWORK, StageResult


def _plan(request: Request) -> Plan | None:
    settings = request.settings
    if not (settings.has_source or settings.gene_map or settings.regulators):
        return None
    genes = request.expression.genes.sort_values("input_position")
    collection = load_collection(settings, pd.Index(genes["gene"]), genes.get("symbol"))
    inputs = {"files": [fingerprint(path) for path in collection.files]}
    return Plan(partial(_compute, collection, settings), inputs)


def _compute(collection: Collection, settings: EnrichSettings, run: Run) -> StageResult:
    def correlate(sets: GeneSets, genes: np.ndarray) -> np.ndarray:
        return correlations(run.fitted, run.fitted.input_order[genes], sets.scores)

    positions = run.part(NETWORK, "positions")
    result = enriched(collection, settings, run.sets.values(), positions, correlate)
    dropped = run.expression.dropped
    if len(dropped) and collection.symbols is not None and (settings.gene_map or settings.organism):
        symbols = gene_names(dropped["gene"], dropped.get("symbol"), settings).symbols
        named = pd.DataFrame({"symbol": [symbol or None for symbol in symbols]}, dtype=object)
        return replace(result, parts={**result.parts, "dropped_symbols": named})
    return result


def enriched(
    collection: Collection,
    settings: EnrichSettings,
    kinds: Iterable[GeneSets],
    positions: pd.DataFrame | None,
    correlate: Callable[[GeneSets, np.ndarray], np.ndarray],
) -> StageResult:
    """The stage's parts, for a run or a consensus. `correlate` gives some genes x the sets."""
    parts, decisions, regulators = {}, list(collection.decisions), []
    order = tests.genome_order(positions)
    if collection.symbols is not None:
        symbols = pd.Series([symbol or None for symbol in collection.symbols], dtype=object)
        parts["symbols"] = symbols.to_frame("symbol")
    for sets in kinds:
        if collection.sources:
            found = tests.enrich(collection, sets, order)
            parts[table_name(sets.kind, "table")] = found.table
            parts[table_name(sets.kind, "labels")] = found.labels
            decisions += found.decisions
        if source := collection.regulators:
            regulators.append(tests.regulator_table(source, sets, partial(correlate, sets)))
    if regulators:
        parts["regulators"] = pd.concat(regulators, ignore_index=True)
    decisions = [*_methods(settings, order is not None), *dict.fromkeys(decisions)]
    return StageResult(parts, decisions, list(dict.fromkeys(collection.warnings)))


def correlations(fitted: Fitted, positions: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Of the genes at these stored positions x the scores. Both have a mean of 0."""
    products, squares = np.zeros((len(positions), scores.shape[1])), np.zeros(len(positions))
    for band in fitted.tiles.bands:
        values = fitted.expression.columns(positions, band)
        products += values.T @ scores[band]
        squares += np.square(values).sum(axis=0)
    return (products / np.sqrt(np.outer(squares, np.square(scores).sum(axis=0)))).clip(-1, 1)


def _methods(settings: EnrichSettings, tandem: bool) -> Iterator[Decision]:
    files = [*settings.gene_sets, settings.obo, settings.annotations]
    sources = [file_name(file) for file in files if file]
    if settings.organism:
        sources.append(f"the Gene Ontology for {settings.organism}")
    smallest, largest = settings.term_size
    test = (
        "by the hypergeometric test against the analysed genes that the source annotates, with "
        "Benjamini-Hochberg correction over all tests of each kind of set"
    )
    if sources:
        text = (
            "Each set (of a program, its rising genes) was tested for over-representation of terms "
            f"of {smallest} to {largest} analysed genes, from {listed(sources)}, {test}. A set's "
            "label is its best terms that also pass Bonferroni's correction within the set"
            f"{', with each tandem cluster counted as one gene' * tandem}."
        )
        yield Decision("enrichment", methods=text, facts={"sources": sources})
    if settings.regulators:
        text = (
            f"The targets of each regulator in {file_name(settings.regulators)} that has "
            f"{smallest} or more among the analysed genes were sought in each set, {test}."
        )
        yield Decision("regulators", methods=text)


TABLES = (*tests.TABLES, tests.REGULATORS)
STAGE = Stage("enrich", EnrichSettings, 4, ENRICHMENT, "Enrichment", TABLES, _plan)
