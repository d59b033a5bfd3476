"""The tables in R's data files and in Parquet or Feather, read whole by their libraries."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, examples
from genefactor.inputs.files import ARROW, R_DATA, existing, reading, start_of, unpacked

_DEEPEST_LIST = 2  # as in a saved workspace that holds edgeR's DGEList


@dataclass(frozen=True)
class SparseTable:
    """R's dgCMatrix."""

    values: sparse.csc_array
    index: pd.Index
    columns: pd.Index

    @property
    def size(self) -> int:
        return len(self.index) * len(self.columns)


def is_binary_table(start: bytes) -> bool:
    """Whether a file that begins so is R's, Parquet or Feather."""
    return bool(re.match(R_DATA, start) or re.match(ARROW, start))


def read_tables(source: str | Path) -> tuple[str, dict[str, pd.DataFrame | SparseTable]]:
    """What to call the format, and the file's tables by name. A lone table's name is empty."""
    path = existing(source)
    start = start_of(path)
    if re.match(R_DATA, start):
        return "R data", _from_r(path)
    form = "Parquet" if start.startswith(b"PAR1") else "Feather"
    try:
        from pyarrow import feather, parquet
    except ImportError:
        raise InputError(
            f"{source} is a {form} file, which needs pyarrow. "
            "Run `pip install 'genefactor[parquet]'`."
        ) from None
    with unpacked(path) as stream, reading(source):
        table = (parquet if form == "Parquet" else feather).read_table(stream, use_threads=False)
        return form, {"": table.to_pandas(use_threads=False)}


def _from_r(path: Path) -> dict[str, pd.DataFrame | SparseTable]:
    from rdata import conversion, parser

    def data_frame(columns: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
        names = pd.Index(attributes["names"])
        if names.has_duplicates:  # the library would keep only the last
            raise InputError(
                f"{path} holds a data frame that repeats the columns "
                f"{examples(names[names.duplicated()])}. Give every column its own name."
            )
        return conversion.dataframe_constructor(columns, attributes)

    tables: dict[str, pd.DataFrame | SparseTable] = {}
    classes = {**conversion.DEFAULT_CLASS_MAP, "data.frame": data_frame}
    with unpacked(path) as stream, reading(path, "R file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that classes such as tibbles are read as plain ones
        parsed = parser.parse_data(stream.read())

        def converted(node: Any) -> Any:
            try:
                return conversion.convert(node, classes, default_encoding=parsed.extra.encoding)
            except InputError:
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


def _tables(held: Any, names: tuple[str, ...]) -> Iterator[tuple[str, pd.DataFrame | SparseTable]]:
    name = "$".join(names)
    if isinstance(held, pd.DataFrame):
        yield name, held.rename(columns=str)
    elif hasattr(held, "coords"):  # xarray's form of a matrix with dimnames
        if held.ndim == len(held.coords) == 2:
            yield name, held.to_pandas().rename_axis(index=None, columns=None)
    elif "dgCMatrix" in getattr(held, "class", ()):
        if table := _sparse_table(held):
            yield name, table
    elif isinstance(held, dict) and len(names) < _DEEPEST_LIST:
        for key, value in held.items():
            yield from _tables(value, (*names, str(key)))


def _sparse_table(held: Any) -> SparseTable | None:
    """A dgCMatrix, if it has names. Its indices are checked as they are read, by `row_reader`."""
    if lacking := {"x", "i", "p", "Dim", "Dimnames"} - vars(held).keys():
        raise ValueError(f"a dgCMatrix lacks {examples(sorted(lacking))}")
    sides = held.Dimnames.values() if isinstance(held.Dimnames, Mapping) else held.Dimnames
    if any(side is None for side in sides):
        return None
    names = [pd.Index(np.asarray(side, object)) for side in sides]
    if list(map(len, names)) != list(held.Dim):
        raise ValueError("the names of a dgCMatrix do not fit its shape")
    return SparseTable(sparse.csc_array((held.x, held.i, held.p), tuple(held.Dim)), *names)
