"""What each command does to an output folder. `options` are keyword arguments by option name."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from genefactor.errors import InputError, StoreError
from genefactor.output.exports import USUAL_FILES
from genefactor.pipeline import downstream
from genefactor.pipeline.fitting import adopt, fitted, prepared
from genefactor.pipeline.options import cleaned, settings_of
from genefactor.pipeline.workspace import Location, Workspace, workspace
from genefactor.posterior.fitted import Fitted
from genefactor.progress import Listener
from genefactor.results import Results
from genefactor.settings import (
    EnrichSettings,
    FitSettings,
    NetworkSettings,
    PrepareSettings,
    Resources,
)
from genefactor.store.expression import open_expression
from genefactor.store.fit import read_ledger
from genefactor.store.layout import REPORT
from genefactor.store.network import ENRICHMENT, NETWORK

Options = Mapping[str, Any]


def run(
    source: Any, out: Location, options: Options, overwrite: bool, listener: Listener
) -> Results:
    """Every stage, reusing or resuming what `out` holds."""
    kinds: Any = PrepareSettings, FitSettings, NetworkSettings, EnrichSettings, Resources
    options = cleaned(options, *kinds)
    preparing, fitting, linking, testing, resources = (settings_of(k, options) for k in kinds)
    with workspace(out, resources, listener, create=True) as space:
        space.refuse_foreign([*USUAL_FILES, REPORT])
        with prepared(space, source, preparing, overwrite) as expression:
            # Mistakes in the later options should not cost the user a fit.
            downstream.traits_for(expression, linking)
            collection = downstream.collection_for(expression, testing)
            fit = fitted(space, expression, fitting, overwrite)
        downstream.network_stage(space, fit, linking)
        del fit, expression  # and the tables that they hold, which grow with the samples
        downstream.enrich_stage(space, testing, collection)
        return downstream.publish(space)


def prepare_and_fit(
    source: Any, out: Location, options: Options, overwrite: bool, listener: Listener
) -> Fitted:
    """The first two stages."""
    kinds: Any = PrepareSettings, FitSettings, Resources
    options = cleaned(options, *kinds)
    preparing, fitting, resources = (settings_of(kind, options) for kind in kinds)
    with workspace(out, resources, listener, create=True) as space:
        before = _later_stages(space)
        with prepared(space, source, preparing, overwrite) as expression:
            fit = fitted(space, expression, fitting, overwrite)
        _follow_up(space, fit, *before)
        fit.draws.forget()  # the caller may keep the fit for long
        return fit


def prepare(
    source: Any, out: Location, options: Options, overwrite: bool, listener: Listener
) -> None:
    """Read, check, normalise and partition."""
    options = cleaned(options, PrepareSettings, Resources)
    settings = settings_of(PrepareSettings, options)
    with (
        workspace(out, settings_of(Resources, options), listener, create=True) as space,
        prepared(space, source, settings, overwrite) as expression,
    ):
        adopt(space, expression, overwrite)


def fit(out: Location, options: Options, overwrite: bool, listener: Listener) -> None:
    """Sample. Options that are not given stay those of the stored fit, unless it is overwritten."""
    options = cleaned(options, FitSettings, Resources)
    with workspace(out, settings_of(Resources, options), listener, create=False) as space:
        expression = open_expression(space.expression_path)
        inherited = {"seed": json.loads(expression.stamp)["settings"]["seed"]}
        with suppress(StoreError):
            inherited |= {} if overwrite else asdict(read_ledger(space.fit_path).settings)
        settings, before = settings_of(FitSettings, {**inherited, **options}), _later_stages(space)
        _follow_up(space, fitted(space, expression, settings, overwrite), *before)


def network(out: Location, options: Options, listener: Listener) -> Results:
    """Edges, modules and traits; then the enrichment again, if there was one, and the report."""
    options = cleaned(options, NetworkSettings, Resources)
    with workspace(out, settings_of(Resources, options), listener, create=False) as space:
        if not space.fit_path.exists():
            raise InputError(f"{out} holds no fit. Run `genefactor fit {out}` first.")
        fit = Fitted(open_expression(space.expression_path), space.fit_path, space.budget)
        settings = settings_of(NetworkSettings, {"seed": fit.settings.seed, **options})
        return _from_network_on(space, fit, settings, downstream.last_settings(space, ENRICHMENT))


def enrich(out: Location, options: Options, listener: Listener) -> Results:
    """Test the stored modules: against the gene sets given, or else those last used."""
    options = cleaned(options, EnrichSettings, Resources)
    settings = settings_of(EnrichSettings, options)
    with workspace(out, settings_of(Resources, options), listener, create=False) as space:
        _require_network(space)
        if not settings.has_source:
            last = downstream.last_settings(space, ENRICHMENT)
            if last is None:
                raise InputError("Give --gene-sets FILE, --obo with --annotations, or --organism.")
            settings = settings_of(EnrichSettings, {**last, **options})
        collection = downstream.collection_for(open_expression(space.expression_path), settings)
        downstream.enrich_stage(space, settings, collection)
        return downstream.publish(space)


def report(out: Location, options: Options, listener: Listener) -> Results:
    """Write the report, the tables and the exports again."""
    resources = settings_of(Resources, cleaned(options, Resources))
    with workspace(out, resources, listener, create=False) as space:
        _require_network(space)
        return downstream.publish(space)


def _require_network(space: Workspace) -> None:
    if not space.network_path.exists():
        earlier = "network" if space.fit_path.exists() else "fit"
        raise InputError(
            f"{space.out} holds no modules. Run `genefactor {earlier} {space.out}` first."
        )


def _later_stages(space: Workspace) -> tuple[Options | None, Options | None]:
    return downstream.last_settings(space, NETWORK), downstream.last_settings(space, ENRICHMENT)


def _follow_up(
    space: Workspace, fit: Fitted, network: Options | None, enrichment: Options | None
) -> None:
    """After a fit, redo the later stages that the folder had, so that none is left stale."""
    if network is not None:
        _from_network_on(space, fit, settings_of(NetworkSettings, network), enrichment)


def _from_network_on(
    space: Workspace, fit: Fitted, settings: NetworkSettings, enrichment: Options | None
) -> Results:
    testing, collection = settings_of(EnrichSettings, enrichment or {}), None
    try:
        collection = downstream.collection_for(fit.expression, testing)
    except InputError as error:
        space.tell([], [f"The modules are not tested against the earlier gene sets: {error}"])
    downstream.network_stage(space, fit, settings)
    downstream.enrich_stage(space, testing, collection)
    return downstream.publish(space)
