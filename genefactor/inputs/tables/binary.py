"""The tables in R's data files and in Parquet or Feather, read whole by their libraries."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, examples
from genefactor.inputs.files import ARROW, R_DATA, reading, start_of, unpacked
from genefactor.inputs.tables.column_types import as_text
from genefactor.names import natural_order

_DEEPEST_LIST = 2  # as in a saved workspace that holds edgeR's DGEList
_R_MATRIX = re.compile(r"[dl]g[CRTe]Matrix")


@dataclass(frozen=True)
class SparseTable:
    """A sparse matrix of R's."""

    values: sparse.sparray
    index: pd.Index
    columns: pd.Index

    @property
    def size(self) -> int:
        return len(self.index) * len(self.columns)


Tables = dict[str, pd.DataFrame | SparseTable]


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
    return times.dt.strftime("%Y-%m-%d" + " %H:%M:%S" * (not is_day)).to_numpy(
        object, na_value=None
    )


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
        if all(side is not None for side in sides):
            yield name, _r_matrix(held, kind[2], *(pd.Index(np.asarray(s, object)) for s in sides))
    elif isinstance(held, dict) and len(names) < _DEEPEST_LIST:
        for key, value in held.items():
            yield from _tables(value, (*names, str(key)))


def _r_matrix(held: Any, form: str, rows: pd.Index, columns: pd.Index) -> Any:
    """One of the Matrix package's. `row_reader` checks a sparse one's indices as it reads them."""
    if (shape := (len(rows), len(columns))) != tuple(held.Dim):
        raise ValueError("the names of a matrix do not fit its shape")
    if form == "e":
        return pd.DataFrame(held.x.reshape(shape, order="F"), rows, columns)
    if form == "T":
        return SparseTable(sparse.coo_array((held.x, (held.i, held.j)), shape), rows, columns)
    kind, indices = (sparse.csc_array, held.i) if form == "C" else (sparse.csr_array, held.j)
    return SparseTable(kind((held.x, indices, held.p), shape), rows, columns)
