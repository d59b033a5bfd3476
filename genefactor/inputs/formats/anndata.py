"""AnnData in memory, in HDF5 or in Zarr, and Loom. Only the chosen matrix is read."""

import html
import warnings
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.inputs import limits
from genefactor.inputs.arrays import Compressed, row_reader
from genefactor.inputs.files import open_hdf5, reading
from genefactor.inputs.matrix import Block, Matrix, Reopen, Request, RowReader, assemble
from genefactor.inputs.tables.column_types import as_text, text_index
from genefactor.inputs.tables.headings import by_names, word
from genefactor.stages.prepare.options import ReadSettings

# The format names no attribute for the ids. These are loompy's, Seurat's and scanpy's.
_GENE_IDS = ("accession", "ensemblid", "ensemblids", "gene", "varnames", "genenames", "name")
_CELL_IDS = ("cellid", "obsnames", "cellnames", "barcode", "barcodes")


def from_object(adata: Any, request: Request) -> Matrix:
    """An AnnData object, which may be backed or a view."""
    array, var, part = chosen_in_object(adata, request.name, request.options.layer)
    matrix = _matrix(array, adata.obs.copy(), var.copy(), f"{part} of the AnnData object", request)
    layers = [key for key in adata.layers if key is not None] + ["raw"] * (adata.raw is not None)
    return replace(matrix, layer=request.options.layer, layers=tuple(layers))


def chosen_in_object(adata: Any, name: str, layer: str | None) -> tuple[Any, pd.DataFrame, str]:
    """The array that `layer` selects, its genes, and what to call it."""
    layers = [key for key in adata.layers if key is not None]
    if layer in layers:
        return adata.layers[layer], adata.var, f"the layer {layer!r}"
    if layer == "raw" and adata.raw is not None:
        return _unwrapped(adata.raw.X), adata.raw.var, "raw.X"
    array = adata.X if layer in (None, "X") else None
    if array is None:
        raise _no_such_layer(name, layer, layers + ["raw"] * (adata.raw is not None))
    return _unwrapped(array), adata.var, "X"


def from_group(root: Any, form: str, request: Request) -> Matrix:
    """The root of an .h5ad file or of a Zarr store."""
    layer = request.options.layer
    layers = list(root["layers"]) if "layers" in root else []
    raw = next((prefix for prefix in ("raw/", "raw.") if prefix + "X" in root), None)
    if layer in layers:
        key, var, part = f"layers/{layer}", "var", f"the layer {layer!r}"
    elif layer == "raw" and raw:
        key, var, part = raw + "X", raw + "var", "raw.X"
    elif layer in (None, "X") and "X" in root and _is_matrix(root["X"]):
        key, var, part = "X", "var", "X"
    else:
        raise _no_such_layer(request.name, layer, [*layers, "raw"] if raw else layers)
    array = stored_array(_element(root, key, request.name))
    limits.check_shape(request.name, max(array.shape), min(array.shape))
    part = f"{part} of {request.name} (AnnData in {form})"
    if layer is None and (layers or raw):
        part += f"; --layer can choose {examples(layers + ['raw'] * bool(raw))} instead"
    frames = _frame(root, "obs", request.name), _frame(root, var, request.name)
    matrix = _matrix(array, *frames, part, request)
    choices = (*layers, "raw") if raw else tuple(layers)
    matrix = replace(matrix, layer=layer, layers=choices, reopen=reopener(root, key, request))
    values = array.data if isinstance(array, Compressed) else array
    # Zarr leaves out chunks of zeros, and reads a chunk that a copy lost in the same way.
    if hasattr(values, "nchunks") and values.size and values.nchunks_initialized < values.nchunks:
        warning = (
            f"{request.name} lacks some chunks of {key}, which read as zeros. "
            "Unless those parts are all zero, the copy is incomplete."
        )
        return replace(matrix, warnings=(*matrix.warnings, warning))
    return matrix


def _matrix(
    array: Any, obs: pd.DataFrame, var: pd.DataFrame, part: str, request: Request
) -> Matrix:
    if tuple(array.shape) != (len(obs), len(var)):
        raise InputError(
            f"{request.name} is damaged: its matrix has the shape {tuple(array.shape)}, but it "
            f"names {len(obs):,} samples and {len(var):,} genes. Save it again."
        )
    decisions, cautions = [f"Read {part}."], []
    transpose = request.options.genes_in == "rows"
    if transpose:
        obs, var = var, obs
        decisions.append("Genes are in rows (obs), as --genes-in says.")
    elif request.options.genes_in is None:
        rows, columns = (list(text_index(frame.index[:2000])) for frame in (obs, var))
        found = by_names(rows, columns)
        if found and found[0] == "rows":
            cautions.append(
                f"{request.name} may be transposed: {found[1]}, yet AnnData keeps samples in rows. "
                "If so, give --genes-in rows."
            )
    read_rows, sparse = row_reader(array, request, transpose=transpose)
    return assemble(request, obs, var, read_rows, decisions, cautions, sparse=sparse, barcodes=True)


