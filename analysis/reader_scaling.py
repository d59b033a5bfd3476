"""Does reading a table take time in proportion to its size, and stay within the memory given?

python -m analysis.reader_scaling

The usual table is 20,000 genes x 200 samples. It is read by blocks, each time in a fresh process,
at that size and with ten times the genes or the samples. A CSC .h5ad file, which also has to be
transposed, is read at two sizes. Times are processor times. Memory is the growth of the peak
resident size after the imports, so the study needs Linux.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

from analysis.footprint import Footprint, footprint
from genefactor.errors import InputError
from genefactor.inputs import open_matrix
from genefactor.inputs.request import MOST_GENES

MEMORY = 256 * 2**20
CELLS_PER_BLOCK = 2**20
SLOWEST_RATIO = 13  # for ten times the values


def write_table(path: Path, genes: int, samples: int) -> None:
    rng = np.random.default_rng(0)
    rows = ["\t".join(f"{v:.2f}" for v in rng.lognormal(3, 2, samples)) for _ in range(100)]
    with path.open("w") as file:
        file.write("\t".join(["gene_id", *(f"sample{n}" for n in range(samples))]) + "\n")
        file.writelines(f"ENSG{n:011}\t{rows[n % 100]}\n" for n in range(genes))


def write_columns(path: Path, genes: int, samples: int) -> None:
    rng = np.random.default_rng(0)
    some = sparse.random_array((samples, 100), density=0.05, dtype=np.float32, random_state=rng)
    values = sparse.hstack([some.tocsc()] * (genes // 100), format="csc")
    anndata.AnnData(sparse.csc_matrix(values)).write_h5ad(path)


def read(path: Path) -> None:
    with open_matrix(path, memory=MEMORY, scratch=path.parent) as matrix:
        for block in matrix.row_blocks(CELLS_PER_BLOCK // len(matrix.genes) + 1):
            block.sum()


def measure(
    path: Path, write: Callable[[Path, int, int], None], genes: int, samples: int
) -> Footprint:
    write(path, genes, samples)
    cost = footprint(read, path)
    print(
        f"{path.name:10} {genes:8,} genes x {samples:6,} samples {path.stat().st_size / 1e6:5.0f} "
        f"MB {cost.processor_seconds:6.2f} s {cost.growth / 2**20:5.0f} MiB",
        flush=True,
    )
    return cost


def seconds_to_refuse(path: Path) -> float:
    start = time.process_time()
    try:
        read(path)
    except InputError as error:
        if "limit" in str(error):
            return time.process_time() - start
        raise
    raise AssertionError(f"{path} is past a limit, and was read")


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        table, columns = Path(folder, "table.tsv"), Path(folder, "csc.h5ad")
        usual = measure(table, write_table, 20_000, 200)
        start = time.process_time()
        pd.read_csv(table, sep="\t", index_col=0, float_precision="round_trip")
        print(f"pandas.read_csv, with exact rounding: {time.process_time() - start:.2f} s")
        pairs = [
            (usual, measure(table, write_table, 200_000, 200)),
            (usual, measure(table, write_table, 20_000, 2_000)),
            (
                measure(columns, write_columns, 20_000, 5_000),
                measure(columns, write_columns, 20_000, 50_000),
            ),
        ]
        write_table(table, 2 * MOST_GENES, 2)
        print(f"Twice the most genes: refused in {seconds_to_refuse(table):.1f} s")
        table.write_text("x" * 2**27)
        print(f"Twice the longest line: refused in {seconds_to_refuse(table):.1f} s")
    ratios = [large.processor_seconds / small.processor_seconds for small, large in pairs]
    peak = max(large.growth for _, large in pairs)
    passed = max(ratios) <= SLOWEST_RATIO and peak <= MEMORY
    print(
        f"Ten times the values take {', '.join(f'{ratio:.1f}' for ratio in ratios)} times as long, "
        f"in at most {peak / MEMORY:.0%} of the memory given: {'pass' if passed else 'FAIL'}"
    )
    return int(not passed)


if __name__ == "__main__":
    raise SystemExit(main())
