"""The stages that each command runs in an output folder."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from genefactor.errors import CorruptError, InputError
from genefactor.output.exports import USUAL_FILES
from genefactor.pipeline.requests import Call, ask, stored_options
from genefactor.pipeline.runner import (
    Job,
    checked,
    fitted,
    install_matrix,
    prepared,
    published,
    refresh,
)
from genefactor.pipeline.workspace import Workspace
from genefactor.posterior.fitted import Fitted
from genefactor.results import Results
from genefactor.results.record import ENRICH, FIT, LATER, NETWORK, PREPARE, TRAITS
from genefactor.stages.declaration import Stage
from genefactor.store.expression import open_expression
from genefactor.store.layout import REPORT


def run(source: Any, call: Call) -> Results:
    """Every stage, reusing or resuming what the folder holds."""
    with call.workspace(create=True) as space:
        space.refuse_foreign([*USUAL_FILES, REPORT])
        try:
            return _every_stage(space, source, call)
        except CorruptError as error:
            space.set_aside(error)
        return _every_stage(space, source, replace(call, overwrite=False))


def _every_stage(space: Workspace, source: Any, call: Call) -> Results:
    fit, jobs = _through_the_fit(space, source, call, LATER)
    refresh(space, jobs.pop(0), fit)
    del fit  # and the tables that it holds, which grow with the samples
    return _finish(space, jobs)


def prepare(source: Any, call: Call) -> None:
    """Read, check, normalise and partition."""
    with call.workspace(create=True) as space:
        asked = ask(space, call, [PREPARE])[PREPARE.name]
        with prepared(space, source, asked, call.overwrite) as expression:
            install_matrix(space, expression, call.overwrite)


def fit(source: Any, call: Call) -> Fitted:
    """Sample, from the prepared matrix if there is no source. Later stages are not left stale."""
    with call.workspace(create=source is not None) as space:
        later = LATER if NETWORK.name in stored_options(space) else ()
        result, jobs = _through_the_fit(space, source, call, later)
        if jobs:
            refresh(space, jobs.pop(0), result)
            _finish(space, jobs)
        result.release()  # the caller may keep the fit for long
        return result


def network(call: Call) -> Results:
    """Edges and gene sets; then their tests, and the report."""
    with call.workspace() as space:
        if not space.fit_path.exists():
            raise InputError(f"{call.out} holds no fit. Run `genefactor fit {call.out}` first.")
        return _finish(space, _jobs(space, call, LATER))


def traits(call: Call) -> Results:
    """Test the stored gene sets against the sample annotations again."""
    with call.workspace() as space:
        require_network(space)
        return _finish(space, _jobs(space, call, [TRAITS]))


def enrich(call: Call) -> Results:
    """Test the stored gene sets against terms."""
    with call.workspace() as space:
        require_network(space)
        jobs = _jobs(space, call, [ENRICH])
        if jobs[0].plan is None and not call.reset:
            raise InputError(
                "Give --gene-sets, --obo and --annotations, --organism, --regulators or --gene-map."
            )
        return _finish(space, jobs)


def report(call: Call) -> Results:
    """Write the report, the tables and the exports again."""
    with call.workspace() as space:
        require_network(space)
        return published(space)


def require_network(space: Workspace) -> None:
    """Raise unless the folder has got as far as modules."""
    if not space.network_path.exists():
        earlier = "network" if space.fit_path.exists() else "fit"
        raise InputError(
            f"{space.out} holds no modules. Run `genefactor {earlier} {space.out}` first."
        )


def _through_the_fit(
    space: Workspace, source: Any, call: Call, later: Sequence[Stage]
) -> tuple[Fitted, list[Job]]:
    """The later stages are checked first: a mistake in their options should not cost a fit."""
    asked = ask(space, call, [*([] if source is None else [PREPARE]), FIT, *later])
    with (
        nullcontext(open_expression(space.expression_path))
        if source is None
        else prepared(space, source, asked[PREPARE.name], call.overwrite)
    ) as expression:
        jobs = [checked(space, expression, asked[stage.name]) for stage in later]
        return fitted(space, expression, asked[FIT.name], call.overwrite), jobs


def _jobs(space: Workspace, call: Call, stages: Sequence[Stage]) -> list[Job]:
    expression = open_expression(space.expression_path)
    return [checked(space, expression, asked) for asked in ask(space, call, stages).values()]


def _finish(space: Workspace, jobs: list[Job]) -> Results:
    space.keep_options()
    while jobs:  # each is let go when it is done, with what its check had read
        refresh(space, jobs.pop(0))
    return published(space)
