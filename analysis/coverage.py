"""Whether intervals and edges mean what they say, on simulations with a known covariance.

    python -m analysis.coverage

Intervals come from default fits; false edges and modules in pure noise from whole default runs.
"""

import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import genefactor
from analysis.serial import correlation_of
from analysis.verdict import verdict
from genefactor.model.simulate import Truth, dense_design, paper_design, planted_modules
from genefactor.posterior.pairs import fisher_z
from genefactor.progress import ignore
from genefactor.results import Results
from genefactor.stages.network.options import BULK_THRESHOLD

GENES, _PAIRS = 1000, 4000
_QUIET: dict[str, Any] = {"normalize": "none", "threads": 1, "listener": ignore}
Design = Callable[[np.random.Generator], Truth]


def planted(rng: np.random.Generator, size: int = 100, strength: float = 1.0) -> Truth:
    """Eight modules. At a strength of 1, their genes correlate at about 0.5."""
    truth = planted_modules(rng, GENES, [size] * 8)
    return replace(truth, loadings=strength * truth.loadings)


DESIGNS: dict[str, tuple[Design, int]] = {
    "planted": (planted, 200),
    "planted, loadings x 0.6": (partial(planted, strength=0.6), 200),
    "planted, n = 50": (planted, 50),
    "planted, 20 genes each, n = 30": (partial(planted, size=20), 30),
    "the paper's, k = 24, n = 100": (lambda rng: paper_design(rng, GENES, 24), 100),
    "dense, n = 100": (lambda rng: dense_design(rng, GENES, 10), 100),
}


def measure(design: Design, samples: int, seed: int) -> dict[str, float]:
    """Coverage of 95% intervals for three kinds of pair, and the error of the estimates."""
    rng = np.random.default_rng(seed)
    truth = design(rng)
    values = truth.sample(rng, samples)
    posterior = genefactor.fit(_named(values), **_QUIET)
    estimate, true = posterior.correlation().to_numpy(), correlation_of(truth.covariance())
    found = {}
    kinds = {
        "true edges": np.abs(true) > BULK_THRESHOLD,
        "estimated edges": np.abs(estimate) > BULK_THRESHOLD,
        "all pairs": np.ones(true.shape, bool),
    }
    for kind, wanted in kinds.items():
        a, b = rng.permutation(np.argwhere(np.triu(wanted, 1)))[:_PAIRS].T
        z, spread = z_and_error(posterior.pairs(a, b))
        error = z - np.arctanh(true[a, b])
        found[kind] = (np.abs(error) <= 1.96 * spread).mean()
        found.setdefault("bias on true edges", (error * np.sign(true[a, b])).mean())
    pearson = np.corrcoef(values.T)
    found["error / Pearson's"] = np.linalg.norm(estimate - true) / np.linalg.norm(pearson - true)
    return {**found, "factors": posterior.diagnostics["factors"]}


def quiet_run(values: np.ndarray | pd.DataFrame, folder: str, **options: Any) -> Results:
    """A run on values that need no normalisation. Unnamed genes are named by their column."""
    return genefactor.run(_named(values), folder, **_QUIET, **options)


def ends_of(edges: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The columns of each edge's genes, in a `quiet_run` on unnamed genes."""
    return edges["gene_a"].astype(int).to_numpy(), edges["gene_b"].astype(int).to_numpy()


def z_and_error(pairs: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Fisher's z of each estimate, and the standard error that its interval implies."""
    z, lower, upper = fisher_z(pairs[["correlation", "lower", "upper"]].to_numpy(float)).T
    return z, (upper - lower) / 3.92


def _named(values: np.ndarray | pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(values).rename(index=str, columns=str)


def _false_share(design: Design, samples: int) -> float:
    """The share of a default run's edges whose true correlation is below the threshold."""
    rng = np.random.default_rng(0)
    truth = design(rng)
    with tempfile.TemporaryDirectory() as folder:
        a, b = ends_of(quiet_run(truth.sample(rng, samples), folder).edges)
    return (correlation_of(truth.covariance())[a, b] <= BULK_THRESHOLD).mean()


def _modules_in_noise(samples: int, heavy: bool) -> int:
    rng, shape = np.random.default_rng(samples), (samples, GENES)
    values = rng.standard_t(3, shape) if heavy else rng.standard_normal(shape)
    with tempfile.TemporaryDirectory() as folder:
        results = quiet_run(values, folder)
    count = results.eigengenes.shape[1]
    kind = "Student's t" if heavy else "Normal"
    print(f"{kind} noise, n = {samples}: {len(results.edges)} edges, {count} modules", flush=True)
    return count


def main() -> int:
    means = {}
    for name, design in DESIGNS.items():
        # A module's pairs share one factor's sampling error, so one replicate says little.
        seeds = range(8 if name == "planted" else 3)
        found = pd.DataFrame([measure(*design, seed) for seed in seeds])
        lowest, highest = found["true edges"].agg(["min", "max"])
        means[name] = {**found.mean(), "lowest": lowest, "highest": highest}
    print(pd.DataFrame(means).T.round(3).to_string(), flush=True)
    false = {}
    for name in ("planted", "planted, loadings x 0.6", "dense, n = 100"):
        false[name] = _false_share(*DESIGNS[name])
        print(f"False edges at --fdr 0.05, {name}: {false[name]:.2%}", flush=True)
    modules = sum(_modules_in_noise(n, heavy) for heavy in (False, True) for n in (12, 100))
    checks = {
        "planted coverage from 0.90 to 0.98": 0.9 <= means["planted"]["true edges"] <= 0.98,
        "planted error at most 0.35 of Pearson's": means["planted"]["error / Pearson's"] <= 0.35,
        "planted false edges at most 5%": false["planted"] <= 0.05,
        "no module in noise": modules == 0,
    }
    return verdict(checks)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
