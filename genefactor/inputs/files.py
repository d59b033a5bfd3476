"""A user's file as bytes or lines of text, unpacked by its content rather than its name."""

import errno
import io
import math
import os
import re
import shutil
import tarfile
import unicodedata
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

WESTERN = "cp1252"  # for a file that is not Unicode, unless --encoding says otherwise
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CHUNK = 2**18
_LONGEST_LINE = 64 * 2**20
_DOS_END = "\x1a"  # DOS's end-of-file mark
_AS_TEXT = "Save it as tab-separated text."
_AGAIN = "Download it again from the link to the raw file."
_BLANK = rb"(?i)(\xef\xbb\xbf)?\s*"
_NOT_TEXT = (
    (re.escape(HDF5), "an HDF5 file", "A text file is needed here."),
    (re.escape(ZIP), "a workbook or an archive of several files", "A text file is needed here."),
    (TAR, "a tar archive", "Unpack it and give the file inside."),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code and is never opened", _AS_TEXT),
    (R_DATA, "an R data file", "Export it with write.csv()."),
    (rb"\xd0\xcf\x11\xe0", "an old .xls or a protected workbook", "Save it as .xlsx or text."),
    (ARROW, "a Parquet or Feather file", _AS_TEXT),
    (rb"\xff{4}", "an Arrow stream", "Save it as Parquet or Feather."),
    (rb"\x93NUMPY", "a NumPy array, which has no gene ids", "Save it as .h5ad."),
    (rb"MATLAB \d|SQLite format|\$FL[23]|<stata_dta>", "MATLAB, SQLite, SPSS or Stata", _AS_TEXT),
    (rb"%PDF-|\{\\rtf", "a PDF or rich-text document", _AS_TEXT),
    (rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18", "packed with 7-Zip, RAR or LZ4", "Unpack it first."),
    (rb"version https://git-lfs", "a Git LFS pointer, not the data", "Run `git lfs pull`."),
    (_BLANK + rb'(\{\s*"|\[\s*[{"])', "JSON, perhaps a server's error message", _AGAIN),
    (
        _BLANK + rb"(<(!doctype|html|head|body|\?xml|!--|title|h1|error|script|meta)\b"
        rb"|(HTTP/[\d.]+ |error:? )?([45]\d\d:? )?(not found|forbidden|unauthorized|access denied"
        rb"|bad gateway|service unavailable|internal server error|too many requests)\.?\s*$)",
        "a saved web page or error message (HTML or XML), not data",
        _AGAIN,
    ),
)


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


def text_lines(path: str | Path, encoding: str | None = None) -> Iterator[str]:
    """The lines of a text file without their ends. `encoding` serves if it is not Unicode."""
    return decoded_lines(existing(path), find_encoding(existing(path), encoding))


def find_encoding(path: Path, declared: str | None) -> str:
    """The file's form of Unicode, or else the declared encoding, or else Windows-1252."""
    from charset_normalizer import from_bytes

    start = start_of(path)
    for pattern, kind, remedy in _NOT_TEXT:
        if re.match(pattern, start):
            raise InputError(f"{path} is {kind}. {remedy}")
    # The library judges text as prose, and a table is nearly all digits. So it is shown lines that
    # can tell, and chooses only among forms of Unicode: else it reads a UTF-8 α as Î±.
    sample, forms = start, _WIDE
    if start.count(0) <= len(start) / 20:
        with unpacked(path) as stream, reading(path):
            chunks = iter(lambda: stream.read(_CHUNK) + stream.readline(_LONGEST_LINE), b"")
            sample, forms = next((c for c in chunks if not c.isascii()), b""), ["utf_8"]
    found = from_bytes(sample, cp_isolation=forms, threshold=math.inf, preemptive_behaviour=False)
    return best.encoding if (best := found.best()) is not None else declared or WESTERN


def decoded_lines(path: Path, encoding: str) -> Iterator[str]:
    """The lines of a text file whose encoding is known, read as a stream."""
    count = 0
    with unpacked(path) as stream, reading(path), io.TextIOWrapper(stream, encoding) as file:
        try:
            while text := file.read(_CHUNK) + file.readline(_LONGEST_LINE + 1):
                # Byte-order marks also turn up inside joined files, and macOS may split é in two.
                text = unicodedata.normalize("NFC", text.replace("\ufeff", ""))
                if "\0" in text:
                    line = count + text.count("\n", 0, text.index("\0")) + 1
                    raise InputError(
                        f"{path} has an unknown format or is damaged: line {line} holds binary "
                        f"data. {_AS_TEXT}"
                    )
                lines = text.removesuffix(_DOS_END).removesuffix("\n").split("\n")
                count += len(lines)
                if max(map(len, lines)) > _LONGEST_LINE:
                    raise InputError(
                        f"{path}, line {count}, is longer than the limit of {_LONGEST_LINE:,} "
                        "characters. Check that this is the right file."
                    )
                yield from lines
        except UnicodeError as error:
            raise InputError(
                f"{path} is not text in the encoding {encoding}. "
                "Give its encoding with --encoding, or save it as UTF-8 text."
            ) from error
