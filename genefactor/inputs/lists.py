"""Gene lists, gene sets and other small tables."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from genefactor.errors import InputError
from genefactor.inputs.columns import looks_measured
from genefactor.inputs.files import existing
from genefactor.inputs.grid import Grid, Row, first_small_table, is_comment
from genefactor.inputs.layout import padded
from genefactor.inputs.numerals import is_missing, is_number
from genefactor.inputs.text import text_lines
from genefactor.inputs.vocabulary import GENE_ID_COLUMNS, is_summary, names_ids, word
from genefactor.inputs.workbooks import is_workbook

_GMT_FORM = "Each line of a GMT file holds a set's name, a description and its genes, between tabs."
_WEIGHT = re.compile(r",[-+]?\d+\.\d+$")  # Enrichr writes TP53,1.0
_GO_SUFFIX = re.compile(r"(.+) \((GO:\d{7})\)")


@dataclass(frozen=True)
class GeneSet:
    """`term` identifies the set, and `name` describes it."""

    term: str
    name: str
    genes: tuple[str, ...]


def read_text_table(path: str | Path) -> list[list[str]]:
    """A small table's cells from its header down, without empty rows and columns."""
    return [cells for _, cells in rectangle(*first_small_table(path))]


def rectangle(grid: Grid, rows: list[Row]) -> list[Row]:
    """Rows of equal width, without titles, comments, footnotes and empty columns."""
    sizes = Counter(_filled(cells) for _, cells in rows if not is_comment(cells))
    if not sizes:
        raise InputError(f"{grid.name} holds only comments. Check that it is the right file.")
    usual = max(sizes, key=lambda size: (size > 1, sizes[size], size))
    starts = (
        at
        for at, (_, cells) in enumerate(rows)
        if _filled(cells) >= max(usual - 1, min(usual, 2))
        and (not is_comment(cells) or _is_commented_header(cells, rows[at + 1 : at + 2]))
    )
    start = next(starts)
    if usual == 2 and start and _heads_one_column(rows[start - 1], rows[start]):
        start -= 1
    while start + 1 < len(rows) and _is_above_header(rows[start][1], rows[start + 1][1]):
        start += 1
    (line, header), *body = rows[start:]
    header = [header[0].lstrip("# "), *header[1:]]
    body = [row for row in body if not is_comment(row[1]) or _filled(row[1]) >= max(usual, 2)]
    while usual > 1 and body and _filled(body[-1][1]) == 1 and " " in "".join(body[-1][1]):
        body.pop()
    lengths = Counter(len(cells) for _, cells in body)
    if grid.separator and body and lengths.most_common(1)[0][0] == len(header) + 1:
        if any(cells[-1] for _, cells in body):
            header = ["", *header]  # R leaves out the name over the row names
    elif grid.separator:
        for number, cells in body:
            if any(cells[max(len(header), lengths.most_common(1)[0][0]) :]):
                raise InputError(
                    f"{grid.place(number)}: the row has {len(cells):,} cells, but the table has "
                    f"{len(header):,} columns. Put quotes around cells that hold the separator."
                )
    rows = [(line, header), *body]
    used = sorted({j for _, cells in rows for j, cell in enumerate(cells) if cell})
    if len(used) * len(rows) > 100 * sum(len(cells) for _, cells in rows):
        raise InputError(f"{grid.name} is not a table: its rows differ too much in length.")
    return [(n, [cells[j] if j < len(cells) else "" for j in used]) for n, cells in rows]


def read_gene_list(path: str | Path) -> list[str]:
    """The distinct ids in a list, in one column of a table, or along separated lines."""
    grid, rows = first_small_table(path)
    if grid.separator == " " and len(rows) > 1 and len(rows[-1][1]) == len(rows[-2][1]) == 1:
        grid, rows = first_small_table(path, "\t")  # the spaces were in titles
    lines = [[cell for cell in cells if cell] for _, cells in rows if not is_comment(cells)]
    headed = any(len(cells) > 1 and _names_ids(cells) for cells in lines[:5])
    if headed or sum(len(cells) > 1 for cells in lines) > max(len(lines) / 2, 1):
        genes = _gene_column([cells for _, cells in rectangle(grid, rows)], grid, lines)
    else:
        genes = _below_titles([cell for cells in lines for cell in cells])
    genes = [gene for gene in dict.fromkeys(genes) if gene and not is_summary(gene)]
    if not genes or looks_measured(genes):
        raise InputError(f"{path} lists no genes. Give one gene id on each line.")
    return genes


