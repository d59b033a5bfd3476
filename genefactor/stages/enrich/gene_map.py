"""--gene-map: a table in which each row gives several ids of one gene."""

from __future__ import annotations

from collections import defaultdict
from itertools import zip_longest
from pathlib import Path

from genefactor.errors import InputError, examples
from genefactor.inputs import read_text_table
from genefactor.stages.enrich.identifiers import spellings

Keys = list[list[str]]  # the spellings of each analysed gene

_FEWEST_ROW_NUMBERS = 3


def translate(path: Path, genes: Keys) -> list[Keys]:
    """For each column of the table but the one that holds the analysed genes, their ids in it.

    Columns are recognised by their content, so the table needs no header and may have any order.
    """
    rows = read_text_table(path)
    columns = [list(column) for column in zip_longest(*rows, fillvalue="")]
    if columns and _numbers_the_rows(columns[0]) and (len(columns) > 2 or not columns[0][0]):
        del columns[0]  # R and pandas write these, and they would pass for Entrez ids
    if len(columns) < 2:
        raise InputError(
            f"{path} has fewer than two columns of ids.\nGive --gene-map a table with the "
            "matrix's gene ids in one column and those of the gene sets in another."
        )

    cells = [[spellings(cell) for cell in column] for column in columns]
    ours = {key for keys in genes for key in keys}
    found = [len(ours.intersection(key for cell in column for key in cell)) for column in cells]
    if not any(found):
        raise InputError(
            f"{path} lists none of the analysed genes.\n"
            f"  The matrix has: {examples(keys[0] for keys in genes if keys)}\n"
            f"  The table has:  {examples(rows[min(1, len(rows) - 1)])}\n"
            "Give --gene-map a table with a column of the matrix's ids."
        )
    rows_of = defaultdict(list)
    for row, cell in enumerate(cells.pop(found.index(max(found)))):
        for key in cell:
            rows_of[key].append(row)
    gene_rows = [next((rows_of[key] for key in keys if key in rows_of), []) for keys in genes]
    return [
        [[key for row in own_rows for key in column[row]] for own_rows in gene_rows]
        for column in cells
    ]


def _numbers_the_rows(column: list[str]) -> bool:
    body = [cell.strip() for cell in column[1:]]
    if len(body) < _FEWEST_ROW_NUMBERS or body[0] not in ("0", "1", "2"):
        return False
    return body == [str(number) for number in range(int(body[0]), int(body[0]) + len(body))]
