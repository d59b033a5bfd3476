"""Match the analysed genes to the genes of a source."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from genefactor.stages.enrich.gene_map import Keys, translate
from genefactor.stages.enrich.identifiers import Entry, canonical, spellings

BY_CASE = "ignoring case"

Lookup = dict[str, set[int]]  # a spelling -> positions of entries


@dataclass(frozen=True)
class GeneNames:
    """Every spelling of each analysed gene."""

    own: Keys  # from its id, then from its symbol
    mapped: list[Keys]  # from each column of the gene map

    @property
    def everything(self) -> frozenset[str]:
        tables = (self.own, *self.mapped)
        return frozenset(key for table in tables for keys in table for key in keys)


@dataclass(frozen=True)
class Matches:
    entries: list[frozenset[int]]  # of each analysed gene; empty if it has no match
    routes: list[str]  # how each was matched, if not by its own names


def gene_names(genes: pd.Index, symbols: list[str] | None, gene_map: str | None) -> GeneNames:
    own = [spellings(str(gene)) for gene in genes]
    if symbols is not None:
        own = [keys + spellings(symbol) for keys, symbol in zip(own, symbols, strict=True)]
    return GeneNames(own, translate(Path(gene_map), own) if gene_map else [])


def match(names: GeneNames, entries: list[Entry]) -> Matches:
    """Try ids and symbols, the gene map, another case and synonyms, in that order."""
    official = _lookup(entry.names for entry in entries)
    found = [_first(keys, official) for keys in names.own]
    routes = [""] * len(found)

    def fill(route: str, offers: list[frozenset[int]]) -> None:
        for gene, offer in enumerate(offers):
            if offer and not found[gene]:
                found[gene] = offer
                routes[gene] = route

    def guess(lookup: Lookup, spell: Callable[[str], str] = str) -> list[frozenset[int]]:
        """Offers by a weaker route, which must be unambiguous and not another gene's match."""
        taken = frozenset().union(*found)
        clear = {
            key: positions
            for key, positions in lookup.items()
            if taken.isdisjoint(positions) and len({entries[p].names[0] for p in positions}) == 1
        }
        return [_first(map(spell, keys), clear) for keys in names.own]

    # Of the map's columns, the one that reaches most entries: a chromosome number reaches few.
    by_column = [
        [frozenset().union(*(official.get(key, ()) for key in keys)) for keys in column]
        for column in names.mapped
    ]
    fill("through the gene map", max(by_column, key=_reach, default=[]))

    folded: Lookup = defaultdict(set)
    for key, positions in official.items():
        folded[key.upper()] |= positions
    fill(BY_CASE, guess(folded, str.upper))

    # Synonyms hold the locus names of yeast, worm and plants. As aliases of symbols they are
    # unreliable, so they count only when they are the matrix's main kind of id.
    by_synonym = guess(_lookup(entry.synonyms for entry in entries))
    if _reach(by_synonym) > _reach(found):
        fill("by synonym", by_synonym)
    return Matches(found, routes)


def _lookup(names_of_entries: Iterable[tuple[str, ...]]) -> Lookup:
    lookup = defaultdict(set)
    for position, names in enumerate(names_of_entries):
        for name in names:
            lookup[canonical(name)].add(position)
    lookup.pop("", None)
    return dict(lookup)


def _first(keys: Iterable[str], lookup: Lookup) -> frozenset[int]:
    return frozenset(next((lookup[key] for key in keys if key in lookup), ()))


def _reach(matches: list[frozenset[int]]) -> int:
    return len(set(matches) - {frozenset()})
