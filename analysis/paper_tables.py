"""Tables 1 and 2 of Sabnis et al., with the joint model and five baselines beside them.

    python -m analysis.paper_tables [--full] [--prior mgp]

Five replicates of the default length, or with --full the paper's 20 of 10,000. Times are seconds of
processor time on one thread, without Dask.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.linalg import eigsh
from sklearn.covariance import ledoit_wolf
from sklearn.decomposition import FactorAnalysis
from threadpoolctl import threadpool_limits

from analysis.serial import serial_fit
from analysis.verdict import at_most, verdict
from genefactor.model.simulate import paper_design
from genefactor.stages.fit.options import PRIORS, FitSettings

FULL_LENGTH = {"iterations": 10_000, "burn_in": 4_000, "thin": 10}
GROUPS = (1, 3, 6)
# The paper's mean operator-norm errors for each of GROUPS, by (samples, genes, factors).
PUBLISHED = {
    (100, 2016, 36): (37.80, 40.83, 41.93),
    (100, 1008, 24): (33.08, 35.65, 36.67),
    (100, 504, 12): (30.37, 33.19, 34.21),
    (100, 252, 6): (25.88, 27.66, 28.67),
    (200, 2016, 36): (36.77, 39.84, 41.44),
    (200, 1008, 24): (27.52, 29.41, 30.42),
    (200, 504, 12): (21.90, 22.50, 24.08),
    (200, 252, 6): (18.17, 19.63, 20.64),
}
HEADLINE = (100, 2016, 36)
BASELINES: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "sample": lambda values, _: np.cov(values.T, dtype=np.float32),
    "diagonal": lambda values, _: np.diag(values.var(axis=0, ddof=1)),
    "0.5 I": lambda values, _: 0.5 * np.eye(values.shape[1]),
    "Ledoit-Wolf": lambda values, _: ledoit_wolf(values)[0],
    "factor analysis": lambda values, k: FactorAnalysis(k).fit(values).get_covariance(),
}


def operator_norm(matrix: Any) -> float:
    """The largest eigenvalue in size, of a symmetric matrix or operator."""
    start = np.random.default_rng(0).standard_normal(matrix.shape[0]).astype(matrix.dtype)
    return float(abs(eigsh(matrix, 1, v0=start, tol=1e-3, return_eigenvectors=False)[0]))


def replicate(cell: tuple[int, int, int], seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Data of one cell of the tables, and their true covariance."""
    rng = np.random.default_rng(seed)
    truth = paper_design(rng, *cell[1:])
    return truth.sample(rng, cell[0]), truth.covariance()


def _estimates(values: np.ndarray, k: int, options: dict[str, Any]) -> Iterator[tuple[Any, ...]]:
    for groups in GROUPS:
        chain = serial_fit(values, groups, model="split", factors=k, **options)
        yield f"split, g = {groups}", chain.covariance(), chain.seconds
    chain = serial_fit(values, factors=k, **options)
    yield "joint", chain.covariance(), chain.seconds
    for name, estimate in BASELINES.items():
        began = time.process_time()
        yield name, estimate(values, k), time.process_time() - began


def _cell(cell: tuple[int, int, int], replicates: int, options: dict[str, Any]) -> pd.DataFrame:
    rows = []
    for seed in range(replicates):
        values, truth = replicate(cell, seed)
        for name, estimate, seconds in _estimates(values, cell[2], options):
            error = (estimate - truth).astype(np.float32)
            sizes = np.abs(error)
            measures = operator_norm(error), (sizes**2).mean(), sizes.mean(), sizes.max()
            rows.append((name, *measures, seconds))
    columns = ["method", "operator", "squared", "mean_abs", "largest_abs", "seconds"]
    by_method = pd.DataFrame(rows, columns=columns).groupby("method", sort=False)
    table = by_method.mean().assign(operator_sd=by_method["operator"].std())
    return table.assign(paper=pd.Series(PUBLISHED[cell], table.index[: len(GROUPS)]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--prior", choices=PRIORS, default=FitSettings.prior)
    arguments, errors = parser.parse_args(), {}
    options = {"prior": arguments.prior, **(FULL_LENGTH if arguments.full else {})}
    for cell in PUBLISHED:
        table = _cell(cell, 20 if arguments.full else 5, options)
        errors[cell] = table["operator"]
        print("\nn = {}, p = {}, k = {}".format(*cell))
        print(table.to_string(float_format="{:.4g}".format, na_rep=""), flush=True)
    joint = errors[HEADLINE]["joint"] / PUBLISHED[HEADLINE][0]
    split = errors[HEADLINE]["split, g = 6"] / PUBLISHED[HEADLINE][2]
    share = f"share of the paper's error at {HEADLINE}"
    return verdict(
        at_most(f"joint's {share}", joint, 0.4) | at_most(f"split's (g = 6) {share}", split, 0.86)
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
