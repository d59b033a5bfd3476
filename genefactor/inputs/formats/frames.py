"""A matrix in a DataFrame, and the tables in R's data files, Parquet and Feather."""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, examples
from genefactor.inputs.arrays import Values, from_array
from genefactor.inputs.files import ARROW, R_DATA, reading, start_of, unpacked
from genefactor.inputs.formats.text_tables import assemble_table, oriented, with_chosen_values
from genefactor.inputs.matrix import Matrix, assemble
from genefactor.inputs.request import Request
from genefactor.inputs.tables.cells import as_text, text_index
from genefactor.inputs.tables.header import TableParts, head_height, parts_of
from genefactor.inputs.tables.headings import is_summary, orient
from genefactor.inputs.tables.numbers import (
    RowParser,
    annotation_frame,
    approximate,
    decimal_mark,
    missing_words,
)
from genefactor.inputs.tables.value_rows import LAST_ROWS, footers
from genefactor.names import natural_order

_DWARFED = 4  # a matrix has this many times the cells of the annotations that are saved with it
_DEEPEST_LIST = 2  # as in a saved workspace that holds edgeR's DGEList
_R_MATRIX = re.compile(r"[dl]g[CRTe]Matrix")


@dataclass(frozen=True)
class SparseTable:
    """A sparse matrix of R's."""

    values: sparse.sparray
    index: pd.Index
    columns: pd.Index


Tables = dict[str, pd.DataFrame | SparseTable]


def from_frame(frame: pd.DataFrame, request: Request, *, is_file: bool = False) -> Matrix:
    """A DataFrame is judged as its text would be, but is samples x genes where nothing tells."""
    request.require_layer()
    if frame.empty:
        raise request.refusal(f"is empty: its shape is {frame.shape}. Check how it was read.")
    header = [as_text(frame.index.name), *text_index(frame.columns)]  # the index is column 0
    is_numbered = not header[0] and frame.index.dtype.kind == "i"
    head = _head(frame, is_numbered, missing_words(request.options.missing))
    parts = parts_of(request, header, head, None if is_numbered else 0)
    ids = text_index(frame.iloc[:, parts.ids - 1] if parts.ids else frame.index)
    usual = (0, "") if is_file else (-1, "a DataFrame is usually samples x genes")
    parts = oriented(request, parts, list(ids), ids.__len__ if is_file else None, usual)
    parts = with_chosen_values(request, parts, head, None)
    columns, by_gene = [j - 1 for j in parts.values], parts.genes_in == "rows"

    def numbers(at: int) -> np.ndarray:
        return approximate(list(map(as_text, frame.iloc[last + at, columns[:1000]])), ".")

    is_summary_row, last = np.array(list(map(is_summary, ids))), max(len(ids) - LAST_ROWS, 0)
    is_summary_row[last:][footers(ids[:last], ids[last:], numbers, parts.genes_in, [])] = True
    request.say_left_out(list(ids[is_summary_row]), "of totals or other summaries")
    frame = frame.set_axis(ids)
    frame = frame[~is_summary_row] if is_summary_row.any() else frame
    dtypes = list(frame.dtypes)
    for j in (j for j in columns if dtypes[j].kind not in "iuf"):
        frame.isetitem(j, _parsed(frame.iloc[:, j], parts, request))

    def read(start: int, stop: int) -> np.ndarray:
        part = frame.iloc[:, columns[start:stop]] if by_gene else frame[start:stop].iloc[:, columns]
        block = part.to_numpy(np.float64, na_value=np.nan)
        return np.ascontiguousarray(block.T if by_gene else block)

    down = frame.iloc[:, [j - 1 for j in parts.annotations if j]]
    over = annotation_frame(parts.header[j] for j in parts.values)
    samples, genes = (over, down) if by_gene else (down, over)
    return assemble_table(request, parts, samples, genes, Values(read))


def _head(frame: pd.DataFrame, is_numbered: bool, missing: Collection[str]) -> list[list[str]]:
    """The first rows as text. Categories are words, even where they are written as numbers."""
    top = frame.iloc[: head_height(frame.shape[1])]
    cells = np.c_[range(len(top)) if is_numbered else text_index(top.index), top.astype(object)]
    rows = [["NA" if cell in missing else cell for cell in map(as_text, row)] for row in cells]
    for j in np.flatnonzero([isinstance(dtype, pd.CategoricalDtype) for dtype in top.dtypes]) + 1:
        for row in rows:
            row[j] = f"level {row[j]}"
    return rows


