"""The whole default run beside WGCNA's blockwiseModules, in time and peak memory.

    python -m analysis.versus_wgcna COHORT.h5ad

Needs Rscript with WGCNA (Debian: r-cran-wgcna). Both get two threads. genefactor's time includes
starting, reading, the exports and the report; WGCNA's input is already a matrix of doubles.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import genefactor as gf
from analysis.timing import cost_of, run_cost
from analysis.verdict import at_most, verdict

ROUNDS = 3  # the tools take turns, and the median ratio counts: a shared host's speed drifts
WGCNA = """
suppressMessages(library(WGCNA))
given <- commandArgs(trailingOnly = TRUE)
shape <- as.integer(given[2:3])
values <- matrix(readBin(given[1], "double", prod(shape)), shape[1], byrow = TRUE)
found <- blockwiseModules(values, power = 12, networkType = "signed", TOMType = "signed",
                          maxBlockSize = shape[2], minModuleSize = 20, nThreads = 2)
cat(length(setdiff(found$colors, "grey")), "modules; BLAS:", extSoftVersion()["BLAS"], "\\n")
"""


def main() -> int:
    cohort = Path(sys.argv[1])
    values = np.ascontiguousarray(gf.read(cohort).X, np.float64)
    rounds = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        values.tofile(folder / "values")
        (folder / "wgcna.R").write_text(WGCNA)
        arguments = folder / "wgcna.R", folder / "values", *values.shape
        for number in range(ROUNDS):
            ours, stages = run_cost(cohort, folder / f"{number}", "--threads", 2)
            print(f"genefactor: {ours.seconds:.0f} s, {ours.gigabytes:.2f} GB; by stage {stages}")
            files = [path for path in (folder / f"{number}").rglob("*") if path.is_file()]
            megabytes = sum(path.stat().st_size for path in files) / 1e6
            print(len(gf.open(folder / f"{number}").summary), "modules", flush=True)
            theirs = cost_of("Rscript", *arguments, OPENBLAS_NUM_THREADS="2")
            print(f"WGCNA: {theirs.seconds:.0f} s, {theirs.gigabytes:.2f} GB")
            rounds.append((ours.seconds / theirs.seconds, ours.gigabytes / theirs.gigabytes))
    time, memory = np.median(rounds, axis=0)
    return verdict(
        at_most("time over WGCNA's", time, 0.15)
        | at_most("memory over WGCNA's", memory, 0.14)
        | at_most("MB in the output folder", megabytes, 200)
    )


if __name__ == "__main__":
    sys.exit(main())
