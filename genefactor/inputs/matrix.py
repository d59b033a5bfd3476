"""An opened input, and what every format shares: its ids, its symbols and their checks."""

import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from genefactor.errors import InputError, examples
from genefactor.inputs import limits
from genefactor.inputs.tables.column_types import as_text, distinct, text_index
from genefactor.inputs.tables.headings import (
    SYMBOL_COLUMNS,
    are_accessions,
    are_symbols,
    names_ids,
    word,
)
from genefactor.inputs.tables.layouts import heading_named
from genefactor.inputs.tables.numbers import missing_numbers
from genefactor.inputs.tables.value_rows import left_out
from genefactor.machine import slices
from genefactor.progress import Said, did
from genefactor.stages.prepare.options import ReadSettings

Block: TypeAlias = np.ndarray | csr_array
RowReader = Callable[[int, int], Block]  # the samples from start up to stop
Reopen = Callable[[], AbstractContextManager[RowReader]]

_CELLS_PER_BLOCK = 2**22
_FIRST_SAMPLES = 20  # whose values show which rows are sums
_RANKED = re.compile(r"[|;.] ?[a-z]__")  # as in k__Bacteria|p__Firmicutes
_BETWEEN_RANKS = re.compile(r"[|;/>]|\.(?=[a-z]__)")
_MONTH = "(jan|feb|mar|mär|mrz|apr|may|jun|jul|aug|sep|sept|oct|okt|nov|dec|dez)"
_DATE = re.compile(
    rf"\d\d?[-./ ]+{_MONTH}([-./ ]\d{{2,4}})?|{_MONTH}[-/ ]\d\d"
    r"|(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{2,4})([ T]00:00(:00)?)?|\d[.,]\d+E\+\d\d",
    re.IGNORECASE,
)
_DAY_NUMBER = re.compile(r"(3[6-9]|4[0-7])\d{3}")  # Excel's count of days, for 1998 to 2031
_EXAMINED = 2000
_NO_SYMBOL = ("", "NA", "---", "#N/A")  # the fly's gene `na` is in lower case
_ONE_WORD = re.compile(r"(?=.*[^\W\d_])[\w.()'@:/-]{1,25}")
_MAY_HOLD_SYMBOLS = re.compile(r".*(symbols?|genenames?)|genes?|geneid|name|description|hgnc|hugo")
_GENE_ID = (
    r"(?:ENS[A-Z]{0,4}G\d{9,}|FBgn\d+|WBGene\d+|AT[1-5CM]G\d{5}|MSTRG\.\d+)(?:\.\d+)?(?:_PAR_Y)?"
)
_JOINED = (  # the group is the symbol
    re.compile(rf"{_GENE_ID}(?:[|_:;,/ -]+| ?\()(?!PAR_Y$)([^|\s]+?)(?:\)|\|\w+)?"),
    re.compile(r"ENS\w+\.\d+(?:\|[^|]*){4}\|([^|]+)\|\d+\|.*"),  # GENCODE's FASTA headers
    re.compile(rf"([^|\s]+?)(?:[|_:;,/ -]+| ?\(){_GENE_ID}\)?"),
    re.compile(r"([A-Za-z][^|\s]*)(?:\|| \()\d+\)?"),  # with an Entrez id, in TCGA and DepMap
    re.compile(r"\d+\|([A-Za-z][^|\s]*)"),
)


