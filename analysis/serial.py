"""The fit's chain, held in memory, for studies that fit hundreds of small matrices.

It leaves out Dask and the stores, which cost more than such a fit does. A test holds its draws to
those of `genefactor.fit`.
"""

import time
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from genefactor.model.models import GroupSampler
from genefactor.model.pruning import factors_in_use, keep_factors
from genefactor.model.variates import COORDINATOR, stream
from genefactor.settings import FitSettings
from genefactor.stages.fit.chain import Coordinator, Stretch, run_stretch
from genefactor.stages.fit.plan import make_plan, pruning_points


@dataclass(frozen=True)
class Chain:
    """The kept draws, on the scale of the data."""

    loadings: np.ndarray  # (draws, genes, k)
    noise: np.ndarray  # (draws, genes)
    rho: np.ndarray  # (draws,)
    groups: np.ndarray  # of each gene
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
        values = []
        for loadings, noise, rho in zip(self.loadings, self.noise, self.rho, strict=True):
            unit = loadings / np.sqrt((loadings**2).sum(axis=1) + noise)[:, None]
            coupling = np.where(self.groups[a] == self.groups[b], 1, rho)
            values.append(np.arctanh(coupling * np.einsum("ij,ij->i", unit[a], unit[b])))
        return np.std(values, axis=0, ddof=1)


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
    rng = stream(settings.seed, 0, 0, COORDINATOR)
    state, states = plan.model.start(rng, plan.problem, data, plan.factors, disperse=False)
    coordinator, pruned_at = Coordinator(plan, 0, 0, state), pruning_points(settings)
    samplers: dict[int, GroupSampler] = {}
    draws = []

    def record(iteration: int, group: int) -> None:
        if iteration in settings.kept_iterations and group == groups - 1:
            loadings = np.concatenate([sampler.draw() for sampler in samplers.values()])
            precision = np.concatenate([s.genes.gather("precision") for s in samplers.values()])
            draws.append((loadings * sd[:, None], sd**2 / precision, coordinator.trace[-1][1]))

    for stop in (*pruned_at, settings.iterations):
        for group, own in enumerate(zip(data, states, strict=True)):
            samplers[group] = plan.model.Group(plan.problem, *own)
        stretch = Stretch(plan, 0, range(coordinator.done + 1, stop + 1), stop in pruned_at)
        if signals := run_stretch(stretch, samplers, coordinator.exchange, record):
            kept = factors_in_use(signals, samples - 1, genes)
            coordinator.state = keep_factors(coordinator.state, kept)
            states = [keep_factors(sampler.state(), kept) for sampler in samplers.values()]
    loadings, noise, rhos = map(np.array, zip(*draws, strict=True))
    owner = np.repeat(np.arange(groups), np.diff(bounds))
    return Chain(loadings, noise, rhos, owner, time.process_time() - began)
