"""How well modules recover known biology, beside WGCNA, plain correlation and ICA.

    python -m analysis.module_quality ../shared/score_modules.py [--runs FOLDER]

The scorer and its data are kept outside the project. Each figure is a ratio to the best of three
WGCNA settings on the same genes.
"""

import argparse
import importlib.util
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
from analysis.verdict import at_least, verdict
from genefactor.stages.network.communities import adjacency, by_size, leiden
from genefactor.stages.network.options import BULK_THRESHOLD, NetworkSettings

TARGETS = {"genefactor": (1.2, 1.15), "genefactor, cores": (0.8, 2.0)}
RESOLUTIONS = (NetworkSettings.resolution, 3, 5)  # ours was tuned, so the baseline gets a choice


def pearson_leiden(values: np.ndarray, resolution: float) -> np.ndarray:
    """The same graph and clustering as genefactor's defaults, with no model behind them."""
    settings = NetworkSettings()
    correlation = np.corrcoef(values.T, dtype=np.float32)
    np.fill_diagonal(correlation, 0)
    nearest = np.partition(correlation, -settings.neighbors, axis=1)[:, [-settings.neighbors]]
    near = (correlation >= nearest) & (correlation > BULK_THRESHOLD)
    pairs = np.argwhere(np.triu(near | near.T, 1))
    graph = adjacency(len(correlation), pairs.T, correlation[tuple(pairs.T)])
    labels = leiden(graph, resolution, seed=0)
    return by_size(labels, settings.min_size)


def ica(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each gene in the tail of 50 components where it lies furthest out; and only beyond 3 sd."""
    standard = (values - values.mean(axis=0)) / values.std(axis=0)
    sources = FastICA(50, random_state=0).fit_transform(standard.T)
    tails = np.hstack([sources, -sources])
    labels, smallest = tails.argmax(axis=1) + 1, NetworkSettings.min_size
    return by_size(labels, smallest), by_size(labels * (tails.max(axis=1) > 3), smallest)


def ratios(scorer: Any, cohort: str, runs: Path, seed: int) -> pd.DataFrame:
    """Terms and pair F of every method on one cohort."""
    wgcna = scorer.read_table(scorer.DATA / f"benchmark/{cohort}.wgcna.tsv").set_index("gene")
    data = anndata.read_h5ad(scorer.DATA / "cohorts" / scorer.COHORTS[cohort])[
        :, wgcna.index
    ].copy()
    ours = gf.run(data, runs / f"{cohort}-{seed}", seed=seed).modules.set_index("gene")
    ours = ours.reindex(wgcna.index, fill_value=0)
    methods = {
        "genefactor": ours["module"].to_numpy(),
        "genefactor, cores": (ours["module"] * ours["core"]).to_numpy(),
        **{f"Pearson, resolution {r}": pearson_leiden(data.X, r) for r in RESOLUTIONS},
        **dict(zip(("ICA", "ICA, beyond 3 sd"), ica(data.X), strict=True)),
    }
    truth = scorer.term_matrix(wgcna.index), scorer.known_pairs(wgcna.index)
    best = pd.DataFrame([scorer.score(wgcna[name].to_numpy(), *truth) for name in wgcna]).max()
    table = pd.DataFrame({name: scorer.score(labels, *truth) for name, labels in methods.items()}).T
    return (table / best)[["terms", "pair_f"]]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scorer", type=Path)
    parser.add_argument("--runs", type=Path, help="keep the runs here, and reuse them")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    spec = importlib.util.spec_from_file_location("scorer", args.scorer)
    scorer = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(scorer)
    with tempfile.TemporaryDirectory() as folder:
        runs = args.runs or Path(folder)
        tables = {cohort: ratios(scorer, cohort, runs, args.seed) for cohort in scorer.COHORTS}
    mean = np.exp(sum(np.log(table) for table in tables.values()) / len(tables))
    print(pd.concat({"geometric mean": mean, **tables}, axis=1).round(2).to_string())
    checks = {}
    for name, targets in TARGETS.items():
        for (figure, value), target in zip(mean.loc[name].items(), targets, strict=True):
            checks |= at_least(f"{name}, {figure}", value, target)
    return verdict(checks)


if __name__ == "__main__":
    sys.exit(main())
