"""The engine's chain as a plain loop, for studies that fit hundreds of small matrices.

It leaves out Dask and the stores, which cost more than such a fit does. A test holds its draws to
those of `genefactor.fit`.
"""

import time
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from genefactor.model.genes import Problem
from genefactor.model.priors import PRIORS
from genefactor.model.pruning import column_strength, factors_in_use, keep_factors
from genefactor.model.variates import COORDINATOR, stream
from genefactor.settings import FitSettings, starting_factors
from genefactor.stages.fit.plan import COORDINATORS, GROUPS, STARTS, pruning_points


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
    problem = Problem(PRIORS[settings.prior], samples - 1, samples - 1, genes, settings.rho)
    factors = starting_factors(settings, problem.dof, genes, groups)

    def rng(iteration: int, role: int) -> np.random.Generator:
        return stream(settings.seed, 0, iteration, role)

    start = STARTS[settings.model]
    state, states = start(rng(0, COORDINATOR), problem, data, factors, disperse=False)
    pruned_at, draws = pruning_points(settings), []
    for done, stop in pairwise((0, *pruned_at, settings.iterations)):
        samplers = [GROUPS[settings.model](problem, *own) for own in zip(data, states, strict=True)]
        watched = range(stop, (done + stop) // 2, -2) if stop in pruned_at else range(0)
        means: list[Any] = [0] * groups
        for iteration in range(done + 1, stop + 1):
            message = sum(sampler.message() for sampler in samplers)
            coordinate = COORDINATORS[settings.model]
            state, reply, (_, rho) = coordinate(
                rng(iteration, COORDINATOR), problem, state, message
            )
            for m, sampler in enumerate(samplers):
                sampler.step(rng(iteration, m + 1), reply)
                if iteration in watched:
                    means[m] += sampler.genes.gather("loadings") / len(watched)
            if iteration in settings.kept_iterations:
                loadings = np.concatenate([sampler.draw() for sampler in samplers])
                precision = np.concatenate([s.genes.gather("precision") for s in samplers])
                draws.append((loadings * sd[:, None], sd**2 / precision, rho))
        if watched:
            strengths = [
                column_strength(mean, sampler.genes.gather("precision"), problem.dof)
                for mean, sampler in zip(means, samplers, strict=True)
            ]
            kept = factors_in_use(np.max(strengths, axis=0))
            state = keep_factors(state, kept)
            states = [keep_factors(sampler.state(), kept) for sampler in samplers]
    loadings, noise, rhos = map(np.array, zip(*draws, strict=True))
    owner = np.repeat(np.arange(groups), np.diff(bounds))
    return Chain(loadings, noise, rhos, owner, time.process_time() - began)
