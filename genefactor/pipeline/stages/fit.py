"""The fit stage. Nothing stored is replaced until every check has passed."""

from contextlib import suppress

from genefactor.errors import StoreError, counted
from genefactor.pipeline.stages.prepare import install_matrix
from genefactor.pipeline.workspace import Workspace
from genefactor.posterior.convergence import has_settled
from genefactor.posterior.fitted import Fitted
from genefactor.settings import FitSettings
from genefactor.stages.fit.goals import goal_for, stored_ledger
from genefactor.stages.fit.stage import fit
from genefactor.store.expression import Expression
from genefactor.store.layout import POSTERIOR_STORE, STORES


def fit_stage(
    space: Workspace, expression: Expression, settings: FitSettings, overwrite: bool
) -> Fitted:
    """The finished fit: reused, resumed, lengthened or new."""
    space.refuse_foreign(STORES)
    path, done, draws = space.fit_path, None, None
    ledger = None if overwrite else stored_ledger(path, expression.digest)
    if ledger and goal_for(path, ledger, settings) == ledger.finished:
        with suppress(StoreError):
            done = Fitted(expression, path, space.budget)
    if done:
        space.reuse("fit")
        expression, draws = install_matrix(space, expression, overwrite), done.draws
    else:
        with space.stage("fit"), space.cluster.connected() as connection:
            expression = install_matrix(space, expression, overwrite)
            space.claim(POSTERIOR_STORE)
            draws = fit(expression, path, settings, connection, space.budget, space.listener)
        space.save_record()
    result = Fitted(expression, path, space.budget, draws)
    space.tell([_in_brief(result)], result.summary.warnings)
    return result


def _in_brief(result: Fitted) -> str:
    found = result.summary.diagnostics
    text = f"Kept {found['draws']} draws of {counted(found['factors'], 'factor')}"
    if "rho" in found:
        low, high = found["rho_interval"]
        text += f" in each group; rho is {found['rho']:.2f} (95% interval {low:.2f} to {high:.2f})"
    if "monte_carlo_error" in found:
        text += (
            f"; the Monte Carlo error of strong correlations is {found['monte_carlo_error']:.0%} "
            "of their posterior standard deviation"
        )
    if result.settings.iterations != "auto":
        return f"{text}."
    if "monte_carlo_error" not in found:
        why = "as no correlation was strong enough to watch"
    elif has_settled(found):
        why = "when the correlations had settled"
    else:
        why = "the ceiling of --iterations auto"
    return f"Stopped after {result.summary.iterations:,} iterations, {why}. {text}."
