"""Which genes carry which GO terms, from a GAF (1.0 to 2.2) or NCBI's gene2go."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from genefactor.errors import InputError
from genefactor.inputs import text_lines
from genefactor.stages.enrich.identifiers import Entry, canonical

_TERM = re.compile(r"[A-Za-z_]+:\d+")
_NEGATION = re.compile(r"\bNOT(?![A-Z])", re.IGNORECASE)
_GAF_COLUMNS = 15  # the two after these are optional
_GENE2GO_COLUMNS = 8
_EXAMPLES = 5
_REMEDY = "Give --annotations a GAF or NCBI's gene2go as released: tab-separated, plain or gzipped."

Row = tuple[int, list[str]]


@dataclass
class Annotations:
    """The annotations of one taxon."""

    entries: list[Entry] = field(default_factory=list)
    pairs: list[tuple[str, int]] = field(default_factory=list)  # term id, position in `entries`
    skipped: int = 0  # negated (NOT), or stating that nothing is known (ND)
    unlisted: int = 0  # genes that were passed over to save memory

    def add(self, term: str, qualifier: str, evidence: str, entry: int) -> None:
        if evidence == "ND" or (qualifier and _NEGATION.search(qualifier)):
            self.skipped += 1
        else:
            self.pairs.append((term, entry))


def read_annotations(path: Path, wanted: frozenset[str]) -> dict[str, Annotations]:
    """The annotations by taxon. Of gene2go, which covers thousands, only `wanted` ids are kept."""
    rows = _rows(path)
    first = next(rows, None)
    if first is not None and first[1][0].lower() in ("tax_id", "db"):  # column names, without a #
        first = next(rows, None)
    if first is None:
        raise InputError(f"{path} holds no annotations.\n{_REMEDY}")
    number, cells = first
    rows = chain([first], rows)
    if len(cells) >= 5 and cells[0].isdigit() and _TERM.fullmatch(cells[2]):
        return _read_gene2go(_checked(path, rows, min(len(cells), _GENE2GO_COLUMNS), 2), wanted)
    if len(cells) >= 7 and _TERM.fullmatch(cells[4]) and not cells[3].startswith("GO:"):
        return _read_gaf(_checked(path, rows, min(len(cells), _GAF_COLUMNS), 4))
    raise InputError(
        f"{path} is neither a GAF nor gene2go: line {number} has no GO id in column 5 or 3 "
        f"({' '.join(cells)[:60]!r}).\n{_REMEDY}"
    )


def _rows(path: Path) -> Iterator[Row]:
    for number, line in enumerate(text_lines(path), start=1):
        if '"' in line:
            line = line.replace('"', "")
        start = line.lstrip()
        if start and start[0] not in "!#":
            cells = line.rstrip("\r\n").split("\t")
            yield number, [cell.strip() for cell in cells[:7]] + cells[7:]


def _checked(path: Path, rows: Iterable[Row], width: int, term_column: int) -> Iterator[list[str]]:
    for number, cells in rows:
        if len(cells) < width:
            raise InputError(
                f"{path} is cut short or damaged: line {number:,} has {len(cells)} of {width} "
                "tab-separated columns.\nDownload it again."
            )
        if not _TERM.fullmatch(cells[term_column]):
            raise InputError(
                f"{path} is damaged: line {number:,} has {cells[term_column][:40]!r} in place of "
                f"a GO id.\n{_REMEDY}"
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
            names = (symbol or accession, accession, f"{database}:{accession}")
            annotations.entries.append(Entry(names, tuple(padded[10].split("|"))))
        annotations, entry = seen[database, accession]
        annotations.add(term, qualifier, evidence, entry)
    return by_taxon


def _read_gene2go(rows: Iterable[list[str]], wanted: frozenset[str]) -> dict[str, Annotations]:
    by_taxon: dict[str, Annotations] = defaultdict(Annotations)
    positions: dict[str, int] = {}
    previous = None
    for taxon, gene, term, evidence, qualifier, *_ in rows:
        annotations = by_taxon[taxon]
        if gene != previous and gene not in positions:
            # The first few are kept in any case, to show in a message when nothing matches.
            if canonical(gene) in wanted or len(annotations.entries) < _EXAMPLES:
                positions[gene] = len(annotations.entries)
                annotations.entries.append(Entry((gene,)))
            else:
                annotations.unlisted += 1
        previous = gene
        if gene in positions:
            annotations.add(term, qualifier, evidence, positions[gene])
    return by_taxon
