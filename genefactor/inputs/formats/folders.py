"""What a folder holds: a Zarr store, a Matrix Market matrix, or one file for each sample."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from genefactor.errors import InputError, examples
from genefactor.inputs.clutter import is_clutter
from genefactor.inputs.files import plain_name, reading
from genefactor.inputs.formats.tenx import market_files
from genefactor.names import natural_order

ZARR_ROOTS = (".zgroup", "zarr.json")
_DEPTH = 4  # as in sample/outs/filtered_gene_bc_matrices/hg19
# Tools write these among logs and other tables. Genes come before transcripts.
_TOOL_FILES = (
    *("readspergene.out.tab", "star_gene_counts.tsv", "genes.results", "quant.genes.sf"),
    *("quant.sf", "abundance.tsv", "isoforms.results"),
)
_NOT_A_SAMPLE = re.compile(
    r"""(.*[._-])?(readme|manifest|md5sums?|checksums?|filelist|licen[sc]e|notes|summary|annotations?
        |samples|sample[._ -]?(sheet|info|table)|meta(data)?|coldata|design|targets|traits)(\.\w+)?
    | gdc_(sample_sheet|manifest).* | clinical\..*
    | .*\.(log|err|md|html?|pdf|png|json|ya?ml|xml|sh|r|rmd|py|ipynb|bam|bai|sam|fastq|fq|gtf|gff3?
        |gmt|md5|docx?)""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Contents:
    kind: Literal["zarr", "market", "samples", "file"]
    paths: list[Path]  # the store; the matrix and its ids; the samples; or the only file
    skipped: Sequence[str] = ()


def contents(folder: Path, name: str) -> Contents:
    """Look ever deeper, and stop at the first level that holds data."""
    if _is_zarr(folder):
        return Contents("zarr", [folder])
    level = [folder]
    for _ in range(_DEPTH):
        with reading(name, "folder"):
            entries = [p for parent in level for p in parent.iterdir() if not is_clutter(p.name)]
            entries.sort(key=lambda path: (natural_order(str(path)), str(path)))
            files = [path for path in entries if not path.is_dir()]
            # A run's own output may lie inside the folder that it reads.
            level = [p for p in entries if p.is_dir() and not _is_output(p)]
            stores = [path for path in level if _is_zarr(path)]
        if found := _among(files, name):
            return found
        if len(stores) == 1:
            return Contents("zarr", stores)
        level = [path for path in level if path not in stores]
    raise InputError(
        f"{name} holds no AnnData Zarr store, no 10x matrix.mtx and no counts with one file for "
        "each sample. Give such a folder, or the matrix's file."
    )


def _among(files: list[Path], name: str) -> Contents | None:
    names = {path: plain_name(path).lower() for path in files}
    matrices = [path for path in files if names[path].endswith(".mtx")]
    # A matrix may lie beside its own compressed copy.
    matrices = list({path.with_name(names[path]): path for path in reversed(matrices)}.values())
    if len(matrices) > 1:
        raise InputError(
            f"{name} holds several matrices "
            f"({examples('/'.join(path.parts[-2:]) for path in matrices)}). Give one of them."
        )
    if matrices:
        found = market_files(matrices[0])
        return Contents("market", [found.matrix, found.features, found.barcodes])
    for ending in _TOOL_FILES:
        if samples := [path for path in files if names[path].endswith(ending)]:
            return Contents("samples", samples)
    samples = [path for path in files if not _NOT_A_SAMPLE.fullmatch(names[path])]
    if binary := [p.name for p in samples if names[p].endswith((".h5", ".h5ad")) and samples[1:]]:
        raise InputError(f"{name} holds several data files. Give one, such as {examples(binary)}.")
    skipped = [path.name for path in files if _NOT_A_SAMPLE.fullmatch(names[path])]
    return Contents("samples" if samples[1:] else "file", samples, skipped) if samples else None


def _is_zarr(folder: Path) -> bool:
    return any((folder / marker).is_file() for marker in ZARR_ROOTS)


def _is_output(folder: Path) -> bool:
    return (folder / "run.json").exists() or (folder / "expression.zarr").exists()
