"""Which genes carry which GO terms: a GAF (1.0 to 2.2), NCBI's gene2go, or any table of the two.

Of a table only the rows with a GO id are read, so titles, headers and footers need no rules.
"""

import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, groupby, islice, product
from operator import itemgetter
from pathlib import Path

from genefactor.errors import InputError
from genefactor.gene_ids import Gene, GeneIndex, canonical
from genefactor.inputs.genes.ids import EXAMPLES, Column, columns_of, count_listed, listed_genes
from genefactor.inputs.tables.cells import (
    Grid,
    Row,
    held_rows,
    held_whole,
    is_comment,
    open_grids,
    padded,
    usual_separator,
)

_TERM = re.compile(r"[A-Za-z_]+:\d+")
_EVIDENCE = re.compile(r"[A-Z]{2,4}")
_DATE = re.compile(r"!\s*(?:date[- ])?generated:\s*(\d{4}[-/]\d\d[-/]\d\d)", re.IGNORECASE)
_GAF_COLUMNS = 15  # the two after these are optional
_GENE2GO_COLUMNS = 8

_GO_ID = re.compile(r"\bGO[:_](\d+)", re.IGNORECASE)
_BEFORE_GO_ID = re.compile(r"([,;|])[\s\"]*GO[:_]\d|(?<=[^\s,;|])( ) *\"?GO[:_]\d", re.IGNORECASE)
# Column 2 of InterProScan (an MD5 digest) and of eggNOG-mapper (taxon.protein). Both have the
# query in column 1; their other columns hold orthologues' names, and numbers that are no ids.
_SEARCH_RESULT = re.compile(r"[0-9a-f]{32}|\d+\.\S*[A-Za-z]\S*|\d+\.\d{6,}", re.IGNORECASE)
_DENIAL = re.compile(
    r"ND|(\w+\|)?(NOT([|_ ]\w+)*|(?i:not)(\|\w+)?)"
)  # an evidence code and a qualifier
_SNIFFED_LINES = 200


@dataclass
class Annotations:
    """The annotations of one taxon."""

    entries: list[Gene] = field(default_factory=list)
    pairs: list[tuple[str, int]] = field(default_factory=list)  # term id, position in `entries`
    skipped: int = 0  # negated (NOT), or stating that nothing is known (ND)
    unlisted: int = 0  # genes that were passed over to save memory
    positions: dict[str, int] = field(default_factory=dict)  # in `entries`, by the gene's own id

    def add(self, key: str, term: str, *notes: str, gene: Gene | None = None) -> None:
        """Annotate a gene, unless one of the `notes`, such as a qualifier, denies the term."""
        if self.positions.setdefault(key, len(self.entries)) == len(self.entries):
            self.entries.append(gene or Gene((key,)))
        if any(map(_DENIAL.fullmatch, notes)):
            self.skipped += 1
        else:
            self.pairs.append((sys.intern(term), self.positions[key]))


@held_whole
def read_annotations(
    path: str | Path, analysed: GeneIndex, encoding: str | None = None
) -> dict[str, Annotations]:
    """The annotations by taxon. Of gene2go, which has thousands, only analysed genes stay."""
    grids = open_grids(path, encoding, partial(_separator, path))
    rows = _tabbed(grids[0].lines())
    _, cells = first = next(rows, (0, []))
    if _is_gene2go(cells):
        checked = _checked(path, chain([first], rows), min(len(cells), _GENE2GO_COLUMNS), 2)
        return _read_gene2go(checked, analysed)
    if _is_gaf(cells):
        return _read_gaf(_checked(path, chain([first], rows), min(len(cells), _GAF_COLUMNS), 4))
    return {"": _read_table(path, _rows_with_terms(path, grids), analysed)}


def annotation_date(path: str | Path, encoding: str | None = None) -> str:
    """The date in a GAF's header, or ""."""
    lines = islice(open_grids(path, encoding)[0].lines(), 100)
    return next((match[1] for line in lines if (match := _DATE.match(line))), "")


def _is_gene2go(cells: list[str]) -> bool:
    return len(cells) >= 5 and (cells[0] + cells[1]).isdigit() and bool(_TERM.fullmatch(cells[2]))


def _is_gaf(cells: list[str]) -> bool:
    if len(cells) < 7 or cells[3].startswith("GO:"):
        return False
    return bool(_TERM.fullmatch(cells[4]) and _EVIDENCE.fullmatch(cells[6]))


