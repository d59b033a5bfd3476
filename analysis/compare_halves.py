"""`compare` where nothing changed, and where something did.

python -m analysis.compare_halves [--source ../shared/data] [--runs FOLDER] [--wgcna]

Real cohorts are split at random. For a real change, one module of the first half is undone in the
second by shuffling each of its genes across samples. --runs keeps the fits for the next time, and
--wgcna checks Zsummary and medianRank against WGCNA's modulePreservation, which needs R.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy.special import ndtr
from scipy.stats import false_discovery_control

import genefactor as gf
from analysis.verdict import verdict
from genefactor.posterior.pairs import fisher_z

GENES = 2000
COHORTS = {
    "leukaemia": ("all_chiaretti_rma", {"top_genes": GENES}),
    "colorectal": ("tcga_coadread_log2", {"top_genes": GENES}),
    "lymphoblastoid": ("lcl_montpick_counts", {"top_genes": GENES}),
    "blood_cells": ("pbmc3k_counts", {"factors": 20}),
}
UNDONE = 7  # a module of middling size
LEAST_PRESERVED, MOST_CHANGED, MOST_FALSE = 0.85, 0.001, 0.05
WGCNA = """
suppressMessages(library(WGCNA)); read <- function(name) as.matrix(read.csv(name, row.names = 1))
data <- list(one = list(data = read("one.csv")), other = list(data = read("other.csv")))
found <- modulePreservation(data, list(one = read("modules.csv")[, 1]), nPermutations = 50,
                            randomSeed = 1, maxGoldModuleSize = 50, quickCor = 0, verbose = 0)
