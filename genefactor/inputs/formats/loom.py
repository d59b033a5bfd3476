"""Loom: an HDF5 file of genes x cells, read by blocks of cells like the other HDF5 formats."""

import html
from typing import Any

import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.inputs import limits
from genefactor.inputs.arrays import row_reader
from genefactor.inputs.matrix import Matrix, Request, assemble
from genefactor.inputs.tables.column_types import as_text, text_index
from genefactor.inputs.tables.headings import word

# The format names no attribute for the ids. These are loompy's, Seurat's and scanpy's.
_GENE_IDS = ("accession", "ensemblid", "ensemblids", "gene", "varnames", "genenames", "name")
_CELL_IDS = ("cellid", "obsnames", "cellnames", "barcode", "barcodes")


def is_loom(root: Any) -> bool:
    return hasattr(root.get("matrix"), "shape") and "row_attrs" in root and "col_attrs" in root


def from_loom(root: Any, request: Request) -> Matrix:
    request.refuse_transposing("a Loom file")
    layer, layers = request.options.layer, list(root.get("layers", ()))
    if layer not in layers:
        if layer and layers:
            raise InputError(
                f"{request.name} has no layer {layer!r}. "
                f"Give --layer with one of {examples(layers)}."
            )
        request.refuse_layer()
    array = root["layers"][layer] if layer else root["matrix"]
    height, width = array.shape
    limits.check_shape(request.name, width, height)
    genes, cells = _attributes(root["row_attrs"], height), _attributes(root["col_attrs"], width)
    said = f"Read {f'the layer {layer!r}' if layer else 'the matrix'} of {request.name} (Loom)"
    if layers and not layer:
        said += f"; --layer can choose {examples(layers)} instead"
    if not request.options.id_column:
        genes = _under_ids(genes, _GENE_IDS)
        if isinstance(genes.index, pd.RangeIndex):
            raise InputError(
                f"{request.name} has no usual attribute for its gene ids, only "
                f"{examples(genes.columns, 12) or 'none'}. Name one with --id-column."
            )
    read_rows, _ = row_reader(array, request, transpose=True)
    cells = _under_ids(cells, _CELL_IDS)
    return assemble(request, cells, genes, read_rows, [f"{said}."], barcodes=True)


def _attributes(group: Any, length: int) -> pd.DataFrame:
    """Those with one value for each gene or cell, unlike embeddings and SCENIC's records."""
    columns = {}
    for name, stored in group.items():
        if getattr(stored, "shape", None) == (length,) and stored.dtype.kind in "biufSO":
            values = stored[()]
            if values.dtype.kind in "SO":  # before version 3, other letters were XML entities
                values = [html.unescape(t) if "&#" in t else t for t in map(as_text, values)]
            columns[name] = values
    return pd.DataFrame(columns, index=pd.RangeIndex(length))


def _under_ids(table: pd.DataFrame, headings: tuple[str, ...]) -> pd.DataFrame:
    by_word = {word(name): name for name in table.columns}
    name = next((by_word[heading] for heading in headings if heading in by_word), None)
    return table if name is None else table.drop(columns=name).set_axis(text_index(table[name]))
