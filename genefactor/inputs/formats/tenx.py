"""10x Genomics' HDF5 files and Matrix Market folders."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from genefactor.errors import InputError, examples
from genefactor.inputs.arrays import (
    Compressed,
    Entries,
    Values,
    from_array,
    from_entries,
    piece_bytes,
)
from genefactor.inputs.files import is_clutter, plain_name
from genefactor.inputs.matrix import Matrix, assemble
from genefactor.inputs.request import Request
from genefactor.inputs.tables.cells import padded, small_tables, text_index
from genefactor.inputs.tables.headings import ID_COLUMNS, word
from genefactor.inputs.tables.numbers import annotation_frame
from genefactor.inputs.text import text_lines
from genefactor.progress import did

_EXPRESSION = "Gene Expression"
_MARKET_HEADER = re.compile(
    r"%%matrixmarket\s+matrix\s+coordinate\s+(integer|real|double)\s+general"
    r"\s+([0-9]{1,18})\s+([0-9]{1,18})\s+([0-9]{1,18})\s*",
    re.IGNORECASE,
)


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
