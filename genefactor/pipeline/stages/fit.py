"""The fit stage. Nothing stored is replaced until every check has passed."""

from contextlib import suppress

from genefactor.errors import StoreError
from genefactor.pipeline.stages.prepare import adopt
from genefactor.pipeline.workspace import Workspace
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.summarize import summarize
from genefactor.settings import FitSettings
from genefactor.stages.fit.cluster import connect
from genefactor.stages.fit.driver import sample
from genefactor.stages.fit.resume import refuse_conflict
from genefactor.store.expression import Expression
from genefactor.store.layout import POSTERIOR_STORE, STORES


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
