"""The one runner of all stages: which options hold, what is stale, and in which order to work."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from genefactor.errors import InputError, StoreError
from genefactor.inputs import fingerprint
from genefactor.output.exports import export_files
from genefactor.output.report import write_report
from genefactor.pipeline.figure_folder import FigureFolder
from genefactor.pipeline.requests import Asked
from genefactor.pipeline.workspace import Workspace
from genefactor.posterior.fitted import Fitted
from genefactor.results import Results
from genefactor.results.record import FIT, NETWORK, PREPARE
from genefactor.stages.declaration import Plan, Request, Run, Stage
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.fit.stage import fit, goal_for, in_brief, stored_ledger
from genefactor.stages.prepare.stage import prepare, prepare_request
from genefactor.store import upgrade
from genefactor.store.expression import Expression, open_expression
from genefactor.store.fit import has_windows
from genefactor.store.layout import (
    EXPRESSION_STORE,
    NETWORK_STORE,
    POSTERIOR_STORE,
    RECORD,
    REPORT,
    STORES,
)
from genefactor.store.network import Stored, fit_key, open_stage, stage_path, write_stage
from genefactor.store.provenance import request
from genefactor.store.sealed import discard

_NEW_METHOD = (
    "Another release of genefactor found this folder's modules. They are found again by today's "
    "method, so their genes and numbers may differ from those that you have reported."
)
_OLD_MATRIX = (
    "An earlier release prepared this matrix, and it is kept because the fit would go with it. "
    "Today's preparation may differ (see CHANGELOG.md): --overwrite or a new folder gets it."
)


@contextmanager
def prepared(space: Workspace, source: Any, asked: Asked, overwrite: bool) -> Iterator[Expression]:
    """The stored matrix if nothing has changed, or else a new one, aside until all checks pass.

    An earlier method's matrix is kept, unlike the later stages' results: the fit would go with it.
    """
    space.refuse_foreign([RECORD, *STORES])
    settings, stored = asked.settings, None
    with suppress(StoreError):
        stored = None if overwrite else open_expression(space.expression_path)
    known = stored.provenance.inputs if stored else {}
    aside = space.out / f".new.{EXPRESSION_STORE}"
    try:
        with asked.explained():
            naming, keys = _naming(space, asked, known)
            keys |= {name: known[name] for name in asked.lost if name in known}
            wanted = prepare_request(source, settings, keys)
            if stored and upgrade.is_same_matrix(stored.provenance, wanted, settings):
                space.reuse(PREPARE.name)
                if not stored.provenance.matches(wanted):
                    space.tell(warnings=[_OLD_MATRIX])
            else:
                asked.require_files()
                with space.stage(PREPARE.name):
                    prepare(
                        source,
                        aside,
                        settings,
                        budget=space.budget,
                        provenance=wanted,
                        naming=naming,
                    )
                stored = open_expression(aside)
        space.tell(stored.records, stored.warnings)
        yield stored
    finally:
        discard(aside)


def _naming(
    space: Workspace, asked: Asked, known: Mapping[str, str]
) -> tuple[EnrichSettings, dict[str, str]]:
    """--gene-map and --organism, by which --genes may name genes, and their keys if it is given."""
    options = {**space.asked_options.get("enrich", {}), **asked.all_given}
    naming = EnrichSettings.select(
        {n: options.get(n) for n in ("gene_map", "organism", "encoding")}
    )
    if asked.settings.genes is None:
        return naming, {}
    keys = {"organism": naming.organism, "gene_map": naming.gene_map and known.get("gene_map")}
    with suppress(InputError):  # a map that has gone is as it was
        keys["gene_map"] = naming.gene_map and fingerprint(naming.gene_map)
    return naming, {name: key for name, key in keys.items() if key}


def install_matrix(space: Workspace, expression: Expression, overwrite: bool) -> Expression:
    """Make this the folder's matrix, and remove what that, or a new fit, makes stale."""
    if not overwrite:
        stored_ledger(space.fit_path, expression.digest)  # refuses a fit of other data
    space.claim(EXPRESSION_STORE)
    space.keep_options()
    is_new = expression.path != space.expression_path
    if overwrite or is_new or not has_windows(space.fit_path):
        space.withdraw()
        FigureFolder(space.out).withdraw()
        discard(space.network_path)
    if overwrite:
        discard(space.fit_path)
    if is_new:
        discard(space.expression_path)
        expression.path.rename(space.expression_path)
    space.save_record()
    return open_expression(space.expression_path)


