"""A matrix's gene ids and symbols, wherever among its annotations they are."""

import re

import numpy as np
import pandas as pd

from genefactor.inputs.tables.column_types import as_text, distinct, text_index
from genefactor.inputs.tables.headings import SYMBOL_COLUMNS, names_ids, word
from genefactor.inputs.tables.orientation import are_accessions, are_symbols

_EXAMINED = 2000
_NO_SYMBOL = ("", "NA", "---", "#N/A")  # the fly's gene `na` is in lower case
_ONE_WORD = re.compile(r"(?=.*[^\W\d_])[\w.()'@:/-]{1,25}")
_MAY_HOLD_SYMBOLS = re.compile(r".*(symbols?|genenames?)|genes?|geneid|name|description|hgnc|hugo")
_ACCESSION = (
    r"(?:ENS[A-Z]{0,4}G\d{9,}|FBgn\d+|WBGene\d+|AT[1-5CM]G\d{5}|MSTRG\.\d+)(?:\.\d+)?(?:_PAR_Y)?"
)
_JOINED = (  # the group is the symbol
    re.compile(rf"{_ACCESSION}(?:[|_:;,/ -]+| ?\()(?!PAR_Y$)([^|\s]+?)(?:\)|\|\w+)?"),
    re.compile(r"ENS\w+\.\d+(?:\|[^|]*){4}\|([^|]+)\|\d+\|.*"),  # GENCODE's FASTA headers
    re.compile(rf"([^|\s]+?)(?:[|_:;,/ -]+| ?\(){_ACCESSION}\)?"),
    re.compile(r"([A-Za-z][^|\s]*)(?:\|| \()\d+\)?"),  # with an Entrez id, in TCGA and DepMap
    re.compile(r"\d+\|([A-Za-z][^|\s]*)"),
)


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
