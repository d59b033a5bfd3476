"""How well submodules and programs recover known biology, beside methods that need no model.

    python -m analysis.views ../shared [--runs FOLDER]

The folder holds score_regulons.py, score_modules.py and their data, which are kept outside the
project. Human figures are ratios to the best of three WGCNA settings on the same genes. Last, two
cohorts are split at random, to see which programs and members of one half recur in the other.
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
from sklearn.decomposition import PCA, FastICA

import genefactor as gf
from analysis.verdict import at_least, verdict
from genefactor.posterior.draws import LowRank
from genefactor.posterior.tiles import Tiles
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.similarity import damping, unit_rows
from genefactor.stages.network.submodules import find_submodules

TARGETS = {
    ("ecoli", "submodules"): {"found": 30, "f": 0.275},
    ("saureus", "submodules"): {"found": 9, "f": 0.21},
    ("human", "submodules"): {"pair_f": 2.5},
    ("human", "programs"): {"terms": 1.25, "pair_f": 1.6},
}
HALVED = {"colorectal_variable": 1500, "leukaemia": 3000}  # with so many of the most variable genes
SAME_PROGRAM = 0.5  # the cosine between two programs' weights


def principal_submodules(standard: np.ndarray, axes: int, tiles: Tiles) -> np.ndarray:
    """The submodules' method, on principal components and their nearest neighbours."""
    found = PCA(axes, svd_solver="full").fit(standard)
    loadings = (found.components_.T * np.sqrt(found.explained_variance_)).astype(np.float32)
    directions, count = unit_rows(loadings @ damping(loadings, 1)), NetworkSettings.neighbors
    nearest = np.argpartition(-directions @ directions.T, count, axis=1)[:, : count + 1]
    a, b = np.repeat(np.arange(len(nearest)), count + 1), nearest.ravel()
    pairs = np.unique(np.sort([a[a != b], b[a != b]], axis=0), axis=1)
    pearson = np.asarray(np.corrcoef(standard.T), np.float32)[tuple(pairs)]
    model = LowRank(loadings, 1 - (loadings**2).sum(axis=1), 1)
    labels = find_submodules(model, pairs, pearson, tiles)
    return labels[:, None] == np.arange(1, labels.max() + 1)


def ica(standard: np.ndarray, axes: int) -> np.ndarray:
    """Each gene's weight in each component, in standard deviations, with the heavy tail up."""
    sources = FastICA(axes, random_state=0).fit_transform(standard.T)
    return sources * np.sign((sources**3).sum(axis=0))


def methods(scorer: Any, data: anndata.AnnData, out: Path, genes: pd.Index) -> dict[str, Any]:
    """Genes x sets for the run's three views and for the baselines, with as many axes."""
    results = gf.run(data, out, threads=1)
    standard = results.expression(results.fitted.ids)
    axes = results.posterior.diagnostics["factors"]
    weights = ica(standard.to_numpy(np.float64), axes)
    principal = principal_submodules(standard.to_numpy(), axes, results.fitted.tiles)
    baselines = {
        "submodules of principal components": principal,
        **{f"FastICA beyond {cut} sd": weights > cut for cut in (3, 3.5)},
    }
    rows = standard.columns.get_indexer(genes)
    aligned = {name: sets[rows] & (rows >= 0)[:, None] for name, sets in baselines.items()}
    return scorer.views(out / "modules.tsv", genes) | aligned


def bacterium(scorer: Any, regulon_scorer: Any, cohort: str, out: Path) -> pd.DataFrame:
    """Regulons found and f, for every method."""
    folder = scorer.DATA / "benchmark"
    genes = pd.Index(scorer.read_table(folder / f"{cohort}.wgcna.tsv")["gene"])
    targets = scorer.read_table(folder / f"{cohort}.regulons.tsv")
    targets = scorer.overlapping(targets.rename(columns={"regulator": "program"}), genes)
    regulons = np.unique(targets, axis=1)
    regulons = regulons[:, (regulons.sum(axis=0) >= 5) & (regulons.sum(axis=0) <= 500)]
    data = anndata.read_h5ad(scorer.DATA / "cohorts" / regulon_scorer.COHORTS[cohort])
    found = methods(scorer, data, out, genes)
    ours = pd.DataFrame({name: regulon_scorer.score(found[name], regulons) for name in found}).T
    return ours.combine_first(regulon_scorer.compare(cohort, out))[["sets", "found", "f"]]


