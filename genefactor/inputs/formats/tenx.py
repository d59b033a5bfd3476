"""10x Genomics' HDF5 files and Matrix Market folders."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.inputs import limits
from genefactor.inputs.arrays import Compressed, Entries, from_entries, piece_bytes, row_reader
from genefactor.inputs.files import is_clutter, plain_name
from genefactor.inputs.matrix import Matrix, Request, RowReader, assemble, keep_genes
from genefactor.inputs.tables.cells import padded
from genefactor.inputs.tables.column_types import annotation_frame, text_index
from genefactor.inputs.tables.headings import ID_COLUMNS, word
from genefactor.inputs.tables.in_memory import small_tables
from genefactor.inputs.text import text_lines

_EXPRESSION = "Gene Expression"
_BANNER = re.compile(r"%%matrixmarket\s+matrix\s+coordinate\s+(integer|real|double)\s+general\s*")
_SIZES = re.compile(r"\s*([0-9]{1,18})\s+([0-9]{1,18})\s+([0-9]{1,18})\s*")


@dataclass(frozen=True)
class MarketFiles:
    matrix: Path
    features: Path
    barcodes: Path


def genomes_in(root: Any) -> list[str]:
    """The groups of an HDF5 file that hold a 10x matrix: `matrix`, or one for each genome."""
    return [key for key in root if f"{key}/barcodes" in root and f"{key}/indptr" in root]


def from_10x_hdf5(root: Any, request: Request) -> Matrix:
    request.refuse_transposing("a 10x Genomics file")
    genomes = genomes_in(root)
    if len(genomes) > 1 and request.options.layer not in genomes:
        raise InputError(
            f"{request.name} holds several genomes. Give --layer with one of {examples(genomes)}."
        )
    request.require_layer(genomes)
    group = root[request.options.layer or genomes[0]]
    keys = {"id": "genes", "symbol": "gene_names"}
    if "features" in group:
        keys = {"id": "features/id", "symbol": "features/name", "type": "features/feature_type"}
    shape = group["barcodes"].shape[0], group[keys["id"]].shape[0]
    limits.check_shape(request.name, *shape)
    columns = {name: list(text_index(group[key][()])) for name, key in keys.items()}
    read_rows, _ = row_reader(Compressed.stored(group, shape, by_row=True), request)
    genes = annotation_frame(columns["id"], [("symbol", columns["symbol"])])
    barcodes = annotation_frame(group["barcodes"][()])
    return _expression_only(barcodes, genes, columns.get("type"), read_rows, "HDF5", request)


def is_market(start: bytes) -> bool:
    return start.lower().startswith(b"%%matrixmarket")


def market_files(matrix: Path) -> MarketFiles:
    """The ids that go with a matrix. GEO puts the same prefix on all three names."""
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

    return MarketFiles(matrix, companion("features", "genes"), companion("barcodes", "cells"))


def from_market(files: MarketFiles, request: Request) -> Matrix:
    request.require_layer()
    encoding = request.options.encoding
    lines = text_lines(files.matrix, encoding)
    whole, line, (height, width, count) = _market_header(files.matrix, lines)
    features, barcodes = _id_rows(files.features, encoding), _id_rows(files.barcodes, encoding)
    shape = len(features), len(barcodes)
    if (height, width) not in (shape, shape[::-1]):
        raise InputError(
            f"{files.matrix} is {height:,} x {width:,}, but {files.features.name} lists "
            f"{shape[0]:,} genes and {files.barcodes.name} {shape[1]:,} cells. "
            "Give the three complete files of one run."
        )
    genes_first = (height, width) == shape and (
        height != width or request.options.genes_in != "columns"
    )

    def pieces() -> Iterator[Entries]:
        first, found = line + 1, 0
        while chunk := list(islice(lines, piece_bytes(request) // 64 + 1)):
            entries = _entries(chunk, files.matrix, first, (height, width), whole)
            first, found = first + len(chunk), found + len(entries)
            rows, columns = (entries[:, axis].astype(np.int32) - 1 for axis in (0, 1))
            yield (columns, rows, entries[:, 2]) if genes_first else (rows, columns, entries[:, 2])
        if found != count:
            raise InputError(
                f"{files.matrix} declares {count:,} entries but holds {found:,}, so it is "
                "truncated or damaged. Download or copy it again."
            )

    dtype = np.dtype(np.int32 if whole else np.float64)
    read_rows = from_entries(pieces(), shape[::-1], dtype, request)
    ids, symbols, kinds = zip(*(padded(cells, 3)[:3] for cells in features), strict=True)
    genes = annotation_frame(ids, [("symbol", symbols)] if any(symbols) else [])
    cells = annotation_frame(row[0] for row in barcodes)
    types = list(kinds) if _EXPRESSION in kinds else None
    return _expression_only(cells, genes, types, read_rows, "Matrix Market", request)


def _id_rows(path: Path, encoding: str | None) -> list[list[str]]:
    separator = "," if plain_name(path).lower().endswith(".csv") else "\t"
    rows = [cells for _, cells in next(small_tables(path, separator, encoding=encoding))[1]]
    return rows[1:] if len(rows) > 1 and word(rows[0][0]) in ID_COLUMNS | {""} else rows


def _market_header(path: Path, lines: Iterator[str]) -> tuple[bool, int, list[int]]:
    """Whether the values are whole, the number of the line of sizes, and the sizes."""
    banner = _BANNER.fullmatch(next(lines, "").lower())
    if not banner:
        raise InputError(
            f"{path}, line 1: only Matrix Market's form 'matrix coordinate integer (or real) "
            "general' can be read. Save the matrix in that form, or as .h5ad."
        )
    for number, line in enumerate(lines, 2):
        if sizes := _SIZES.fullmatch(line):
            return banner[1] == "integer", number, list(map(int, sizes.groups()))
        if line.strip() and not line.startswith("%"):
            break
    raise InputError(f"{path} does not state its size after its comments. Download it again.")


def _entries(
    lines: list[str], path: Path, first: int, shape: tuple[int, int], whole: bool
) -> np.ndarray:
    """Rows, columns and values. A chunk with a fault is halved until its line is found."""
    if not any(line.strip() for line in lines):
        return np.empty((0, 3))
    try:
        entries = np.loadtxt(lines, ndmin=2, comments=None)
    except ValueError:
        entries = np.empty((0, 0))
    if entries.shape[1] == 3:
        at, integers = entries[:, :2], entries[:, : 2 + whole]
        inside = (at >= 1).all() and (at <= shape).all() and (abs(integers) < 2**31).all()
        if inside and (integers == np.rint(integers)).all():
            return entries
    if len(lines) == 1:
        raise InputError(
            f"{path}, line {first}: {lines[0][:60]!r} is not a row, a column and a "
            f"{'count' if whole else 'value'} of a {shape[0]:,} x {shape[1]:,} matrix. "
            "Download or save it again."
        )
    half = len(lines) // 2
    parts = (lines[:half], first), (lines[half:], first + half)
    return np.concatenate([_entries(part, path, line, shape, whole) for part, line in parts])


def _expression_only(
    cells: pd.DataFrame,
    features: pd.DataFrame,
    types: list[str] | None,
    read_features: RowReader,
    form: str,
    request: Request,
) -> Matrix:
    decisions = [f"Read {request.name} as 10x Genomics {form}, with one sample for each barcode."]
    others = Counter(kind for kind in types or () if kind != _EXPRESSION)
    if not others:
        return assemble(
            request, cells, features, read_features, decisions, sparse=True, barcodes=True
        )
    left_out = ", ".join(f"{count:,} of {kind}" for kind, count in others.most_common(5))
    kept = np.flatnonzero(np.array(types) == _EXPRESSION)
    if not len(kept):
        raise InputError(
            f"{request.name} has no {_EXPRESSION} features, only {left_out}. Give the RNA matrix."
        )
    decisions.append(f"Kept the {len(kept):,} {_EXPRESSION} features, and left out {left_out}.")
    genes, read_genes = features.iloc[kept], keep_genes(read_features, kept)
    return assemble(request, cells, genes, read_genes, decisions, sparse=True, barcodes=True)
