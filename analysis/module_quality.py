"""How well modules recover known biology, and agree between seeds, in tumours and leukaemia.

    python -m analysis.module_quality ../shared [--runs FOLDER]

The folder holds score_modules.py, score_tumours.py and their data, which are kept outside the
project. Ratios are to the best of three WGCNA settings on the same genes.
"""

import argparse
import importlib
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from sklearn.decomposition import FastICA

import genefactor as gf
from analysis.verdict import at_least, at_most, verdict
from genefactor.stages.network.communities import adjacency, by_size, louvain
from genefactor.stages.network.options import BULK_THRESHOLD, NetworkSettings

TARGETS = {"genefactor": (1.2, 1.15), "genefactor, cores": (0.8, 2.0)}
RESOLUTIONS = (NetworkSettings.resolution, 3, 5)  # ours was tuned, so the baseline gets a choice


def pearson_louvain(values: np.ndarray, resolution: float) -> np.ndarray:
    """Communities of a graph like genefactor's, with no model behind it."""
    settings = NetworkSettings()
    correlation = np.corrcoef(values.T, dtype=np.float32)
    np.fill_diagonal(correlation, 0)
    nearest = np.partition(correlation, -settings.neighbors, axis=1)[:, [-settings.neighbors]]
    near = (correlation >= nearest) & (correlation > BULK_THRESHOLD)
    pairs = np.argwhere(np.triu(near | near.T, 1))
    graph = adjacency(len(correlation), pairs.T, correlation[tuple(pairs.T)])
    labels = louvain(graph, resolution, seed=0)
    return by_size(labels, settings.min_size)


def ica(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each gene in the tail of 50 components where it lies furthest out; and only beyond 3 sd."""
    standard = (values - values.mean(axis=0)) / values.std(axis=0)
    sources = FastICA(50, random_state=0).fit_transform(standard.T)
    tails = np.hstack([sources, -sources])
    labels, smallest = tails.argmax(axis=1) + 1, NetworkSettings.min_size
    return by_size(labels, smallest), by_size(labels * (tails.max(axis=1) > 3), smallest)


def ratios(scorer: Any, cohort: str, runs: Path) -> tuple[pd.DataFrame, list[pd.Series]]:
    """Terms and pair F of every method on one cohort, and the modules of two seeds."""
    wgcna = scorer.read_table(scorer.DATA / f"benchmark/{cohort}.wgcna.tsv").set_index("gene")
    data = anndata.read_h5ad(scorer.DATA / "cohorts" / scorer.COHORTS[cohort])
    data = data[:, wgcna.index].copy()
    ours, again = (
        gf.run(data, runs / name, seed=seed).modules.set_index("gene")
        for seed, name in enumerate([cohort, f"{cohort}_again"])
    )
    ours = ours.reindex(wgcna.index, fill_value=0)
    methods = {
        "genefactor": ours["module"].to_numpy(),
        "genefactor, cores": (ours["module"] * ours["core"]).to_numpy(),
        **{f"Pearson, resolution {r}": pearson_louvain(data.X, r) for r in RESOLUTIONS},
        **dict(zip(("ICA", "ICA, beyond 3 sd"), ica(data.X), strict=True)),
    }
    truth = scorer.term_matrix(wgcna.index), scorer.known_pairs(wgcna.index)
    best = pd.DataFrame([scorer.score(wgcna[name].to_numpy(), *truth) for name in wgcna]).max()
    table = pd.DataFrame({name: scorer.score(labels, *truth) for name, labels in methods.items()}).T
    return (table / best)[["terms", "pair_f"]], [ours["module"], again["module"]]


def tumours(scorer: Any, out: Path) -> dict[str, bool]:
    """All colorectal genes: the modules' scores, and the loci of the programs on one chromosome."""
    results = gf.run(scorer.DATA / "cohorts/tcga_coadread_log2.h5ad", out)
    table = scorer.compare(scorer.BASELINE, out / "modules.tsv")
    print(table.round(2).to_string(na_rep=""))
    arms = scorer.one_chromosome(scorer.modules_of(out))
    regional = scorer.one_chromosome(results.programs.query("weight > 0").set_index("gene").program)
    named = results.program_summary.set_index("program")["locus"][regional] != ""
    return (
        at_least("tumours, terms", table.loc["genefactor", "terms"], 2250)
        | at_least("tumours, pair F", table.loc["genefactor", "pair_f"], 0.52)
        | at_most("modules on one chromosome", len(arms), 3)
        | at_least(f"of {len(named)} such programs, those with a locus", named.mean(), 0.85)
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scorers", type=Path)
    parser.add_argument("--runs", type=Path, help="keep the runs here, and reuse them")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    sys.path.insert(0, str(args.scorers))
    scorer, of_tumours = map(importlib.import_module, ("score_modules", "score_tumours"))
    tables = {}
    with tempfile.TemporaryDirectory() as folder:
        runs = args.runs or Path(folder)
        checks = tumours(of_tumours, runs / "colorectal_all")
        for cohort in scorer.COHORTS:
            tables[cohort], seeds = ratios(scorer, cohort, runs)
            checks |= at_least(f"{cohort}, two seeds' F", of_tumours.agreement(*seeds), 0.72)
    mean = np.exp(sum(np.log(table) for table in tables.values()) / len(tables))
    print(pd.concat({"geometric mean": mean, **tables}, axis=1).round(2).to_string())
    for name, targets in TARGETS.items():
        for (figure, value), target in zip(mean.loc[name].items(), targets, strict=True):
            checks |= at_least(f"{name}, {figure}", value, target)
    return verdict(checks)


if __name__ == "__main__":
    sys.exit(main())
