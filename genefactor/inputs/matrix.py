"""An opened input, and what every format shares: its ids, its symbols and their checks."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from genefactor.errors import InputError, examples
from genefactor.inputs.arrays import Block, RowReader, Values, has_infinity
from genefactor.inputs.request import Request
from genefactor.inputs.tables.cells import as_text, distinct, some, text_index
from genefactor.inputs.tables.headings import (
    SYMBOL_COLUMNS,
    are_accessions,
    are_symbols,
    is_summary,
    named_columns,
    names_ids,
    word,
)
from genefactor.inputs.tables.numbers import missing_numbers
from genefactor.machine import slices
from genefactor.progress import Said, did

_FIRST_SAMPLES = 12  # whose values show which rows are sums
_RANKED = re.compile(r"[|;.] ?[a-z]__")  # as in k__Bacteria|p__Firmicutes
_BETWEEN_RANKS = re.compile(r"[|;/>]|\.(?=[a-z]__)")
_MONTH = "(jan|feb|mar|mär|mrz|apr|may|jun|jul|aug|sep|sept|oct|okt|nov|dec|dez)"
_DATE = re.compile(
    rf"\d\d?[-./ ]+{_MONTH}([-./ ]\d{{2,4}})?|{_MONTH}[-/ ]\d\d"
    r"|(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{2,4})([ T]00:00(:00)?)?|\d[.,]\d+E\+\d\d",
    re.IGNORECASE,
)
_DAY_NUMBER = re.compile(r"(3[6-9]|4[0-7])\d{3}")  # Excel's count of days, for 1998 to 2031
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

Reopen = Callable[[], AbstractContextManager[RowReader]]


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
            if has_infinity(block := self.read_rows(part.start, part.stop)):
                row, column = divmod(int(csr_array(abs(block) == np.inf).argmax()), block.shape[1])
                raise InputError(
                    f"{self.name} has an infinite value for sample "
                    f"{self.samples.index[part.start + row]!r} and gene "
                    f"{self.genes.index[column]!r}. "
                    "Replace it with NaN, or add 1 before taking logarithms."
                )
            yield block


def assemble(
    request: Request,
    samples: pd.DataFrame,
    genes: pd.DataFrame,
    values: Values,
    *,
    barcodes: bool = False,
    reopen: Reopen | None = None,
) -> Matrix:
    """Check the ids, find the symbols, leave out the rows made from others, and make the matrix.

    `barcodes` is for formats of single cells: repeated sample ids are renamed, and genes that are
    only numbered keep their numbers, by which the user's object knows them. `reopen` is kept
    if the values are read as they are stored.
    """
    options, stored = request.options, values
    if options.columns:
        raise request.refusal(
            "is not a table, so --columns has nothing to choose from. "
            "Choose samples with --keep or --exclude."
        )
    request.require_size(len(samples), len(genes))
    if not len(samples) or not len(genes):
        raise request.refusal(
            f"holds {len(samples):,} samples and {len(genes):,} genes. Give a matrix that has both."
        )
    samples, genes = _tidied(samples), _named(_tidied(genes), request, keep_numbers=barcodes)
    if (ids := samples.index).has_duplicates:
        repeats = f"repeats the sample ids {examples(ids[ids.duplicated()].unique())}."
        if not barcodes:
            raise request.refusal(
                f"{repeats} Give every sample its own id; --aggregate can then combine replicates."
            )
        request.warn(f"{repeats} Later copies got -1, -2, ...")
        samples.index = text_index(distinct(list(ids)))
    if gaps := missing_numbers(options.missing):
        values = values.with_gaps(gaps)
        request.say(did("missing", f"Read {', '.join(map(as_text, gaps))} as missing."))
    if made := _made_rows(genes.index, values, min(len(samples), _FIRST_SAMPLES)):
        request.say_left_out(list(genes.index[made]), "made from other rows")
        kept = np.delete(np.arange(len(genes)), made)
        genes, values = genes.iloc[kept], values.of_genes(kept)
    _warn_of_ids(request, genes)
    notes = tuple(request.decisions), tuple(request.warnings)
    matrix = Matrix(request.name, samples, genes, *notes, values.sparse, values.read)
    return replace(matrix, reopen=reopen) if values is stored else matrix


def _tidied(frame: pd.DataFrame) -> pd.DataFrame:
    columns = distinct(list(map(str, frame.columns)))
    return frame.set_axis(columns, axis="columns").set_axis(text_index(frame.index))


def _made_rows(ids: pd.Index, values: Values, samples: int) -> list[int]:
    """A counter's summaries, the higher ranks of a taxonomy, and a total under any name."""

    @cache
    def first() -> np.ndarray:
        block = values.read(0, samples)
        return block if isinstance(block, np.ndarray) else block.toarray()

    counters = [j for j, name in enumerate(ids) if "_" in name and is_summary(name)]
    return counters or _parents(ids, first) or ([] if values.sparse else _totals(first()))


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
    exceeded = (any(first()[:, j] < 0.99 * first()[:, own].sum(1)) for j, own in children.items())
    are_ranked = any(_RANKED.search(ids[own[0]]) for own in children.values())
    are_sums = len(children) >= 5 and sum(exceeded) < len(children) / 10
    return sorted(children) if are_ranked or are_sums else []