@dataclass(frozen=True)
class Matrix:
    """Samples x genes, with the values as in the file. NaN is a missing value."""

    name: str
    samples: pd.DataFrame
    genes: pd.DataFrame
    decisions: tuple[Said, ...]
    warnings: tuple[str, ...]
    sparse: bool
    read_rows: RowReader = field(repr=False)
    layer: str | None = None  # of an AnnData: the one that was read, unless X by default
    layers: tuple[str, ...] = ()  # and those that `layer=` can name, with "raw"
    reopen: Reopen | None = None  # `read_rows` for another process, where that is cheap
    other_sample_ids: dict[str, list[str]] = field(default_factory=dict)

    @property
    def possible_ids(self) -> dict[str, Collection[object]]:
        """Whatever a sample sheet may have used in place of the samples' ids."""
        return {**self.other_sample_ids, **dict(self.samples.items())}

    def row_blocks(self, rows: int) -> Iterator[Block]:
        """Consecutive blocks of `rows` samples; the last may be shorter. Do not write to them."""
        for part in slices(0, len(self.samples), rows):
            block = self.read_rows(part.start, part.stop)
            if block.dtype.kind == "f":
                self._refuse_infinities(block, part.start)
            yield block

    def _refuse_infinities(self, block: Block, start: int) -> None:
        infinite = np.isinf(block if isinstance(block, np.ndarray) else block.data)
        if not infinite.any():
            return
        first = infinite.argmax()
        if isinstance(block, np.ndarray):
            row, column = divmod(first, block.shape[1])
        else:
            row, column = np.searchsorted(block.indptr, first, "right") - 1, block.indices[first]
        raise InputError(
            f"{self.name} has an infinite value for sample {self.samples.index[start + row]!r} "
            f"and gene {self.genes.index[column]!r}. "
            "Replace it with NaN, or add 1 before taking logarithms."
        )


@dataclass(frozen=True)
class Request:
    """What the caller asks for, and what to close when it is done."""

    name: str
    options: ReadSettings
    memory: int
    scratch: Path | None
    cleanup: ExitStack

    def with_options(self, **changes: Any) -> "Request":
        """The request with some options changed. None resets one that a reader has applied."""
        return replace(self, options=replace(self.options, **changes))

    def temporary_folder(self) -> Path:
        try:
            if self.scratch is not None:
                Path(self.scratch).mkdir(parents=True, exist_ok=True)
            folder = tempfile.TemporaryDirectory(prefix="genefactor-input-", dir=self.scratch)
        except OSError as error:
            raise self.no_room(error) from error
        return Path(self.cleanup.enter_context(folder))

    def no_room(self, error: OSError) -> InputError:
        return InputError(
            f"{self.name} needs a temporary copy in {self.scratch or tempfile.gettempdir()}, which "
            f"cannot be written ({error.strerror}). Free some space there, or raise --memory."
        )

    def require_layer(self, choices: Collection[str] = (), kind: str = "layer") -> None:
        """Refuse a --layer that is none of the choices."""
        if (layer := self.options.layer) is not None and layer not in choices:
            remedy = (
                f"Give --layer with one of {examples(choices, 20)}" if choices else "Drop --layer"
            )
            raise InputError(f"{self.name} has no {kind} {layer!r}. {remedy}.")

    def refuse_transposing(self, form: str) -> None:
        """For formats that always have their genes in rows."""
        if self.options.genes_in == "columns":
            raise InputError(f"{self.name} is {form}, whose genes are in rows. Drop --genes-in.")


