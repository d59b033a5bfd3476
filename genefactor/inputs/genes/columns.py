"""What the tables of ids, annotations and gene sets have in common."""

import re

from genefactor.gene_ids import GeneIndex, canonical

Column = list[str]

_FEWEST_ROW_NUMBERS = 3
_BETWEEN_GENES = re.compile(r"\s*(?:[,;]|///)\s*")
_MAYBE_BETWEEN_GENES = re.compile(r"[\s/|]+")


def columns_of(rows: list[list[str]]) -> list[Column]:
    """Columns, less the row numbers of R and pandas, which would pass for Entrez ids."""
    width = max(map(len, rows))
    columns = [[row[j] if j < len(row) else "" for row in rows] for j in range(width)]
    if _numbers_the_rows(columns[0]) and (width > 2 or not columns[0][0]):
        del columns[0]
    return columns


def _numbers_the_rows(column: Column) -> bool:
    body = column[1:]
    if len(body) < _FEWEST_ROW_NUMBERS or body[0] not in ("0", "1", "2"):
        return False
    return body == [str(number) for number in range(int(body[0]), int(body[0]) + len(body))]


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