write.csv(cbind(found$preservation$Z[[1]][[2]], found$preservation$observed[[1]][[2]]), "z.csv")
"""


def null_row(name: str, one: gf.Results, other: gf.Results) -> dict[str, Any]:
    found = gf.compare(one, other)
    verdicts = found.preservation["verdict"].value_counts()
    return {
        "split": name,
        "samples": f"{len(one.samples)} + {len(other.samples)}",
        "strong": verdicts.get("strongly preserved", 0),
        "moderate": verdicts.get("moderately preserved", 0),
        "not": verdicts.get("not preserved", 0),
        "untestable": verdicts.get("not testable", 0),
        "edges": len(found.edges),
        "changed": len(found.changed_edges),
        "by_intervals": naive_changes(found.edges, one, other),
        "by_fisher": fisher_changes(found.edges, one, other).sum(),
    }


def naive_changes(edges: pd.DataFrame, *runs: gf.Results) -> int:
    """What a z-test from the two posterior intervals alone would report."""
    pairs = [run.posterior.pairs(edges["gene_a"], edges["gene_b"]) for run in runs]
    spreads = [(fisher_z(p["upper"]) - fisher_z(p["lower"])) / 3.92 for p in pairs]
    change = fisher_z(pairs[0]["correlation"]) - fisher_z(pairs[1]["correlation"])
    return int(significant(change / np.hypot(*spreads)).sum())


def fisher_changes(edges: pd.DataFrame, *runs: gf.Results) -> np.ndarray:
    """Which edges the textbook test of two sample correlations would report."""
    change = fisher_z(edges["pearson_one"]) - fisher_z(edges["pearson_other"])
    return significant(change / np.sqrt(sum(1 / (len(run.samples) - 3) for run in runs)))


def significant(z: pd.Series) -> np.ndarray:
    return false_discovery_control(2 * ndtr(-np.abs(z))) <= 0.05


def planted_row(name: str, one: gf.Results, other: gf.Results, out: Path) -> dict[str, Any]:
    data = other.expression(other.modules["gene"])
    genes = data.columns.intersection(one.modules["gene"][one.modules["module"] == UNDONE])
    data[genes] = np.random.default_rng(0).permuted(data[genes].to_numpy(), axis=0)
    found = gf.compare(one, gf.run(data, out, normalize="none", threads=1))
    modules = found.preservation.query("run == 'one'").set_index("module")
    inside = found.edges["module_one"] == UNDONE
    touched = found.changed_edges[["gene_a", "gene_b"]].isin(set(genes)).any(axis=1)
    return {
        "cohort": name,
        "genes": len(genes),
        "z_summary": modules.loc[UNDONE, "z_summary"],
        "verdict": modules.loc[UNDONE, "verdict"],
        "others_lost": (modules["verdict"].drop(UNDONE) == "not preserved").sum(),
        "found": modules.loc[UNDONE, "changed_edges"] / modules.loc[UNDONE, "edges"],
        "found_by_fisher": fisher_changes(found.edges, one, other)[inside].mean(),
        "changed": len(touched),
        "false": (~touched).mean(),
    }


def agrees_with_wgcna(one: gf.Results, other: gf.Results) -> bool:
    genes = one.modules[one.modules["gene"].isin(other.modules["gene"])]
    with tempfile.TemporaryDirectory() as folder:
        one.expression(genes["gene"]).to_csv(Path(folder, "one.csv"))
        other.expression(genes["gene"]).to_csv(Path(folder, "other.csv"))
        genes[["gene", "module"]].to_csv(Path(folder, "modules.csv"), index=False)
        subprocess.run(["Rscript", "-"], input=WGCNA, text=True, cwd=folder, check=True)
        theirs = pd.read_csv(Path(folder, "z.csv"), index_col=0)
    ours = gf.compare(one, other).preservation.query("run == 'one'").set_index("module")
    both = pd.concat([ours["z_summary"], theirs["Zsummary.pres"]], axis=1).dropna()
    ranks = ours["median_rank"].corr(theirs["medianRank.pres"])
    agreement, ratio = both.corr().iloc[0, 1], both.iloc[:, 0] / both.iloc[:, 1]
    print(
        f"Zsummary of {len(both)} modules against WGCNA's: r = {agreement:.3f}, ratio "
        f"{ratio.median():.2f} ({ratio.min():.2f} to {ratio.max():.2f}); "
        f"medianRank: r = {ranks:.3f}"
    )
    return min(agreement, ranks) > 0.9 and abs(ratio.median() - 1) < 0.15


def study(source: Path, runs: Path, wgcna: bool) -> bool:
    nulls, planted, passed = [], [], True
    for name, (file, options) in COHORTS.items():
        data = ad.read_h5ad(source / "cohorts" / f"{file}.h5ad")
        parts = np.array_split(np.random.default_rng(1).permutation(data.n_obs), 2)
        parts += [parts[1][:40]] * (name == "colorectal")
        one, *others = (
            gf.run(data[rows].copy(), runs / f"{name}_{number}", threads=1, **options)
            for number, rows in enumerate(parts)
        )
        nulls += [null_row(name, one, other) for other in others]
        if name in ("leukaemia", "colorectal"):
            planted.append(planted_row(name, one, others[0], runs / f"{name}_undone"))
        if wgcna and name == "leukaemia":
            passed = agrees_with_wgcna(one, others[0])
    null, change = pd.DataFrame(nulls), pd.DataFrame(planted)
    print(null.to_string(index=False), change.round(3).to_string(index=False), sep="\n\n")
    preserved = null["strong"] + null["moderate"]
    return bool(
        passed
        and (preserved >= LEAST_PRESERVED * (preserved + null["not"])).all()
        and (null["changed"] <= MOST_CHANGED * null["edges"]).all()
        and (change["verdict"] == "not preserved").all()
        and (change["found"] > 0).all()  # the share is reported: it is low in small cohorts
        and (change["false"] <= MOST_FALSE).all()
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", type=Path, default=Path("../shared/data"))
    parser.add_argument("--runs", type=Path)
    parser.add_argument("--wgcna", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gf.GenefactorWarning)
    with tempfile.TemporaryDirectory() as scratch:
        passed = study(arguments.source, arguments.runs or Path(scratch), arguments.wgcna)
    return verdict({"halves agree, and the planted change is found": passed})


if __name__ == "__main__":
    sys.exit(main())