def read_gmt(path: str | Path) -> list[GeneSet]:
    """The gene sets in a GMT file. Lines that share a term are joined."""
    grid, rows = first_small_table(path, _gmt_separator(path))
    rows = [row for row in rows if not is_comment(row[1]) and _filled(row[1]) > 1]
    margin = min((next(j for j, c in enumerate(cells) if c) for _, cells in rows), default=0)
    names: dict[str, str] = {}
    members: dict[str, dict[str, None]] = {}
    for line, cells in rows:
        term, description, *genes = padded(cells[margin:], 2)
        genes = [_WEIGHT.sub("", gene) if "," in gene else gene for gene in genes if gene]
        is_header = not names and word(description) in ("description", "desc", "name")
        if not genes or (is_header and word(genes[0]) in GENE_ID_COLUMNS):
            continue
        if not term:
            raise InputError(f"{grid.place(line)}: the gene set has no name. {_GMT_FORM}")
        term, name = _term_and_name(term, " ".join(description.split()))
        names.setdefault(term, name)
        members.setdefault(term, {}).update(dict.fromkeys(genes))
    if not names:
        raise InputError(f"{path} holds no gene sets. {_GMT_FORM}")
    some = {gene for genes in islice(members.values(), 50) for gene in islice(genes, 50)}
    if looks_measured(list(some)):
        raise InputError(f"{path} holds measurements, not gene sets. {_GMT_FORM}")
    return [GeneSet(term, name, tuple(members[term])) for term, name in names.items()]


def _gmt_separator(path: str | Path) -> str | None:
    if is_workbook(existing(path)):
        return None
    lines = [line for line in islice(text_lines(path), 200) if line.strip() and line[0] != "#"]
    if any(line.startswith(("format-version:", "!gaf-version", "[Term]")) for line in lines):
        raise InputError(f"{path} is an OBO or GAF file. Give it with --obo or --annotations.")
    if any("\t" in line.strip() for line in lines):
        return "\t"
    return max(";,|", key=lambda mark: sum(line.count(mark) for line in lines))


def _term_and_name(term: str, description: str) -> tuple[str, str]:
    if not is_missing(description) and not description.startswith(("http:", "https:")):
        return term, description
    if match := _GO_SUFFIX.fullmatch(term):
        return match[2], match[1]
    return term, term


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


def _heads_one_column(above: Row, below: Row) -> bool:
    """Whether a lone word is a header over R's row names and one column, and not a title."""
    (line, cells), name = above, above[1][-1]
    adjacent = line + 1 == below[0] and not is_comment(cells) and not _names_ids(below[1])
    return adjacent and bool(name) and (len(cells) > 1 or " " not in name)


def _is_above_header(cells: list[str], following: list[str]) -> bool:
    """Whether a row that spans the table is a title, or groups the columns."""
    if _names_ids(cells[:1]) or not _names_ids(following):
        return False
    sparser = len(set(cells) - {""}) < len(set(following) - {""}) - 1
    return _names_ids(following[:1]) or (sparser and not _names_ids(cells))


def _is_heading(cell: str) -> bool:
    return names_ids(cell) or cell in ("x", "V1") or word(cell) == "genelist"


def _names_ids(cells: list[str]) -> bool:
    return any(map(names_ids, cells))


def _is_commented_header(cells: list[str], following: list[Row]) -> bool:
    return (names_ids(cells[0]) or word(cells[0]) == "taxid") and not any(
        is_comment(row) or _names_ids(row[:1]) for _, row in following
    )


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")
