"""What a folder holds, and the files that HTSeq, STAR, Salmon and others write for one sample."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.inputs.arrays import from_lines
from genefactor.inputs.files import is_clutter, plain_name, reading
from genefactor.inputs.formats.tenx import market_files
from genefactor.inputs.matrix import Matrix, Request, assemble, keep_genes, other_layers
from genefactor.inputs.tables.cells import Grid, Row, open_grids, tidy
from genefactor.inputs.tables.column_types import annotation_frame
from genefactor.inputs.tables.header import TableParts, find_parts, head_of
from genefactor.inputs.tables.headings import STAR_SUMMARY, word
from genefactor.inputs.tables.layouts import globbed
from genefactor.inputs.tables.numbers import missing_words
from genefactor.inputs.tables.value_rows import ValueRows
from genefactor.names import natural_order
from genefactor.progress import Decision
from genefactor.stages.prepare.options import ReadSettings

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
# A tool is known by these columns. The first holds its counts, and is the default.
_TOOLS = {
    "Salmon": ("numreads", "tpm"),
    "RSEM": ("expectedcount", "tpm", "fpkm"),
    "kallisto": ("estcounts", "tpm"),
    "STAR": ("unstranded", "forward", "reverse"),
    "the GDC's STAR": ("unstranded", "strandedfirst", "strandedsecond"),
}
_SUFFIX = re.compile(
    r"([._-]?(ReadsPerGene\.out|(genes|isoforms)\.results|quant(\.genes)?\.sf|abundance\.tsv)"
    r"|([._-](htseq|rna_seq|augmented_star|gene|raw|feature))*([._-]?counts?|\.htseq))?"
    r"(\.(txt|tsv|tab|csv|out|xlsx))?$",
    re.IGNORECASE,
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


@dataclass(frozen=True)
class _Sample:
    body: ValueRows
    values: np.ndarray  # genes x the file's columns of values
    chosen: int


def is_one_sample(parts: TableParts) -> bool:
    return _tool(parts) is not None or (len(parts.values) == 1 and not any(parts.header))


def with_implied_header(grid: Grid, head: list[Row], parts: TableParts) -> TableParts:
    """Name the columns of STAR's and HTSeq's tables, which have no header."""
    if any(parts.header) or len(parts.values) < 2:
        return parts
    names = [f"sample_{number}" for number in range(1, len(parts.values) + 1)]
    if len(names) == 3 and any(name in cells for _, cells in head[:8] for name in STAR_SUMMARY):
        names = list(_TOOLS["STAR"])
    elif not any(tidy(cells[0]) == "__no_feature" for _, cells in grid.rows()):
        return parts
    named = dict(zip(parts.values, names, strict=True)) | {parts.ids: "gene_id"}
    return replace(parts, header=[named.get(j, "") for j in range(len(parts.header))])


def from_sample_files(paths: Sequence[Path], request: Request, skipped: Sequence[str]) -> Matrix:
    """One sample from each file. --layer chooses among a tool's columns."""
    request.refuse_transposing("one file for each sample")
    first = _read(paths[0], request.options)
    ids = pd.Index(first.body.ids, dtype=object)
    parts = first.body.parts
    headings, tool = [parts.header[j] for j in parts.values], _tool(parts)
    # A folder of STAR's files shows its strand only at its end, so all three counts are kept.
    has_strands = bool(tool and tool.endswith("STAR") and paths[1:] and not request.options.layer)
    held, totals = [first.chosen], []
    if tool and has_strands:
        held = [list(map(word, headings)).index(name) for name in _TOOLS[tool]]

    def lines() -> Iterator[np.ndarray]:
        for at, path in enumerate(paths):
            sample = _read(path, request.options) if at else first
            _require_same_tool(sample, first)
            values = sample.values[_order(sample, first, ids)]
            values = values[:, held if has_strands else [sample.chosen]]
            totals.append(np.nansum(values, axis=0))
            yield values.T.ravel()

    read_rows = from_lines(lines(), "columns", request)
    files = "one sample" if len(paths) == 1 else f"{len(paths):,} files, one for each sample"
    said = [f"Read {request.name} as {files}, with genes in rows.", *first.body.decisions]
    strand = _strand(np.array(totals)) if has_strands else 0
    read_rows = keep_genes(read_rows, np.arange(len(ids)) + strand * len(ids))
    if tool:
        used = f"{tool}'s column {headings.pop(held[strand])!r}"
        used += ", since the libraries are strand-specific" * bool(strand)
        said.append(Decision("column", f"Used {used}{other_layers(headings)}", f"We used {used}."))
    if skipped:
        said.append(f"Files that are not samples ({examples(skipped)}).")
    genes = annotation_frame(ids, _gene_annotations(first.body))
    samples = annotation_frame(_sample_names(paths))
    warnings = first.body.grid.encoding_warnings(ids)
    request = request.with_options(columns=None, id_column=None)
    matrix = assemble(request, samples, genes, read_rows, said, warnings)
    places = {"file": [path.name for path in paths], "folder": [p.parent.name for p in paths]}
    return replace(matrix, other_sample_ids=places)


