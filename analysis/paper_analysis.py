"""The real-data analysis of Sabnis et al., on any expression file.

    python -m analysis.paper_analysis data/colorectal.h5ad --gene-sets data/go_bp.gmt.gz -o paper

Fits the split model with 100 factors at g = 10 and at g = 20, compares their 100 leading
eigenvalues, thresholds the correlations to a 0/1 graph, clusters it with igraph, and tests the
clusters for GO terms at an FDR of 0.05.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

import genefactor
from analysis.verdict import verdict


def draw_eigenvalues(spectra: pd.DataFrame, title: str, path: Path) -> None:
    """One line for each column."""
    figure = Figure(figsize=(5.5, 3.3), layout="constrained")
    axes = figure.subplots()
    for (name, values), style in zip(spectra.items(), ("-", "--", ":", "-."), strict=False):
        axes.plot(values, style, label=name)
    axes.set(xlabel="Rank", ylabel="Eigenvalue", title=title, yscale="log")
    axes.yaxis.set_major_formatter(LogFormatter())
    axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input", type=Path)
    parser.add_argument("-o", "--out", type=Path, required=True)
    parser.add_argument("--gene-sets", required=True)
    parser.add_argument("--threshold", type=float, default=0.5)
    parser.add_argument("--threads", type=int)
    arguments, spectra, checks = parser.parse_args(), {}, {}
    for groups in (10, 20):
        results = genefactor.run(
            arguments.input,
            arguments.out / f"g{groups}",
            model="split",
            prior="mgp",
            factors=100,
            groups=groups,
            threshold=arguments.threshold,
            neighbors=0,  # every pair above the threshold,
            fdr=1,  # however narrowly
            resolution=1,
            gene_sets=[arguments.gene_sets],
            threads=arguments.threads,
        )
        spectra[f"g = {groups}"] = results.posterior.eigenvalues(100)
        significant = results.enrichment.query("fdr <= 0.05")
        print(
            f"g = {groups}: rho {results.posterior.diagnostics['rho']:.2f}, {len(results.edges):,} "
            f"edges, {len(results.summary)} clusters, {significant['term'].nunique():,} terms"
        )
        print(results.summary[["module", "size", "label"]].to_string(index=False))
        checks[f"g = {groups} has an enriched cluster"] = not significant.empty
    table = pd.DataFrame(spectra)
    table.to_csv(arguments.out / "eigenvalues.tsv", sep="\t")
    draw_eigenvalues(table, arguments.input.name, arguments.out / "eigenvalues.png")
    gaps = (table["g = 20"] / table["g = 10"] - 1).abs()
    print(f"The eigenvalues differ by {gaps.iloc[0]:.0%} at rank 1, {gaps.median():.0%} typically.")
    return verdict(checks)


if __name__ == "__main__":
    sys.exit(main())
