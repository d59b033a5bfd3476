"""Whole runs on matrices four times the size of --memory.

    python -m analysis.out_of_core [tall] [wide]

`tall` needs 13 GB of temporary disk space.
"""

import sys
import tempfile
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import genefactor as gf
from analysis.timing import run_cost
from analysis.verdict import Checks, at_least, at_most, verdict
from genefactor.machine import slices
from genefactor.model.simulate import planted_modules


def write_planted(path: Path, samples: int, genes: int, sizes: list[int]) -> np.ndarray:
    """Write an .h5ad file by blocks, and return each gene's module."""
    rng = np.random.default_rng(0)
    truth = planted_modules(rng, genes, sizes)
    obs, var = (pd.DataFrame(index=[f"id{i}" for i in range(n)]) for n in (samples, genes))
    anndata.AnnData(obs=obs, var=var).write_h5ad(path)
    with h5py.File(path, "a") as file:
        values = file.create_dataset("X", (samples, genes), np.float32)
        values.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
        for rows in slices(0, samples, 2**23 // genes):
            values[rows] = truth.sample(rng, rows.stop - rows.start)
    return truth.modules


def tall(folder: Path) -> Checks:
    planted = write_planted(folder / "tall.h5ad", 1_000_000, 1000, [80] * 8)
    cost, stages = run_cost(folder / "tall.h5ad", folder / "out", "--memory", "1GB")
    print(f"1,000,000 x 1,000 with --memory 1GB: {cost.seconds:.0f} s; by stage {stages}")
    found = gf.open(folder / "out").modules["module"]
    agreement = adjusted_rand_score(planted, found)
    return at_most("peak GB", cost.gigabytes, 1.5) | at_least("adjusted Rand", agreement, 0.95)


def wide(folder: Path) -> Checks:
    write_planted(folder / "wide.h5ad", 2000, 25_000, [200] * 10)
    results = []
    for memory in ("50MB", "8GB"):
        options = "--memory", memory, "--factors", 15, "--iterations", 100
        cost, _ = run_cost(folder / "wide.h5ad", folder / memory, *options)
        print(f"200 MB with --memory {memory}: {cost.seconds:.0f} s, {cost.gigabytes:.2f} GB")
        results.append(gf.open(folder / memory))
    same = all(getattr(results[0], n).equals(getattr(results[1], n)) for n in ("edges", "modules"))
    return {f"{len(results[0].edges):,} edges and the modules are identical": same}


def main(cases: list[str]) -> int:
    checks = {}
    for case in cases:
        with tempfile.TemporaryDirectory() as name:
            checks |= {"tall": tall, "wide": wide}[case](Path(name))
    return verdict(checks)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or ["tall", "wide"]))
