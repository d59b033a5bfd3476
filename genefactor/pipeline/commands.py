"""The stages that each command runs in an output folder."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, dataclass
from typing import Any

from genefactor.errors import InputError, StoreError
from genefactor.output.exports import USUAL_FILES
from genefactor.pipeline.folders import Folder, refuse_other_kind
from genefactor.pipeline.refresh import earlier_options
from genefactor.pipeline.stages.enrich import collection_for, enrich_stage
from genefactor.pipeline.stages.fit import fit_stage
from genefactor.pipeline.stages.network import network_stage
from genefactor.pipeline.stages.prepare import install_matrix, prepare_stage
from genefactor.pipeline.stages.report import report_stage
from genefactor.pipeline.stages.traits import traits_stage
from genefactor.pipeline.workspace import Location, Workspace, as_path, workspace
from genefactor.posterior.fitted import Fitted
from genefactor.progress import Listener
from genefactor.results import Results
from genefactor.settings import (
    EnrichSettings,
    FitSettings,
    NetworkSettings,
    PrepareSettings,
    Resources,
    TraitSettings,
)
from genefactor.settings.declaration import as_typed
from genefactor.stages.traits import traits_for
from genefactor.store.expression import open_expression
from genefactor.store.fit import read_ledger
from genefactor.store.layout import REPORT


@dataclass(frozen=True)
class Call:
    """One call of a command."""

    out: Location
    options: Mapping[str, Any]  # only those that were given
    listener: Listener
    overwrite: bool = False

    def workspace(
        self, *, create: bool = False, kind: Folder = Folder.RUN
    ) -> AbstractContextManager[Workspace]:
        """The output folder, held for this call."""
        refuse_other_kind(as_path(self.out), kind)
        return workspace(self.out, Resources.select(self.options), self.listener, create=create)


def run(source: Any, call: Call) -> Results:
    """Every stage, reusing or resuming what the folder holds."""
    prepare_settings = PrepareSettings.select(call.options)
    fit_settings = FitSettings.select(call.options)
    network_settings = NetworkSettings.select(call.options)
    trait_settings = TraitSettings.select(call.options)
    enrich_settings = EnrichSettings.select(call.options)
    with call.workspace(create=True) as space:
        space.refuse_foreign([*USUAL_FILES, REPORT])
        with prepare_stage(space, source, prepare_settings, call.overwrite) as expression:
            # Mistakes in the later options should not cost the user a fit.
            traits_for(expression, trait_settings)
            collection = collection_for(expression, enrich_settings)
            fit = fit_stage(space, expression, fit_settings, call.overwrite)
        network_stage(space, fit, network_settings)
        traits_stage(space, fit.expression, trait_settings)
        del fit, expression  # and the tables that they hold, which grow with the samples
        enrich_stage(space, enrich_settings, collection)
        return report_stage(space)


def prepare(source: Any, call: Call) -> None:
    """Read, check, normalise and partition."""
    settings = PrepareSettings.select(call.options)
    with (
        call.workspace(create=True) as space,
        prepare_stage(space, source, settings, call.overwrite) as expression,
    ):
        install_matrix(space, expression, call.overwrite)


def prepare_and_fit(source: Any, call: Call) -> Fitted:
    """The first two stages, and then the later ones if the folder had them."""
    prepare_settings = PrepareSettings.select(call.options)
    fit_settings = FitSettings.select(call.options)
    with call.workspace(create=True) as space:
        space.pending = earlier_options(space)
        with prepare_stage(space, source, prepare_settings, call.overwrite) as expression:
            fit = fit_stage(space, expression, fit_settings, call.overwrite)
        return _redo_later_stages(space, fit)


def fit(call: Call) -> Fitted:
    """Sample. Options that are not given stay those of the stored fit, unless it is overwritten."""
    with call.workspace() as space:
        expression = open_expression(space.expression_path)
        inherited = {"seed": expression.provenance.settings(PrepareSettings)["seed"]}
        with suppress(StoreError):
            inherited |= {} if call.overwrite else asdict(read_ledger(space.fit_path).goal.settings)
        settings = FitSettings.select({**inherited, **call.options})
        space.pending = earlier_options(space)
        return _redo_later_stages(space, fit_stage(space, expression, settings, call.overwrite))


def network(call: Call) -> Results:
    """Edges, modules and traits; then the enrichment again, if there was one, and the report."""
    with call.workspace() as space:
        if not space.fit_path.exists():
            raise InputError(f"{call.out} holds no fit. Run `genefactor fit {call.out}` first.")
        fit = Fitted(open_expression(space.expression_path), space.fit_path, space.budget)
        network_settings = NetworkSettings.select({"seed": fit.settings.seed, **call.options})
        trait_settings = TraitSettings.select(call.options)
        earlier = earlier_options(space) or {}
        traits_for(fit.expression, trait_settings)
        space.tell(
            warnings=_reset_warnings(
                call, earlier, asdict(network_settings) | asdict(trait_settings)
            )
        )
        return _from_network_on(
            space, fit, network_settings, trait_settings, EnrichSettings.select(earlier)
        )


def traits(call: Call) -> Results:
    """Test the stored modules against the sample annotations again."""
    settings = TraitSettings.select(call.options)
    with call.workspace() as space:
        require_network(space)
        traits_stage(space, open_expression(space.expression_path), settings)
        return report_stage(space)


def enrich(call: Call) -> Results:
    """Test the stored modules: against the gene sets given, or else those last used."""
    settings = EnrichSettings.select(call.options)
    with call.workspace() as space:
        require_network(space)
        if not settings.has_source:
            settings = EnrichSettings.select({**(earlier_options(space) or {}), **call.options})
        if not (settings.has_source or settings.gene_map):
            raise InputError(
                "Give --gene-sets FILE, --obo with --annotations, --organism, or --gene-map."
            )
        collection = collection_for(open_expression(space.expression_path), settings)
        enrich_stage(space, settings, collection)
        return report_stage(space)


def report(call: Call) -> Results:
    """Write the report, the tables and the exports again."""
    with call.workspace() as space:
        require_network(space)
        return report_stage(space)


def require_network(space: Workspace) -> None:
    """Raise unless the folder has got as far as modules."""
    if not space.network_path.exists():
        earlier = "network" if space.fit_path.exists() else "fit"
        raise InputError(
            f"{space.out} holds no modules. Run `genefactor {earlier} {space.out}` first."
        )


def _reset_warnings(call: Call, earlier: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Name the options of the earlier network that this call leaves out, and so undoes."""
    warnings = []
    for kind, consequence in (
        (
            NetworkSettings,
            "the modules are found and numbered anew. Give the same options again to keep them, or "
            f"use `genefactor traits {call.out}`, which tests traits and leaves the modules alone",
        ),
        (TraitSettings, "the traits are tested differently. Give the same options again"),
    ):
        undone = [
            as_typed(name, value)
            for name, value in kind.select(earlier).changed().items()
            if name not in call.options and value != now[name]
        ]
        if undone:
            warnings.append(
                f"The last network was made with {' '.join(undone)}. Options that are not given "
                f"go back to their defaults, so {consequence}."
            )
    return warnings


