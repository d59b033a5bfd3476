"""The loop of one Markov chain. It knows nothing of Dask or of files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from genefactor.model.genes import Map, Panels, State
from genefactor.model.models import GroupSampler
from genefactor.model.pruning import AVERAGED_ITERATIONS, Signal, group_signal
from genefactor.model.variates import COORDINATOR, stream
from genefactor.stages.fit.plan import Plan
from genefactor.stages.fit.tree import Subtotal, merge

# Takes some groups' messages, and returns the coordinator's reply once it has those of all.
Exchange = Callable[[list[Subtotal]], np.ndarray]


class Coordinator:
    """Draws what the groups share: the factors, and their covariance or ρ."""

    def __init__(self, plan: Plan, chain: int, done: int, state: State) -> None:
        self._plan, self._chain, self.done, self.state = plan, chain, done, state
        self.trace: list[tuple[float, float]] = []  # each iteration's log-likelihood and ρ

    def exchange(self, subtotals: list[Subtotal]) -> np.ndarray:
        """One iteration's reply to the messages of all groups."""
        plan = self._plan
        ((_, _, message),) = merge(sorted(subtotals, key=lambda part: part[0]), plan.groups)
        if not np.isfinite(message).all():
            raise FloatingPointError("the groups' message is not finite")
        rng = stream(plan.settings.seed, self._chain, self.done + 1, COORDINATOR)
        self.state, reply, trace = plan.model.coordinate(rng, plan.problem, self.state, message)
        self.trace.append(trace)
        self.done += 1
        return reply


def start_chain(
    plan: Plan, chain: int, data: Sequence[Panels], each: Map = map
) -> tuple[Coordinator, list[State]]:
    """The coordinator and each group's state, before the first iteration."""
    rng = stream(plan.settings.seed, chain, 0, COORDINATOR)
    shared, states = plan.model.start(
        rng, plan.problem, data, plan.factors, disperse=chain > 0, each=each
    )
    return Coordinator(plan, chain, 0, shared), states


@dataclass(frozen=True)
class Stretch:
    """Consecutive iterations of one chain."""

    plan: Plan
    chain: int
    iterations: range  # counted from 1
    prunes: bool  # whether spare factors are dropped after the last


def run_stretch(
    stretch: Stretch,
    samplers: dict[int, GroupSampler],
    exchange: Exchange,
    record: Callable[[int, int], None],
    each: Map = map,
) -> list[Signal]:
    """Advance consecutive groups. Returns each one's signal, if the stretch prunes.

    `record(iteration, group)` follows every step of a group. `each` maps over the groups.
    """
    plan, iterations = stretch.plan, stretch.iterations
    averaged = iterations[-AVERAGED_ITERATIONS:] if stretch.prunes else range(0)
    loading_sums: dict[int, Any] = dict.fromkeys(samplers, 0.0)

    def message(group: int) -> Subtotal:
        return group, group + 1, samplers[group].message()

    def advance(iteration: int, reply: np.ndarray, group: int) -> Subtotal:
        samplers[group].step(stream(plan.settings.seed, stretch.chain, iteration, group + 1), reply)
        record(iteration, group)
        if iteration in averaged:
            loading_sums[group] += samplers[group].genes.gather("loadings")
        return message(group)

    def signal(group: int) -> Signal:
        mean, genes = loading_sums[group] / len(averaged), samplers[group].genes
        return group_signal(mean, genes.gather("precision"))

    subtotals = merge(each(message, samplers), plan.groups)
    for iteration in iterations:
        step = partial(advance, iteration, exchange(subtotals))
        subtotals = merge(each(step, samplers), plan.groups)
    return list(each(signal, samplers)) if stretch.prunes else []
