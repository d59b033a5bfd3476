"""A user's file as bytes, unpacked according to its content rather than its name."""

import errno
import os
import re
import shutil
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from genefactor.errors import InputError
from genefactor.inputs.remote import local_copy
from genefactor.machine import is_out_of_memory
from genefactor.settings.values import address_of, is_url

HDF5 = b"\x89HDF\r\n\x1a\n"
ZIP = b"PK\x03\x04"
R_DATA = rb"RD[XAB][23]\r?\n|[XB]\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n"  # these three are patterns
ARROW = rb"PAR1\x15|ARROW1\0|FEA1\0"
TAR = rb"(?s)(?=.{0,256}\0).{257}ustar"
START_BYTES = 512
_COMPRESSIONS = {  # under fsspec's names
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh.(1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd",
}
_SYSTEM_FAULTS = {errno.EACCES, errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EMFILE}
_MOST_WRAPPERS = 3  # browsers sometimes compress a .gz again
_PACKED_SUFFIX = re.compile(r"(\.(gz|bgz|bz2|xz|zst|zip))+$", re.IGNORECASE)
_ZARR_METADATA = (".zarray", ".zattrs", ".zgroup")
_CLUTTER = ("__MACOSX", "Thumbs.db", "desktop.ini")


def existing(path: Any) -> Path:
    """The path of a file or folder that is there. A URL's content is copied to this machine."""
    if isinstance(path, str | Path) and is_url(str(path)):
        if not os.path.lexists(address_of(path)):
            return local_copy(address_of(path))
        path = address_of(path)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A {type(path).__name__} cannot be read. Give a file's path.")
    with reading(path):
        if path == "" or not (found := Path(path).expanduser()).exists():
            raise InputError(f"{path} does not exist. Check the path.")
    if not (found.is_file() or found.is_dir()):
        raise InputError(f"{path} is a pipe or a device. Save its content to a file and give that.")
    return found


@contextmanager
def reading(name: object, kind: str = "file") -> Iterator[None]:
    """Blame the file for what a library raises while it decodes it.

    Decompressors, HDF5, Zarr and openpyxl report damage by almost any type of exception.
    """
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError) or is_out_of_memory(error):
            raise
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        remedy = f"If the {kind} is truncated or damaged, download, copy or save it again."
        if isinstance(error, OSError) and error.errno in _SYSTEM_FAULTS:
            cause, remedy = os.strerror(error.errno), "Check its permissions, and the disk."
        raise InputError(f"{name} cannot be read ({cause}). {remedy}") from error


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The content inside any compression, and inside a zip archive of one file."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, and a file is needed here. Give the file.")
    with ExitStack() as stack:
        with reading(path):
            stream: Any = stack.enter_context(path.open("rb"))
            for _ in range(_MOST_WRAPPERS):
                if (inner := _inside(stream, stack)) is None:
                    break
                stream = stack.enter_context(inner)
        yield stream


def start_of(path: Path) -> bytes:
    """The first bytes of the unpacked content."""
    with unpacked(path) as stream, reading(path):
        return stream.read(START_BYTES)


def plain_name(path: Path) -> str:
    """A file's name without the suffixes of compression."""
    return _PACKED_SUFFIX.sub("", path.name)


def _inside(stream: IO[bytes], stack: ExitStack) -> Any:
    start = stream.read(10)
    stream.seek(0)
    for compression, signature in _COMPRESSIONS.items():
        if re.match(signature, start):
            from fsspec.compression import compr

            return compr[compression](stream, mode="rb")
    if start.startswith(ZIP):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        files = [e for e in archive.infolist() if not (e.is_dir() or is_clutter(e.filename))]
        if len(files) == 1:
            return archive.open(files[0].filename)
        stream.seek(0)
    return None


def is_clutter(name: str) -> bool:
    """Whether a file is hidden, or was left by a file browser or an office program.

    A path through `..` counts as hidden, so whoever skips clutter stays inside the folder.
    """
    parts = [part for part in PurePosixPath(name).parts if part not in _ZARR_METADATA]
    return any(part.startswith((".", "~$")) or part in _CLUTTER for part in parts)


def extract(path: Path, folder: Path) -> None:
    """Copy the ordinary files of a zip or tar archive into `folder`, and nowhere else."""
    room = shutil.disk_usage(folder).free

    def wanted(name: str, size: int) -> bool:
        nonlocal room
        if is_clutter(name):
            return False
        room -= size
        if room < 0:
            raise InputError(f"{path} is too large to unpack in {folder}. Unpack it elsewhere.")
        return True

    with unpacked(path) as stream, reading(path, "archive"):
        if start_of(path).startswith(ZIP):
            with zipfile.ZipFile(stream) as archive:
                for entry in archive.infolist():
                    entry.filename = entry.filename.replace("\\", "/")  # as PowerShell wrote them
                    if wanted(entry.filename, entry.file_size):
                        archive.extract(entry, folder)
            return
        with tarfile.open(fileobj=stream, mode="r|") as tar:
            tar.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
            for member in tar:
                member.name = member.name.lstrip("/")
                if member.isfile() and wanted(member.name, member.size):
                    tar.extract(member, folder, set_attrs=False)