def _redo_later_stages(space: Workspace, fit: Fitted) -> Fitted:
    """After a fit, redo the later stages that the folder had, so that none is left stale."""
    if (earlier := space.pending) is not None:
        trait_settings = TraitSettings.select(earlier)
        try:
            traits_for(fit.expression, trait_settings)
        except InputError as error:
            trait_settings = TraitSettings()
            space.tell(
                warnings=[f"The earlier options for traits do not suit the new data: {error}"]
            )
        network_settings = NetworkSettings.select(earlier)
        enrich_settings = EnrichSettings.select(earlier)
        _from_network_on(space, fit, network_settings, trait_settings, enrich_settings)
    fit.release()  # the caller may keep the fit for long
    return fit


def _from_network_on(
    space: Workspace,
    fit: Fitted,
    network_settings: NetworkSettings,
    trait_settings: TraitSettings,
    enrich_settings: EnrichSettings,
) -> Results:
    collection = None
    try:
        collection = collection_for(fit.expression, enrich_settings)
    except InputError as error:
        space.tell(warnings=[f"The modules are not tested against the earlier gene sets: {error}"])
    network_stage(space, fit, network_settings)
    traits_stage(space, fit.expression, trait_settings)
    enrich_stage(space, enrich_settings, collection)
    return report_stage(space)
