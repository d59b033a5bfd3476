"""Joint-distribution tests (Geweke, 2004) of every model and prior, and of broken samplers.

    python -m analysis.geweke [--chains 600]

A chain starts from the prior, then alternates between drawing data from the model and one
iteration of the sampler. If every conditional is right, its parameters keep the prior's
distribution. Many short independent chains give exact standard errors, which one long chain does
not. The prior is drawn here from its definition, without any of the sampler's code.
"""

import argparse
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np

from analysis.verdict import verdict
from genefactor.model import distributions, genes, joint, split
from genefactor.model.distributions import HORSESHOE, MGP, SPIKE_SLAB, Prior
from genefactor.model.genes import Problem, State
from genefactor.stages.fit.chain import MODELS

GENES, FACTORS, STEPS = 6, 3, 8
LIMIT = 4.0  # on |z|: a correct sampler exceeds it in one of 20 statistics once in 800 runs
_PARTS = (slice(0, 3), slice(3, 6))
_SHARED = {"noise": (4.0, 3.0), "relevance": (4.0, 3.0)}
MILD = {
    "mgp": Prior(MGP, (4.0, 3.0), (5.0, 4.0), **_SHARED),
    "horseshoe": Prior(HORSESHOE, **_SHARED),
    "spike-slab": Prior(SPIKE_SLAB, (4.0, 3.0), (2.0, 1.5), **_SHARED),
}


@dataclass(frozen=True)
class Case:
    """A sampler to test. With `root`, it sees only a square root of YᵀY."""

    model: str
    prior: str
    root: bool = False

    @property
    def problem(self) -> Problem:
        dof = 14 if self.root else 6
        return Problem(MILD[self.prior], dof, GENES if self.root else dof, GENES)


CASES = [Case(model, prior) for model in ("joint", "split") for prior in MILD]
CASES.append(Case("joint", "mgp", root=True))


def _noise_precision_too_small() -> AbstractContextManager[Any]:
    sweep = genes.sweep
    return patch.object(
        genes, "sweep", lambda *given: sweep(*given[:6], 0.9 * given[6], *given[7:])
    )


def _scale_move_without_jacobian() -> AbstractContextManager[Any]:
    return patch.object(
        joint, "scale_move", lambda *given: distributions.scale_move(*given[:-1], 1)
    )


def _extra_gene_in_columns() -> AbstractContextManager[Any]:
    def update(*given: Any) -> np.ndarray:
        return distributions.update_columns(*given[:-1], given[-1] + 1)

    return patch.object(split, "update_columns", update)


def _no_wishart_rows() -> AbstractContextManager[Any]:
    return patch.object(joint, "wishart_root", lambda rng, dof, size: np.zeros((0, size), "f"))


BROKEN: dict[str, tuple[Case, Callable[[], AbstractContextManager[Any]]]] = {
    "noise precisions a tenth too small": (Case("joint", "mgp"), _noise_precision_too_small),
    "wrong Jacobian in the scale move": (Case("joint", "spike-slab"), _scale_move_without_jacobian),
    "column scales count a gene too many": (Case("split", "horseshoe"), _extra_gene_in_columns),
    "the rows a root leaves out are ignored": (Case("joint", "mgp", True), _no_wishart_rows),
}


def z_scores(case: Case, chains: int, seed: int = 0) -> dict[str, float]:
    """For each statistic, the chains' mean less the prior's, in standard errors."""
    rng, problem = np.random.default_rng(seed), case.problem
    seen, direct = [], []
    for _ in range(chains):
        state, groups = _from_prior(rng, case)
        along = []
        for _ in range(STEPS):
            data = _data(rng, problem, state, groups)
            held = np.linalg.qr(data, mode="r") if case.root else data
            state, groups = _iterate(rng, case, state, groups, held.astype(np.float32))
            along.append((state, groups, data))
        seen.append([_statistics(*point) for point in along[1::2]])
        for _ in range(3):
            state, groups = _from_prior(rng, case)
            direct.append(_statistics(state, groups, _data(rng, problem, state, groups)))
    ours = np.array([[list(point.values()) for point in chain] for chain in seen]).mean(axis=1)
    theirs = np.array([list(point.values()) for point in direct])
    error = np.sqrt(ours.var(axis=0) / len(ours) + theirs.var(axis=0) / len(theirs))
    scores = (ours.mean(axis=0) - theirs.mean(axis=0)) / np.maximum(error, 1e-6)
    return dict(zip(direct[0], scores.tolist(), strict=True))


def _iterate(
    rng: np.random.Generator, case: Case, state: State, groups: list[State], data: np.ndarray
) -> tuple[State, list[State]]:
    problem = case.problem
    samplers = [
        MODELS[case.model].Group(problem, [np.ascontiguousarray(data[:, part])], group)
        for part, group in zip(_PARTS, groups, strict=True)
    ]
    message = samplers[0].message() + samplers[1].message()
    state, reply, _ = MODELS[case.model].coordinate(rng, problem, state, message)
    for sampler in samplers:
        sampler.step(rng, reply)
    return state, [sampler.state() for sampler in samplers]


