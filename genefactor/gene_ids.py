"""Gene ids: their spellings, and the one way in which every option matches them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

_VERSIONED = re.compile(
    r"(ENS[A-Z]*\d+|[NX][MRP]_\d+|AT[1-5CM]G\d{5})\.\d+(?:_\d+)?(?:_PAR_Y)?", re.IGNORECASE
)
# Entrez ids that were saved as numbers: 7,157 or 7157.0 or 7.157e+03.
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:[,.'’\s]\d{3}){1,2}")
_FLOAT = re.compile(r"\d{1,15}[.,]0+|\d(?:\.\d+)?[eE]\+0?\d|\d\.\d+[eE]0?\d")
# A database, KEGG's organism (eco:b0001) or STRING's taxon (511145.b0001).
_PREFIX = re.compile(
    r"^(?:(?i:GeneID|NCBIGene|Entrez(?:Gene)?|Ensembl|gene):|[a-z]{3}:|\d{4,}\.(?=[A-Za-z]\w))"
)
# TP53|7157 (TCGA), TP53 (7157) (DepMap), ENSG00000141510_TP53 (RSEM), A /// B (Affymetrix)
_JOINS = re.compile(r"\s*(?:\||///|;|,)\s*|\s+\(|(?<=\d)\)$")
_ENSEMBL_FIRST = re.compile(r"(ENS[A-Z]*\d{6,}(?:\.\d+)?)[_:\- ](.+)")
_BLANKS = frozenset({"", "-", "--", "---", "?", ".", "NA", "N/A", "#N/A", "nan", "NaN", "None"})
# g1.t1 (AUGUSTUS), FUN_1-T1, g1_i2.p1 (Trinity), Zm1_P001, g1-RA (MAKER), Solyc01g005000.2.1
_ISOFORM = re.compile(r"(.+)(?:\.\d+|[._-](?:[tTpPi]|mRNA[-.]?)\d+|-[RP][A-Z])")
_MOST_SUFFIXES = 3

BY_ID, BY_SYMBOL, BY_CASE = "by id", "by symbol", "by name in another case"

Keys = list[list[str]]  # some spellings of each gene
_Lookup = dict[str, set[int]]  # a spelling -> positions among the available genes
_Found = list[frozenset[int]]


def unversioned(name: str) -> str:
    """An Ensembl, RefSeq or Arabidopsis id without its version; any other id as it is."""
    return versioned[1] if (versioned := _VERSIONED.fullmatch(name)) else name


def canonical(name: str) -> str:
    """The id without a version or a database prefix, or "" if it is blank."""
    if _is_plain(name):
        return name
    name = unversioned(_PREFIX.sub("", unicodedata.normalize("NFKC", name).strip()))
    if _GROUPED.fullmatch(name):
        return re.sub(r"\D", "", name)
    if _FLOAT.fullmatch(name):
        return str(round(float(name.replace(",", "."))))
    return "" if name in _BLANKS else name


def spellings(name: str) -> list[str]:
    """The id itself and, if it joins several ids, each of those."""
    if _is_plain(name):
        return [name]
    whole = canonical(name)
    joined = _ENSEMBL_FIRST.fullmatch(whole)
    parts = joined.groups() if joined else _JOINS.split(whole)
    keys = [whole, *(canonical(part) for part in parts if part != whole)]
    return [key for key in keys if key]


def _isoform_parents(name: str) -> list[str]:
    """The ids that a transcript's or protein's id may be derived from, the nearest first."""
    parents: list[str] = []
    while len(parents) < _MOST_SUFFIXES and (isoform := _ISOFORM.fullmatch(name)):
        parents.append(name := isoform[1])
    return parents


def _is_plain(name: str) -> bool:
    """Most ids have one spelling, and need none of the slower patterns."""
    return name.isascii() and name.isalnum() and not name[0].isdigit() and name not in _BLANKS


class GeneIndex:
    """A quick, lenient look-up of the analysed genes.

    Readers use it to find a table's column of genes, and to skip the rows of other organisms.
    """

    def __init__(self, spellings_by_gene: Iterable[Iterable[str]] = ()) -> None:
        self._genes: dict[str, int] = {}
        for gene, keys in enumerate(spellings_by_gene):
            for key in keys:
                self._genes.setdefault(key.upper(), gene)

    def has_any(self, keys: Iterable[str]) -> bool:
        """Whether one of these canonical ids names an analysed gene."""
        return not self._genes.keys().isdisjoint(map(str.upper, keys))

    def count(self, names: Iterable[str]) -> int:
        """How many different analysed genes these ids name, in any spelling."""
        found = set()
        for name in set(names):
            keys = map(str.upper, spellings(name))
            found.add(next((self._genes[key] for key in keys if key in self._genes), None))
        return len(found - {None})


class Gene(NamedTuple):
    """What one file calls a gene."""

    ids: tuple[str, ...]  # the one to show comes first
    symbol: str = ""
    synonyms: tuple[str, ...] = ()


def genes_of(ids: Iterable[object], symbols: Iterable[object] | None = None) -> list[Gene]:
    """Genes from a column of ids and, if there is one, of symbols with gaps."""
    if symbols is None:
        return [Gene((str(gene),)) for gene in ids]
    pairs = zip(ids, symbols, strict=True)
    return [Gene((str(gene),), symbol if isinstance(symbol, str) else "") for gene, symbol in pairs]


@dataclass(frozen=True)
class Matches:
    """For each wanted gene, where it is among the available ones."""

    wanted: Sequence[Gene]
    available: Sequence[Gene]
    positions: _Found  # several if it names several probes or proteins; none if it is absent
    routes: list[str]  # how it was matched, or ""

    @cached_property
    def rows(self) -> np.ndarray:
        """One position for each wanted gene, or -1 if it is absent or names different genes."""
        pairs = zip(self.wanted, self.positions, strict=True)
        return np.array([self._only(gene, found) for gene, found in pairs], dtype=np.intp)

    def _only(self, gene: Gene, found: frozenset[int]) -> int:
        if len(found) < 2:
            return next(iter(found), -1)
        rows = {self.available[row].ids[0]: row for row in sorted(found)}
        versions_of_one = len(set(map(canonical, rows))) == 1
        return rows.get(gene.ids[0], rows[min(rows)] if versions_of_one else -1)

    def species_warning(self, name: object) -> list[str]:
        """A warning if `name` looks like another species: mice have Actb, and people ACTB."""
        if self.routes.count(BY_CASE) <= sum(map(bool, self.routes)) / 2:
            return []
        return [
            f"Most genes match {name} only when case is ignored. If it describes "
            "another species, genes of the same name are being taken for orthologues."
        ]


def match_genes(
    wanted: Sequence[Gene], available: Sequence[Gene], translations: Sequence[Keys] = ()
) -> Matches:
    """Each wanted gene takes the first route that finds it; docs/enrichment.md lists them.

    `translations` holds the wanted genes' ids in each column of a gene map.
    """
    found: _Found = [frozenset()] * len(wanted)
    routes = [""] * len(wanted)

    def fill(route: str, offers: _Found) -> None:
        for gene, offer in enumerate(offers):
            if offer and not found[gene]:
                found[gene], routes[gene] = offer, route

    def untaken(lookup: _Lookup) -> _Lookup:
        taken = frozenset().union(*found)
        return {key: rows for key, rows in lookup.items() if taken.isdisjoint(rows)}

    def unambiguous(lookup: _Lookup) -> _Lookup:
        return {k: rows for k, rows in lookup.items() if _is_one_gene(available, rows)}

    ids, parts, symbols = _keys(wanted)
    their_ids, their_parts, their_symbols = map(_lookup, _keys(available))
    fill(BY_ID, _find(ids, their_ids))
    if all(found):
        return Matches(wanted, available, found, routes)
    fill(BY_ID, _find(parts, their_ids))
    fill(BY_ID, _find(ids, their_parts))
    fill(BY_SYMBOL, _find(symbols, their_ids))
    fill(BY_SYMBOL, _find(ids, their_symbols))

    # Of the map's columns, the one that reaches most genes: a chromosome number reaches few.
    by_column = (
        [frozenset().union(*(their_ids.get(key, ()) for key in keys)) for keys in column]
        for column in translations
    )
    fill("through the gene map", max(by_column, key=_reach, default=[]))

    own = [a + b + c for a, b, c in zip(ids, parts, symbols, strict=True)]
    their_aliases = their_parts | their_symbols
    for keys, lookup in ((own, their_ids), (ids, their_aliases)):
        upper = [[key.upper() for key in gene] for gene in keys]
        fill(BY_CASE, _find(upper, untaken(_in_upper_case(lookup))))

    # Different genes share symbols and synonyms, so these routes cannot fill a few gaps.
    # They count only if they match more genes than all routes before them.
    for route, lookup in (
        (BY_SYMBOL, unambiguous(their_aliases)),
        ("by synonym", unambiguous(_lookup(map(canonical, g.synonyms) for g in available))),
        ("by their isoforms", _lookup(_isoform_parents(g.ids[0]) for g in available)),
    ):
        offers = _find(own, untaken(lookup))
        if _reach(offers) > _reach(found):
            fill(route, offers)
    return Matches(wanted, available, found, routes)


def _keys(genes: Sequence[Gene]) -> tuple[Keys, Keys, Keys]:
    """The genes' whole ids, the parts of joined ids, and their symbols."""
    # The fly has genes called nan and NA, which elsewhere mark a gap.
    spelled = [[spellings(name) or [name] for name in gene.ids] for gene in genes]
    return (
        [[keys[0] for keys in gene] for gene in spelled],
        [[key for keys in gene for key in keys[1:]] for gene in spelled],
        [spellings(gene.symbol) if gene.symbol else [] for gene in genes],
    )


def _lookup(keys_by_gene: Iterable[Iterable[str]]) -> _Lookup:
    lookup = defaultdict(set)
    for position, keys in enumerate(keys_by_gene):
        for key in keys:
            lookup[key].add(position)
    lookup.pop("", None)
    return dict(lookup)


def _in_upper_case(lookup: _Lookup) -> _Lookup:
    """Without the names that case tells apart, such as the fly's dl and Dl."""
    folded: _Lookup = {}
    for key, rows in lookup.items():
        folded[key.upper()] = set() if key.upper() in folded else rows
    return {key: rows for key, rows in folded.items() if rows}


def _is_one_gene(genes: Sequence[Gene], rows: set[int]) -> bool:
    return len({genes[row].ids[0] for row in rows}) == 1


def _find(keys_by_gene: Keys, lookup: _Lookup) -> _Found:
    """Where each gene's first known spelling is."""
    if not lookup:
        return []
    return [
        frozenset(next((lookup[key] for key in keys if key in lookup), ())) for keys in keys_by_gene
    ]


def _reach(found: _Found) -> int:
    return len(set(found) - {frozenset()})
