"""What a model must provide for the sampler to run it. The modules `joint` and `split` do."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from genefactor.model import joint, split
from genefactor.model.genes import Genes, Map, Panels, Problem, State


class GroupSampler(Protocol):
    """The Gibbs updates of one group of genes."""

    genes: Genes

    def message(self) -> np.ndarray:
        """This group's term of the sum that the coordinator needs. Call it before each step."""

    def step(self, rng: np.random.Generator, reply: np.ndarray) -> None:
        """Draw this group's parameters, given the coordinator's reply."""

    def draw(self) -> np.ndarray:
        """L, (genes, k), such that L Lᵀ plus the noise variances is the group's covariance."""

    def state(self) -> State:
        """The checkpoint from which an equal sampler can be made."""


class Model(Protocol):
    """A factor model whose groups meet only through a sum of messages and one reply."""

    SHARES_FACTORS: bool  # else each group has its own, coupled to the others' by ρ

    @property
    def Group(self) -> Callable[[Problem, Panels, State], GroupSampler]:
        """Makes a group's sampler from its data and its state."""

    def start(
        self,
        rng: np.random.Generator,
        problem: Problem,
        data: Sequence[Panels],
        k: int,
        *,
        disperse: bool,
        each: Map = map,
    ) -> tuple[State, list[State]]:
        """The first state of the coordinator, and of each group. `each` shares out the work."""

    def coordinate(
        self, rng: np.random.Generator, problem: Problem, state: State, message: np.ndarray
    ) -> tuple[State, np.ndarray, tuple[float, float]]:
        """From the groups' summed message: the next state, the reply, and (log-likelihood, ρ)."""


MODELS: dict[str, Model] = {"joint": joint, "split": split}


def factor_sets(model: str, groups: int) -> int:
    """How many separate sets of factors the model has: one for all groups, or one for each."""
    return 1 if MODELS[model].SHARES_FACTORS else groups
