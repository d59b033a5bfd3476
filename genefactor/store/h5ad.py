"""Writing an .h5ad file safely."""

import io
from pathlib import Path
from typing import Any


def save_h5ad(data: Any, path: Path) -> None:
    """Write an AnnData. A full disk raises OSError."""
    import h5py
    from anndata.io import write_elem  # slow to import

    with path.open("w+b", buffering=0) as disk:
        target = _Shielded(disk)
        with h5py.File(target, "w") as file:
            write_elem(file, "/", data)
            if data.raw is None and "raw" in file:
                del file["raw"]  # older readers do not know the encoding of None
    if target.error:
        raise target.error


class _Shielded:
    """A file that goes on in memory if the disk fails: HDF5 would crash the process."""

    def __init__(self, disk: Any) -> None:
        self._file = disk
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, content: Any) -> None:
        rest = memoryview(content).cast("B")
        while rest:
            rest = rest[self._change("write", rest) :]

    def truncate(self, size: int) -> None:
        self._change("truncate", size)

    def _change(self, method: str, argument: Any) -> int:
        position = self._file.tell()
        try:
            return getattr(self._file, method)(argument)
        except OSError as error:
            self._file.seek(0)
            self.error, self._file = error, io.BytesIO(self._file.read())
            self._file.seek(position)
            return getattr(self._file, method)(argument)
