"""The fit from end to end: keep what a stored fit can give, sample, summarise, and under
`--iterations auto` go on if need be."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

from genefactor.errors import InputError, StoreError, counted
from genefactor.machine import Budget
from genefactor.posterior.convergence import has_settled
from genefactor.posterior.draws import Draws
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.summarize import summarize
from genefactor.progress import Decided, Decision, Listener, Warned
from genefactor.settings import flag
from genefactor.stages.declaration import Run, Stage
from genefactor.stages.fit.options import AUTO_LENGTHS, ChainLength, FitSettings
from genefactor.store.expression import Expression
from genefactor.store.fit import (
    Goal,
    Ledger,
    Window,
    commit_ledger,
    has_states,
    has_windows,
    open_draws,
    read_coordinator,
    read_ledger,
    read_states,
    read_summary,
    write_summary,
)
from genefactor.store.sealed import REMEDY, discard

if TYPE_CHECKING:
    from genefactor.cluster.connection import Connection

_PRIORS = {
    "mgp": "multiplicative gamma process",
    "horseshoe": "horseshoe",
    "spike-slab": "spike-and-slab",
}

_LENGTH_OPTIONS = {"iterations", "burn_in", "thin"}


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


def stored_ledger(path: Path, digest: str) -> Ledger | None:
    """The ledger, if anything has been sampled. A fit of another matrix is refused."""
    if not has_windows(path) or not any((ledger := read_ledger(path)).chains):
        return None
    if ledger.digest != digest:
        raise _conflict(path, "was made from other data, or with other preparation options")
    return ledger


def goal_for(path: Path, ledger: Ledger | None, settings: FitSettings) -> Goal:
    """What to sample: the finished fit's own goal, if that is the fit wanted.

    Raises if the stored fit would have to be discarded.
    """
    if ledger is None:
        return Goal(settings, settings.length)
    old, new = asdict((ledger.finished or ledger.goal).settings), asdict(settings)
    changed = [name for name in old if old[name] != new[name]]
    if set(changed) <= _LENGTH_OPTIONS:
        if ledger.finished and (not changed or _suffices(path, ledger.finished.length, settings)):
            return ledger.finished
        for length in _candidates(ledger, settings):
            if _can_reach(ledger, length):
                return Goal(settings, length)
    used = [f"{flag(name)} {'(default)' if old[name] is None else old[name]}" for name in changed]
    raise _conflict(path, "used " + ", ".join(used))


def next_auto_length(length: ChainLength) -> ChainLength | None:
    """Where `--iterations auto` looks next, or None at its ceiling."""
    longer = (each for each in AUTO_LENGTHS if each.iterations > length.iterations)
    return next((_building_on(length, each, FitSettings()) for each in longer), None)


def _suffices(path: Path, length: ChainLength, settings: FitSettings) -> bool:
    """Whether the finished fit of this length is what the settings ask for."""
    if settings.iterations == "auto":
        if length.iterations >= AUTO_LENGTHS[-1].iterations:
            return True
        is_long_enough = length.iterations >= AUTO_LENGTHS[0].iterations
        return is_long_enough and has_settled(read_summary(path).diagnostics)
    given = {name: getattr(settings, name) for name in _LENGTH_OPTIONS}
    return all(value in (None, getattr(length, name)) for name, value in given.items())


def _candidates(ledger: Ledger, settings: FitSettings) -> list[ChainLength]:
    """The lengths that would answer these settings, the best first."""
    begun = ledger.goal.length
    if settings == ledger.goal.settings:
        return [begun]
    lengths = [settings.length]
    if settings.iterations == "auto":
        as_auto = AUTO_LENGTHS[0].iterations <= begun.iterations <= AUTO_LENGTHS[-1].iterations
        lengths = [begun, *AUTO_LENGTHS] if as_auto else list(AUTO_LENGTHS)
    stored = (ledger.finished or ledger.goal).length
    return lengths + [_building_on(stored, length, settings) for length in lengths]


def _building_on(stored: ChainLength, length: ChainLength, settings: FitSettings) -> ChainLength:
    """Raise the default burn-in and thinning, so that every early draw needed was stored."""
    if settings.burn_in is None:
        length = replace(length, burn_in=max(length.burn_in, stored.burn_in))
    if settings.thin is None:
        length = replace(length, thin=math.ceil(length.thin / stored.thin) * stored.thin)
    return length


def _can_reach(ledger: Ledger, length: ChainLength) -> bool:
    """Whether the chains can go on to this length. Only a stopped lengthening may be undone."""
    stored = (ledger.finished or ledger.goal).length
    reached = min(max(chain[-1].stop for chain in ledger.chains if chain), stored.iterations)
    least = reached + 1 if ledger.finished else reached
    return (
        length.iterations >= least
        and length.burn_in >= max(ledger.pruned_at, default=0)
        and len(length.kept) >= 2
        and all(iteration in stored.kept for iteration in length.kept if iteration <= reached)
    )


def _conflict(path: Path, why: str) -> InputError:
    return InputError(
        f"{path} holds a fit that {why}. Repeat the same input and options to keep it, add "
        "--overwrite to discard it, or choose another output folder."
    )


def resumed_ledger(path: Path, digest: str, settings: FitSettings, listener: Listener) -> Ledger:
    """The ledger to go on from: every chain cut back to its latest sound checkpoint."""
    stored = stored_ledger(path, digest)
    goal = goal_for(path, stored, settings)
    if stored is None:
        discard(path)  # it may hold the square root of other data
        return Ledger(goal, digest, settings.pruning_points, [[]] * settings.chains)
    chains, finished = [], stored.finished
    for chain in stored.chains:
        sound, problem = _sound_windows(path, _leading_to(path, chain, goal.length))
        done = sound[-1].stop if sound else 0
        if problem:
            listener(
                Warned(f"{str(problem).removesuffix(REMEDY)}Sampling again from iteration {done}.")
            )
        if finished and done < finished.length.iterations:
            finished = None
        chains.append(sound)
    return replace(stored, goal=goal, chains=chains, finished=finished)


def _leading_to(path: Path, chain: Sequence[Window], length: ChainLength) -> list[Window]:
    """The windows that a chain of this length would have sampled alike, up to a checkpoint."""
    windows, done = list[Window](), 0
    for window in chain:
        wanted = set(length.kept_in(done, window.stop))
        if window.stop > length.iterations or not wanted <= set(window.draws):
            while windows and not has_states(path, windows[-1]):
                windows.pop()
            break
        windows.append(window)
        done = window.stop
    return windows


def _sound_windows(path: Path, chain: Sequence[Window]) -> tuple[list[Window], StoreError | None]:
    sound, problem = [], None
    try:
        for window in chain:
            read_coordinator(path, window)
            for stored in open_draws(path, window) if window.draws else ():
                for genes in stored.chunks():
                    stored.read(genes)
            sound.append(window)
    except StoreError as error:
        problem = error
    while sound:
        try:
            for _ in read_states(path, sound[-1], range(sound[-1].parts[-1])):
                pass
            break
        except StoreError as error:
            problem = problem or error
            sound.pop()
    return sound, problem
