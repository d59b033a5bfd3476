"""One Markov chain: its plan and its loop. It knows nothing of Dask or of files.

The plan follows from the data and the settings alone, and messages are summed over a fixed binary
tree of the groups, so that no result, nor its rounding, follows the workers.
"""

import math
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from genefactor.model import joint, split
from genefactor.model.distributions import COORDINATOR, PRIORS, mirrored_normals, stream
from genefactor.model.genes import Map, Panels, Problem, State
from genefactor.model.start import AVERAGED_ITERATIONS, Signal, group_signal
from genefactor.stages.fit.options import FitSettings, most_factors_of_cells

# Each has `start`, `coordinate` and `Group`: groups meet only through summed messages and a reply.
MODELS = {"joint": joint, "split": split}
GroupSampler = joint.Group | split.Group

_MOST_AUTO_FACTORS = 100
_SHORTEST_WINDOW, _LONGEST_WINDOW = 20, 250
_WORK_PER_WINDOW = 4e11  # multiply-adds in one product: tens of seconds between checkpoints

Subtotal = tuple[int, int, np.ndarray]  # the sum over groups start <= m < stop

# Sends some groups' messages. What it returns gives the coordinator's reply, once that is made.
Exchange = Callable[[list[Subtotal]], Callable[[], np.ndarray]]


@dataclass(frozen=True)
class Plan:
    """The settings and sizes that every worker needs."""

    settings: FitSettings
    problem: Problem
    factors: int  # in each group, at the start
    groups: int

    @property
    def model(self) -> ModuleType:
        """The updates of the model that the settings name."""
        return MODELS[self.settings.model]

    @property
    def uses_root(self) -> bool:
        """Whether the groups hold a square root of YᵀY in place of Y."""
        return self.problem.rows < self.problem.dof

    def next_stop(self, done: int, pruned_at: tuple[int, ...]) -> int:
        """Where the window that follows iteration `done` ends, if the chain goes so far."""
        work = self.problem.rows * self.problem.genes * self.factors
        length = min(max(math.floor(_WORK_PER_WINDOW / work), _SHORTEST_WINDOW), _LONGEST_WINDOW)
        pruning = [stop for stop in pruned_at if stop > done]
        return pruning[0] if pruning else done + length


def make_plan(
    settings: FitSettings, dof: int, genes: int, groups: int, cells: bool = False
) -> Plan:
    """The plan for a matrix with `dof` independent samples."""
    factors = _starting_factors(settings, dof, genes, groups, cells)
    rows = genes if settings.model == "joint" and dof > genes + factors else dof
    problem = Problem(PRIORS[settings.prior], dof, rows, genes, settings.rho)
    return Plan(settings, problem, factors, groups)


def _starting_factors(settings: FitSettings, dof: int, genes: int, groups: int, cells: bool) -> int:
    """How many factors each group starts with. `auto` is generous: spare ones cost only time."""
    sets = settings.factor_sets(groups)
    if settings.factors == "auto":
        wanted = min(dof // 2, genes // sets // 2, _MOST_AUTO_FACTORS)
        if cells:
            wanted = min(wanted, most_factors_of_cells(dof))
    else:
        wanted = math.ceil(int(settings.factors) / sets)
    return max(min(wanted, dof - 2, genes // sets), 1)


def merge(subtotals: Iterable[Subtotal], groups: int) -> list[Subtotal]:
    """Add consecutive subtrees wherever they are siblings. All groups together give one total.

    Terms that can be written to are used up.
    """
    stack: list[Subtotal] = []
    for start, stop, total in subtotals:
        while stack:
            left, _, other = stack[-1]
            size = 2 * (start - left)
            if left % size or stop != min(left + size, groups):
                break
            reused = total if total.flags.writeable else None
            start, total = stack.pop()[0], np.add(other, total, out=reused)
        stack.append((start, stop, total))
    return stack


class Coordinator:
    """Draws what the groups share: the factors, and their covariance or ρ."""

    def __init__(
        self, plan: Plan, chain: int, done: int, state: State, draws: Container[int] = ()
    ) -> None:
        self.draws = draws  # the iterations that are kept
        self._plan, self._chain, self.done, self.state = plan, chain, done, state
        self.trace: list[tuple[float, float]] = []  # each iteration's log-likelihood and ρ

    def exchange(self, subtotals: list[Subtotal]) -> np.ndarray:
        """One iteration's reply to the messages of all groups."""
        plan = self._plan
        ((_, _, message),) = merge(sorted(subtotals, key=lambda part: part[0]), plan.groups)
        if not np.isfinite(message).all():
            raise FloatingPointError("the groups' message is not finite")
        key, for_draw = (plan.settings.seed, self._chain, self.done + 1), None
        if self.done + 1 in self.draws and "gamma" in self.state:
            for_draw = mirrored_normals(*key, len(self.state["gamma"]))
        self.state, reply, trace = plan.model.coordinate(
            stream(*key, COORDINATOR), plan.problem, self.state, message, for_draw
        )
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
    draws: Container[int]  # those that are kept
    prunes: bool  # whether spare factors are dropped after the last


def run_stretch(
    stretch: Stretch,
    samplers: dict[int, GroupSampler],
    exchange: Exchange,
    record: Callable[[int, int], None],
    each: Map = map,
) -> list[Signal]:
    """Advance consecutive groups. Returns each one's signal, if the stretch prunes.

    `record(iteration, group)` follows each step that is kept, while the coordinator has its turn.
    `each` maps over the groups.
    """
    plan, iterations = stretch.plan, stretch.iterations
    averaged = iterations[-AVERAGED_ITERATIONS:] if stretch.prunes else range(0)
    loading_sums: dict[int, Any] = dict.fromkeys(samplers, 0.0)

    def message(group: int) -> Subtotal:
        return group, group + 1, samplers[group].message()

    def advance(iteration: int, reply: np.ndarray, group: int) -> Subtotal:
        samplers[group].step(streams[group], reply)
        if iteration in averaged:
            loading_sums[group] += samplers[group].genes.gather("loadings")
        return message(group)

    def signal(group: int) -> Signal:
        mean, genes = loading_sums[group] / len(averaged), samplers[group].genes
        return group_signal(mean, genes.gather("precision"))

    awaited = exchange(merge(each(message, samplers), plan.groups))
    for iteration in iterations:
        # Made together, while their code is in cache and the coordinator has its turn.
        key = plan.settings.seed, stretch.chain, iteration
        streams = {group: stream(*key, group + 1) for group in samplers}
        subtotals = merge(each(partial(advance, iteration, awaited()), samplers), plan.groups)
        recording = each(partial(record, iteration), samplers) if iteration in stretch.draws else ()
        if iteration < iterations[-1]:
            awaited = exchange(subtotals)
        list(recording)
    return list(each(signal, samplers)) if stretch.prunes else []
