"""The fit from end to end: sample, summarise, and under `--iterations auto` go on if need be."""

from dataclasses import replace
from pathlib import Path

from genefactor.cluster.connection import Connection
from genefactor.machine import Budget
from genefactor.posterior.convergence import has_settled
from genefactor.posterior.draws import Draws
from genefactor.posterior.summarize import summarize
from genefactor.progress import Decided, Listener
from genefactor.settings import FitSettings
from genefactor.stages.fit.driver import sample
from genefactor.stages.fit.goals import next_auto_length
from genefactor.stages.fit.resume import resumed_ledger
from genefactor.store.expression import Expression
from genefactor.store.fit import commit_ledger, write_summary


def fit(
    expression: Expression,
    path: Path,
    settings: FitSettings,
    connection: Connection,
    budget: Budget,
    listener: Listener,
) -> Draws:
    """Begin, resume or lengthen the fit at `path`. Returns its draws, as far as they were read."""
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
