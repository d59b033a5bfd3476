"""A matrix inside an .h5ad file or an AnnData Zarr store, which workers can open on their own."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from genefactor.errors import InputError
from genefactor.inputs.arrays import Compressed, row_reader
from genefactor.inputs.files import open_hdf5, reading
from genefactor.inputs.matrix import Block, Reopen, Request, RowReader
from genefactor.inputs.tables.column_types import as_text
from genefactor.stages.prepare.options import ReadSettings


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