def _parsed(column: pd.Series, parts: TableParts, request: Request) -> np.ndarray:
    cells, missing = list(map(as_text, column)), (*request.options.missing, *parts.layout.missing)
    parser = RowParser(lambda: decimal_mark(cells, None), missing)
    values = parser.parse(
        cells, lambda row: f"{request.name}, row {column.index[row]!r}, column {column.name!r}"
    )
    request.say(*parser.decisions())
    return values


def from_objects(path: Path, request: Request) -> Matrix:
    """The only matrix in an R, Parquet or Feather file, or the one that --layer names."""
    form, tables = read_tables(path)
    request.require_layer(list(filter(None, tables)), "matrix")
    sizes = {name: len(table.index) * len(table.columns) for name, table in tables.items()}
    large = [name for name, size in sizes.items() if size * _DWARFED >= max(sizes.values())]
    # edgeR's and tximport's lists have their counts among other matrices.
    found = [name for name in large if name.rpartition("$")[2] == "counts"] or large
    if len(found) > 1 and not request.options.layer:
        choices = examples(tables, 20)
        raise request.refusal(f"has several matrices. Give --layer with one of {choices}.")
    table = tables.pop(name := request.options.layer or found[0])
    request.say_read(f"{form}{name and f', from its object {name!r}'}", tables)
    if isinstance(table, pd.DataFrame):
        return from_frame(table, request.with_options(layer=None), is_file=True)
    usual = 1, "R usually has them there"
    genes_in, reason = orient(request, table.index, table.columns, usual, None)
    request.say(f"Genes are in {genes_in}: {reason}.")
    rows, columns = annotation_frame(table.index), annotation_frame(table.columns)
    samples, genes = (columns, rows) if genes_in == "rows" else (rows, columns)
    values = from_array(table.values, request, transpose=genes_in == "rows")
    return assemble(request, samples, genes, values, barcodes=True)


def holds_tables(path: Path) -> bool:
    """Whether a file is R's, Parquet or Feather, or a folder holds the parts of a Parquet table."""
    if path.is_dir():
        return bool(parquet_parts(path))
    return bool(re.match(R_DATA + b"|" + ARROW, start_of(path)))


def parquet_parts(folder: Path) -> list[Path]:
    """The files of a folder that Spark, Dask or Arrow wrote, with subfolders such as site=a."""
    with reading(folder, "folder"):
        entries = [p for p in folder.iterdir() if not p.name.startswith((".", "_"))]
    parts = []
    for path in sorted(entries, key=lambda path: natural_order(path.name)):
        if path.is_dir() and "=" in path.name:
            parts += parquet_parts(path)
        elif path.is_file() and start_of(path).startswith(b"PAR1"):
            parts.append(path)
        else:
            return []
    return parts


def read_tables(path: Path) -> tuple[str, Tables]:
    """What to call the format, and the file's tables by name. A lone table's name is empty."""
    start = b"PAR1" if path.is_dir() else start_of(path)
    if re.match(R_DATA, start):
        return "R data", _from_r(path)
    form = "Parquet" if start.startswith(b"PAR1") else "Feather"
    try:
        from pyarrow import feather, parquet
    except ImportError:
        raise InputError(
            f"{path} is {form}, which needs pyarrow. Run `pip install 'genefactor[parquet]'`."
        ) from None
    with reading(path), ExitStack() as stack:
        if path.is_dir():
            source = list(map(str, parts := parquet_parts(path)))
            if len({tuple(parquet.read_schema(part).names) for part in parts}) > 1:
                raise InputError(f"{path} holds tables with different columns. Give one of them.")
        else:
            source = stack.enter_context(unpacked(path))  # type: ignore[arg-type]
        table = (parquet if form == "Parquet" else feather).read_table(source, use_threads=False)
        return form, {"": table.to_pandas(use_threads=False)}


