"""What counting tools write: a file for each sample, or 10x Genomics' matrix of cells."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.inputs.arrays import (
    Compressed,
    Entries,
    Values,
    from_array,
    from_entries,
    from_lines,
    piece_bytes,
)
from genefactor.inputs.files import is_clutter, plain_name, reading, text_lines
from genefactor.inputs.matrix import Matrix, assemble
from genefactor.inputs.request import Request
from genefactor.inputs.tables.cells import (
    Grid,
    Row,
    open_grids,
    padded,
    small_tables,
    text_index,
    tidy,
)
from genefactor.inputs.tables.header import TableParts, find_parts, head_of
from genefactor.inputs.tables.headings import ID_COLUMNS, STAR_SUMMARY, globbed, word
from genefactor.inputs.tables.numbers import annotation_frame
from genefactor.inputs.tables.value_rows import ValueRows
from genefactor.names import natural_order
from genefactor.progress import Decision, did

_ZARR_ROOTS = (".zgroup", "zarr.json")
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
_TOOLS: dict[str | None, tuple[str, ...]] = {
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

_EXPRESSION = "Gene Expression"
_MARKET_HEADER = re.compile(
    r"%%matrixmarket\s+matrix\s+coordinate\s+(integer|real|double)\s+general"
    r"\s+([0-9]{1,18})\s+([0-9]{1,18})\s+([0-9]{1,18})\s*",
    re.IGNORECASE,
)


class Contents(NamedTuple):
    kind: Literal["zarr", "market", "samples"]
    paths: list[Path]  # the store; the matrix and its ids; or the files of data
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
        return Contents("market", market_files(matrices[0]))
    for ending in _TOOL_FILES:
        if samples := [path for path in files if names[path].endswith(ending)]:
            return Contents("samples", samples)
    samples = [path for path in files if not _NOT_A_SAMPLE.fullmatch(names[path])]
    if binary := [p.name for p in samples if names[p].endswith((".h5", ".h5ad")) and samples[1:]]:
        raise InputError(f"{name} holds several data files. Give one, such as {examples(binary)}.")
    skipped = [path.name for path in files if _NOT_A_SAMPLE.fullmatch(names[path])]
    return Contents("samples", samples, skipped) if samples else None


def _is_zarr(folder: Path) -> bool:
    return any((folder / marker).is_file() for marker in _ZARR_ROOTS)


def _is_output(folder: Path) -> bool:
    return (folder / "run.json").exists() or (folder / "expression.zarr").exists()


def is_one_sample(parts: TableParts) -> bool:
    return _tool(parts) is not None or (len(parts.values) == 1 and not any(parts.header))


def tool_parts(grid: Grid, head: list[Row], request: Request) -> TableParts:
    """As `find_parts`, but naming the columns of STAR's and HTSeq's tables, which lack a header."""
    parts = find_parts(grid, head, request)
    if any(parts.header) or len(parts.values) < 2:
        return parts
    names = [f"sample_{number}" for number in range(1, len(parts.values) + 1)]
    if len(names) == 3 and any(name in cells for _, cells in head[:8] for name in STAR_SUMMARY):
        names = list(_TOOLS["STAR"])
    elif not any(tidy(cells[0]) == "__no_feature" for _, cells in grid.rows()):
        return parts
    named = dict(zip(parts.values, names, strict=True)) | {parts.ids: "gene_id"}
    return replace(parts, header=[named.get(j, "") for j in range(len(parts.header))])


def from_sample_files(paths: Sequence[Path], request: Request) -> Matrix:
    """One sample from each file. --layer chooses among a tool's columns."""
    form = f"{len(paths):,} files, one for each sample" if paths[1:] else "one sample"
    request.require_genes_in_rows(form)
    request.say_read(form)
    first, layer = _sample(paths[0], request), request.options.layer
    tool, headings = _tool(first.parts), first.parts.headings(first.parts.values)
    if layer and word(layer) not in map(word, headings):
        request.require_layer(headings if tool else (), "column")
    # A folder of STAR's files shows its strand only at its end, so all three counts are kept.
    has_strands = bool(tool and tool.endswith("STAR") and paths[1:] and not layer)
    wanted = [word(layer)] if layer else _TOOLS.get(tool, ())[: 3 if has_strands else 1]
    held, totals = [list(map(word, headings)).index(name) for name in wanted] or [0], []

    def lines() -> Iterator[np.ndarray]:
        for sample in chain([first], (_sample(path, request) for path in paths[1:])):
            own = sample.parts.headings(sample.parts.values)
            if _tool(sample.parts) != tool or (tool and own != headings):
                raise InputError(
                    f"{sample.grid.name} and {first.grid.name} have different columns. "
                    "Keep only one tool's output in the folder."
                )
            values = np.fromiter(sample.lines(), (np.float64, (len(own),)))[:, held]
            totals.append(np.nansum(values, axis=0))
            yield values[_order(sample, first)].T.ravel()

    values = from_lines(lines(), "columns", request)
    strand, ids = _strand(np.array(totals)), first.ids
    if tool:
        used = f"{tool}'s column {headings.pop(held[strand])!r}"
        used += ", since the libraries are strand-specific" * bool(strand)
        told = f"Used {used}; --layer can choose {examples(headings)} instead."
        request.say(Decision("column", told, f"We used {used}."))
    request.warnings.extend(first.grid.encoding_warnings(ids))
    columns = [(name, cells) for name, cells in first.annotations if "length" not in word(name)]
    # htseq-count --additional-attr=gene_name, known by being almost as varied as the ids.
    if columns and not any(first.parts.header) and len(set(columns[0][1])) > len(ids) / 2:
        columns[0] = "symbol", columns[0][1]
    samples, genes = annotation_frame(_sample_names(paths)), annotation_frame(ids, columns)
    values = values.of_genes(np.arange(len(ids)) + strand * len(ids))
    matrix = assemble(request.with_options(columns=None, id_column=None), samples, genes, values)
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