def assemble(
    request: Request,
    samples: pd.DataFrame,
    genes: pd.DataFrame,
    read_rows: RowReader,
    decisions: Iterable[Said],
    warnings: Iterable[str] = (),
    *,
    sparse: bool = False,
    barcodes: bool = False,
    reopen: Reopen | None = None,
) -> Matrix:
    """Check the ids, find the symbols, and make the matrix.

    `barcodes` is for formats of single cells: repeated sample ids are renamed, and genes that are
    only numbered keep their numbers, by which the user's object knows them. `reopen` is kept
    if the values are read as they are stored.
    """
    name, options, stored = request.name, request.options, read_rows
    if options.columns:
        raise InputError(
            f"{name} is not a table, so --columns has nothing to choose from. "
            "Choose samples with --keep or --exclude."
        )
    limits.check_shape(name, len(samples), len(genes))
    if not len(samples) or not len(genes):
        raise InputError(
            f"{name} holds {len(samples):,} samples and {len(genes):,} genes. "
            "Give a matrix that has both."
        )
    decisions, warnings = list(decisions), list(warnings)
    ids = text_index(samples.index)
    if ids.has_duplicates:
        repeated = examples(ids[ids.duplicated()].unique())
        if not barcodes:
            raise InputError(
                f"{name} repeats the sample ids {repeated}. Give every sample its own id; "
                "--aggregate can then combine replicates."
            )
        warnings.append(f"{name} repeats the sample ids {repeated}. Later copies got -1, -2, ...")
        ids = text_index(distinct(list(ids)))
    genes = _with_distinct_columns(genes).set_axis(text_index(genes.index))
    genes = _named(genes, request, decisions, keep_numbers=barcodes)
    if gaps := missing_numbers(options.missing):
        sparse = sparse and 0 not in gaps
        read_rows = _with_gaps(read_rows, gaps, sparse)
        decisions.append(did("missing", f"Read {', '.join(map(as_text, gaps))} as missing."))
    whole = read_rows
    first = cache(lambda: csr_array(whole(0, min(len(ids), _FIRST_SAMPLES))).toarray())
    sums = _parents(genes.index, first) or ([] if barcodes else _totals(first()))
    if sums:
        decisions.append(left_out(list(genes.index[sums]), "made from other rows"))
        kept = np.delete(np.arange(len(genes)), sums)
        genes, read_rows = genes.iloc[kept], keep_genes(read_rows, kept)
    warnings += _id_warnings(name, genes.index)
    warnings += _date_warnings(name, "gene ids", list(genes.index))
    if "symbol" in genes and not genes.index.equals(text_index(genes["symbol"])):
        warnings += _date_warnings(name, "symbols", list(genes["symbol"].dropna()))
    samples = _with_distinct_columns(samples).set_axis(ids)
    matrix = Matrix(name, samples, genes, tuple(decisions), tuple(warnings), sparse, read_rows)
    return matrix if read_rows is not stored else replace(matrix, reopen=reopen)


def _named(
    genes: pd.DataFrame, request: Request, decisions: list[Said], *, keep_numbers: bool
) -> pd.DataFrame:
    """The genes with the ids and symbols that the options name, or that their annotations show."""
    options, headings = request.options, list(genes.columns)
    ids = symbols = None
    if options.id_column:
        ids = heading_named(request.name, "--id-column", options.id_column, headings)
    elif not keep_numbers and (ids := ids_for_row_numbers(genes)):
        decisions.append(f"The genes are only numbered, so the ids are from the column {ids!r}.")
    if options.symbol_column:
        symbols = heading_named(request.name, "--symbol-column", options.symbol_column, headings)
    genes, said = with_symbols(with_ids(genes, ids) if ids else genes, symbols)
    decisions += said
    return genes


def _parents(ids: pd.Index, first: Callable[[], np.ndarray]) -> list[int]:
    """The rows whose ids begin a lineage in other rows, and which thus add those up.

    The ids must name their ranks, or the values must show it: P1;P2 may be a group of proteins.
    """
    position = {name.rstrip(";| "): j for j, name in enumerate(ids)}
    children = defaultdict(list)
    for name, j in position.items():
        above = [name[: cut.start()].rstrip() for cut in _BETWEEN_RANKS.finditer(name)]
        for parent in [each for each in above if each in position][-1:]:
            children[position[parent]].append(j)
    if any(_RANKED.search(ids[own[0]]) for own in children.values()):
        return sorted(children)
    if len(children) < 5:
        return []
    exceeded = [
        (first()[:, j] < 0.99 * first()[:, own].sum(1)).any() for j, own in children.items()
    ]
    return sorted(children) if np.mean(exceeded) < 0.1 else []


