"""A user's file as bytes, unpacked according to its content rather than its name."""

import bz2
import gzip
import importlib
import lzma
import re
import shutil
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from genefactor.errors import InputError, examples

HDF5 = b"\x89HDF\r\n\x1a\n"
ZIP = b"PK\x03\x04"
START_BYTES = 512
_MOST_WRAPPERS = 3  # browsers sometimes compress a .gz again
_PACKED_SUFFIX = re.compile(r"(\.(gz|bgz|bz2|xz|zst|zip))+$", re.IGNORECASE)
_ZARR_METADATA = (".zarray", ".zattrs", ".zgroup")
_CLUTTER = ("__MACOSX", "Thumbs.db", "desktop.ini")


def existing(path: Any) -> Path:
    """The path of a file or folder that is there."""
    try:
        found = Path(path).expanduser()
        present = str(path) != "" and found.exists()
    except TypeError:
        raise InputError(f"A {type(path).__name__} cannot be read. Give a file's path.") from None
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} cannot be opened ({error}). Check the path.") from error
    if not present:
        remedy = "Download it first." if "://" in str(path) else "Check the path."
        raise InputError(f"{path} does not exist. {remedy}")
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
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"{name} cannot be read: permission denied. Make it readable.") from error
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{name} cannot be read: the {kind} is truncated or damaged ({cause}). "
            "Download, copy or save it again."
        ) from error


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The content inside any compression, and inside a zip archive of one file."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, and a file is needed here. Give the file.")
    with ExitStack() as stack:
        with reading(path):
            stream: Any = stack.enter_context(path.open("rb"))
            for _ in range(_MOST_WRAPPERS):
                inner = _inside(stream, path, stack)
                if inner is None:
                    break
                stream = stack.enter_context(inner)
        yield stream


def start_of(path: Path) -> bytes:
    """The first bytes of the unpacked content."""
    with unpacked(path) as stream, reading(path):
        return stream.read(START_BYTES)


def is_tar(start: bytes) -> bool:
    return start[257:262] == b"ustar" and b"\0" in start[:257]


def zip_names(path: Path) -> list[str]:
    """The files in a zip archive."""
    with unpacked(path) as stream, reading(path), zipfile.ZipFile(stream) as archive:
        return [name for name in archive.namelist() if not name.endswith("/")]


def is_clutter(name: str) -> bool:
    """Whether a file is hidden, or was left by a file browser or an office program."""
    parts = [part for part in PurePosixPath(name).parts if part not in _ZARR_METADATA]
    return any(part.startswith((".", "~$")) or part in _CLUTTER for part in parts)


def plain_name(path: Path) -> str:
    """A file's name without the suffixes of compression."""
    return _PACKED_SUFFIX.sub("", path.name)


def extract(path: Path, folder: Path) -> None:
    """Copy the ordinary files of a zip or tar archive into `folder`, and nowhere else."""
    room = shutil.disk_usage(folder).free
    with reading(path, "archive"):
        for name, size, content in _members(path):
            parts = [part for part in PurePosixPath(name.replace("\\", "/")).parts if part != "/"]
            if not parts or is_clutter("/".join(parts)) or ":" in parts[0]:
                continue
            room -= size
            if room < 0:
                raise InputError(f"{path} is too large to unpack in {folder}. Unpack it elsewhere.")
            target = folder.joinpath(*parts)
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as copy:
                shutil.copyfileobj(content, copy)


def _members(path: Path) -> Iterator[tuple[str, int, Any]]:
    zipped = start_of(path).startswith(ZIP)
    with unpacked(path) as stream:
        if zipped:
            with zipfile.ZipFile(stream) as archive:
                for entry in archive.infolist():
                    if not entry.is_dir():
                        with archive.open(entry) as content:
                            yield entry.filename, entry.file_size, content
            return
        with tarfile.open(fileobj=stream, mode="r|") as tar:
            for member in tar:
                if member.isfile():
                    yield member.name, member.size, tar.extractfile(member)


def _inside(stream: IO[bytes], path: Path, stack: ExitStack) -> Any:
    start = stream.read(10)
    stream.seek(0)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream)
    if start.startswith(b"BZh") and start[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
        return bz2.BZ2File(stream)
    if start.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(stream)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return _zstd(path).ZstdFile(stream)
    if start.startswith(ZIP):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        files = [e for e in archive.infolist() if not (e.is_dir() or is_clutter(e.filename))]
        if len(files) == 1:
            if files[0].flag_bits & 1:
                raise InputError(
                    f"{path} needs a password for {examples([files[0].filename])}. Unpack it first."
                )
            return archive.open(files[0])
        stream.seek(0)
    return None


def _zstd(path: Path) -> Any:
    for module in ("compression.zstd", "backports.zstd"):
        try:
            return importlib.import_module(module)
        except ImportError:
            continue
    raise InputError(
        f"{path} is compressed with Zstandard, which this Python cannot read. "
        "Unpack it with `zstd -d`, or run `pip install backports.zstd`."
    )