def _from_r(path: Path) -> Tables:
    from rdata import conversion, parser

    def data_frame(columns: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
        names = pd.Index(attributes["names"])
        if names.has_duplicates:  # the library would keep only the last
            raise InputError(
                f"{path} holds a data frame that repeats the columns "
                f"{examples(names[names.duplicated()])}. Give every column its own name."
            )
        index = conversion.dataframe_constructor({}, attributes).index
        flat = (pair for name in columns for pair in _flattened(name, columns[name], len(index)))
        return conversion.dataframe_constructor(dict(flat), attributes)

    classes = {**conversion.DEFAULT_CLASS_MAP, "data.frame": data_frame}
    classes |= {"integer64": _from_integer64, "Date": _from_date, "POSIXct": _from_date}
    tables: Tables = {}
    with unpacked(path) as stream, reading(path, "R file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that classes such as tibbles are read as plain ones
        parsed = parser.parse_data(stream.read())

        def converted(node: Any) -> Any:
            try:
                return conversion.convert(node, classes, default_encoding=parsed.extra.encoding)
            except (InputError, MemoryError):
                raise
            except Exception:  # the library fails on some functions, models and S4 objects
                return None

        node = parsed.object
        if node.info.type != parser.RObjectType.LIST:
            tables.update(_tables(converted(node), ()))
        while node.info.type == parser.RObjectType.LIST:  # a workspace is a chain of named objects
            name, (held, node) = str(converted(node.tag)), node.value
            tables.update(_tables(converted(held), (name,)))
    if not tables:
        raise InputError(
            f"{path} holds no data frame, and no matrix with names for its rows and columns. From "
            "a Seurat or Bioconductor object, save the matrix alone: saveRDS(assay(x), ...)."
        )
    return tables


def _from_integer64(held: Any, _: object) -> Any:
    """bit64 keeps its integers in the bits of doubles, and the least stands for NA."""
    whole = np.asarray(held, np.float64).view(np.int64)
    is_missing = whole == np.iinfo(np.int64).min
    if whole.ndim == 1:
        return pd.arrays.IntegerArray(whole, is_missing)
    values = np.where(is_missing, np.nan, whole)
    return held.copy(data=values) if hasattr(held, "coords") else values


def _from_date(held: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    """Days or seconds since 1970, as R would write them."""
    is_day = "Date" in attributes["class"]
    numbers = pd.Series(np.ma.filled(np.ma.array(held, np.float64), np.nan))
    times = pd.to_datetime(numbers, unit="D" if is_day else "s", utc=True, errors="coerce")
    times = times.dt.tz_convert(str(attributes.get("tzone", [""])[0]) or "UTC")
    form = "%Y-%m-%d" if is_day else "%Y-%m-%d %H:%M:%S"
    return times.dt.strftime(form).to_numpy(object, na_value=None)


def _flattened(name: str, column: Any, rows: int) -> Iterator[tuple[str, Any]]:
    """A column that is a matrix or a table, as from scale() or Surv(), under write.csv's names."""
    if isinstance(column, list | dict):
        cells = column.values() if isinstance(column, dict) else column
        texts = ["; ".join(map(as_text, np.ravel(cell))) for cell in cells]
        yield from [(name, np.array(texts, object))] * (len(texts) == rows)
    elif np.ndim(column) == 1 and len(column) == rows:
        yield name, column.to_numpy() if hasattr(column, "coords") else column
    elif isinstance(column, pd.DataFrame):
        yield from ((f"{name}.{inner}", cells.array) for inner, cells in column.items())
    elif rows:
        values = np.asanyarray(column).reshape(rows, -1, order="F")
        labels = getattr(column, "indexes", {}).get(getattr(column, "dims", [""])[-1])
        for j, cells in enumerate(values.T):
            label = j + 1 if labels is None else labels[j]
            yield f"{name}.{label}" if values.shape[1] > 1 else name, cells


def _tables(held: Any, names: tuple[str, ...]) -> Iterator[tuple[str, pd.DataFrame | SparseTable]]:
    name = "$".join(names)
    if isinstance(held, pd.DataFrame):
        yield name, held.rename(columns=str)
    elif hasattr(held, "coords"):  # xarray's form of a matrix with dimnames
        if held.ndim == len(held.coords) == 2:
            yield name, held.to_pandas().rename_axis(index=None, columns=None)
    elif _R_MATRIX.fullmatch(kind := getattr(held, "class", [""])[0]):
        sides = held.Dimnames.values() if isinstance(held.Dimnames, Mapping) else held.Dimnames
        if isinstance(sides, Collection) and all(side is not None for side in sides):
            yield name, _r_matrix(held, kind[2], *(pd.Index(np.asarray(s, object)) for s in sides))
    elif isinstance(held, dict) and len(names) < _DEEPEST_LIST:
        for key, value in held.items():
            yield from _tables(value, (*names, str(key)))


def _r_matrix(held: Any, form: str, rows: pd.Index, columns: pd.Index) -> Any:
    """One of the Matrix package's. `from_array` checks a sparse one's indices as it reads them."""
    if (shape := (len(rows), len(columns))) != tuple(held.Dim):
        raise ValueError("the names of a matrix do not fit its shape")
    if form == "e":
        return pd.DataFrame(held.x.reshape(shape, order="F"), rows, columns)
    if form == "T":
        return SparseTable(sparse.coo_array((held.x, (held.i, held.j)), shape), rows, columns)
    kind, indices = (sparse.csc_array, held.i) if form == "C" else (sparse.csr_array, held.j)
    return SparseTable(kind((held.x, indices, held.p), shape), rows, columns)
