"""Excel workbooks, as rows of text."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from genefactor.errors import InputError
from genefactor.inputs import limits
from genefactor.inputs.files import ZIP, reading, start_of, unpacked, zip_names


def is_workbook(path: Path) -> bool:
    if not start_of(path).startswith(ZIP):
        return False
    names = zip_names(path)
    if {"content.xml", "xl/workbook.bin", "Index/Document.iwa", "word/document.xml"} & set(names):
        raise InputError(f"{path} is an office document but not .xlsx. Save it as .xlsx or text.")
    return "[Content_Types].xml" in names


def sheet_titles(path: Path) -> list[str]:
    with _opened(path) as book:
        titles = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if not titles:
        raise InputError(f"{path} has no visible worksheet. Save the table in one.")
    return titles


def sheet_rows(path: Path, title: str) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows that hold anything, each up to its last filled cell."""
    with _opened(path) as book:
        sheet = book[title]
        sheet.reset_dimensions()  # many writers state them wrongly
        for number, row in enumerate(sheet.iter_rows(), 1):
            if number > limits.WORKSHEET_ROWS:
                raise ValueError("a sheet has more rows than Excel allows")
            cells = [_as_text(cell) for cell in row]
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield number, cells


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import openpyxl

    with unpacked(path) as stream, reading(path, "workbook"):
        with zipfile.ZipFile(stream) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{path} unpacks to {size:,} bytes, over the limit of {limits.WORKBOOK_BYTES:,}. "
                "Save the table as tab-separated text."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


def _as_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if isinstance(value, int) and cell.has_style and not cell.number_format.strip("0"):
        return str(value).zfill(len(cell.number_format))  # an id shown as 01005
    if isinstance(value, float) and str(value)[-4:-3] == "." and abs(value) < 1000:
        return f"{value:.4f}"  # unlike the text 1.269, this cannot be taken for thousands
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)
