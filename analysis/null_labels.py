"""How often a set with no function gets a label, among the sets of a real run.

python -m analysis.null_labels OUT GENE_SETS

Each kind of set is joined by sets of the same sizes: random genes, and then random stretches of
the genome. The last column is what the FDR over all pairs would label by itself.
"""

import argparse
import sys

import numpy as np
import pandas as pd
from scipy import sparse

import genefactor as gf
from analysis.verdict import verdict
from genefactor.gene_sets import GeneSets
from genefactor.stages.enrich.collection import load_collection
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.enrich.stage import enrich
from genefactor.stages.network.positions import along_genome, find_positions

NULL_SETS = 200


def study(results: gf.Results, gene_sets: str) -> pd.DataFrame:
    rng, genes, rows = np.random.default_rng(0), results.run.genes, []
    settings = EnrichSettings(gene_sets=(gene_sets,))
    collection = load_collection(settings, pd.Index(genes["gene"]), genes.get("symbol"))
    positions = find_positions(genes)[0]
    genome = along_genome(positions)
    for kind, view in results.views.items():
        real = view.sets.rising
        for null in ("random", "stretch") if len(genome) else ("random",):
            members = np.zeros((len(genes), NULL_SETS), np.float32)
            for column, size in zip(members.T, rng.choice(real.sizes, NULL_SETS), strict=True):
                if null == "random":
                    column[rng.choice(len(genes), size, replace=False)] = 1
                else:
                    column[np.roll(genome, rng.integers(len(genome)))[:size]] = 1
            weights = sparse.hstack([real.weights, sparse.csc_array(members)], format="csc")
            found = enrich(collection, GeneSets(kind, weights, real.scores), positions)
            labelled = found.labels["label"] != ""
            hits = found.table.loc[found.table["fdr"] <= 0.05, kind]
            shares = labelled[: len(real)].mean(), labelled[len(real) :].mean()
            rows.append((kind, null, *shares, hits[hits > len(real)].nunique() / NULL_SETS))
    return pd.DataFrame(rows, columns=["kind", "null", "real", "labelled", "by_fdr"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out")
    parser.add_argument("gene_sets")
    arguments = parser.parse_args()
    table = study(gf.open(arguments.out, threads=1), arguments.gene_sets)
    print(table.round(3).to_string(index=False))
    random = table.loc[table["null"] == "random", "labelled"]
    return verdict({"at most 5% of the random sets get a label": bool((random <= 0.05).all())})


if __name__ == "__main__":
    sys.exit(main())