def _tabbed(lines: Iterable[str]) -> Iterator[Row]:
    """The rows of a GAF or gene2go, without comments and column names."""
    for number, line in enumerate(lines, start=1):
        if (line := line.replace('"', "")).lstrip()[:1] not in "!#":
            cells = line.split("\t")
            if cells[0].strip().lower() not in ("tax_id", "db") or ":" in line:
                yield number, [cell.strip() for cell in cells[:7]] + cells[7:]


def _checked(
    path: str | Path, rows: Iterable[Row], width: int, term_column: int
) -> Iterator[list[str]]:
    for number, cells in rows:
        if len(cells) < width or not _TERM.fullmatch(cells[term_column]):
            raise InputError(
                f"{path} is cut short or damaged: line {number:,} should have {width} columns "
                f"between tabs, with a GO id in column {term_column + 1}.\nDownload it again."
            )
        yield cells


def _read_gaf(rows: Iterable[list[str]]) -> dict[str, Annotations]:
    by_taxon: dict[str, Annotations] = defaultdict(Annotations)
    for cells in rows:
        database, accession, symbol, qualifier, term, _, evidence = cells[:7]
        synonyms, _, taxa = padded(cells, _GAF_COLUMNS)[10:13]
        # A second taxon is that of an interacting organism.
        annotations, gene = by_taxon[taxa.split("|")[0].rpartition(":")[2].strip()], None
        if (key := f"{database}:{accession}") not in annotations.positions:
            ids, others = [symbol or accession, key], synonyms.split("|")
            # RGD's accessions are bare numbers, and would match Entrez ids by accident.
            (others if accession.isdigit() else ids).append(accession)
            gene = Gene(tuple(ids), synonyms=tuple(others))
        annotations.add(key, term, qualifier, evidence, gene=gene)
    return by_taxon


def _read_gene2go(rows: Iterable[list[str]], analysed: GeneIndex) -> dict[str, Annotations]:
    by_taxon: dict[str, Annotations] = defaultdict(Annotations)
    for (taxon, gene), own in groupby(rows, itemgetter(0, 1)):
        annotations = by_taxon[taxon]
        # The first few are kept in any case, to show in a message when nothing matches.
        if analysed.has_any([canonical(gene)]) or len(annotations.entries) < EXAMPLES:
            for cells in own:
                annotations.add(gene, *cells[2:5])
        else:
            annotations.unlisted += gene not in annotations.positions
    return by_taxon


def _read_table(path: str | Path, rows: list[list[str]], analysed: GeneIndex) -> Annotations:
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
    annotations = Annotations()
    for row, cell in enumerate(genes):
        numbers = (number for column in term_columns for number in _GO_ID.findall(column[row]))
        for gene, number in product(listed_genes(cell, analysed), numbers):
            annotations.add(gene, f"GO:{number.zfill(7)}", *(column[row] for column in notes))
    return annotations


def _rows_with_terms(path: str | Path, grids: list[Grid]) -> list[list[str]]:
    for grid in grids:
        found = (
            # InterProScan's column of pathways can fill gigabytes.
            (line, cells[:14] if _is_interproscan(cells) else cells)
            for line, cells in grid.rows()
            if not is_comment(cells) and any(map(_GO_ID.search, cells))
        )
        if rows := held_rows(path, found):
            return [cells for _, cells in rows]
    raise InputError(
        f"{path} holds no annotations: no row has a GO id such as GO:0008150.\n"
        "Give --annotations a GAF, gene2go, a table of genes and GO ids, or the output of "
        "eggNOG-mapper or of InterProScan with --goterms. Other terms go to --gene-sets."
    )


def _separator(path: str | Path, every: Iterator[str]) -> str:
    """A list of GO ids has marks of its own, so the table's is the one before the first id."""
    lines = list(islice(filter(_GO_ID.search, every), _SNIFFED_LINES))
    if any(line.startswith(("id: GO:", "is_a: GO:")) for line in lines):
        raise InputError(f"{path} is an OBO file, with no genes. Give it as --obo.")
    if sum("\t" in line.strip() for line in lines) > len(lines) / 2:
        return "\t"
    starts = (line for line in lines if not _GO_ID.match(line.lstrip('" ')))
    marks = Counter(m[1] or m[2] for line in starts if (m := _BEFORE_GO_ID.search(line)))
    return marks.most_common(1)[0][0] if marks else usual_separator(lines)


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
