"""How a whole run grows with the cells: 10,000 and 100,000 resampled from one cohort.

    python -m analysis.many_cells CELLS.h5ad [FEW MANY]

Cells are drawn with replacement, and every gene seen in 1% of them is fitted under --memory 4GB.
The figures for a million cells follow the line through the two sizes: they are not measured.
"""

import sys
import tempfile
from pathlib import Path

import anndata
import numpy as np

from analysis.timing import run_cost
from analysis.verdict import at_most, verdict


def resampled(cohort: anndata.AnnData, count: int) -> anndata.AnnData:
    rows = np.random.default_rng(0).integers(cohort.n_obs, size=count)
    cells = cohort.obs.iloc[rows].set_axis([f"cell{number}" for number in range(count)])
    return anndata.AnnData(cohort.X[rows], obs=cells, var=cohort.var)


def measure(cohort: anndata.AnnData, count: int) -> np.ndarray:
    """Seconds, and the gigabytes of the peak and of the output folder."""
    with tempfile.TemporaryDirectory() as name:
        source, out = Path(name, "cells.h5ad"), Path(name, "out")
        resampled(cohort, count).write_h5ad(source)
        cost, stages = run_cost(source, out, "--memory", "4GB")
        disk = sum(path.stat().st_size for path in out.rglob("*") if path.is_file()) / 1e9
    print(f"{count:,} cells: {cost.seconds:.0f} s, {cost.gigabytes:.2f} GB, {disk:.2f} GB on disk")
    print(f"  by stage: {stages}", flush=True)
    return np.array([cost.seconds, cost.gigabytes, disk])


def main() -> int:
    cohort = anndata.read_h5ad(sys.argv[1])
    few, many = map(int, sys.argv[2:] or (10_000, 100_000))
    small, large = measure(cohort, few), measure(cohort, many)
    seconds, peak, disk = small + (large - small) * (10**6 - few) / (many - few)
    print(f"A million, extrapolated: {seconds:.0f} s, at most {peak:.1f} GB, {disk:.1f} GB on disk")
    return verdict(
        at_most("time of many cells over that of few", large[0] / small[0], 3)
        | at_most("peak in GB", large[1], 4)
        | at_most("GB in the output folder", large[2], 1)
    )


if __name__ == "__main__":
    sys.exit(main())
