"""Lists of genes, however they are laid out."""

from pathlib import Path

from genefactor.errors import InputError
from genefactor.inputs.tables.cells import Grid, first_small_table, is_comment
from genefactor.inputs.tables.column_roles import looks_measured
from genefactor.inputs.tables.headings import (
    GENE_ID_COLUMNS,
    any_names_ids,
    is_summary,
    names_ids,
    word,
)
from genefactor.inputs.tables.in_memory import rectangle
from genefactor.inputs.tables.numbers import is_number


def read_gene_list(path: str | Path, encoding: str | None = None) -> list[str]:
    """The distinct ids in a list, in one column of a table, or along separated lines."""
    grid, rows = first_small_table(path, encoding=encoding)
    if grid.separator == " " and len(rows) > 1 and len(rows[-1][1]) == len(rows[-2][1]) == 1:
        grid, rows = first_small_table(path, "\t", encoding=encoding)  # the spaces were in titles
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
