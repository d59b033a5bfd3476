"""The fit from end to end: sample, summarise, and under `--iterations auto` go on if need be."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from genefactor.errors import counted
from genefactor.machine import Budget
from genefactor.posterior.convergence import has_settled
from genefactor.posterior.draws import Draws
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.summarize import summarize
from genefactor.progress import Decided, Decision, Listener
from genefactor.stages.declaration import Run, Stage
from genefactor.stages.fit.options import FitSettings
from genefactor.stages.fit.resume import next_auto_length, resumed_ledger
from genefactor.store.expression import Expression
from genefactor.store.fit import commit_ledger, write_summary

if TYPE_CHECKING:
    from genefactor.cluster.connection import Connection

_PRIORS = {
    "mgp": "multiplicative gamma process",
    "horseshoe": "horseshoe",
    "spike-slab": "spike-and-slab",
}


def fit(
    expression: Expression,
    path: Path,
    settings: FitSettings,
    connection: "Connection",
    budget: Budget,
    listener: Listener,
) -> Draws:
    """Begin, resume or lengthen the fit at `path`. Returns its draws, as far as they were read."""
    from genefactor.stages.fit.driver import sample  # Dask and Numba are slow to import

    expression = expression.modelled
    ledger = resumed_ledger(path, expression.digest, settings, listener)
    if done := sum(chain[-1].stop for chain in ledger.chains if chain):
        listener(Decided(f"Resuming after {done:,} iterations."))
    while True:
        ledger = sample(expression, path, commit_ledger(path, ledger), connection, budget, listener)
        goal = ledger.goal
        draws = Draws(path, expression.bounds, budget, goal)
        summary = summarize(expression, draws)
        goes_on = goal.settings.iterations == "auto" and not has_settled(summary.diagnostics)
        if not (goes_on and (longer := next_auto_length(goal.length))):
            break
        draws.forget()
        listener(Decided(f"Not yet settled; going on to {longer.iterations:,} iterations."))
        ledger = replace(ledger, goal=replace(goal, length=longer))
    write_summary(path, summary)
    commit_ledger(path, replace(ledger, finished=goal))
    return draws


def in_brief(result: Fitted) -> str:
    """How the fit went, for the console."""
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


def _method(run: Run) -> list[Decision]:
    settings, found = run.fitted.settings, run.fitted.summary.diagnostics
    groups = len(run.expression.bounds) - 1
    iterations = run.fitted.summary.iterations
    if settings.model == "joint":
        model = (
            "by a distributed Gibbs sampler that builds on the divide-and-conquer scheme of Sabnis "
            "et al., with all factors shared by all genes (the joint model)"
        )
    else:
        rho = "learned" if settings.rho is None else f"fixed at {settings.rho:g}"
        model = (
            "by the divide-and-conquer Gibbs sampler of Sabnis et al. (the split model), over "
            f"{counted(groups, 'random group')} of genes whose coupling ρ was {rho}"
        )
    text = (
        f"A Bayesian factor model with {counted(found['factors'], 'factor')} and a "
        f"{_PRIORS[settings.prior]} prior was fitted {model}. "
    )
    if found["factors"] < found["starting_factors"]:
        text += f"It began with {found['starting_factors']} factors, and dropped the unused ones. "
    text += (
        f"{counted(found['chains'], 'chain')} of {iterations:,} iterations (burn-in "
        f"{found['burn_in']:,}, thinning {found['thin']}, seed {settings.seed}) gave "
        f"{counted(found['draws'], 'draw')}."
    )
    if settings.iterations == "auto":
        text += (
            " The length was chosen automatically: sampling stops when the Monte Carlo error of "
            "strong correlations is small beside their posterior standard deviation"
            + " and the leading axes are steady" * ("leading_axes" in found.get("r_hat", ()))
            + ", or at a ceiling."
        )
    if error := found.get("monte_carlo_error"):
        text += f" The Monte Carlo error was {error:.0%} of the posterior standard deviation."
    return [Decision("model", methods=text)]


STAGE = Stage("fit", FitSettings, 2, "posterior", "Model", implied=_method)
