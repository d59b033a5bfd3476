"""Store a small simulated run in the current format."""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

import genefactor as gf
from genefactor.store.sealed import FORMAT_VERSION

OPTIONS = {"factors": 3, "iterations": 40, "thin": 2, "min_size": 10, "covariate": "batch"}
OPTIONS |= {"samples": "sheet.csv", "trait": "status", "gene_sets": "sets.gmt", "genes_in": "rows"}


def main():
    archive = Path(__file__).resolve().with_name(f"format-{FORMAT_VERSION}")
    if archive.with_suffix(".tar.gz").exists():
        raise SystemExit(f"Format {FORMAT_VERSION} already has its run.")
    data = gf.simulate(samples=40, genes=50, factors=2)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        data.to_df().T.round(3).to_csv("input.tsv", sep="\t", index_label="gene")
        sheet = data.obs.assign(batch=["a", "b"] * 20, status=np.repeat(["control", "case"], 20))
        sheet.to_csv("sheet.csv", index_label="sample")
        sets = data.var.groupby("module").groups.items()
        lines = ["\t".join([f"set{n}", f"planted set {n}", *genes]) + "\n" for n, genes in sets]
        Path("sets.gmt").write_text("".join(lines))
        results = gf.run("input.tsv", "run", **OPTIONS)
        Path("expected").mkdir()
        for table in Path("run").glob("*.tsv*"):
            shutil.copy(table, "expected")
        results.posterior.covariance().to_csv("expected/covariance.tsv", sep="\t")
        for path in Path("run").iterdir():
            if path.suffix != ".zarr" and path.name != "run.json":
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        shutil.make_archive(str(archive), "gztar", folder)


if __name__ == "__main__":
    main()
