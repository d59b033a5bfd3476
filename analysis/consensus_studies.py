"""A consensus of real samples with made-up batch effects, judged in samples that it never saw.

python -m analysis.consensus_studies [--source ../shared/data] [--runs FOLDER]

Half of the colorectal cohort is cut into three studies, and each gene is shifted in each study.
The consensus is set beside each study's own run and one run on all three, uncorrected. The other
half is the truth. --runs keeps the fits for the next time.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

import genefactor as gf
from analysis.verdict import verdict

GENES, STUDIES, THRESHOLD = 3000, {"small": 60, "middle": 96, "large": 140}, 0.2


def judged(found: gf.Results | gf.Consensus, truth: pd.DataFrame) -> dict[str, Any]:
    """How the edges and modules fare in `truth`, the correlations of the unseen samples."""
    a, b = (truth.index.get_indexer(found.edges[end]) for end in ("gene_a", "gene_b"))
    genes = found.modules.query("module > 0").groupby("module")["gene"]
    within = [(truth.loc[own, own].sum().sum() - len(own)) / (len(own) - 1) for _, own in genes]
    return {
        "edges": len(a),
        "false": (truth.to_numpy()[a, b] <= THRESHOLD).mean(),
        "modules": genes.ngroups,
        "genes": genes.size().sum(),
        "unseen_mean_r": sum(within) / genes.size().sum(),
    }


def study(source: Path, runs: Path) -> dict[str, bool]:
    rng = np.random.default_rng(0)
    values = ad.read_h5ad(source / "cohorts" / "tcga_coadread_log2.h5ad").to_df()
    values = values[values.var().nlargest(GENES).index].sample(frac=1, random_state=rng)
    codes = np.repeat(np.arange(len(STUDIES)), list(STUDIES.values()))
    seen, unseen = values[: len(codes)], values[len(codes) :]
    shifted = seen + rng.normal(0, seen.std(), (len(STUDIES), GENES))[codes]
    sheet = pd.DataFrame({"study": np.array(list(STUDIES))[codes]}, seen.index)
    options: Any = {"samples": sheet, "normalize": "none", "threads": 1}
    shared = gf.run(shifted, runs / "by", by="study", **options)
    rows = {
        "consensus": shared,
        "consensus, --quorum 2": gf.consensus(shared.runs, quorum=2, threads=1),
        **shared.runs,
        "all three in one run": gf.run(shifted, runs / "pooled", **options),
        "the same, --covariate study": gf.run(
            shifted, runs / "adjusted", covariate="study", **options
        ),
    }
    truth = unseen.corr()
    table = pd.DataFrame.from_dict({name: judged(rows[name], truth) for name in rows}, "index")
    print(table.round(3).to_string(), shared.specific["status"].value_counts(), sep="\n\n")
    return {
        "at most 5% of the consensus's edges are false": table["false"]["consensus"] <= 0.05,
        "few modules are called specific": (shared.specific["status"] == "specific").mean() < 0.05,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", type=Path, default=Path("../shared/data"))
    parser.add_argument("--runs", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gf.GenefactorWarning)
    with tempfile.TemporaryDirectory() as scratch:
        return verdict(study(arguments.source, arguments.runs or Path(scratch)))


if __name__ == "__main__":
    sys.exit(main())
