"""The fit's chain, held in memory, for studies that fit hundreds of small matrices.

It leaves out Dask and the stores, which cost more than such a fit does. A test holds its draws to
those of `genefactor.fit`.
"""

import time
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from genefactor.model.start import factors_in_use, keep_factors
from genefactor.posterior.convergence import (
    WATCHED_AXES,
    has_settled,
    mixing_diagnostics,
    watched_pairs,
)
from genefactor.stages.fit.chain import (
    GroupSampler,
    Stretch,
    make_plan,
    run_stretch,
    start_chain,
)
from genefactor.stages.fit.options import FitSettings
from genefactor.stages.fit.stage import next_auto_length


@dataclass(frozen=True)
class Chain:
    """The kept draws, on the scale of the data."""

    loadings: np.ndarray  # (draws, genes, k)
    noise: np.ndarray  # (draws, genes)
    rho: np.ndarray  # (draws,)
    groups: np.ndarray  # of each gene
    iterations: int
    seconds: float  # of processor time

    def covariance(self) -> np.ndarray:
        """The posterior mean."""
        flat = np.hstack(self.loadings)
        total = flat @ flat.T
        if (self.rho < 1).any():
            coupled = np.hstack(self.loadings * np.sqrt(self.rho, dtype="f")[:, None, None])
            total = np.where(self.groups[:, None] == self.groups, total, coupled @ coupled.T)
        return total / len(self.rho) + np.diag(self.noise.mean(axis=0))

    def spread(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The posterior standard deviation of Fisher's z, for pairs of different genes."""
        return np.arctanh(self._correlations(a, b)).std(axis=0, ddof=1)

    def has_settled(self, dof: int) -> bool:
        """Whether `--iterations auto` stops here."""
        unit = self._unit()
        watched = self._correlations(*watched_pairs(unit.mean(axis=0), dof))
        axes = np.linalg.svd(unit.mean(axis=0), full_matrices=False)[0][:, :WATCHED_AXES]
        along = np.square(unit.mT @ axes).sum(axis=1)
        return has_settled(mixing_diagnostics(watched[None], along[None]))

    def _unit(self) -> np.ndarray:
        return self.loadings / np.sqrt((self.loadings**2).sum(axis=2) + self.noise)[:, :, None]

    def _correlations(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        coupling = np.where(self.groups[a] == self.groups[b], 1, self.rho[:, None])
        return coupling * [np.einsum("ij,ij->i", unit[a], unit[b]) for unit in self._unit()]


def correlation_of(covariance: np.ndarray) -> np.ndarray:
    """The same matrix with ones on its diagonal."""
    sd = np.sqrt(covariance.diagonal())
    return covariance / sd / sd[:, None]


def serial_fit(values: np.ndarray, groups: int = 1, **options: Any) -> Chain:
    """Fit samples x genes, in groups of consecutive genes, with the options of `FitSettings`."""
    began, settings = time.process_time(), FitSettings(**options)
    (samples, genes), sd = values.shape, values.std(axis=0, ddof=1)
    standard = (values - values.mean(axis=0)) / sd
    rows = (standard[1:] - standard[0] / (np.sqrt(samples) + 1)).astype(np.float32)
    bounds = np.arange(groups + 1) * genes // groups
    data = [[np.ascontiguousarray(rows[:, start:stop])] for start, stop in pairwise(bounds)]
    plan = make_plan(settings, samples - 1, genes, groups)
    plan = replace(plan, problem=replace(plan.problem, rows=samples - 1))  # no square root here
    (coordinator, states), pruned_at = start_chain(plan, 0, data), settings.pruning_points
    samplers: dict[int, GroupSampler] = {}
    draws: dict[int, tuple[np.ndarray, np.ndarray, float]] = {}
    length, owner = settings.length, np.repeat(np.arange(groups), np.diff(bounds))

    def record(iteration: int, group: int) -> None:
        if group == groups - 1:
            loadings = np.concatenate([sampler.draw() for sampler in samplers.values()])
            precision = np.concatenate([s.genes.gather("precision") for s in samplers.values()])
            draws[iteration] = loadings * sd[:, None], sd**2 / precision, coordinator.trace[-1][1]

    while True:
        stop = min(plan.next_stop(coordinator.done, pruned_at), length.iterations)
        coordinator.draws = length.kept
        for group, own in enumerate(zip(data, states, strict=True)):
            samplers[group] = plan.model.Group(plan.problem, *own)
        stretch = Stretch(
            plan, 0, range(coordinator.done + 1, stop + 1), length.kept, stop in pruned_at
        )
        signals = run_stretch(
            stretch, samplers, lambda sums: partial(coordinator.exchange, sums), record
        )
        states = [sampler.state() for sampler in samplers.values()]
        if signals:
            kept = factors_in_use(signals, samples - 1, genes)
            coordinator.state, *states = (
                keep_factors(s, kept) for s in (coordinator.state, *states)
            )
        if stop == length.iterations:
            parts = map(np.array, zip(*(draws[i] for i in length.kept), strict=True))
            chain = Chain(*parts, owner, stop, time.process_time() - began)
            longer = next_auto_length(length) if settings.iterations == "auto" else None
            if longer is None or chain.has_settled(samples - 1):
                return chain
            length = longer
