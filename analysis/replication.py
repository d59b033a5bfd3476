"""Real cohorts, fitted on half their samples and checked on the other half.

python -m analysis.replication [--source ../shared/data] [--genes 3000]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular
from sklearn.covariance import ledoit_wolf
from sklearn.decomposition import FactorAnalysis
from threadpoolctl import threadpool_limits

import genefactor
from analysis.coverage import quiet_run
from analysis.serial import correlation_of
from analysis.verdict import verdict
from genefactor.progress import ignore
from genefactor.results import Results
from genefactor.store.expression import open_expression
from genefactor.store.layout import EXPRESSION_STORE

COHORTS = {
    "colorectal": "tcga_coadread_log2.h5ad",
    "leukaemia": "all_chiaretti_rma.h5ad",
    "lymphoblastoid": "lcl_montpick_counts.h5ad",
}
_RIVAL_FACTORS = (5, 10, 20, 40, 80)


def prepared_values(file: Path, genes: int) -> np.ndarray:
    """The most variable genes of a cohort, normalised and standardised."""
    with tempfile.TemporaryDirectory() as folder:
        genefactor.prepare(file, folder, top_genes=genes, listener=ignore)
        expression = open_expression(Path(folder, EXPRESSION_STORE))
        return expression.columns(np.arange(expression.n_genes))


def halves(source: Path, cohort: str, genes: int) -> tuple[np.ndarray, np.ndarray]:
    """Two random halves of the most variable genes, both scaled by the first half."""
    values = prepared_values(source / "cohorts" / COHORTS[cohort], genes)
    values = np.random.default_rng(0).permutation(values)
    values = (values - values[::2].mean(axis=0)) / values[::2].std(axis=0, ddof=1)
    return values[::2], values[1::2]


def held_out(covariance: np.ndarray, values: np.ndarray) -> float:
    """The mean log density of samples, per gene."""
    root = cholesky(covariance, lower=True)
    whitened = solve_triangular(root, values.T, lower=True)
    return float(-np.log(root.diagonal()).mean() - ((whitened**2).mean() + np.log(2 * np.pi)) / 2)


def _check(results: Results, first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    posterior = results.posterior
    analysed = posterior.genes.astype(int)
    first, second = first[:, analysed], second[:, analysed]
    own, other = (np.corrcoef(half.T, dtype=np.float32) for half in (first, second))
    covariance = posterior.covariance().to_numpy(np.float32)
    shrunk = ledoit_wolf(first)[0]
    tight = np.nonzero(np.triu(own, 1) > 0.9)
    estimated = posterior.pairs(*(posterior.genes[side] for side in tight))["correlation"]
    rivals = (
        FactorAnalysis(k, tol=0.5).fit(first).get_covariance().astype(np.float32)
        for k in _RIVAL_FACTORS
        if k < len(first) / 2
    )
    pearson_error = np.linalg.norm(own - other)
    return {
        "samples fitted": len(first),
        "factors": posterior.diagnostics["factors"],
        "weakest factor / mean": posterior.diagnostics["weakest_factor"],
        "R-hat": posterior.diagnostics["r_hat"]["correlations"],
        "error / Pearson's": np.linalg.norm(correlation_of(covariance) - other) / pearson_error,
        "Ledoit-Wolf's / Pearson's": np.linalg.norm(correlation_of(shrunk) - other) / pearson_error,
        "pairs above 0.9": len(estimated),
        "within 0.15": (np.abs(estimated - own[tight]) <= 0.15).mean(),
        "log-likelihood": held_out(covariance, second),
        "best factor analysis": max(held_out(rival, second) for rival in rivals),
        "Ledoit-Wolf": held_out(shrunk, second),
        "independent genes": held_out(np.eye(len(own), dtype=np.float32), second),
    }


def _partial(results: Results) -> dict[str, float]:
    """What the default threshold of --measure partial leaves."""
    return {
        "partial: edges": len(results.edges),
        "partial: median edge": results.edges["correlation"].median(),
        "partial: genes in modules": (results.modules["module"] > 0).mean(),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", type=Path, default=Path("../shared/data"))
    parser.add_argument("--genes", type=int, default=3000)
    arguments, found = parser.parse_args(), {}
    for cohort in COHORTS:
        first, second = halves(arguments.source, cohort, arguments.genes)
        with tempfile.TemporaryDirectory() as folder:
            found[cohort] = _check(quiet_run(first, folder), first, second)
            found[cohort] |= _partial(quiet_run(first, folder, measure="partial"))
    table = pd.DataFrame(found)
    print(table.to_string(float_format="{:.5g}".format))
    checks = {
        "error no worse than Pearson's": table.loc["error / Pearson's"].max() <= 1,
        "95% of pairs above 0.9 within 0.15": table.loc["within 0.15"].min() >= 0.95,
    }
    return verdict(checks)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
