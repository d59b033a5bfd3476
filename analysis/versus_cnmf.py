"""The whole default run on single cells beside cNMF, in processor time.

    python -m venv CNMF && CNMF/bin/pip install cnmf
    python -m analysis.versus_cnmf CELLS.h5ad CNMF/bin/python [FOLDER]

cNMF gets the genes seen in 1% of the cells, and fits its default 2,000 variable ones with one K of
20 and 20 restarts. Both tools get one thread, and both times include starting and reading.
FOLDER keeps their results.
"""

import os
import sys
import tempfile
from pathlib import Path

from analysis.timing import cost_of
from analysis.verdict import at_most, verdict

CNMF = """
import sys
import anndata, cnmf
source, folder = sys.argv[1:]
cells = anndata.read_h5ad(source)
seen = (cells.X > 0).sum(axis=0).A1 >= cells.n_obs / 100
cells[:, seen].write_h5ad(f"{folder}/counts.h5ad")
run = cnmf.cNMF(output_dir=folder, name="cnmf")
run.prepare(f"{folder}/counts.h5ad", components=[20], n_iter=20, seed=0)
run.factorize()
run.combine()
run.consensus(k=20, show_clustering=False)
"""


def processor_seconds(name: str, *command: object) -> float:
    before = os.times()
    cost = cost_of(*command, OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    after = os.times()
    seconds = sum(after[2:4]) - sum(before[2:4])  # the children's user and system time
    print(f"{name}: {seconds:.0f} s of processor time, {cost.gigabytes:.2f} GB", flush=True)
    return seconds


def main() -> int:
    cells, python, *kept = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(*kept or [scratch])
        run = "run", cells, "-o", folder / "genefactor", "--overwrite", "--threads", 1, "-q"
        ours = processor_seconds("genefactor", sys.executable, "-m", "genefactor", *run)
        theirs = processor_seconds("cNMF", python, "-c", CNMF, cells, folder)
    return verdict(at_most("processor time over cNMF's", ours / theirs, 0.25))


if __name__ == "__main__":
    sys.exit(main())
