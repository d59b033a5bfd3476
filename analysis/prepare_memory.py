"""Time and peak memory of `prepare` on matrices several times larger than --memory.

    python -m analysis.prepare_memory [CASE ...]

Each case is written to a temporary .h5ad (up to 4 GB, and 8 GB more while it is prepared) and
prepared in a fresh process, with little memory and with plenty. It passes if both store the same
values and the first grows, over what the imports take, by less than --memory.
"""

import sys
import tempfile
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from anndata.io import sparse_dataset, write_elem
from scipy import sparse

from analysis.footprint import Footprint, footprint
from analysis.verdict import verdict
from genefactor.machine import Budget, slices
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.prepare.stage import prepare
from genefactor.store.expression import open_expression
from genefactor.store.provenance import request

MB = 10**6
PLENTY = 16_000 * MB


@dataclass(frozen=True)
class Case:
    samples: int
    genes: int
    values: str
    memory: int
    settings: PrepareSettings = field(default_factory=PrepareSettings)


CASES = {
    "cohort": Case(592, 15_380, "logs", 1000 * MB),
    "tall": Case(1_000_000, 1_000, "logs", 1000 * MB),
    "wide": Case(2_000, 150_000, "logs", 250 * MB),
    "wide-counts": Case(1_000, 100_000, "counts", 200 * MB),
    "cells": Case(200_000, 20_000, "cells", 250 * MB),
    "rank-pcs": Case(
        200_000, 1_000, "logs", 200 * MB, PrepareSettings(normalize="rank", remove_pcs=2)
    ),
}


def write_input(case: Case, path: Path) -> None:
    rng = np.random.default_rng(0)
    rate = np.exp(rng.normal(-3.5 if case.values == "cells" else 4, 1.2, case.genes))
    step = max(4_000_000 // case.genes, 1)
    with h5py.File(path, "w") as file:
        file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        write_elem(file, "obs", pd.DataFrame(index=[f"s{i}" for i in range(case.samples)]))
        write_elem(file, "var", pd.DataFrame(index=[f"g{j}" for j in range(case.genes)]))
        if case.values == "cells":
            cells = sparse.csr_matrix(rng.poisson(rate, (1000, case.genes)).astype(np.float32))
            cells.indptr = cells.indptr.astype(np.int64)
            write_elem(file, "X", cells, dataset_kwargs={"chunks": (2**16,)})
            for _ in range(case.samples // 1000 - 1):
                sparse_dataset(file["X"]).append(cells[rng.permutation(1000)])
            return
        matrix = file.create_dataset("X", (case.samples, case.genes), np.float32)
        for rows in slices(0, case.samples, step):
            shape = (rows.stop - rows.start, case.genes)
            if case.values == "counts":
                block = rng.poisson(rate, shape)
            else:
                block = rng.standard_normal(shape, np.float32)
                block[:, :200] += np.repeat(rng.standard_normal((shape[0], 2)), 100, axis=1)
            matrix[rows] = block


def measure(source: Path, settings: PrepareSettings, memory: int) -> tuple[Footprint, str]:
    """The cost of preparing, and the digest of what was stored."""
    store = source.with_name("expression.zarr")
    cost = footprint(
        partial(prepare, budget=Budget(2, memory), provenance=request(1, {}, {})),
        source,
        store,
        settings,
    )
    return cost, open_expression(store).digest


def main(names: list[str]) -> int:
    passed = True
    for name in names:
        case = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "input.h5ad")
            write_input(case, source)
            size = source.stat().st_size
            tight, digest = measure(source, case.settings, case.memory)
            ample, ample_digest = measure(source, case.settings, PLENTY)
        same, share = digest == ample_digest, tight.growth / case.memory
        passed &= same and share < 1
        print(
            f"{name}: {case.samples:,} x {case.genes:,}, {size / MB:,.0f} MB, --memory "
            f"{case.memory / MB:,.0f} MB: {tight.seconds:.1f} s, peak {tight.peak / MB:,.0f} MB, "
            f"{share:.2f} of --memory above the imports; with plenty {ample.seconds:.1f} s and "
            f"{'the same' if same else 'OTHER'} values",
            flush=True,
        )
    return verdict({"the same values, within --memory": passed})


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(CASES)))
