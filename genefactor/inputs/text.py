"""Lines of text, whatever the file's compression, encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from genefactor.errors import InputError
from genefactor.inputs import limits
from genefactor.inputs.files import HDF5, ZIP, existing, is_tar, reading, unpacked

_CHUNK_BYTES = 2**18
_DOS_END = "\x1a"  # DOS's end-of-file mark
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_AS_TEXT = "Save it as tab-separated text."
_NOT_TEXT = (
    (re.escape(HDF5), "an HDF5 file", "A text file is needed here."),
    (re.escape(ZIP), "a workbook or an archive of several files", "A text file is needed here."),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code and is never opened", _AS_TEXT),
    (rb"RD[XAB][23]\n|[XB]\n\0\0\0[\2\3]", "an R data file", "Export it with write.csv()."),
    (rb"\xd0\xcf\x11\xe0", "an old .xls or a protected workbook", "Save it as .xlsx or text."),
    (rb"PAR1\x15|ARROW1\0", "a Parquet or Feather file", "Give it as a DataFrame, or as text."),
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


def text_lines(path: str | Path) -> Iterator[str]:
    """The lines of a text file without their ends, read as a stream."""
    unfinished: list[str] = []
    length = count = 0
    blank = True
    after_return = False
    for text in _decoded(existing(path)):
        if blank and text.replace(_DOS_END, "").strip():
            _refuse_pages(text, path)
            blank = False
        if after_return:
            text = text.removeprefix("\n")
        after_return = text.endswith("\r")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            line = count + text.count("\n", 0, text.index("\0")) + 1
            raise InputError(
                f"{path} is not text, or is damaged: line {line} holds binary data. {_AS_TEXT}"
            )
        *lines, rest = text.split("\n")
        if length + len(lines[0] if lines else rest) > limits.LINE_CHARACTERS:
            raise InputError(
                f"{path}, line {count + 1}, is longer than the limit of "
                f"{limits.LINE_CHARACTERS:,} characters. Check that this is the right file."
            )
        if lines:
            lines[0] = "".join([*unfinished, lines[0]])
            unfinished, length = [], 0
            count += len(lines)
            yield from lines
        unfinished.append(rest)
        length += len(rest)
    if blank:
        raise InputError(f"{path} is empty. Download or save it again.")
    if last := "".join(unfinished).removesuffix(_DOS_END):
        yield last


def _decoded(path: Path) -> Iterator[str]:
    with unpacked(path) as stream, reading(path):
        data = stream.read(_CHUNK_BYTES)
        _refuse_binary(data, path)
        decoder = codecs.getincrementaldecoder(_encoding(data))()
        while True:
            try:
                text = decoder.decode(data, final=not data)
            except UnicodeDecodeError as error:
                if error.encoding != "utf-8":
                    raise
                text = _windows_text(error.object)
                decoder.reset()
            # Marks also turn up inside files that were joined with `cat`.
            if text := text.replace("\ufeff", ""):
                yield text
            if not data:
                return
            # Whole lines, so that a change of encoding never falls inside a character.
            data = stream.read(_CHUNK_BYTES) + stream.readline(_CHUNK_BYTES)


def _windows_text(data: bytes) -> str:
    """Decode as Windows-1252 the lines that are not UTF-8: joined files hold both."""
    lines = []
    for line in data.splitlines(keepends=True):
        try:
            lines.append(line.decode())
        except UnicodeDecodeError:
            lines.append(line.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"))
    return "".join(lines)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return "utf-8"


def _refuse_binary(start: bytes, path: Path) -> None:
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