def fitted(space: Workspace, expression: Expression, asked: Asked, overwrite: bool) -> Fitted:
    """The finished fit: reused, resumed, lengthened or new."""
    space.refuse_foreign(STORES)
    path, settings, done = space.fit_path, asked.settings, None
    ledger = None if overwrite else stored_ledger(path, expression.digest)
    if ledger and goal_for(path, ledger, settings) == ledger.finished:
        with suppress(StoreError):
            done = Fitted(expression, path, space.budget)
    if done:
        space.reuse(FIT.name)
        expression, draws = install_matrix(space, expression, overwrite), done.draws
    else:
        with space.stage(FIT.name), space.cluster.connected() as connection:
            expression = install_matrix(space, expression, overwrite)
            space.claim(POSTERIOR_STORE)
            draws = fit(expression, path, settings, connection, space.budget, space.listener)
        space.save_record()
    result = Fitted(expression, path, space.budget, draws)
    space.tell([in_brief(result)], result.summary.warnings)
    return result


@dataclass(frozen=True)
class Job:
    """A stage after the fit, checked. With `trouble`, its stored options no longer work."""

    asked: Asked
    plan: Plan | None
    trouble: InputError | None = None


def checked(space: Workspace, expression: Expression, asked: Asked) -> Job:
    """Raise for a mistake in what the command was given, before any work is done."""
    question = Request(asked.settings, expression, asked.all_given, _stored(space, asked.stage))
    try:
        with asked.explained():
            asked.require_files()
            return Job(asked, asked.stage.plan(question))
    except InputError as error:
        if asked.is_direct or not asked.kept:
            raise
        plain = asked.stage.settings()
        return Job(
            replace(asked, settings=plain),
            asked.stage.plan(replace(question, settings=plain)),
            error,
        )


def refresh(space: Workspace, job: Job, fit: Fitted | None = None) -> None:
    """See that the stage's store holds what is wanted, and pass on what the stage said."""
    stage, plan, run = job.asked.stage, job.plan, Run(space.out, space.budget, fit)
    inputs = {}
    if stage is NETWORK:  # the others lie inside its store, and so go with it
        inputs["fit"] = fit_key(run.expression, run.fitted.summary.iterations)
    stored = _stored(space, stage)
    is_current = stored and inputs.items() <= stored.provenance.inputs.items()
    current = stored if is_current else None
    wanted = plan and request(
        stage.method, job.asked.settings.requested(), {**plan.inputs, **inputs}, plan.resolved
    )
    if current and (job.trouble or (wanted and current.provenance.matches(wanted))):
        space.reuse(stage.name)
        space.tell(current.records, current.warnings)
        return
    warnings = []
    if job.trouble and stage is NETWORK:
        raise job.trouble
    if job.trouble:
        warnings.append(f"`{stage.name}` goes on without its earlier options: {job.trouble}")
    if not (plan and wanted):
        discard(stage_path(space.network_path, stage.store))
        space.tell(warnings=warnings)
        return
    if stored and stage is NETWORK and stored.provenance.method != stage.method:
        warnings.append(_NEW_METHOD)
    with space.stage(stage.name):
        space.claim(NETWORK_STORE)
        outcome = plan.compute(run)
        parts = {
            t.part: t.checked(outcome.parts[t.part])
            for t in stage.tables
            if t.part and t.part in outcome.parts
        }
        outcome = replace(
            outcome, parts={**outcome.parts, **parts}, warnings=[*warnings, *outcome.warnings]
        )
        write_stage(space.network_path, stage.store, wanted, outcome)
    space.tell(outcome.decisions, outcome.warnings)


def _stored(space: Workspace, stage: Stage) -> Stored | None:
    with suppress(StoreError):
        return open_stage(space.network_path, stage.store)
    return None


def published(space: Workspace) -> Results:
    """Write every table, export and the report. That costs little, and mends deleted files."""
    with space.stage("report"):
        results = Results(space.out, space.budget)
        if FigureFolder(space.out).withdraw_stale(results):
            space.tell(["Removed the old figures. `genefactor figures` draws the new ones."])
        slowest = {REPORT: partial(write_report, results)}
        space.publish(slowest | export_files(results))
    space.save_record()
    return results
