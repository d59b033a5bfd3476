"""The stages after the fit. They are quick, so any change simply redoes them."""

import json
from contextlib import suppress
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import StoreError
from genefactor.inputs import fingerprint
from genefactor.machine import slices
from genefactor.output.exports import export_files
from genefactor.output.report import write_report
from genefactor.pipeline.workspace import Workspace, as_path
from genefactor.posterior.fitted import Fitted
from genefactor.results import Results
from genefactor.settings import EnrichSettings, NetworkSettings
from genefactor.stages.enrich import Collection, enrich, load_collection, source_files
from genefactor.stages.network import Network, build_network
from genefactor.stages.traits import Traits, associate, choose_traits, confounder_warnings, with_fdr
from genefactor.store.expression import Expression
from genefactor.store.layout import NETWORK_STORE, REPORT
from genefactor.store.network import (
    ENRICHMENT,
    NETWORK,
    Provenance,
    fit_stamp,
    open_stage,
    stage_path,
    stamp_of,
    write_stage,
)
from genefactor.store.sealed import discard

_TESTED_ELEMENTS = 2**21
_SETTINGS: dict[str, Any] = {NETWORK: NetworkSettings, ENRICHMENT: EnrichSettings}
_NETWORK_PARTS = ("edges", "modules", "eigengenes", "membership", "weights")


def stored_provenance(space: Workspace, kind: str) -> Provenance | None:
    """How the stored network or enrichment was made, if there is a sound one."""
    with suppress(StoreError):
        return open_stage(space.network_path, kind).provenance
    return None


def last_settings(space: Workspace, kind: str) -> dict[str, Any] | None:
    """The settings with which the folder's network or enrichment was last made, if it was.

    run.json stands in for a store that is damaged, or that a killed command was replacing.
    """
    if made := stored_provenance(space, kind):
        return made.settings
    names = [field.name for field in fields(_SETTINGS[kind])]
    with suppress(KeyError):
        return {name: space.recorded_settings[name] for name in names}
    return None


def traits_for(expression: Expression, settings: NetworkSettings) -> Traits:
    """The traits to test. Raises for a wrong name, so it is worth calling before the fit."""
    return choose_traits(expression.samples, settings.trait, expression.covariates)


def collection_for(expression: Expression, settings: EnrichSettings) -> Collection | None:
    """The gene sets, matched to the analysed genes, if any were given."""
    if not settings.has_source:
        return None
    genes = expression.genes.sort_values("input_position")
    return load_collection(settings, pd.Index(genes["gene"]), genes.get("symbol"))


def network_stage(space: Workspace, fitted: Fitted, settings: NetworkSettings) -> None:
    """Store the network of this fit under these settings."""
    expression = fitted.expression
    threshold = settings.threshold_for(expression.single_cell, expression.n_genes)
    settings = replace(settings, threshold=threshold)
    stamp, made = fit_stamp(expression, fitted.settings), stored_provenance(space, NETWORK)
    if made and (made.stamp, made.settings) == (stamp, _as_stored(settings)):
        space.reuse("network")
    else:
        with space.stage("network"):
            traits = traits_for(expression, settings)
            space.claim(NETWORK_STORE)
            network = build_network(fitted, settings)
            warnings = network.warnings + _confounders(expression, network, settings)
            decisions = [*network.decisions, *traits.decisions]
            made = Provenance(stamp, _as_stored(settings), decisions, warnings)
            parts = {name: getattr(network, name) for name in _NETWORK_PARTS}
            parts["traits"] = _module_traits(expression, network, traits)
            parts["gene_traits"] = _gene_traits(
                fitted, traits if settings.trait else Traits((), ())
            )
            write_stage(space.network_path, NETWORK, made, parts)
    space.tell(made.decisions, made.warnings)


def enrich_stage(space: Workspace, settings: EnrichSettings, collection: Collection | None) -> None:
    """Store the enrichment of the stored modules; without gene sets, remove any."""
    if collection is None:
        discard(stage_path(space.network_path, ENRICHMENT))
        return
    shown = _as_stored(_with_absolute_paths(settings))
    stamp = stamp_of([fingerprint(path) for path in source_files(settings)])
    made = stored_provenance(space, ENRICHMENT)
    if made and (made.stamp, made.settings) == (stamp, shown):
        space.reuse("enrich")
    else:
        with space.stage("enrich"):
            modules = open_stage(space.network_path, NETWORK).table("modules")["module"]
            found = enrich(collection, modules.to_numpy())
            decisions = list(dict.fromkeys([*collection.decisions, *found.decisions]))
            warnings = list(dict.fromkeys(collection.warnings))
            made = Provenance(stamp, shown, decisions, warnings)
            parts = {"table": found.table, "labels": found.labels}
            write_stage(space.network_path, ENRICHMENT, made, parts)
    space.tell(made.decisions, made.warnings)


def publish(space: Workspace) -> Results:
    """Write every table, export and the report from what is stored."""
    with space.stage("report"):
        results = Results(space.out, space.budget)
        space.publish({**export_files(results), REPORT: partial(write_report, results)})
    space.save_record()
    return results


def _as_stored(settings: Any) -> dict[str, Any]:
    return json.loads(json.dumps(asdict(settings)))


def _with_absolute_paths(settings: EnrichSettings) -> EnrichSettings:
    """So that a later command, run from elsewhere, can test new modules against the same files."""
    single = {name: getattr(settings, name) for name in ("obo", "annotations", "gene_map")}
    paths: Any = {name: str(as_path(path).resolve()) for name, path in single.items() if path}
    gene_sets = tuple(str(as_path(path).resolve()) for path in settings.gene_sets)
    return replace(settings, gene_sets=gene_sets, **paths)


def _confounders(expression: Expression, network: Network, settings: NetworkSettings) -> list[str]:
    sizes = np.bincount(network.modules["module"])[1:]
    return confounder_warnings(
        pd.DataFrame(network.eigengenes, expression.samples.index, range(1, len(sizes) + 1)),
        sizes,
        expression.samples,
        expression.quality,
        named_traits=settings.trait,
        covariates=expression.covariates,
        single_cell=expression.single_cell,
    )


def _module_traits(expression: Expression, network: Network, traits: Traits) -> pd.DataFrame:
    table = with_fdr(associate(network.eigengenes, traits, expression.basis))
    return table.assign(column=table["column"] + 1).rename(columns={"column": "module"})


def _gene_traits(fitted: Fitted, traits: Traits) -> pd.DataFrame:
    expression, tables = fitted.expression, []
    width = max(_TESTED_ELEMENTS // expression.n_samples, 8)
    for genes in slices(0, expression.n_genes if traits.chosen else 1, width):
        values = expression.columns(np.arange(genes.start, genes.stop))
        table = associate(values, traits, expression.basis)
        tables.append(table.assign(column=table["column"] + genes.start))
    table = with_fdr(pd.concat(tables, ignore_index=True))
    place = expression.genes["input_position"].to_numpy()[table["column"]]
    table = table.assign(column=fitted.ids[table["column"]]).rename(columns={"column": "gene"})
    return table.iloc[np.argsort(place, kind="stable")]
