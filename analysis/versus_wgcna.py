"""The whole default run beside WGCNA's blockwiseModules, in time and peak memory.

    python -m analysis.versus_wgcna COHORT.h5ad [GENE_SETS.gmt]

Needs Rscript with WGCNA (Debian: r-cran-wgcna). Both get two threads. genefactor's time includes
reading, enrichment, exports and the report; WGCNA's input is already a matrix of doubles.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import genefactor as gf
from analysis.timing import cost_of, run_cost, verdict

WGCNA = """
suppressMessages(library(WGCNA))
given <- commandArgs(trailingOnly = TRUE)
shape <- as.integer(given[2:3])
values <- matrix(readBin(given[1], "double", prod(shape)), shape[1], byrow = TRUE)
found <- blockwiseModules(values, power = 12, networkType = "signed", TOMType = "signed",
                          maxBlockSize = shape[2], minModuleSize = 20, nThreads = 2)
cat(length(setdiff(found$colors, "grey")), "modules; BLAS:", extSoftVersion()["BLAS"], "\\n")
"""


def main() -> None:
    cohort, *gene_sets = map(Path, sys.argv[1:])
    values = np.ascontiguousarray(gf.read(cohort).X, np.float64)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        options = [part for path in gene_sets for part in ("--gene-sets", path)]
        ours, stages = run_cost(cohort, folder / "out", "--threads", 2, *options)
        print(f"genefactor: {ours.seconds:.0f} s, {ours.gigabytes:.2f} GB; by stage {stages}")
        print(gf.open(folder / "out").summary[["size", "hubs", "label"]].to_string(), flush=True)
        values.tofile(folder / "values")
        (folder / "wgcna.R").write_text(WGCNA)
        arguments = folder / "wgcna.R", folder / "values", *values.shape
        theirs = cost_of("Rscript", *arguments, OPENBLAS_NUM_THREADS="2")
    print(f"WGCNA: {theirs.seconds:.0f} s, {theirs.gigabytes:.2f} GB")
    verdict("Time over WGCNA's", ours.seconds / theirs.seconds, at_most=0.6)
    verdict("Memory over WGCNA's", ours.gigabytes / theirs.gigabytes, at_most=0.25)


if __name__ == "__main__":
    main()