@np.errstate(all="ignore")  # an infinity is refused later, by name
def _totals(values: np.ndarray) -> list[int]:
    """The one row, if there is one, that is the sum or the mean of all the others."""
    if len(values) < 3 or values.shape[1] < 10:
        return []
    sums, counts = np.array([(np.nansum(row), np.isfinite(row).sum()) for row in values]).T
    means = sums / counts  # which such a row leaves as they were, while it doubles the sums

    def near(targets: np.ndarray, most: float) -> list[int]:
        pairs = zip(values, targets, strict=True)
        fits = [abs(row - target) <= min(abs(target) / 1000, most) for row, target in pairs]
        return np.flatnonzero(np.all(fits, axis=0) & targets.any()).tolist()

    # A mean varies less than its parts, unlike the middle row of an evenly rising table.
    is_steady = means.std() < 0.99 * np.nan_to_num(values[:, :1000].std(axis=0)).mean()
    found = near(sums / 2, np.inf) + near(means, means.std() / 10) * bool(is_steady)
    return found if len(found) == 1 else []


def _warn_of_ids(request: Request, genes: pd.DataFrame) -> None:
    ids = genes.index
    if len(repeated := ids[ids.duplicated() & (ids != "")].unique()):
        request.warn(
            f"repeats {len(repeated):,} gene ids ({examples(repeated)}). "
            "Of each, the copy with the highest mean is analysed."
        )
    if empty := int((ids == "").sum()):
        request.warn(f"has {empty:,} genes without an id.")
    symbols = [name for name in genes.get("symbol", ()) if name and name not in ids]
    for kind, names in (("gene ids", ids), ("symbols", symbols)):
        dates, numbers = list(filter(_DATE.fullmatch, names)), list(filter(str.isdigit, names))
        if len(numbers) < len(ids) / 100 and all(map(_DAY_NUMBER.fullmatch, numbers)):
            dates += numbers
        if dates:
            request.warn(
                f"has {len(dates):,} {kind} that a spreadsheet turned into dates or numbers "
                f"({examples(dates)}), as happens to SEPT2 and MARCH1. They will match no gene "
                "set. Export the table again with that column formatted as text."
            )


