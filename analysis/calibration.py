"""Whether intervals, the edges' FDR and `confidence` hold on real cohorts.

    python -m analysis.calibration [--source ../shared/data] [--genes 2000]

Each case is a default run on a few of a cohort's samples. The others stand for the truth: their
sample correlations for the edges, and a run on them for the modules.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import genefactor
from analysis.coverage import ends_of, quiet_run, z_and_error
from analysis.verdict import at_least, at_most, verdict
from genefactor.posterior.pairs import fisher_z
from genefactor.progress import ignore
from genefactor.stages.network.modules import stays
from genefactor.stages.network.options import BULK_THRESHOLD
from genefactor.store.expression import open_expression
from genefactor.store.layout import EXPRESSION_STORE

COHORTS = {  # the file, and the sizes of the small runs
    "colorectal": ("tcga_coadread_log2.h5ad", (30, 60, 120)),
    "E. coli": ("ecoli_precise_logtpm.h5ad", (30, 60)),
    "leukaemia": ("all_chiaretti_rma.h5ad", (30,)),
}
_CONFIDENCE_BINS = (0, 0.2, 0.4, 0.6, 0.8, 1)


def prepared_values(file: Path, genes: int) -> np.ndarray:
    """The most variable genes of a cohort, normalised and standardised."""
    with tempfile.TemporaryDirectory() as folder:
        genefactor.prepare(file, folder, top_genes=genes, listener=ignore)
        expression = open_expression(Path(folder, EXPRESSION_STORE))
        return expression.columns(np.arange(expression.n_genes))


def pearson_z(values: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fisher's z of pairs of columns, and its standard error from each sample's influence."""
    genes = ((values - values.mean(axis=0)) / values.std(axis=0)).T.copy()
    one, two = genes[a], genes[b]
    r = (one * two).mean(axis=1)
    influence = one * two - r[:, None] * (one**2 + two**2) / 2
    return fisher_z(r), influence.std(axis=1) / np.sqrt(len(values)) / (1 - r**2)


def check_edges(edges: pd.DataFrame, rest: np.ndarray) -> dict[str, float]:
    """The edges against the other samples, allowing for their own error."""
    truth, noise = pearson_z(rest, *ends_of(edges))
    z, error = z_and_error(edges)
    return {
        "edges": len(edges),
        "covered": np.mean(np.abs(z - truth) <= 1.96 * np.hypot(error, noise)),
        "false": np.mean(truth < np.arctanh(BULK_THRESHOLD)),
        "bias": np.mean(z - truth),
        "Pearson's bias": np.mean(fisher_z(edges["pearson"].to_numpy()) - truth),
    }


def case(values: np.ndarray, samples: int) -> tuple[dict[str, float], pd.DataFrame]:
    """The figures for the edges, and `confidence` beside `stays` for each gene in a module."""
    few, rest = np.split(np.random.default_rng(samples).permutation(values), [samples])
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        small, large = quiet_run(few, one), quiet_run(rest, other)
        figures = check_edges(small.edges, rest)
    genes = small.modules
    theirs = large.modules.set_index("gene")["module"].reindex(genes["gene"], fill_value=0)
    genes = genes.assign(stays=stays(genes["module"].to_numpy(), theirs.to_numpy()))
    genes = genes.loc[genes["module"] > 0, ["confidence", "stays"]]
    return {"others": len(rest), **figures, **genes.mean()}, genes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", type=Path, default=Path("../shared/data"))
    parser.add_argument("--genes", type=int, default=2000)
    arguments, figures, genes = parser.parse_args(), {}, {}
    for name, (file, sizes) in COHORTS.items():
        values = prepared_values(arguments.source / "cohorts" / file, arguments.genes)
        for size in sizes:
            figures[name, size], genes[name, size] = case(values, size)
    table, pooled = pd.DataFrame(figures).T, pd.concat(genes)
    print(table.round(3).to_string())
    bins = pd.cut(
        pooled["confidence"].astype(float).round(2), _CONFIDENCE_BINS, include_lowest=True
    )
    print(pooled.groupby(bins, observed=True)["stays"].agg(["size", "mean"]).round(2).to_string())
    mean = table.mean()
    return verdict(
        at_least("mean coverage", mean["covered"], 0.9)
        | at_most("mean share of false edges", mean["false"], 0.1)
        | at_most("confidence against stays", abs(mean["confidence"] - mean["stays"]), 0.1)
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
