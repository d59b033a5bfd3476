"""Tables of genes and GO ids: topGO, GOATOOLS, BioMart, eggNOG-mapper, InterProScan and the like.

Only rows with a GO id are read, so titles, headers and footers need no rules of their own.
"""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from genefactor.errors import InputError
from genefactor.gene_ids import GeneIndex, canonical
from genefactor.inputs import limits
from genefactor.inputs.files import existing
from genefactor.inputs.genes.columns import Column, columns_of, count_listed, listed_genes
from genefactor.inputs.tables.cells import is_comment, open_grids, tidy
from genefactor.inputs.tables.xlsx import is_workbook
from genefactor.inputs.text import text_lines

_GO_ID = re.compile(r"\bGO[:_](\d+)", re.IGNORECASE)
_BEFORE_GO_ID = re.compile(r"([,;|])[\s\"]*GO[:_]\d|(?<=[^\s,;|])( ) *\"?GO[:_]\d", re.IGNORECASE)
# Column 2 of InterProScan (an MD5 digest) and of eggNOG-mapper (taxon.protein). Both have the
# query in column 1; their other columns hold orthologues' names, and numbers that are no ids.
_SEARCH_RESULT = re.compile(r"[0-9a-f]{32}|\d+\.\S*[A-Za-z]\S*|\d+\.\d{6,}", re.IGNORECASE)
_DENIAL = re.compile(r"ND|NOT(?:[| ]\w+)?")  # an evidence code and a qualifier
_SNIFFED_LINES = 200


def read_go_table(path: str | Path, analysed: GeneIndex) -> Iterator[tuple[str, list[str], bool]]:
    """Each row's gene and GO ids, and whether the row denies them (NOT) or knows nothing (ND)."""
    rows = _rows_with_terms(path)
    if _is_gmt(rows):
        rows = [[row[0], gene] for row in rows for gene in row[2:] if gene]
    columns = columns_of(rows)
    term_columns = [column for column in columns if _holds_terms(column)]
    others = [column for column in columns if any(column) and not _holds_terms(column)]
    if not (term_columns and others):
        raise InputError(
            f"{path} does not have its genes and their GO ids in separate columns.\n"
            "Give each row a gene, a tab, and its GO ids."
        )
    is_search = all(map(_SEARCH_RESULT.fullmatch, columns[1][:20]))
    genes = others[0] if is_search else max(others, key=lambda c: count_listed(c, analysed))
    notes = [column for column in others if column is not genes and not is_search]
    for row, cell in enumerate(genes):
        numbers = (number for column in term_columns for number in _GO_ID.findall(column[row]))
        terms = [sys.intern(f"GO:{number.zfill(7)}") for number in numbers]
        is_denied = any(_DENIAL.fullmatch(column[row]) for column in notes)
        for gene in listed_genes(cell, analysed):
            yield gene, terms, is_denied


def _rows_with_terms(path: str | Path) -> list[list[str]]:
    for grid in open_grids(path, _separator(path)):
        rows, cells_read = [], 0
        for _, cells in grid.rows():
            if is_comment(cells) or not any(map(_GO_ID.search, cells)):
                continue
            # InterProScan's column of pathways can fill gigabytes.
            rows.append([tidy(cell) for cell in (cells[:14] if _is_interproscan(cells) else cells)])
            cells_read += len(rows[-1])
            if cells_read > limits.SMALL_TABLE_CELLS:
                raise InputError(
                    f"{path} has more than the limit of {limits.SMALL_TABLE_CELLS:,} cells. "
                    "Keep only its columns of genes and GO ids."
                )
        if rows:
            return rows
    raise InputError(
        f"{path} holds no annotations: no row has a GO id such as GO:0008150.\n"
        "Give --annotations a GAF, gene2go, a table of genes and GO ids, or the output of "
        "eggNOG-mapper or of InterProScan with --goterms. Other terms go to --gene-sets."
    )


def _separator(path: str | Path) -> str | None:
    """A list of GO ids has marks of its own, so the table's is the one before the first id."""
    if is_workbook(existing(path)):
        return None
    lines = list(islice(filter(_GO_ID.search, text_lines(path)), _SNIFFED_LINES))
    if any(line.startswith(("id: GO:", "is_a: GO:")) for line in lines):
        raise InputError(f"{path} is an OBO file, with no genes. Give it as --obo.")
    if sum("\t" in line.strip() for line in lines) > len(lines) / 2:
        return "\t"
    starts = (line for line in lines if not _GO_ID.match(line.lstrip('" ')))
    marks = Counter(m[1] or m[2] for line in starts if (m := _BEFORE_GO_ID.search(line)))
    return marks.most_common(1)[0][0] if marks else None


def _is_interproscan(cells: list[str]) -> bool:
    return len(cells) > 14 and len(cells[1]) == 32 and bool(_SEARCH_RESULT.fullmatch(cells[1]))


def _is_gmt(rows: list[list[str]]) -> bool:
    """Whether each row is a term, its name, and any number of genes."""
    sizes = {sum(map(bool, row)) for row in rows}
    one_row_each = len({row[0] for row in rows}) == len(rows)
    return len(sizes) > 2 and one_row_each and all(_GO_ID.search(row[0]) for row in rows)


def _holds_terms(column: Column) -> bool:
    """A column of definitions mentions other terms now and then."""
    cells = [cell for cell in column[:10_000] if len(cell) > 30 or canonical(cell)]
    cells = cells or [cell for cell in column if cell]
    return sum(bool(_GO_ID.search(cell)) for cell in cells) > len(cells) / 2