def _sample(path: Path, request: Request) -> ValueRows:
    grid = open_grids(path, request.options.encoding)[0]
    request = replace(request, name=grid.name)
    parts = tool_parts(grid, head_of(grid, request.options.missing), request)
    if globs := request.options.columns:
        numeric = {j: parts.header[j] for j in parts.numeric}
        parts = replace(parts, values=globbed(grid.name, globs, numeric))
    if _tool(parts) is None and len(parts.values) != 1:
        raise request.refusal(
            f"has {len(parts.values):,} columns of values, so it is not one sample's counts. "
            "Choose one with --columns, move the file out of the folder, or if it is the matrix, "
            "give the file itself."
        )
    return ValueRows(grid, parts, request)


def _order(sample: ValueRows, first: ValueRows) -> np.ndarray | slice:
    """Where a sample has the first sample's genes."""
    if (own := sample.ids) == first.ids:
        return slice(None)
    differing = set(own).symmetric_difference(first.ids)
    if differing or len(set(own)) < max(len(own), len(first.ids)):
        example = f" (only one has {examples(sorted(differing), 3)})" if differing else ""
        raise InputError(
            f"{sample.grid.name} lists {len(own):,} genes and {first.grid.name} "
            f"{len(first.ids):,}, and they differ{example}. One may be cut short; otherwise count "
            "all samples against the same annotation."
        )
    return pd.Index(own).get_indexer(first.ids)


def _sample_names(paths: Sequence[Path]) -> list[str]:
    """The files' names without the tool's suffix, or their folders' where that leaves nothing."""
    stems = [_SUFFIX.sub("", plain_name(path), count=1) for path in paths]
    folders = [path.absolute().parent.name for path in paths]
    for names in (stems, folders if len(paths) > 1 else [], [plain_name(path) for path in paths]):
        if all(names) and len(set(names)) == len(paths):
            return names
    return ["/".join(path.parts[-3:-1]) for path in paths]


def from_10x_hdf5(root: Any, request: Request) -> Matrix:
    """The group `matrix`, or in older files that of one genome."""
    genomes = [key for key in root if f"{key}/barcodes" in root and f"{key}/indptr" in root]
    if not genomes:
        raise request.refusal(
            "is an HDF5 file, but not AnnData, Loom or 10x Genomics: it holds "
            f"{examples(root) or 'nothing'}. Convert it to .h5ad."
        )
    if len(genomes) > 1 and request.options.layer not in genomes:
        raise request.refusal(f"has several genomes. Give --layer with one of {examples(genomes)}.")
    request.require_layer(genomes)
    request.require_genes_in_rows("a 10x Genomics file")
    request.say_read("10x Genomics HDF5")
    group = root[request.options.layer or genomes[0]]
    keys = ["genes", "gene_names"]
    if "features" in group:
        keys = ["features/id", "features/name", "features/feature_type"]
    shape = group["barcodes"].shape[0], group[keys[0]].shape[0]
    request.require_size(*shape)
    features = list(map(list, zip(*(text_index(group[key][()]) for key in keys), strict=True)))
    if not any(_EXPRESSION in cells or len(cells) < 3 for cells in features):
        raise request.refusal(f"has no {_EXPRESSION} features. Give the RNA matrix.")
    stored = Compressed(group["data"], group["indices"], group["indptr"], shape, "csr")
    return _expression_only(group["barcodes"][()], features, from_array(stored, request), request)


def is_market(start: bytes) -> bool:
    return start.lower().startswith(b"%%matrixmarket")


