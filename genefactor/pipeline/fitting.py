"""The prepare and fit stages. Nothing stored is replaced until every check has passed."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from typing import Any

import pandas as pd

from genefactor.errors import StoreError
from genefactor.inputs import fingerprint
from genefactor.pipeline.workspace import Workspace
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.summarize import summarize
from genefactor.settings import FitSettings, PrepareSettings
from genefactor.stages.fit.cluster import connect
from genefactor.stages.fit.driver import sample
from genefactor.stages.fit.resume import refuse_conflict
from genefactor.stages.prepare import prepare
from genefactor.store.expression import Expression, open_expression
from genefactor.store.fit import has_windows
from genefactor.store.layout import EXPRESSION_STORE, POSTERIOR_STORE, RECORD, STORES
from genefactor.store.network import stamp_of
from genefactor.store.sealed import discard


@contextmanager
def prepared(
    space: Workspace, source: Any, settings: PrepareSettings, overwrite: bool
) -> Iterator[Expression]:
    """The prepared matrix: the stored one if nothing has changed, or else a new one set aside."""
    space.refuse_foreign([RECORD, *STORES])
    stamp, stored = _stamp(source, settings), None
    with suppress(StoreError):
        stored = None if overwrite else open_expression(space.expression_path)
    aside = space.out / f".new.{EXPRESSION_STORE}"
    try:
        if stored and json.loads(stored.stamp)["key"] == stamp["key"]:
            space.reuse("prepare")
        else:
            with space.stage("prepare"):
                prepare(
                    source, aside, settings, memory=space.budget.memory, stamp=json.dumps(stamp)
                )
            stored = open_expression(aside)
        space.tell(stored.decisions, stored.warnings)
        yield stored
    finally:
        discard(aside)


def adopt(space: Workspace, expression: Expression, overwrite: bool) -> Expression:
    """Make this the folder's matrix, and remove what that, or a new fit, makes stale."""
    if not overwrite:
        refuse_conflict(space.fit_path, expression.digest, None)
    space.claim(EXPRESSION_STORE)
    is_new = expression.path != space.expression_path
    if overwrite or is_new or not has_windows(space.fit_path):
        space.withdraw()
        discard(space.network_path)
    if overwrite:
        discard(space.fit_path)
    if is_new:
        discard(space.expression_path)
        expression.path.rename(space.expression_path)
    space.save_record()
    return open_expression(space.expression_path)


def fitted(
    space: Workspace, expression: Expression, settings: FitSettings, overwrite: bool
) -> Fitted:
    """The finished fit: reused, resumed, lengthened or new."""
    space.refuse_foreign(STORES)
    if not overwrite:
        refuse_conflict(space.fit_path, expression.digest, settings)
    done, draws = None, None
    with suppress(StoreError):
        done = None if overwrite else Fitted(expression, space.fit_path, space.budget)
    if done and done.settings == settings:
        space.reuse("fit")
        expression = adopt(space, expression, overwrite)
    else:
        with space.stage("fit"):
            with connect(space.resources, space.budget, space.out) as cluster:
                expression = adopt(space, expression, overwrite)
                space.claim(POSTERIOR_STORE)
                sample(expression, space.fit_path, settings, cluster, space.budget, space.listener)
            draws = summarize(expression, space.fit_path, space.budget)
        space.save_record()
    result = Fitted(expression, space.fit_path, space.budget, draws)
    space.tell([_in_brief(result)], result.summary.warnings)
    return result


def _in_brief(result: Fitted) -> str:
    found, split = result.summary.diagnostics, result.settings.model == "split"
    text = f"Kept {found['draws']} draws of {found['factors']} factors"
    if split:
        low, high = found["rho_interval"]
        text += f" in each group; rho is {found['rho']:.2f} (95% interval {low:.2f} to {high:.2f})"
    if "correlations" in found.get("r_hat", {}):
        text += (
            f"; 95% of strong correlations have an R-hat below {found['r_hat']['correlations']:.2f}"
        )
    return text + "."


def _stamp(source: Any, settings: PrepareSettings) -> dict[str, Any]:
    """The settings as they are shown, and a key in which files count by content, not by name."""
    shown = {field.name: getattr(settings, field.name) for field in fields(settings)}
    contents = {"input": fingerprint(source)}
    if settings.samples is not None:
        contents["samples"] = fingerprint(settings.samples)
    if isinstance(settings.genes, str):
        contents["genes"] = fingerprint(settings.genes)
    key = stamp_of(shown | contents)
    if isinstance(settings.samples, pd.DataFrame):
        shown["samples"] = "a DataFrame"
    if isinstance(settings.genes, tuple):
        shown["genes"] = f"a list of {len(settings.genes):,} ids"
    return {"key": key, "settings": shown}