def _named(genes: pd.DataFrame, request: Request, *, keep_numbers: bool) -> pd.DataFrame:
    """The genes with the ids and symbols that the options name, or that their annotations show."""
    ids, symbols = named_columns(request, list(genes.columns))
    if not (ids or keep_numbers) and (ids := _ids_for_row_numbers(genes)):
        request.say(f"The genes are only numbered, so the ids are from the column {ids!r}.")
    if ids:
        former = distinct([*genes.columns, "name"])[-1]
        genes = genes.assign(**{former: genes.index}).set_axis(text_index(genes[ids]))
    genes, said = with_symbols(genes, symbols)
    request.say(*said)
    return genes


def _ids_for_row_numbers(genes: pd.DataFrame) -> str | None:
    """The column with the real ids, if the genes are only numbered. Entrez ids have gaps."""
    first = int("0" not in genes.index)
    if len(genes) < 3 or any(name != str(n) for n, name in enumerate(genes.index, first)):
        return None
    usable = {name: cells for name, cells in _varied_words(genes).items() if all(cells)}
    accessions = [name for name, cells in usable.items() if are_accessions(cells)]
    named = [name for name, cells in usable.items() if names_ids(name) or are_symbols(cells)]
    return next(iter(accessions + named), None)


def with_symbols(genes: pd.DataFrame, column: str | None) -> tuple[pd.DataFrame, list[str]]:
    """The genes with a first column `symbol`, if they have symbols, and where those were found."""
    if (source := column or _symbol_column(genes)) is not None:
        cells, is_usual = list(map(as_text, genes[source])), word(source) in SYMBOL_COLUMNS
        said = f"The symbols are in the column {source!r}; --symbol-column can change that."
        genes, said = (genes.drop(columns=source), "") if is_usual else (genes, said)
    elif cells := _symbols_in_ids(list(text_index(genes.index))):
        at = next(at for at, cell in enumerate(cells) if cell)
        said = f"The symbols are part of the ids: {cells[at]!r} in {genes.index[at]!r}."
    else:
        return genes, []
    symbols = [None if cell in _NO_SYMBOL else cell for cell in cells]
    genes = genes.drop(columns="symbol", errors="ignore")
    genes.insert(0, "symbol", pd.Series(symbols, index=genes.index, dtype=object))
    return genes, [said] if said else []


def _symbol_column(genes: pd.DataFrame) -> str | None:
    """By a usual heading, or else by fitting values and a possible heading or known symbols."""
    by_word = {word(column): column for column in reversed(genes.columns)}
    usual = [by_word[name] for name in SYMBOL_COLUMNS if name in by_word]
    ids = some(genes.index)
    fitting = {
        name: cells
        for name, cells in _varied_words(genes).items()
        if not are_accessions(list(filter(None, cells))) and cells != ids
    }
    # A "gene name" is as often a description, beside a column of real symbols.
    if usual and (usual[0] in fitting or not any(" " in cell for cell in some(genes[usual[0]]))):
        return usual[0]
    known = [name for name, cells in fitting.items() if are_symbols(cells)]
    headed = [name for name in fitting if _MAY_HOLD_SYMBOLS.fullmatch(word(name))]
    others = [] if are_symbols(ids) else [name for name in headed if name in known] + known + headed
    return next(iter(others + usual), None)


def _varied_words(genes: pd.DataFrame) -> dict[str, list[str]]:
    """Some cells of each column that mostly holds single words which seldom repeat."""
    found = {}
    for name, column in genes.select_dtypes(exclude=["number", "bool"]).items():
        cells = some(column)
        present = [cell for cell in cells if cell not in _NO_SYMBOL]
        single = set(filter(_ONE_WORD.fullmatch, present))
        if len(present) > len(cells) / 4 and len(single) > 0.6 * len(present):
            found[str(name)] = cells
    return found


def _symbols_in_ids(ids: list[str]) -> list[str]:
    few = some(ids)
    for pattern in _JOINED:
        if len({match[1] for gene in few if (match := pattern.fullmatch(gene))}) > len(few) / 2:
            return [match[1] if (match := pattern.fullmatch(gene)) else "" for gene in ids]
    return []
