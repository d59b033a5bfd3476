"""The consensus of finished runs: its network, trait tests, enrichment and files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from genefactor.errors import InputError
from genefactor.machine import one_blas_thread
from genefactor.output.exports.consensus import CONSENSUS_TABLES, consensus_files
from genefactor.output.report.runs import write_consensus_report
from genefactor.pipeline.requests import Call
from genefactor.pipeline.workspace import Folder
from genefactor.progress import Started, announce
from genefactor.results import Results
from genefactor.results.consensus import Consensus
from genefactor.results.runs import finished_runs
from genefactor.stages.consensus.options import ConsensusSettings
from genefactor.stages.consensus.stage import SharedNetwork, find_consensus
from genefactor.stages.enrich.collection import load_collection
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.enrich.overrepresentation import TABLES, enrich
from genefactor.stages.traits.stage import stored_traits, trait_table
from genefactor.store.layout import RECORD, REPORT


def run_consensus(
    runs: Mapping[str, Results],
    call: Call,
    decisions: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> Consensus:
    """What the named runs share; written to `call.out` unless that is None.

    `decisions` and `warnings` were told earlier, and are only recorded.
    """
    if call.out is None:
        with one_blas_thread():
            call.listener(Started("consensus"))
            return _computed(runs, call, decisions, warnings)
    with call.workspace(create=True, kind=Folder.CONSENSUS) as space:
        space.refuse_foreign([*CONSENSUS_TABLES, REPORT, RECORD])
        with space.stage("consensus"):
            found = replace(_computed(runs, call, decisions, warnings), path=space.out)
            space.publish(consensus_files(found) | {REPORT: partial(write_consensus_report, found)})
        space.save_record(found.info)
        return found


def _computed(
    runs: Mapping[str, Results], call: Call, decisions: Sequence[str], warnings: Sequence[str]
) -> Consensus:
    given, enriching = ConsensusSettings.select(call.options), EnrichSettings.select(call.options)
    shared = find_consensus(finished_runs(runs), given)
    if enriching.has_source:
        tested = _enriched(shared, enriching)
    else:
        tested = _enriched_as_the_runs(shared, runs, call.options)
    decided, warned = [*shared.decisions, *tested.decisions], [*shared.warnings, *tested.warnings]
    announce(call.listener, decided, warned)
    info = {
        "settings": shared.settings | tested.options,
        "runs": shared.runs,
        "decisions": [*decisions, *decided],
        "warnings": [*warnings, *warned],
    }
    modules, edges = _with_symbols(shared, tested.symbols)
    return Consensus(
        runs=dict(runs),
        path=None,
        modules=modules,
        edges=edges,
        traits=_traits(shared, runs),
        enrichment=tested.table,
        specific=shared.specific,
        module_strength=shared.strength,
        info=info,
        gene_sets=shared.gene_sets,
        labels=tested.labels,
    )


def _with_symbols(
    shared: SharedNetwork, symbols: list[str] | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables of genes and of edges, with the runs' symbols and any that a gene map added."""
    modules = shared.modules if symbols is None else shared.modules.assign(symbol=symbols)
    if "symbol" not in modules:
        return modules, shared.edges
    known = modules.set_index("gene")["symbol"]
    ends = {f"symbol_{end}": shared.edges[f"gene_{end}"].map(known) for end in "ab"}
    return modules, shared.edges.assign(**ends)


def _traits(shared: SharedNetwork, runs: Mapping[str, Results]) -> pd.DataFrame:
    """The modules in each run, under that run's options for traits and with its own FDR."""
    tables = []
    for name, run in runs.items():
        traits = stored_traits(run.run)
        tables.append(trait_table(shared.gene_sets[name], traits))
        tables[-1].insert(1, "run", name)
    return pd.concat(tables).sort_values("module", kind="stable", ignore_index=True)


@dataclass(frozen=True)
class _Enriched:
    table: pd.DataFrame = field(default_factory=TABLES[0].empty)
    labels: dict[int, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    decisions: Sequence[str] = ()
    warnings: Sequence[str] = ()
    symbols: list[str] | None = None


def _enriched(shared: SharedNetwork, settings: EnrichSettings) -> _Enriched:
    genes = shared.modules
    collection = load_collection(settings, pd.Index(genes["gene"]), genes.get("symbol"))
    found = enrich(collection, next(iter(shared.gene_sets.values())))
    labels = dict(found.labels[["module", "label"]].itertuples(index=False))
    decisions = [*collection.decisions, *found.decisions]
    return _Enriched(
        found.table,
        labels,
        settings.requested(),
        decisions,
        collection.warnings,
        collection.symbols,
    )


def _enriched_as_the_runs(
    shared: SharedNetwork, runs: Mapping[str, Results], given: Mapping[str, Any]
) -> _Enriched:
    """Against the gene sets of the first run that has any. Their files may be gone by now."""
    for name, run in runs.items():
        if run.has_enrichment:
            try:
                return _enriched(shared, EnrichSettings.select({**run.info["settings"], **given}))
            except InputError as error:
                return _Enriched(
                    warnings=[
                        f"The modules are not tested against the gene sets of {name}: {error} "
                        "Give gene sets with --gene-sets."
                    ]
                )
    settings = EnrichSettings.select(given)
    named = _enriched(shared, settings) if settings.gene_map else _Enriched()
    none = "No gene sets were given, so enrichment.tsv is empty."
    return replace(named, decisions=[*named.decisions, none])
