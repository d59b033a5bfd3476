"""Writing an .h5ad file safely."""

import io
from pathlib import Path
from typing import Any


def save_h5ad(data: Any, path: Path) -> None:
    """Write an AnnData by way of memory: HDF5 crashes the process if the disk fills under it."""
    import h5py
    from anndata.io import write_elem  # slow to import

    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        write_elem(file, "/", data)
        if data.raw is None and "raw" in file:
            del file["raw"]  # older readers do not know the encoding of None
    path.write_bytes(content.getbuffer())
