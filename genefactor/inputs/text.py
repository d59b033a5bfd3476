"""Lines of text, whatever the file's compression, encoding and line ends."""

import io
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from genefactor.errors import InputError
from genefactor.inputs.files import (
    ARROW,
    HDF5,
    R_DATA,
    TAR,
    ZIP,
    existing,
    reading,
    start_of,
    unpacked,
)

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