def _unwrapped(array: Any) -> Any:
    """The arrays on disk behind a backed sparse matrix."""
    return stored_array(array.group) if hasattr(array, "group") else array


def _element(root: Any, key: str, name: str) -> Any:
    """An array or a group. Zarr would run the code in any array whose codec is pickle."""
    element = root[key]
    waiting = [element] if hasattr(element, "store") else []
    while waiting:
        node = waiting.pop()
        if not hasattr(node, "dtype"):
            waiting += [child for _, child in node.members()]
            continue
        metadata = node.metadata.to_dict()
        codecs = [metadata.get(field) for field in ("filters", "compressor", "codecs")]
        if "pickle" in repr(codecs).lower():
            raise InputError(
                f"{name} stores {node.path} as a Python pickle, which could run code and is never "
                "opened. Save it again as .h5ad."
            )
    return element


def _is_matrix(element: Any) -> bool:
    return element.attrs.get("encoding-type") != "null"


def _frame(root: Any, key: str, name: str) -> pd.DataFrame:
    from anndata.io import read_elem

    element = _element(root, key, name)
    if hasattr(element, "dtype"):
        return _record_frame(element[()], root, name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the file is old
        found = read_elem(element)
    # SeuratDisk does not mark raw/var as a table, and leaves its ids in a column.
    frame = found
    if isinstance(found, dict):
        frame = pd.DataFrame({key: v for key, v in found.items() if np.ndim(v) == 1})
    index = as_text(element.attrs.get("_index", "_index")) if frame is not found else "_index"
    if index in frame and all(as_text(name).isdigit() for name in frame.index):
        return frame.drop(columns=index).set_axis(text_index(frame[index]))
    return frame


def _record_frame(records: np.ndarray, root: Any, source: str) -> pd.DataFrame:
    """Before version 0.7, anndata stored records, and kept their categories in uns."""
    index, *names = records.dtype.names or ()
    columns = {}
    for name in names:
        values = records[name]
        if f"uns/{name}_categories" in root:
            levels = text_index(np.atleast_1d(_element(root, f"uns/{name}_categories", source)[()]))
            values = pd.Categorical.from_codes(values, levels)
        elif values.dtype.kind in "SO":
            values = text_index(values).to_numpy()
        columns[name] = values
    return pd.DataFrame(columns, index=text_index(records[index]))


def _no_such_layer(name: str, layer: str | None, layers: Collection[str]) -> InputError:
    lacks = "has no X" if layer in (None, "X") else f"has no layer {layer!r}"
    if layers:
        return InputError(f"{name} {lacks}. Give --layer with one of {examples(layers, 20)}.")
    remedy = "Save it again with its matrix." if layer in (None, "X") else "Drop --layer."
    return InputError(f"{name} {lacks}, and no layers. {remedy}")


def stored_array(element: Any) -> Any:
    """A dense array as it is, or the group of a sparse one as `Compressed`."""
    if hasattr(element, "dtype"):
        return element
    attrs = element.attrs
    kind = as_text(attrs.get("encoding-type", attrs.get("h5sparse_format")))
    if kind[:3] not in ("csr", "csc"):
        raise ValueError(f"a matrix is stored as {kind!r}")
    shape = attrs.get("shape", attrs.get("h5sparse_shape"))
    return Compressed.stored(element, shape, by_row=kind.startswith("csr"))


def reopener(root: Any, key: str, request: Request) -> Reopen | None:
    """How to read `root[key]` without obs and var; None if the values need more work."""
    array, options = stored_array(root[key]), request.options
    if options.genes_in == "rows" or options.missing or not getattr(array, "by_row", True):
        return None
    if hasattr(root, "filename"):
        path = Path(root.filename).absolute()
    elif hasattr(root.store, "root"):  # a folder, not a zip archive
        path = Path(root.store.root, root.path).absolute()
    else:
        return None
    return partial(_reopened, path, key, _signature(path, key))


def _signature(path: Path, key: str) -> tuple[int, int]:
    """What tells another machine's file at the same path from the user's."""
    status = (path / key if path.is_dir() else path).stat()
    return status.st_size, int(status.st_mtime)


@contextmanager
def _reopened(path: Path, key: str, signature: tuple[int, int]) -> Iterator[RowReader]:
    """Raises InputError for whatever would make the rows differ from `Matrix.row_blocks`."""
    name = str(path)
    with ExitStack() as cleanup:
        with reading(name):
            if _signature(path, key) != signature:
                raise InputError(f"{name} is another file on this machine.")
            array = stored_array(_open(path, cleanup)[key])
            read_rows = row_reader(array, Request(name, ReadSettings(), 0, None, cleanup))[0]

        def read_finite(start: int, stop: int) -> Block:
            block = read_rows(start, stop)
            if np.isinf(block if isinstance(block, np.ndarray) else block.data).any():
                raise InputError(f"{name} has an infinite value.")
            return block

        yield read_finite


def _open(path: Path, cleanup: ExitStack) -> Any:
    if path.is_dir():
        import zarr

        return zarr.open_group(path, mode="r", use_consolidated=False)
    return cleanup.enter_context(open_hdf5(path))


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
