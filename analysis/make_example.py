"""Cut the example in data/ from the full TCGA colorectal cohort and GO's biological processes.

python -m analysis.make_example [--source ../shared/data] [--out data]
"""

import argparse
import gzip
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
SAMPLES, GENES = 250, 2500
COUNT_SAMPLES, COUNT_GENES = 120, 4000
LOWEST_MEAN = 4  # log2 units: below this, variance is mostly counting noise
SMALLEST_SET = 5
CLINICAL = ["stage", "msi", "sex", "age", "os_months", "os_event"]
MOST_BYTES = 5_000_000


def choose_samples(cohort: ad.AnnData, count: int) -> ad.AnnData:
    order = np.random.default_rng(0).permutation(cohort.n_obs)
    return cohort[np.sort(order[:count])].copy()


def variable_genes(cohort: ad.AnnData, count: int) -> np.ndarray:
    variance = np.where(cohort.X.mean(axis=0) >= LOWEST_MEAN, cohort.X.var(axis=0), 0)
    return np.sort(np.argsort(-variance, kind="stable")[:count])


def write_matrix(cohort: ad.AnnData, out: Path) -> set[str]:
    subset = choose_samples(cohort, SAMPLES)
    subset = subset[:, variable_genes(subset, GENES)].copy()
    # Steps of 1/256 on the log2 scale are far below the noise, and halve the file.
    subset.X = (np.round(subset.X * 256) / 256).astype(np.float32)
    subset.write_h5ad(out / "colorectal.h5ad", compression="gzip", compression_opts=9)
    return set(subset.var_names)


def write_counts(cohort: ad.AnnData, out: Path) -> set[str]:
    """Genes are drawn at random: library-size normalisation assumes that most do not vary."""
    subset = choose_samples(cohort, COUNT_SAMPLES)
    genes = np.sort(np.random.default_rng(1).choice(subset.n_vars, COUNT_GENES, replace=False))
    counts = (np.exp2(subset[:, genes].to_df().astype(np.float64)) - 1).round().astype(np.int64)
    table = counts.T.rename_axis("gene").to_csv(sep="\t", lineterminator="\n")
    write_gzip(out / "colorectal_counts.tsv.gz", table)
    subset.obs.rename_axis("sample").to_csv(out / "colorectal_samples.csv", lineterminator="\n")
    return set(counts.columns)


def write_gene_sets(source: Path, genes: set[str], out: Path) -> None:
    lines = []
    with gzip.open(source, "rt", encoding="utf-8") as sets:
        for line in sets:
            term, name, *members = line.rstrip("\n").split("\t")
            kept = [gene for gene in members if gene in genes]
            if len(kept) >= SMALLEST_SET:
                lines.append("\t".join([term, name, *kept]) + "\n")
    write_gzip(out / "go_bp.gmt.gz", "".join(lines))


def write_gzip(path: Path, text: str) -> None:
    path.write_bytes(gzip.compress(text.encode(), mtime=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", type=Path, default=ROOT.parent / "shared" / "data")
    parser.add_argument("--out", type=Path, default=ROOT / "data")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    cohort = ad.read_h5ad(options.source / "cohorts" / "tcga_coadread_log2.h5ad")
    clinical = options.source / "cohorts" / "tcga_coadread_clinical.tsv.gz"
    traits = pd.read_csv(clinical, sep="\t", index_col="sample").loc[cohort.obs_names, CLINICAL]
    cohort.obs = traits.join(cohort.obs).rename_axis(cohort.obs.index.name)
    genes = write_matrix(cohort, options.out) | write_counts(cohort, options.out)
    write_gene_sets(options.source / "go" / "go_bp_human_2022.symbols.gmt.gz", genes, options.out)

    total = sum(path.stat().st_size for path in options.out.iterdir())
    print(f"{options.out}: {total:,} bytes, {'within' if total < MOST_BYTES else 'OVER'} 5 MB")


if __name__ == "__main__":
    main()
