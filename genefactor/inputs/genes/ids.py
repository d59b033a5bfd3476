"""Files of gene ids: lists, and tables such as NCBI's gene_info with several ids of each gene."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from genefactor.errors import InputError
from genefactor.gene_ids import GeneIndex, canonical
from genefactor.inputs.tables.cells import (
    Grid,
    held_whole,
    is_comment,
    open_grids,
    padded,
    small_tables,
)
from genefactor.inputs.tables.header import read_text_table, rectangle
from genefactor.inputs.tables.headings import (
    GENE_ID_COLUMNS,
    SYMBOL_COLUMNS,
    any_names_ids,
    is_summary,
    names_ids,
    word,
)
from genefactor.inputs.tables.numbers import is_number, looks_measured

_GENE_INFO_COLUMNS = 15  # up to the date of modification
EXAMPLES = 5  # genes of a file that a message shows
_LOCUS_PREFIX = re.compile(r"^(?:Dmel|CELE)_")  # FlyBase and WormBase write their ids without it
_SYMBOL = re.compile(r"[^\W\d]\S{0,24}")
_ACCESSION = re.compile(r".*\d{4}.*|[A-Z]\d[A-Z\d]{3}\d")  # the second is UniProt's
Column = list[str]

_BETWEEN_GENES = re.compile(r"\s*(?:[,;]|///)\s*")
_MAYBE_BETWEEN_GENES = re.compile(r"[\s/|]+")


@held_whole
def read_gene_list(path: str | Path, encoding: str | None = None) -> list[str]:
    """The distinct ids in a list, in one column of a table, or along separated lines."""
    grid, rows = next(small_tables(path, encoding))
    if grid.separator == " " and len(rows) > 1 and len(rows[-1][1]) == len(rows[-2][1]) == 1:
        grid, rows = next(small_tables(path, encoding, lambda _: "\t"))  # the spaces were in titles
    lines = [[cell for cell in cells if cell] for _, cells in rows if not is_comment(cells)]
    headed = any(len(cells) > 1 and any_names_ids(cells) for cells in lines[:5])
    if headed or sum(len(cells) > 1 for cells in lines) > max(len(lines) / 2, 1):
        genes = _gene_column([cells for _, cells in rectangle(grid, rows)], grid, lines)
    else:
        genes = _below_titles([cell for cells in lines for cell in cells])
    genes = [gene for gene in dict.fromkeys(genes) if gene and not is_summary(gene)]
    if not genes or looks_measured(genes):
        raise InputError(f"{path} lists no genes. Give one gene id on each line.")
    return genes


def _gene_column(table: list[list[str]], grid: Grid, lines: list[list[str]]) -> list[str]:
    header, *body = table
    named = [j for j, name in enumerate(header) if word(name) in GENE_ID_COLUMNS]
    if named:
        return [cells[named[0]] for cells in body]
    if not header[0] or _is_heading(header[0]):
        numbered = [cells[0] for cells in body[:2]] in (["0", "1"], ["1", "2"])
        return [cells[numbered and len(header) > 1] for cells in body]
    if grid.separator in (",", ";", " ") and len({len(cells) for cells in lines}) > 1:
        return [cell for cells in lines for cell in cells]  # a list that wraps over lines
    has_header = any(
        is_number(below) and not is_number(above)
        for cells in body[:1]
        for above, below in zip(header, cells, strict=True)
    )
    return [cells[0] for cells in table[has_header:]]


def _below_titles(cells: list[str]) -> list[str]:
    headings = [at for at, cell in enumerate(cells[:10]) if _is_heading(cell)]
    genes = cells[max(headings, default=-1) + 1 :]
    plain = [at for at, gene in enumerate(genes) if " " not in gene]
    # Among ids without spaces, words at either end are titles and remarks.
    return genes[plain[0] : plain[-1] + 1] if len(plain) > len(genes) / 2 else genes


def _is_heading(cell: str) -> bool:
    return names_ids(cell) or cell in ("x", "V1") or word(cell) == "genelist"


@dataclass(frozen=True)
class IdTable:
    """Columns of equal length."""

    keys: Column  # the one that names most of the analysed genes
    others: list[Column]
    symbols: Column | None
    date: str = ""
    places: Sequence[list[str]] = ()  # each row's chromosome and band, from a gene_info


@held_whole
def read_id_table(path: str | Path, analysed: GeneIndex, encoding: str | None = None) -> IdTable:
    """Columns are recognised by their content, so a table needs no header and has any order."""
    if is_gene_info(open_grids(path, encoding)[0]):
        return read_gene_info(path, analysed)
    columns = columns_of(read_text_table(path, encoding))
    if len(columns) < 2:
        raise InputError(
            f"{path} has fewer than two columns of ids.\nGive --gene-map a table with the "
            "matrix's gene ids in one column, and symbols or the gene sets' ids in another."
        )
    keys = max(columns, key=analysed.count)
    return IdTable(keys, [c for c in columns if c is not keys], _symbol_column(columns, keys))


def read_gene_info(path: str | Path, analysed: GeneIndex) -> IdTable:
    """The analysed genes' rows, from the taxon that has most. The whole file has millions."""
    grid, by_taxon, date = open_grids(path, None)[0], defaultdict(list), ""
    rows = (row for row in grid.rows() if row[1][0].strip().isdigit())
    for at, (line, cells) in enumerate(rows if is_gene_info(grid) else ()):
        if len(cells) < 6:
            raise InputError(f"{grid.place(line)}: the row is cut short. Download it again.")
        cells = padded([cell.strip() for cell in cells], _GENE_INFO_COLUMNS)
        ids, date = _ids_by_database(cells), max(date, cells[14])
        # The first few are kept in any case, to show in a message when nothing matches.
        if at < EXAMPLES or analysed.has_any(chain(*ids.values())):
            by_taxon[cells[0]].append((ids, cells[6:8]))
    if not by_taxon:
        raise InputError(f"{path} is not NCBI's gene_info, or lists no genes. Download it again.")
    date = f"{date[:4]}-{date[4:6]}-{date[6:]}" if re.fullmatch(r"\d{8}", date) else ""
    tables = []
    for genes in by_taxon.values():
        databases = dict.fromkeys(database for ids, _ in genes for database in ids)
        columns = [["|".join(ids.get(each, ())) for ids, _ in genes] for each in databases]
        keys, places = max(columns, key=analysed.count), [place for _, place in genes]
        tables.append(
            IdTable(keys, [c for c in columns if c is not keys], columns[0], date, places)
        )
    return max(tables, key=lambda table: analysed.count(table.keys))


