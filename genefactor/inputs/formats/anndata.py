"""AnnData in memory, in HDF5 or in Zarr, and Loom. Only the chosen matrix is read."""

import html
import warnings
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import InputError, counted, examples
from genefactor.inputs.arrays import Block, Compressed, RowReader, from_array, has_infinity
from genefactor.inputs.files import reading
from genefactor.inputs.matrix import Matrix, Reopen, assemble
from genefactor.inputs.request import Request
from genefactor.inputs.tables.cells import as_text, text_index
from genefactor.inputs.tables.headings import by_names, is_id_heading, names_ids, orient, word
from genefactor.machine import NO_LOCKS
from genefactor.progress import did
from genefactor.stages.prepare.options import ReadSettings

_FEW_ZEROS = 0.01  # of the stored values
# Loom names no attribute for the ids. These are loompy's, Seurat's and scanpy's.
_GENE_IDS = ("accession", "ensemblid", "ensemblids", "gene", "varnames", "genenames", "name")
_CELL_IDS = ("cellid", "obsnames", "cellnames", "barcode", "barcodes")


def from_object(adata: Any, request: Request) -> Matrix:
    """An AnnData object, which may be backed, lazy or a view."""
    layers = layers_of(adata)
    request.say(f"Read {_chosen(request, layers, has_x=adata.X is not None)} of {request.name}.")
    array, var = chosen_in_object(adata, request.options.layer)
    return _matrix(array, in_memory(adata.obs), in_memory(var), layers, request)


def layers_of(adata: Any) -> list[str]:
    """What --layer can name in an AnnData object."""
    layers = sorted(key for key in adata.layers if key is not None)
    return layers + ["raw"] * (adata.raw is not None and "raw" not in layers)


def in_memory(table: Any) -> pd.DataFrame:
    """A copy of obs or var, which `read_lazy` leaves on disk."""
    return table.copy() if isinstance(table, pd.DataFrame) else table.to_memory()


def chosen_in_object(adata: Any, layer: str | None) -> tuple[Any, Any]:
    """The array that `layer` selects, and its genes."""
    if layer is not None and layer in adata.layers:
        return adata.layers[layer], adata.var
    holder = adata.raw if layer == "raw" else adata
    array = holder.X  # of a backed sparse matrix, the arrays on disk are read
    return _stored_array(array.group) if hasattr(array, "group") else array, holder.var


def open_root(path: Path, request: Request) -> Any:
    """A Zarr store or an HDF5 file, for reading."""
    if path.is_dir():
        import zarr

        # Consolidated metadata goes stale when a store is edited in place.
        return zarr.open_group(path, mode="r", use_consolidated=False)
    import h5py

    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  (it adds Zstandard, Blosc and LZ4 to HDF5)
    try:
        return request.cleanup.enter_context(h5py.File(path, "r"))
    except BlockingIOError as error:
        raise request.refusal("is open for writing in another program. Close it there.") from error
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
        return request.cleanup.enter_context(h5py.File(path, "r", locking=False))


def from_group(root: Any, form: str, request: Request) -> Matrix:
    """The root of an .h5ad file or of a Zarr store."""
    if "obs" not in root or "var" not in root:
        raise request.refusal(
            f"is {form} without obs and var, so it is not AnnData or is incomplete. Save it again."
        )
    name, layer = request.name, request.options.layer
    places = {each: (f"layers/{each}", "var") for each in root.get("layers", ())}
    for prefix in (prefix for prefix in ("raw/", "raw.") if prefix + "X" in root):
        places.setdefault("raw", (prefix + "X", prefix + "var"))
    has_x = "X" in root and root["X"].attrs.get("encoding-type") != "null"
    part = _chosen(request, places, has_x=has_x)
    request.say_read(f"AnnData in {form}, from {part}", () if layer else places)
    key, var = places.get(layer, ("X", "var"))
    array = _stored_array(_element(root, key, name))
    request.require_size(max(array.shape), min(array.shape))
    for stored in (array.data, array.indices) if isinstance(array, Compressed) else (array,):
        _check_storage(stored, request)
    path = Path(root.filename if form == "HDF5" else root.store.root).absolute()
    is_by_row = getattr(array, "format", "") != "csc"
    reopen = partial(_reopened, path, key, _signature(path, key)) if is_by_row else None
    return _matrix(
        array, _frame(root, "obs", name), _frame(root, var, name), places, request, reopen
    )


def _chosen(request: Request, layers: Collection[str], *, has_x: bool) -> str:
    """What to call the part that --layer selects, which must be there."""
    layer = request.options.layer
    if layer in layers or layer not in (None, "X"):
        request.require_layer(layers)
        return "raw.X" if layer == "raw" else f"the layer {layer!r}"
    if not has_x:
        remedy = f"Give --layer with one of {examples(layers, 20)}" if layers else "Save it again"
        raise request.refusal(f"has no X. {remedy}.")
    return "X"


def _matrix(
    array: Any,
    obs: pd.DataFrame,
    var: pd.DataFrame,
    layers: Collection[str],
    request: Request,
    reopen: Reopen | None = None,
) -> Matrix:
    if tuple(array.shape) != (len(obs), len(var)):
        raise request.refusal(
            f"is damaged: its matrix has the shape {tuple(array.shape)}, but it names "
            f"{len(obs):,} samples and {len(var):,} genes. Save it again."
        )
    genes_in, rows = "columns", obs.index[:2000]
    if request.options.genes_in or by_names(rows, var.index)[0] > 0:
        usual = -2, "AnnData keeps samples in rows"
        genes_in, reason = orient(request, rows, var.index, usual, obs.__len__)
    if genes_in == "rows":
        obs, var, reopen = var, obs, None
        request.say(did("transposed", f"Took the rows (obs) for genes, as {reason}."))
    values = from_array(array, request, transpose=genes_in == "rows")
    matrix = assemble(request, obs, var, values, barcodes=True, reopen=reopen)
    return replace(matrix, layer=request.options.layer, layers=tuple(layers))