@np.errstate(all="ignore")  # an infinity is refused later, by name
def _totals(values: np.ndarray) -> list[int]:
    """The rows, whatever their names, that are the sum or the mean of all the others."""
    if min(values.shape) < 3 or values.shape[1] < 10:
        return []
    others = np.nansum(values, axis=1, keepdims=True) - values
    counts = np.maximum((~np.isnan(values)).sum(axis=1, keepdims=True) - 1, 1)
    is_sum = np.isclose(values, others, rtol=1e-3, atol=0).all(axis=0) & values.any(axis=0)
    is_mean = (abs(values - others / counts) < values.std(axis=0) / 10).all(axis=0)
    is_mean &= np.isclose(values, others / counts, rtol=1e-3).all(axis=0)
    found = np.flatnonzero(is_sum | is_mean).tolist()
    return found if len(found) == 1 else []


def _with_gaps(read_rows: RowReader, gaps: list[float], sparse: bool) -> RowReader:
    def masked(values: np.ndarray) -> np.ndarray:
        # In the stored precision, or a float32's -99.9 would not be found.
        dtype = np.promote_types(values.dtype, np.float32)
        return np.where(np.isin(values, np.array(gaps, dtype)), np.nan, values.astype(dtype))

    def read_masked(start: int, stop: int) -> Block:
        block = read_rows(start, stop)
        if isinstance(block, np.ndarray):
            return masked(block)
        if not sparse:
            return masked(block.toarray())
        return csr_array((masked(block.data), block.indices, block.indptr), block.shape)

    return read_masked


def keep_genes(read_rows: RowReader, kept: np.ndarray) -> RowReader:
    """The reader of only some genes."""
    return lambda start, stop: read_rows(start, stop)[:, kept]


def other_layers(choices: Collection[str]) -> str:
    """The end of a sentence that says what was read."""
    return f"; --layer can choose {examples(choices)} instead." if choices else "."


def rows_at_once(width: int) -> int:
    """The height of the blocks in which a whole matrix is copied or hashed."""
    return _CELLS_PER_BLOCK // max(width, 1) + 1


def usable_dtype(name: str, dtype: np.dtype) -> np.dtype:
    """The type that blocks have, given the type that is stored."""
    if dtype.kind not in "biuf":
        raise InputError(f"{name} holds values of type {dtype}, not numbers. Convert them first.")
    if dtype.kind == "b" or (dtype.kind == "f" and dtype.itemsize < 4):
        return np.dtype(np.float32)
    return dtype.newbyteorder("=")


def _id_warnings(name: str, index: pd.Index) -> list[str]:
    warnings = []
    repeated = index[index.duplicated() & (index != "")].unique()
    if len(repeated):
        warnings.append(
            f"{name} repeats {len(repeated):,} gene ids ({examples(repeated)}). "
            "Of each, the copy with the highest mean is analysed."
        )
    if empty := int((index == "").sum()):
        warnings.append(f"{name} has {empty:,} genes without an id.")
    return warnings


def _date_warnings(name: str, kind: str, ids: Sequence[str]) -> list[str]:
    dates = [gene for gene in ids if _DATE.fullmatch(gene)]
    numbers = [gene for gene in ids if gene.isdigit()]
    if len(numbers) < len(ids) / 100 and all(map(_DAY_NUMBER.fullmatch, numbers)):
        dates += numbers
    if not dates:
        return []
    return [
        f"{name} has {len(dates):,} {kind} that a spreadsheet turned into dates or numbers "
        f"({examples(dates)}), as happens to SEPT2 and MARCH1. They will match no gene set. "
        "Export the table again with that column formatted as text."
    ]