def market_files(matrix: Path) -> list[Path]:
    """The matrix, its genes and its cells. GEO puts the same prefix on all three names."""
    prefix = re.sub(r"(matrix)?\.mtx$", "", plain_name(matrix).lower())
    files = sorted(p for p in matrix.parent.iterdir() if p.is_file() and not is_clutter(p.name))

    def companion(*kinds: str) -> Path:
        for start in (re.escape(prefix) + "[._-]?", ""):
            for kind in kinds:
                for path in files:
                    if re.fullmatch(rf"{start}{kind}\.(tsv|txt|csv)", plain_name(path).lower()):
                        return path
        raise InputError(
            f"{matrix} has no {kinds[0]}.tsv beside it. Put the matrix, features.tsv (or "
            "genes.tsv) and barcodes.tsv in one folder."
        )

    return [matrix, companion("features", "genes"), companion("barcodes", "cells")]


def from_market(files: list[Path], request: Request) -> Matrix:
    """The three files of `market_files`."""
    request.require_layer()
    request.say_read("Matrix Market")
    path, encoding = files[0], request.options.encoding
    lines = text_lines(path, encoding)
    banner, sizes = (
        next(lines),
        (row for row in enumerate(lines, 2) if row[1].strip()[:1] not in "%"),
    )
    line, size = next(sizes, (0, ""))
    if not (header := _MARKET_HEADER.fullmatch(f"{banner} {size}")):
        raise InputError(
            f"{path}, line 1: only Matrix Market's form 'matrix coordinate integer (or real) "
            "general', followed by its size, can be read. Save the matrix so, or as .h5ad."
        )
    (height, width, count), is_whole = map(int, header.groups()[1:]), header[1].lower() == "integer"
    features, barcodes = (_id_rows(file, encoding) for file in files[1:])
    shape = len(features), len(barcodes)
    if (height, width) not in (shape, shape[::-1]):
        raise InputError(
            f"{path} is {height:,} x {width:,}, but {files[1].name} lists {shape[0]:,} genes and "
            f"{files[2].name} {shape[1]:,} cells. Give the three complete files of one run."
        )
    cells_first = height != shape[0] or (height == width and request.options.genes_in == "columns")

    def parsed(chunk: list[str]) -> np.ndarray | None:
        try:  # the added line sets the width
            entries = np.loadtxt(["1 1 1", *chunk], ndmin=2, comments=None)[1:]
        except ValueError:
            return None
        at, whole = entries[:, :2], entries[:, : 2 + is_whole]
        are_inside = ((at >= 1) & (at <= (height, width))).all() and (abs(whole) < 2**31).all()
        return entries if are_inside and not (whole % 1).any() else None

    def pieces() -> Iterator[Entries]:
        first, found = line + 1, 0
        while chunk := list(islice(lines, piece_bytes(request) // 64 + 1)):
            if (entries := parsed(chunk)) is None:
                at = bisect(range(len(chunk)), False, key=lambda n: parsed(chunk[: n + 1]) is None)
                raise InputError(
                    f"{path}, line {first + at}: {chunk[at][:60]!r} is no entry of a {height:,} x "
                    f"{width:,} {header[1]} matrix. Download or save it again."
                )
            first, found = first + len(chunk), found + len(entries)
            rows, columns = entries[:, :2].T.astype(np.int32) - 1
            yield (rows, columns, entries[:, 2]) if cells_first else (columns, rows, entries[:, 2])
        if found != count:
            raise InputError(
                f"{path} declares {count:,} entries but holds {found:,}, so it is truncated or "
                "damaged. Download or copy it again."
            )

    values = from_entries(pieces(), shape[::-1], np.dtype("i4" if is_whole else "f8"), request)
    return _expression_only([row[0] for row in barcodes], features, values, request)


def _id_rows(path: Path, encoding: str | None) -> list[list[str]]:
    separator = "," if plain_name(path).lower().endswith(".csv") else "\t"
    rows = [cells for _, cells in next(small_tables(path, encoding, lambda _: separator))[1]]
    return rows[1:] if len(rows) > 1 and word(rows[0][0]) in ID_COLUMNS | {""} else rows


def _expression_only(
    barcodes: Iterable[object], features: list[list[str]], values: Values, request: Request
) -> Matrix:
    """Each of the `features` is an id, and perhaps a symbol and a type."""
    ids, symbols, types = ([padded(cells, 3)[j] for cells in features] for j in range(3))
    genes = annotation_frame(ids, [("symbol", symbols)] if any(symbols) else [])
    others = Counter(kind for kind in types if kind != _EXPRESSION)
    if others and _EXPRESSION in types:
        kept = np.flatnonzero(np.array(types) == _EXPRESSION)
        genes, values = genes.iloc[kept], values.of_genes(kept)
        left_out = ", ".join(f"{count:,} of {kind}" for kind, count in others.most_common(5))
        kept_ones = f"Kept the {len(kept):,} {_EXPRESSION} features"
        request.say(did("features", f"{kept_ones}, and left out {left_out}."))
    return assemble(request, annotation_frame(barcodes), genes, values, barcodes=True)
