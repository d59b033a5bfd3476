"""A matrix in a DataFrame, or in a file that holds such tables: R's data, Parquet, Feather."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_numeric_dtype
from scipy import sparse

from genefactor.errors import InputError, examples
from genefactor.inputs.arrays import row_reader
from genefactor.inputs.files import ARROW, R_DATA, existing, reading, start_of, unpacked
from genefactor.inputs.formats.text_tables import (
    declared_orientation,
    remaining_request,
    without_rejects,
)
from genefactor.inputs.matrix import Matrix, Request, assemble
from genefactor.inputs.tables.column_types import as_text, text_index
from genefactor.inputs.tables.header import share_of_numbers
from genefactor.inputs.tables.headings import (
    ID_COLUMNS,
    by_headings,
    by_names,
    describes_genes,
    infer,
    is_summary,
    word,
)
from genefactor.inputs.tables.layouts import Layout, first_matching, layout_of
from genefactor.inputs.tables.numbers import RowParser, approximate, decimal_mark, missing_words
from genefactor.inputs.tables.value_columns import Columns, choose_columns

_EXAMINED_ROWS = 1000
_DWARFED = 4  # a matrix has this many times the cells of the annotations that are saved with it
_DEEPEST_LIST = 2  # as in a saved workspace that holds edgeR's DGEList


def from_frame(frame: pd.DataFrame, request: Request, form: str | None = None) -> Matrix:
    """A DataFrame, which is samples x genes unless something says otherwise.

    `form` names the kind of file that it came from. There no orientation is the usual one.
    """
    request.refuse_layer()
    header = [*text_index(frame.columns), as_text(frame.index.name)]  # the index comes last
    layout = layout_of(request.name, header, request.options)
    words = missing_words(request.options.missing) | missing_words(layout.missing)
    plain = [is_numeric_dtype(dtype) and not is_complex_dtype(dtype) for dtype in frame.dtypes]
    text = {j for j, kind in enumerate(plain) if not kind and _is_text(frame.iloc[:, j], words)}
    decisions = [f"Read {request.name} as {form}."] if form else []
    at = _id_column(frame, header, text, layout)
    ids = text_index(frame.index if at == len(plain) else frame.iloc[:, at])
    if at < len(plain):
        decisions.append(f"The ids are in the column {header[at]!r}.")
    used = [j for j in range(len(plain)) if j != at]
    described = [
        j for j in used if j in text or describes_genes(header[j]) or is_summary(header[j])
    ]
    values = sorted(set(used) - set(described))
    rows, across = list(ids), [header[j] for j in values]
    headings = [header[j] for j in (at, *described)]
    if found := declared_orientation(request, layout, rows, across):
        genes_in, reason = found
    elif form:
        genes_in, reason = infer(request.name, rows, across, headings, rows.__len__)
    else:
        genes_in, reason = (
            by_names(rows, across)
            or by_headings(headings)
            or ("columns", "a DataFrame is samples x genes unless genes_in says otherwise")
        )
    decisions.append(f"Genes are in {genes_in}: {reason}.")
    kept = np.arange(len(ids))
    if genes_in == "rows" and (summary := np.array(list(map(is_summary, ids)), bool)).any():
        kept = kept[~summary]
        decisions.append(f"Left out summary rows ({examples(ids[summary])}).")

    def numbers(j: int) -> np.ndarray:
        return approximate(list(map(as_text, frame.iloc[kept[:_EXAMINED_ROWS], j])), ".")

    table = Columns(request.name, header, described, values, set(used) - text, numbers)
    choice = choose_columns(table, layout, request.options.columns, genes_in)
    values, annotations = list(choice.values), [header[j] for j in choice.annotations]
    if len(frame) and not values:
        raise InputError(f"{request.name} has no columns of numbers. Check how it was read.")
    decisions += choice.decisions
    if annotations:
        decisions.append(f"Annotations, not values ({examples(annotations)}).")
    frame = frame.copy(deep=False)
    for j in (j for j in values if not plain[j]):
        place = partial(_place, request.name, ids, header[j])
        frame.isetitem(j, _parsed(frame.iloc[:, j], words, place, decisions))

    def read_rows(start: int, stop: int) -> np.ndarray:
        if genes_in == "rows":
            part = frame.iloc[:, values[start:stop]].iloc[kept]
        else:
            part = frame.iloc[start:stop].iloc[:, values]
        block = part.to_numpy(np.float64, na_value=np.nan)
        return np.ascontiguousarray(block.T if genes_in == "rows" else block)

    down = frame.iloc[:, choice.annotations].iloc[kept].set_axis(ids[kept])
    over = pd.DataFrame(index=text_index(choice.values.values()))
    samples, genes = (over, down) if genes_in == "rows" else (down, over)
    genes, reader = without_rejects(genes, read_rows, layout, decisions)
    request = remaining_request(request, layout, annotations, choice.missing)
    return assemble(request, samples, genes, reader, decisions, choice.warnings)


def _id_column(frame: pd.DataFrame, header: list[str], text: set[int], layout: Layout) -> int:
    """The declared column, or the first if the index only numbers the rows, or else the index."""
    if (declared := first_matching(layout.ids, header)) is not None:
        return declared
    if frame.shape[1] and frame.index.name is None and frame.index.dtype.kind == "i":
        if word(header[0]) in ID_COLUMNS:
            return 0
        if 0 in text and text_index(frame.iloc[:, 0]).nunique() > len(frame) / 2:
            return 0
    return frame.shape[1]


def _is_text(column: pd.Series, missing: frozenset[str]) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    cells = map(as_text, column.iloc[:_EXAMINED_ROWS])
    return 0 <= share_of_numbers(cell for cell in cells if cell not in missing) < 0.5


def _parsed(
    column: pd.Series, missing: frozenset[str], place: Callable[[int], str], decisions: list[str]
) -> np.ndarray:
    cells = list(map(as_text, column))
    parser = RowParser(lambda: decimal_mark(cells, None), missing)
    values = parser.parse(cells, place)
    decisions += [said for said in parser.decisions() if said not in decisions]
    return values


def _place(name: str, ids: pd.Index, heading: str, row: int) -> str:
    return f"{name}, row {ids[row]!r}, column {heading!r}"


def from_objects(path: Path, request: Request) -> Matrix:
    """The file's only matrix, or the one that --layer names."""
    form, tables = read_tables(path)
    name = _chosen(tables, request)
    table, others = tables[name], [other for other in tables if other != name]
    if name:
        form += f", from its object {name!r}"
    if others:
        form += f"; --layer can choose {examples(others)} instead"
    request = request.with_options(layer=None)
    if isinstance(table, pd.DataFrame):
        return from_frame(table, request, form)
    rows, columns = text_index(table.index), text_index(table.columns)
    inferred = by_names(list(rows), list(columns)) or ("rows",)  # as is usual in R
    genes_in = request.options.genes_in or inferred[0]
    read_rows, _ = row_reader(table.values, request, transpose=genes_in == "rows")
    samples, genes = (columns, rows) if genes_in == "rows" else (rows, columns)
    decisions = [f"Read {request.name} as {form}.", f"Genes are in {genes_in}."]
    frames = pd.DataFrame(index=samples), pd.DataFrame(index=genes)
    return assemble(request, *frames, read_rows, decisions, sparse=True, barcodes=True)


def _chosen(tables: dict[str, pd.DataFrame | SparseTable], request: Request) -> str:
    layer = request.options.layer
    if "" in tables:
        request.refuse_layer()
    if layer is None:
        largest = max(table.size for table in tables.values())
        large = [name for name, table in tables.items() if table.size * _DWARFED >= largest]
        # edgeR's and tximport's lists have their counts among other matrices.
        found = [name for name in large if name.rpartition("$")[2] == "counts"] or large
    else:
        found = [name for name in tables if name == layer]
    if len(found) != 1:
        problem = "several matrices" if found else f"no matrix {layer!r}"
        raise InputError(
            f"{request.name} holds {problem}. Give --layer with one of {examples(tables, 20)}."
        )
    return found[0]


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
