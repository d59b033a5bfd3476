"""Find one list of genes in another, whatever their spellings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from genefactor.gene_ids.spelling import canonical, isoform_parents, spellings

BY_ID, BY_SYMBOL, BY_CASE = "by id", "by symbol", "by name in another case"

Keys = list[list[str]]  # some spellings of each gene
_Lookup = dict[str, set[int]]  # a spelling -> positions among the available genes
_Found = list[frozenset[int]]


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
        ("by their isoforms", _lookup(isoform_parents(g.ids[0]) for g in available)),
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