def _strand(totals: np.ndarray) -> int:
    """The stranded column that has most reads in every library, or else 0 for the unstranded."""
    shares = totals[:, 1:] / np.maximum(totals[:, 1:].sum(axis=1, keepdims=True), 1)
    shares = shares[shares.any(axis=1)]
    for column, own in enumerate(shares.T, 1):
        if len(own) and np.median(own) > 0.8 and own.min() > 0.6:
            return column
    return 0


def _tool(parts: TableParts) -> str | None:
    headings = {word(parts.header[j]) for j in parts.values}
    return next((tool for tool, columns in _TOOLS.items() if headings.issuperset(columns)), None)


def _read(path: Path, options: ReadSettings) -> _Sample:
    grid, layer = open_grids(path, encoding=options.encoding)[0], options.layer
    missing = missing_words(options.missing)
    head = head_of(grid, missing)
    parts = with_implied_header(grid, head, find_parts(grid, head, options))
    if options.columns:
        numeric = {j: parts.header[j] for j in sorted(parts.numeric)}
        parts = replace(parts, values=globbed(grid.name, options.columns, numeric))
    tool = _tool(parts)
    if tool is None and len(parts.values) != 1:
        raise InputError(
            f"{path} has {len(parts.values):,} columns of values, so it is not one sample's "
            "counts. Choose one with --columns, move the file out of the folder, or if it is the "
            "matrix, give the file itself."
        )
    headings = [parts.header[j] for j in parts.values]
    wanted = word(layer or (_TOOLS[tool][0] if tool else headings[0]))
    if wanted not in map(word, headings):
        remedy = f"Give --layer with one of {examples(headings, 9)}." if tool else "Drop --layer."
        raise InputError(f"{path} has no column {layer!r}. {remedy}")
    body = ValueRows(grid, parts, missing=missing)
    values = np.fromiter(body.lines(), dtype=(np.float64, (len(headings),)))
    return _Sample(body, values, [word(name) for name in headings].index(wanted))


def _require_same_tool(sample: _Sample, first: _Sample) -> None:
    same_tool = _tool(sample.body.parts) == _tool(first.body.parts)
    if not same_tool or sample.values.shape[1] != first.values.shape[1]:
        raise InputError(
            f"{sample.body.grid.name} and {first.body.grid.name} have different columns. "
            "Keep only one tool's output in the folder."
        )


def _order(sample: _Sample, first: _Sample, ids: pd.Index) -> np.ndarray:
    """Where a sample has the first sample's genes."""
    own = sample.body.ids
    if own == first.body.ids:
        return np.arange(len(own))
    differing = set(own).symmetric_difference(ids)
    if differing or len(set(own)) < max(len(own), len(ids)):
        example = f" (only one has {examples(sorted(differing), 3)})" if differing else ""
        raise InputError(
            f"{sample.body.grid.name} lists {len(own):,} genes and {first.body.grid.name} "
            f"{len(ids):,}, and they differ{example}. One may be cut short; otherwise count all "
            "samples against the same annotation."
        )
    return pd.Index(own, dtype=object).get_indexer(ids)


def _gene_annotations(body: ValueRows) -> list[tuple[str, Sequence[str]]]:
    columns = [(name, cells) for name, cells in body.annotations() if "length" not in word(name)]
    # htseq-count --additional-attr=gene_name, known by being almost as varied as the ids.
    if columns and not any(body.parts.header) and len(set(columns[0][1])) > len(body.ids) / 2:
        columns[0] = "symbol", columns[0][1]
    return columns


def _sample_names(paths: Sequence[Path]) -> list[str]:
    """The files' names without the tool's suffix, or their folders' where that leaves nothing."""
    stems = [_SUFFIX.sub("", plain_name(path), count=1) for path in paths]
    folders = [path.absolute().parent.name for path in paths]
    for names in (stems, folders if len(paths) > 1 else [], [plain_name(path) for path in paths]):
        if all(names) and len(set(names)) == len(paths):
            return names
    return ["/".join(path.parts[-3:-1]) for path in paths]