def _with_distinct_columns(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(distinct([str(column) for column in frame.columns]), axis="columns")


def with_ids(genes: pd.DataFrame, column: str) -> pd.DataFrame:
    """The genes under the ids in one of their columns. The former ids become an annotation."""
    former = distinct([*genes.columns, "name"])[-1]
    return genes.assign(**{former: genes.index}).set_axis(text_index(genes[column]))


def ids_for_row_numbers(genes: pd.DataFrame) -> str | None:
    """The column with the real ids, if the genes are only numbered."""
    if len(genes) < 3 or not all(re.fullmatch(r"[0-9]{1,9}", gene) for gene in genes.index):
        return None
    numbers = genes.index.to_numpy().astype(np.int64)
    # Entrez ids in order have gaps, and so have the numbers that a filter left.
    if numbers[0] > 1 or (np.diff(numbers) != 1).any():
        return None
    usable = {name: cells for name, cells in _varied_words(genes).items() if all(cells)}
    accessions = [name for name, cells in usable.items() if are_accessions(cells)]
    named = [name for name, cells in usable.items() if names_ids(name) or are_symbols(cells)]
    return next(iter(accessions + named), None)


def with_symbols(genes: pd.DataFrame, column: str | None) -> tuple[pd.DataFrame, list[str]]:
    """The genes with a first column `symbol`, if they have symbols, and where those were found."""
    source, said = column or _symbol_column(genes), []
    if source is not None:
        cells = list(map(as_text, genes[source]))
        if word(source) in SYMBOL_COLUMNS:
            genes = genes.drop(columns=source)
        else:
            said.append(
                f"The symbols are in the column {source!r}; --symbol-column can change that."
            )
    elif cells := _symbols_in_ids(list(text_index(genes.index))):
        at = next(at for at, cell in enumerate(cells) if cell)
        said.append(f"The symbols are part of the ids: {cells[at]!r} in {genes.index[at]!r}.")
    else:
        return genes, said
    symbols = [None if cell in _NO_SYMBOL else cell for cell in cells]
    genes = genes.drop(columns="symbol", errors="ignore")
    genes.insert(0, "symbol", pd.Series(symbols, index=genes.index, dtype=object))
    return genes, said


def _symbol_column(genes: pd.DataFrame) -> str | None:
    """By a usual heading, or else by fitting values and a possible heading or known symbols."""
    by_word = {word(column): column for column in reversed(genes.columns)}
    usual = [by_word[name] for name in SYMBOL_COLUMNS if name in by_word]
    ids = _spread(genes.index)
    fitting = {
        name: cells
        for name, cells in _varied_words(genes).items()
        if not are_accessions(list(filter(None, cells))) and cells != ids
    }
    # A "gene name" is as often a description, beside a column of real symbols.
    if usual and (usual[0] in fitting or not any(" " in cell for cell in _spread(genes[usual[0]]))):
        return usual[0]
    known = [name for name, cells in fitting.items() if are_symbols(cells)]
    headed = [name for name in fitting if _MAY_HOLD_SYMBOLS.fullmatch(word(name))]
    others = [] if are_symbols(ids) else [name for name in headed if name in known] + known + headed
    return next(iter(others + usual), None)


def _varied_words(genes: pd.DataFrame) -> dict[str, list[str]]:
    """Some cells of each column that mostly holds single words which seldom repeat."""
    found = {}
    for name, column in genes.select_dtypes(exclude=["number", "bool"]).items():
        cells = _spread(column)
        present = [cell for cell in cells if cell not in _NO_SYMBOL]
        single = set(filter(_ONE_WORD.fullmatch, present))
        if len(present) > len(cells) / 4 and len(single) > 0.6 * len(present):
            found[str(name)] = cells
    return found


def _spread(column: pd.Series | pd.Index) -> list[str]:
    return list(map(as_text, column.to_numpy()[:: len(column) // _EXAMINED + 1]))


def _symbols_in_ids(ids: list[str]) -> list[str]:
    some = ids[:: len(ids) // _EXAMINED + 1]
    for pattern in _JOINED:
        found = {match[1] for gene in some if (match := pattern.fullmatch(gene))}
        if len(found) > len(some) / 2:
            return [match[1] if (match := pattern.fullmatch(gene)) else "" for gene in ids]
    return []