def _from_prior(rng: np.random.Generator, case: Case) -> tuple[State, list[State]]:
    prior = MILD[case.prior]
    if case.model == "split":
        point = rng.integers(split.GRID)
        proposal = point + rng.choice([-1, 1]) * rng.integers(1, 6)
        rho = np.array([point, proposal if 0 <= proposal < split.GRID else point]) / split.GRID
        own = [_columns(rng, prior) for _ in _PARTS]
        groups = [{**_genes(rng, prior, each), "columns": each, "rho": rho} for each in own]
        return {"rho": rho, "factors": np.array([FACTORS])}, groups
    columns, order = _columns(rng, prior), -(-FACTORS // 2)
    gamma = rng.standard_normal((FACTORS, order)) / np.sqrt(_gamma(rng, prior.relevance, order))
    return {"columns": columns, "gamma": gamma}, [_genes(rng, prior, columns) for _ in _PARTS]


def _gamma(rng: np.random.Generator, hyper: tuple[float, float], size: Any) -> np.ndarray:
    return rng.gamma(hyper[0], 1 / hyper[1], size)


def _columns(rng: np.random.Generator, prior: Prior) -> np.ndarray:
    share = np.full(FACTORS, 0.5)
    if prior.kind == MGP:
        deltas = [_gamma(rng, prior.first, 1), _gamma(rng, prior.later, FACTORS - 1)]
        tau = np.concatenate(deltas).cumprod()
    elif prior.kind == HORSESHOE:
        tau = rng.standard_cauchy(FACTORS) ** -2
    else:
        tau, share = _gamma(rng, prior.first, FACTORS), rng.beta(*prior.later, FACTORS)
    return np.log([tau, share / (1 - share)])


def _genes(rng: np.random.Generator, prior: Prior, columns: np.ndarray) -> State:
    shape, (tau, odds) = (FACTORS, GENES // 2), np.exp(columns)[:, :, None]
    local, included = np.ones(shape), np.ones(shape)
    if prior.kind == MGP:
        local = _gamma(rng, (1.5, 1.5), shape)
    elif prior.kind == HORSESHOE:
        local = rng.standard_cauchy(shape) ** -2
    else:
        included = rng.random(shape) < odds / (1 + odds)
    loadings = included * rng.standard_normal(shape) / np.sqrt(local * tau)
    return {"loadings": loadings, "local": local, "precision": _gamma(rng, prior.noise, shape[1])}


def _covariance(state: State, groups: list[State]) -> np.ndarray:
    loadings = np.hstack([group["loadings"] for group in groups]).astype(np.float64)
    if "gamma" in state:
        common = loadings.T @ (np.eye(FACTORS) + state["gamma"] @ state["gamma"].T) @ loadings
    else:
        common = loadings.T @ loadings
        common[_PARTS] *= state["rho"][0]
        common[_PARTS[::-1]] *= state["rho"][0]
    return common + np.diag(1 / np.concatenate([group["precision"] for group in groups]))


def _data(
    rng: np.random.Generator, problem: Problem, state: State, groups: list[State]
) -> np.ndarray:
    root = np.linalg.cholesky(_covariance(state, groups))
    return rng.standard_normal((problem.dof, GENES)) @ root.T


def _statistics(state: State, groups: list[State], data: np.ndarray) -> dict[str, float]:
    """Functions with light tails, of the parameters and of their fit to the data."""
    covariance, owner = _covariance(state, groups), state if "gamma" in state else groups[0]
    sd, (log_tau, log_odds) = np.sqrt(covariance.diagonal()), owner["columns"]
    correlation = covariance / sd / sd[:, None]
    loadings, local, precision = (
        np.hstack([group[name] for group in groups]) for name in ("loadings", "local", "precision")
    )
    standard = loadings[:, :3] ** 2 * local[:, :3] * np.exp(log_tau)[:, None]
    distances = (data.T * np.linalg.solve(covariance, data.T)).mean()
    coupling = np.log((state["gamma"] ** 2).sum()) if "gamma" in state else state["rho"][0]
    found = {
        "ln τ, first": log_tau[0],
        "ln τ, last": log_tau[-1],
        "spread of ln τ": np.abs(log_tau).mean(),
        "odds of inclusion": log_odds.mean(),
        "zero loadings": (loadings == 0).mean(),
        "size of loadings": np.tanh(np.abs(loadings)).mean(),
        "loadings over their scale": np.log1p(standard).mean(),
        "ln φ": np.log(local).mean(),
        "spread of ln φ": np.abs(np.log(local)).mean(),
        "noise precision": np.log(precision).mean(),
        "spread of noise precision": np.abs(np.log(precision)).mean(),
        "variance": np.log(sd).mean(),
        "correlation within groups": np.abs(correlation[:3, :3]).mean(),
        "correlation between groups": np.abs(correlation[_PARTS]).mean(),
        "fit to the data": np.log(distances),
        "agreement between groups": (correlation * np.sign(data.T @ data))[_PARTS].mean(),
        "ρ, or the size of Γ": coupling,
        "its square": coupling**2,
    }
    return {name: float(value) for name, value in found.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, default=600)
    chains, passed = parser.parse_args().chains, True
    trials = [("correct", case, nullcontext) for case in CASES]
    for name, case, breaking in trials + [(name, *rest) for name, rest in BROKEN.items()]:
        with breaking():
            scores = z_scores(case, chains if name == "correct" else chains // 2)
        worst = max(scores, key=lambda statistic: abs(scores[statistic]))
        passed &= (abs(scores[worst]) < LIMIT) == (name == "correct")
        label = f"{case.model}, {case.prior}{', root' * case.root}"
        print(f"{label:<20}{name:<41}largest |z| {abs(scores[worst]):5.1f} ({worst})", flush=True)
    return verdict({f"correct samplers below {LIMIT}, and broken ones above": passed})


if __name__ == "__main__":
    sys.exit(main())
