"""Which genes carry which GO terms, from a GAF (1.0 to 2.2), NCBI's gene2go, or another table."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

from genefactor.errors import InputError
from genefactor.gene_ids import Gene, GeneIndex, canonical
from genefactor.inputs.files import existing
from genefactor.inputs.genes.go_table import read_go_table
from genefactor.inputs.tables.xlsx import is_workbook
from genefactor.inputs.text import text_lines

_TERM = re.compile(r"[A-Za-z_]+:\d+")
_NEGATION = re.compile(r"\bNOT(?![A-Z])", re.IGNORECASE)
_EVIDENCE = re.compile(r"[A-Z]{2,4}")
_DATE = re.compile(r"!\s*(?:date[- ])?generated:\s*(\d{4}[-/]\d\d[-/]\d\d)", re.IGNORECASE)
_GAF_COLUMNS = 15  # the two after these are optional
_GENE2GO_COLUMNS = 8
_EXAMPLES = 5

Row = tuple[int, list[str]]


@dataclass
class Annotations:
    """The annotations of one taxon."""

    entries: list[Gene] = field(default_factory=list)
    pairs: list[tuple[str, int]] = field(default_factory=list)  # term id, position in `entries`
    skipped: int = 0  # negated (NOT), or stating that nothing is known (ND)
    unlisted: int = 0  # genes that were passed over to save memory

    def add(self, term: str, qualifier: str, evidence: str, entry: int) -> None:
        if evidence == "ND" or (qualifier and _NEGATION.search(qualifier)):
            self.skipped += 1
        else:
            self.pairs.append((term, entry))


def read_annotations(path: str | Path, analysed: GeneIndex) -> dict[str, Annotations]:
    """The annotations by taxon. Of gene2go, which has thousands, only analysed genes stay."""
    rows = iter(()) if is_workbook(existing(path)) else _rows(path)
    first = next(rows, None)
    if first is not None and first[1][0].lower() in ("tax_id", "db"):  # column names, without a #
        first = next(rows, None)
    if first is not None:
        cells, rows = first[1], chain([first], rows)
        if _is_gene2go(cells):
            checked = _checked(path, rows, min(len(cells), _GENE2GO_COLUMNS), 2)
            return _read_gene2go(checked, analysed)
        if _is_gaf(cells):
            return _read_gaf(_checked(path, rows, min(len(cells), _GAF_COLUMNS), 4))
    return {"": _read_table(path, analysed)}


def annotation_date(path: str | Path) -> str:
    """The date in a GAF's header, or ""."""
    lines = () if is_workbook(existing(path)) else islice(text_lines(path), 100)
    return next((match[1] for line in lines if (match := _DATE.match(line))), "")


def _is_gene2go(cells: list[str]) -> bool:
    return len(cells) >= 5 and (cells[0] + cells[1]).isdigit() and bool(_TERM.fullmatch(cells[2]))


def _is_gaf(cells: list[str]) -> bool:
    if len(cells) < 7 or cells[3].startswith("GO:"):
        return False
    return bool(_TERM.fullmatch(cells[4]) and _EVIDENCE.fullmatch(cells[6]))


def _rows(path: str | Path) -> Iterator[Row]:
    for number, line in enumerate(text_lines(path), start=1):
        if '"' in line:
            line = line.replace('"', "")
        start = line.lstrip()
        if start and start[0] not in "!#":
            cells = line.rstrip("\r\n").split("\t")
            yield number, [cell.strip() for cell in cells[:7]] + cells[7:]


def _checked(
    path: str | Path, rows: Iterable[Row], width: int, term_column: int
) -> Iterator[list[str]]:
    for number, cells in rows:
        if len(cells) < width:
            raise InputError(
                f"{path} is cut short or damaged: line {number:,} has {len(cells)} of {width} "
                "tab-separated columns.\nDownload it again."
            )
        if not _TERM.fullmatch(cells[term_column]):
            raise InputError(
                f"{path} is damaged: line {number:,} has {cells[term_column][:40]!r} in place of "
                "a GO id.\nDownload it again."
            )
        yield cells


def _read_gaf(rows: Iterable[list[str]]) -> dict[str, Annotations]:
    by_taxon: dict[str, Annotations] = defaultdict(Annotations)
    seen: dict[tuple[str, str], tuple[Annotations, int]] = {}
    for cells in rows:
        database, accession, symbol, qualifier, term, _, evidence = cells[:7]
        if (database, accession) not in seen:
            padded = cells + [""] * _GAF_COLUMNS
            # A second taxon is that of an interacting organism.
            annotations = by_taxon[padded[12].split("|")[0].rpartition(":")[2].strip()]
            seen[database, accession] = annotations, len(annotations.entries)
            ids, synonyms = [symbol or accession, f"{database}:{accession}"], padded[10].split("|")
            # RGD's accessions are bare numbers, and would match Entrez ids by accident.
            (synonyms if accession.isdigit() else ids).append(accession)
            annotations.entries.append(Gene(tuple(ids), synonyms=tuple(synonyms)))
        annotations, entry = seen[database, accession]
        annotations.add(term, qualifier, evidence, entry)
    return by_taxon


def _read_gene2go(rows: Iterable[list[str]], analysed: GeneIndex) -> dict[str, Annotations]:
    by_taxon: dict[str, Annotations] = defaultdict(Annotations)
    positions: dict[str, int] = {}
    previous = None
    for taxon, gene, term, evidence, qualifier, *_ in rows:
        annotations = by_taxon[taxon]
        if gene != previous and gene not in positions:
            # The first few are kept in any case, to show in a message when nothing matches.
            if analysed.has_any([canonical(gene)]) or len(annotations.entries) < _EXAMPLES:
                positions[gene] = len(annotations.entries)
                annotations.entries.append(Gene((gene,)))
            else:
                annotations.unlisted += 1
        previous = gene
        if gene in positions:
            annotations.add(term, qualifier, evidence, positions[gene])
    return by_taxon


def _read_table(path: str | Path, analysed: GeneIndex) -> Annotations:
    annotations = Annotations()
    positions: dict[str, int] = {}
    for gene, terms, is_denied in read_go_table(path, analysed):
        entry = positions.setdefault(gene, len(positions))
        if is_denied:
            annotations.skipped += len(terms)
        else:
            annotations.pairs += [(term, entry) for term in terms]
    annotations.entries = [Gene((gene,)) for gene in positions]
    return annotations
