"""What follows from the data and the settings alone. Results depend on nothing else."""

import math
from dataclasses import dataclass

from genefactor.model.genes import Problem
from genefactor.model.models import MODELS, Model, factor_sets
from genefactor.model.priors import PRIORS
from genefactor.stages.fit.options import FitSettings

_MOST_AUTO_FACTORS = 100
_PRUNING_ROUNDS = 2
_SHORTEST_PRUNING_ROUND, _LONGEST_PRUNING_ROUND = 20, 100
_SHORTEST_WINDOW, _LONGEST_WINDOW = 20, 250
_WORK_PER_WINDOW = 4e11  # multiply-adds in one product: tens of seconds between checkpoints


@dataclass(frozen=True)
class Plan:
    """The settings and sizes that every worker needs."""

    settings: FitSettings
    problem: Problem
    factors: int  # in each group, at the start
    groups: int

    @property
    def model(self) -> Model:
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


def make_plan(settings: FitSettings, dof: int, genes: int, groups: int) -> Plan:
    """The plan for a matrix with `dof` independent samples."""
    factors = _starting_factors(settings, dof, genes, groups)
    rows = genes if MODELS[settings.model].SHARES_FACTORS and dof > genes + factors else dof
    problem = Problem(PRIORS[settings.prior], dof, rows, genes, settings.rho)
    return Plan(settings, problem, factors, groups)


def _starting_factors(settings: FitSettings, dof: int, genes: int, groups: int) -> int:
    """How many factors each group starts with. `auto` is generous: spare ones cost only time."""
    sets = factor_sets(settings.model, groups)
    if settings.factors == "auto":
        wanted = min(dof // 2, genes // sets // 2, _MOST_AUTO_FACTORS)
    else:
        wanted = math.ceil(int(settings.factors) / sets)
    return max(min(wanted, dof - 2, genes // sets), 1)


def pruning_points(settings: FitSettings) -> tuple[int, ...]:
    """The iterations, all within the burn-in, after which spare factors are dropped."""
    length = min(settings.length.burn_in // _PRUNING_ROUNDS, _LONGEST_PRUNING_ROUND)
    if settings.factors != "auto" or length < _SHORTEST_PRUNING_ROUND:
        return ()
    return tuple(range(length, _PRUNING_ROUNDS * length + 1, length))