def is_gene_info(grid: Grid) -> bool:
    """By its header or, since people cut their organism out with grep, by its first row."""
    for _, cells in islice(grid.rows(), 5):
        cells = padded([cell.strip() for cell in cells], _GENE_INFO_COLUMNS)
        if (word(cells[0]), cells[5]) == ("taxid", "dbXrefs"):
            return True
        if cells[0].isdigit() and cells[1].isdigit() and re.fullmatch(r"20\d{6}", cells[14]):
            return True
    return False


def _ids_by_database(cells: list[str]) -> dict[str, list[str]]:
    """The symbol comes first: the nomenclature committee's (MT-CO1) before NCBI's own (COX1)."""
    _, entrez, symbol, locus, _, references = cells[:6]
    ids = {
        "symbol": [symbol if cells[10] in ("-", "") else cells[10]],
        "NCBI's symbol": [symbol],
        "Entrez": [entrez],
        "locus": [] if locus == "-" else list(dict.fromkeys([locus, _LOCUS_PREFIX.sub("", locus)])),
    }
    for reference in references.split("|"):
        database, _, value = reference.partition(":")
        if value:  # a bare number would pass for an Entrez id
            ids.setdefault(database, []).append(reference if value.isdigit() else value)
    return ids


def _symbol_column(columns: list[Column], keys: Column) -> Column | None:
    """By its heading, or else the column of short names with the most varied beginnings."""
    headed = [
        column
        for heading in SYMBOL_COLUMNS
        for column in columns
        if word(column[0]) == heading and _share(column, _SYMBOL) > 0.5
    ]
    if headed:  # in a table of orthologues, the genes keep their own species' symbols
        return keys if any(column is keys for column in headed) else headed[0]
    alike = [
        column
        for column in columns
        if _share(column, _SYMBOL) - _share(column, _ACCESSION) > 0.5
        and len(set(column)) > len(set(keys)) / 4
    ]
    return max(
        alike,
        key=lambda column: (len({cell[:2] for cell in column[1:]}), column is not keys),
        default=None,
    )


def _share(column: Column, pattern: re.Pattern[str]) -> float:
    cells = [cell for cell in set(column[1:]) if canonical(cell)]
    return sum(bool(pattern.fullmatch(cell)) for cell in cells) / max(len(cells), 1)


def columns_of(rows: list[list[str]]) -> list[Column]:
    """Columns, less the row numbers of R and pandas, which would pass for Entrez ids."""
    width = max(map(len, rows))
    columns = [[row[j] if j < len(row) else "" for row in rows] for j in range(width)]
    body = columns[0][1:]
    is_numbered = any(body == [str(n + first) for n in range(len(body))] for first in (0, 1, 2))
    return columns[is_numbered and len(body) > 2 and (width > 2 or not columns[0][0]) :]


def listed_genes(cell: str, analysed: GeneIndex) -> list[str]:
    """The genes in a cell, which may list several. 7,157 is one Entrez id."""
    genes = []
    for name in [cell] if canonical(cell).isdigit() else _BETWEEN_GENES.split(cell):
        # These marks also occur within names, so they separate only genes that are analysed.
        parts = _MAYBE_BETWEEN_GENES.split(name)
        if len(parts) > 1 and not analysed.has_any([canonical(name)]):
            parts = [part for part in parts if analysed.has_any([canonical(part)])]
            genes += parts or [name]
        else:
            genes.append(name)
    return [gene for gene in genes if canonical(gene)]


def count_listed(column: Column, analysed: GeneIndex) -> int:
    """How many of the analysed genes a column lists."""
    return analysed.count(gene for cell in set(column) for gene in listed_genes(cell, analysed))
