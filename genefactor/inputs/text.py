"""Lines of text, whatever the file's compression, encoding and line ends."""

import io
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from genefactor.errors import InputError
from genefactor.inputs import limits
from genefactor.inputs.files import (
    ARROW,
    HDF5,
    R_DATA,
    START_BYTES,
    ZIP,
    existing,
    is_tar,
    reading,
    unpacked,
)

WESTERN = ("cp1252", "latin_1")  # any bytes pass for these, so they are only a guess
_WIDE = ("utf_16", "utf_16_le", "utf_16_be", "utf_32")
_NOT_ASCII = re.compile(rb"[\x80-\xff][^\t\n\r ,;]*")
_MOST_WORDS = 100_000
_CHUNK = 2**18
_DOS_END = "\x1a"  # DOS's end-of-file mark
_AS_TEXT = "Save it as tab-separated text."
_NOT_TEXT = (
    (re.escape(HDF5), "an HDF5 file", "A text file is needed here."),
    (re.escape(ZIP), "a workbook or an archive of several files", "A text file is needed here."),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code and is never opened", _AS_TEXT),
    (R_DATA, "an R data file", "Export it with write.csv()."),
    (rb"\xd0\xcf\x11\xe0", "an old .xls or a protected workbook", "Save it as .xlsx or text."),
    (ARROW, "a Parquet or Feather file", _AS_TEXT),
    (rb"\x93NUMPY", "a NumPy array, which has no gene ids", "Save it as .h5ad."),
    (rb"%PDF-", "a PDF document", _AS_TEXT),
    (rb"\{\\rtf", "a rich-text document", "Save it as plain text."),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7-Zip or RAR archive", "Unpack it first."),
    (rb"version https://git-lfs", "a Git LFS pointer, not the data", "Run `git lfs pull`."),
)
_PAGE = re.compile(r"\s*<(!doctype|html|head|body|\?xml|!--|title|h1|error|script|meta)\b", re.I)
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[{"])')
_HTTP_ERROR = re.compile(
    r"\s*(HTTP/[\d.]+ |error:? )?([45]\d\d:? )?(not found|forbidden|unauthorized|access denied|"
    r"bad gateway|service unavailable|internal server error|too many requests)\.?\s*$",
    re.I,
)


def text_lines(path: str | Path, encoding: str | None = None) -> Iterator[str]:
    """The lines of a text file without their ends. `encoding` serves if it is not Unicode."""
    return decoded_lines(path, find_encoding(path, encoding))


def find_encoding(path: str | Path, declared: str | None) -> str:
    """The file's form of Unicode, or else the declared encoding, or else a Western one."""
    from charset_normalizer import from_bytes

    sample = _sample(path)
    others = () if declared else WESTERN
    candidates = _WIDE if _is_wide(sample) else ("utf_8", *others)
    matches = from_bytes(
        sample, cp_isolation=list(candidates), threshold=math.inf, preemptive_behaviour=False
    )
    # The library judges text as prose, and would often prefer Â°C to a valid UTF-8 °C.
    ranked = sorted(matches, key=lambda m: (m.encoding != "utf_8", m.encoding == "latin_1"))
    return ranked[0].encoding if ranked else declared or "utf_8"


def decoded_lines(path: str | Path, encoding: str) -> Iterator[str]:
    """The lines of a text file whose encoding is known, read as a stream."""
    count, blank = 0, True
    for text in _chunks(path, encoding):
        if blank and text.strip():
            _refuse_pages(text, path)
            blank = False
        if "\0" in text:
            line = count + text.count("\n", 0, text.index("\0")) + 1
            raise InputError(
                f"{path} is not text, or is damaged: line {line} holds binary data. {_AS_TEXT}"
            )
        lines = text.removesuffix("\n").split("\n")
        count += len(lines)
        if max(map(len, lines)) > limits.LINE_CHARACTERS:
            raise InputError(
                f"{path}, line {count}, is longer than the limit of "
                f"{limits.LINE_CHARACTERS:,} characters. Check that this is the right file."
            )
        yield from lines
    if blank:
        raise InputError(f"{path} is empty. Download or save it again.")


def _chunks(path: str | Path, encoding: str) -> Iterator[str]:
    """Runs of whole lines."""
    with (
        unpacked(existing(path)) as stream,
        reading(path),
        io.TextIOWrapper(stream, encoding) as file,
    ):
        try:
            while text := file.read(_CHUNK) + file.readline(limits.LINE_CHARACTERS + 1):
                # Byte-order marks also turn up inside files that were joined with `cat`.
                if text := text.replace("\ufeff", "").removesuffix(_DOS_END):
                    yield unicodedata.normalize("NFC", text)  # macOS may split é in two
        except UnicodeError as error:
            raise InputError(
                f"{path} is not text in the encoding {encoding}, or is damaged. "
                "Give its encoding with --encoding, or save it as UTF-8."
            ) from error


def _sample(path: str | Path) -> bytes:
    """What shows a file's encoding, in little memory: its words that are not ASCII."""
    words: dict[bytes, None] = {}
    with unpacked(existing(path)) as stream, reading(path):
        start = stream.read(START_BYTES)
        _refuse_binary(start, path)
        if _is_wide(start):
            return start
        data = start + stream.readline(limits.LINE_CHARACTERS)
        while data and len(words) < _MOST_WORDS:
            if not data.isascii():
                words.update(dict.fromkeys(_NOT_ASCII.findall(data.replace(b"\0", b" "))))
            if len(data) > limits.LINE_CHARACTERS:
                break
            data = stream.read(_CHUNK) + stream.readline(limits.LINE_CHARACTERS)
    return b" ".join(words)


def _is_wide(start: bytes) -> bool:
    """Whether text has the many zero bytes of UTF-16 or UTF-32, and not just a stray one."""
    return start.count(0) > len(start) / 20


def _refuse_binary(start: bytes, path: str | Path) -> None:
    if is_tar(start):
        raise InputError(f"{path} is a tar archive. Unpack it and give the file inside.")
    for pattern, kind, remedy in _NOT_TEXT:
        if re.match(pattern, start):
            raise InputError(f"{path} is {kind}. {remedy}")


def _refuse_pages(text: str, path: str | Path) -> None:
    start = text.lstrip()[:1000]
    if _PAGE.match(start) or _HTTP_ERROR.match(start):
        raise InputError(
            f"{path} is a saved web page or error message (HTML or XML), not data. "
            "Download it again from the link to the raw file."
        )
    if _JSON.match(start):
        raise InputError(
            f"{path} is JSON, perhaps a server's error message, not a table. "
            "Download it again as tab-separated text."
        )