def human(scorer: Any, cohort: str, out: Path) -> pd.DataFrame:
    """Terms and pair F of every method, over WGCNA's best."""
    wgcna = scorer.read_table(scorer.DATA / f"benchmark/{cohort}.wgcna.tsv").set_index("gene")
    data = anndata.read_h5ad(scorer.DATA / "cohorts" / scorer.COHORTS[cohort])
    found = methods(scorer, data[:, wgcna.index].copy(), out, wgcna.index)
    truth = scorer.term_matrix(wgcna.index), scorer.known_pairs(wgcna.index)
    best = pd.DataFrame([scorer.score(wgcna[name].to_numpy(), *truth) for name in wgcna]).max()
    table = pd.DataFrame({name: scorer.score(sets, *truth) for name, sets in found.items()}).T
    return (table / best)[["terms", "pair_f"]]


def recurrence(scorer: Any, cohort: str, out: Path) -> dict[str, float]:
    """The share of programs that the other half has too, and of their members, by probability."""
    values = anndata.read_h5ad(scorer.DATA / "cohorts" / scorer.COHORTS[cohort]).to_df()
    values = values[values.var().nlargest(HALVED[cohort]).index].sample(frac=1, random_state=0)
    halves = [gf.run(values[half::2], f"{out}_half{half}", threads=1).programs for half in (0, 1)]
    members = pd.concat([matched(*halves), matched(*halves[::-1])], keys=[0, 1], names=["half"])
    recurs = members.groupby(["half", "program"])["recurs"].first()
    members = members[members["recurs"]]
    by_probability = members.groupby(pd.cut(members["probability"], [0.5, 0.7, 0.9, 0.99, 1]))
    figures = {"programs": len(recurs) / 2, "recur": recurs.mean()}
    return figures | by_probability["stays"].mean().rename(str).to_dict()


def matched(own: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """`own` programs.tsv, with whether each program `recurs` in `other`, and each gene `stays`."""
    one, two = (t.pivot(index="gene", columns="program", values="weight") for t in (own, other))
    one, two = (weights.fillna(0) for weights in one.align(two, axis=0))
    cosine = np.abs(unit_rows(one.to_numpy().T) @ unit_rows(two.to_numpy().T).T)[own["program"] - 1]
    stays = two.to_numpy()[two.index.get_indexer(own["gene"]), cosine.argmax(axis=1)] != 0
    return own.assign(recurs=cosine.max(axis=1) > SAME_PROGRAM, stays=stays)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scorers", type=Path)
    parser.add_argument("--runs", type=Path, help="keep the runs here, and reuse them")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    sys.path.insert(0, str(args.scorers))
    scorer, regulons = map(importlib.import_module, ("score_modules", "score_regulons"))
    with tempfile.TemporaryDirectory() as folder:
        runs = args.runs or Path(folder)
        tables = {name: bacterium(scorer, regulons, name, runs / name) for name in regulons.COHORTS}
        humans = {name: human(scorer, name, runs / name) for name in scorer.COHORTS}
        halves = {name: recurrence(scorer, name, runs / name) for name in HALVED}
    tables["human"] = np.exp(sum(np.log(table) for table in humans.values()) / len(humans))
    for group in (tables, humans):
        print(pd.concat(group, axis=1).round(3).to_string(na_rep=""), end="\n\n")
    print(pd.DataFrame(halves).T.round(2).to_string(), end="\n\n")
    checks: dict[str, bool] = {}
    for (cohort, view), targets in TARGETS.items():
        for figure, target in targets.items():
            value = tables[cohort].loc[view, figure]
            checks |= at_least(f"{cohort}, {view}, {figure}", value, target)
    return verdict(checks)


if __name__ == "__main__":
    sys.exit(main())