def _check_storage(array: Any, request: Request) -> None:
    """Refuse what HDF5 cannot unpack here, and what a copy of a Zarr store has lost.

    Zarr leaves out a chunk of zeros, and reads a lost one as zeros too. So a warning is all that
    can be given where the stored values hold zeros as well.
    """
    if hasattr(array, "id"):
        from h5py import h5z

        plist = array.id.get_create_plist()
        if not all(h5z.filter_avail(plist.get_filter(k)[0]) for k in range(plist.get_nfilters())):
            raise request.refusal(
                "is compressed with a plugin of HDF5's, such as Zstandard (zstd) or Blosc. "
                "Run `pip install hdf5plugin`, or save it with compression='gzip'."
            )
    if hasattr(array, "id") or not array.size or array.nchunks_initialized >= array.nchunks:
        return
    sizes, absent, zeros, stored = array.shards or array.chunks, [], 0, 0
    for at in np.ndindex(*(-(-n // size) for n, size in zip(array.shape, sizes, strict=True))):
        values = array[tuple(slice(i * n, (i + 1) * n) for i, n in zip(at, sizes, strict=True))]
        filled = np.isclose(values, array.fill_value or 0, rtol=0, atol=0, equal_nan=True)
        if filled.all():
            absent.append(f"{array.path}/{array.metadata.encode_chunk_key(at)}")
        else:
            zeros, stored = zeros + filled.sum(), stored + filled.size
    lacks = f"lacks {counted(len(absent), 'chunk')} ({examples(absent)})"
    if zeros <= _FEW_ZEROS * stored:
        raise request.refusal(
            f"{lacks}, which would read as zeros, though hardly any stored value is 0. The copy is "
            "incomplete: copy it again. If those values are all 0, save it as .h5ad."
        )
    request.warn(f"{lacks}, read as zeros. Unless those values are all 0, the copy is incomplete.")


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


def _stored_array(element: Any) -> Any:
    """A dense array as it is, or the group of a sparse one as `Compressed`."""
    if hasattr(element, "dtype"):
        return element
    attrs = element.attrs
    kind = as_text(attrs.get("encoding-type", attrs.get("h5sparse_format")))
    if kind[:3] not in ("csr", "csc"):
        raise ValueError(f"a matrix is stored as {kind!r}")
    shape = attrs.get("shape", attrs.get("h5sparse_shape"))
    arrays = element["data"], element["indices"], element["indptr"]
    return Compressed(*arrays, tuple(map(int, shape)), kind[:3])


def _signature(path: Path, key: str) -> tuple[int, int]:
    """What tells another machine's file at the same path from the user's."""
    status = (path / key if path.is_dir() else path).stat()
    return status.st_size, int(status.st_mtime)


@contextmanager
def _reopened(path: Path, key: str, signature: tuple[int, int]) -> Iterator[RowReader]:
    """A worker's own reader. What would differ from `Matrix.row_blocks` raises InputError."""
    request = Request(str(path), ReadSettings(), ExitStack())

    def read_finite(start: int, stop: int) -> Block:
        if has_infinity(block := values.read(start, stop)):
            raise request.refusal("has an infinite value.")
        return block

    with request.cleanup:
        with reading(path):
            if _signature(path, key) != signature:
                raise request.refusal("is another file on this machine.")
            values = from_array(_stored_array(open_root(path, request)[key]), request)
        yield read_finite


def from_loom(root: Any, request: Request) -> Matrix:
    """An HDF5 file of genes x cells."""
    layer, layers = request.options.layer, list(root.get("layers", ()))
    request.require_genes_in_rows("a Loom file")
    request.require_layer(layers)
    request.say_read(
        f"Loom, from the layer {layer!r}" if layer else "Loom", () if layer else layers
    )
    array = root["layers"][layer] if layer else root["matrix"]
    height, width = array.shape
    request.require_size(width, height)
    _check_storage(array, request)
    genes, cells = _attributes(root["row_attrs"], height), _attributes(root["col_attrs"], width)
    if not request.options.id_column:
        genes = _under_ids(genes, _GENE_IDS, "genes", request)
        if isinstance(genes.index, pd.RangeIndex):
            raise request.refusal(
                "has no usual attribute for its gene ids, only "
                f"{examples(genes.columns, 12) or 'none'}. Name one with --id-column."
            )
    cells = _under_ids(cells, _CELL_IDS, "cells", request)
    return assemble(
        request, cells, genes, from_array(array, request, transpose=True), barcodes=True
    )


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


def _under_ids(
    table: pd.DataFrame, headings: tuple[str, ...], kind: str, request: Request
) -> pd.DataFrame:
    """By a usual attribute, or else text that never repeats: anndata names it after the index."""
    by_word = {word(name): name for name in table.columns}
    unique = [n for n in table.select_dtypes(exclude=["number", "bool"]) if table[n].is_unique]
    unique.sort(key=lambda name: not (names_ids(name) or is_id_heading(name)))
    name = next(iter([by_word[each] for each in headings if each in by_word] + unique), None)
    if name is None:
        request.say(f"No attribute names the {kind}, so they are numbered.")
        return table
    request.say(f"The ids of the {kind} are the attribute {name!r}.")
    return table.drop(columns=name).set_axis(text_index(table[name]))
