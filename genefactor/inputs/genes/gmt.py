"""Gene sets in the GMT format."""

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from genefactor.errors import InputError
from genefactor.inputs.files import existing
from genefactor.inputs.tables.cells import filled_count, first_small_table, is_comment, padded
from genefactor.inputs.tables.column_roles import looks_measured
from genefactor.inputs.tables.headings import GENE_ID_COLUMNS, word
from genefactor.inputs.tables.numbers import is_missing
from genefactor.inputs.tables.xlsx import is_workbook
from genefactor.inputs.text import text_lines

_GMT_FORM = "Each line of a GMT file holds a set's name, a description and its genes, between tabs."
_WEIGHT = re.compile(r",[-+]?\d+\.\d+$")  # Enrichr writes TP53,1.0
_GO_SUFFIX = re.compile(r"(.+) \((GO:\d{7})\)")


@dataclass(frozen=True)
class GeneSet:
    """`term` identifies the set, and `name` describes it."""

    term: str
    name: str
    genes: tuple[str, ...]


def read_gmt(path: str | Path, encoding: str | None = None) -> list[GeneSet]:
    """The gene sets in a GMT file. Lines that share a term are joined."""
    grid, rows = first_small_table(path, gmt_separator(path), encoding=encoding)
    rows = [row for row in rows if not is_comment(row[1]) and filled_count(row[1]) > 1]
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
        term, name = term_and_name(term, " ".join(description.split()))
        names.setdefault(term, name)
        members.setdefault(term, {}).update(dict.fromkeys(genes))
    if not names:
        raise InputError(f"{path} holds no gene sets. {_GMT_FORM}")
    some = {gene for genes in islice(members.values(), 50) for gene in islice(genes, 50)}
    if looks_measured(list(some)):
        raise InputError(f"{path} holds measurements, not gene sets. {_GMT_FORM}")
    return [GeneSet(term, name, tuple(members[term])) for term, name in names.items()]


def gmt_separator(path: str | Path) -> str | None:
    """Tabs, unless a spreadsheet has changed them. None for a workbook."""
    if is_workbook(existing(path)):
        return None
    lines = [line for line in islice(text_lines(path), 200) if line.strip() and line[0] != "#"]
    if any(line.startswith(("format-version:", "!gaf-version", "[Term]")) for line in lines):
        raise InputError(f"{path} is an OBO or GAF file. Give it with --obo or --annotations.")
    if any("\t" in line.strip() for line in lines):
        return "\t"
    return max(";,|", key=lambda mark: sum(line.count(mark) for line in lines))


def term_and_name(term: str, description: str) -> tuple[str, str]:
    """A set's id and its name. A link is no name, and Enrichr writes both as `name (GO:...)`."""
    if not is_missing(description) and not description.startswith(("http:", "https:")):
        return term, description
    if match := _GO_SUFFIX.fullmatch(term):
        return match[2], match[1]
    return term, term
