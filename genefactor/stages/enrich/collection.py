"""Every source of gene sets, matched and restricted to the analysed genes, and their symbols."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, examples
from genefactor.gene_ids import (
    BY_ID,
    Gene,
    GeneIndex,
    Keys,
    Matches,
    canonical,
    genes_of,
    match_genes,
    spellings,
)
from genefactor.inputs import read_id_table
from genefactor.names import file_name
from genefactor.progress import Said, did
from genefactor.stages.enrich.catalogues import (
    Catalogue,
    gene_set_catalogue,
    go_catalogue,
    incidence,
)
from genefactor.stages.enrich.download import (
    Organism,
    describe_cache,
    fetch_gene_info,
    fetch_go,
    find_organism,
)
from genefactor.stages.enrich.options import EnrichSettings

_ALMOST_NONE, _FEW = 0.05, 0.3  # shares of the genes


@dataclass(frozen=True)
class Source:
    """The testable terms of one file, and the background of their tests."""

    terms: pd.DataFrame  # term, name, namespace, source; of regulators, also their own `gene`
    members: sparse.csr_array  # terms x background
    # Each analysed gene's place in the background, or -1. Probes of one gene share a place.
    places: np.ndarray


@dataclass(frozen=True)
class Collection:
    """What sets of the analysed genes are tested against. A gene map alone gives no sources."""

    genes: list[str]
    symbols: list[str] | None  # "" for a gene without one
    sources: tuple[Source, ...]
    regulators: Source | None
    files: tuple[str | Path, ...]  # all that it was made from
    decisions: tuple[Said, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class GeneNames:
    """Every name of the analysed genes, in their order: the matrix's own, and id tables'."""

    genes: list[Gene]  # as the matrix has them
    symbols: list[str]  # the matrix's, or else a table's, or else ""
    translations: tuple[Keys, ...] = ()  # their ids in each column of the tables
    decisions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @cached_property
    def index(self) -> GeneIndex:
        """For the readers of gene sets."""
        own = [spellings(gene.ids[0]) + spellings(gene.symbol) for gene in self.genes]
        by_gene = zip(own, *self.translations, strict=True)
        return GeneIndex([key for keys in gene for key in keys] for gene in by_gene)

    def match(self, available: Sequence[Gene]) -> Matches:
        """Where the analysed genes are among a source's."""
        return match_genes(self.genes, available, self.translations)

    def with_table(self, path: str | Path, encoding: str | None = None) -> GeneNames:
        """These names, and the ids and symbols that a gene map or NCBI's gene_info adds."""
        table, file = read_id_table(path, self.index, encoding), file_name(path)
        matches = self.match([Gene((cell if canonical(cell) else "",)) for cell in table.keys])
        rows = [sorted(positions) for positions in matches.positions]
        if not any(rows):
            shown = (column[min(1, len(column) - 1)] for column in [table.keys, *table.others])
            raise InputError(
                f"{file} lists none of the analysed genes.\n"
                f"  The matrix has: {examples(gene.ids[0] for gene in self.genes)}\n"
                f"  The table has:  {examples(cell for cell in shown if canonical(cell))}\n"
                "Give --gene-map a table with a column of the matrix's ids."
            )
        added = [
            [[key for row in own for key in spellings(column[row])] for own in rows]
            for column in table.others
        ]
        dated = file + (f" of {table.date}" if table.date else "")
        listed = f"{dated} lists {sum(map(bool, rows)):,} of the {len(rows):,} analysed genes."
        names = replace(
            self,
            translations=(*self.translations, *added),
            decisions=(*self.decisions, listed),
            warnings=(*self.warnings, *matches.species_warning(file)),
        )
        return names if table.symbols is None else names.with_symbols(path, matches, table.symbols)

    def with_symbols(self, path: str | Path, matches: Matches, symbols: list[str]) -> GeneNames:
        """Give the genes that lack a symbol that of their match, unless their ids are symbols."""
        offers = [_best([symbols[row] for row in sorted(rows)]) for rows in matches.positions]
        ids = [gene.ids[0] for gene in self.genes]
        same = sum(offer.upper() == gene.upper() for offer, gene in zip(offers, ids, strict=True))
        merged = [
            own if own not in ("", gene) else offer or own
            for gene, own, offer in zip(ids, self.symbols, offers, strict=True)
        ]
        gained = sum(new != own for new, own in zip(merged, self.symbols, strict=True))
        if not gained or same > sum(map(bool, offers)) / 2:
            return self
        decision = f"{file_name(path)} gives {gained:,} genes their symbols."
        return replace(self, symbols=merged, decisions=(*self.decisions, decision))


def _best(symbols: list[str]) -> str:
    """The first, but a real name before one of NCBI's placeholders."""
    return min(filter(canonical, symbols), key=lambda name: name.startswith("LOC"), default="")


def load_collection(
    settings: EnrichSettings, genes: pd.Index, symbols: pd.Series | None
) -> Collection:
    """Read every source and match it to `genes`. `symbols`, if given, is in the same order."""
    own, decisions, warnings = genes_of(genes, symbols), list[Said](), list[str]()
    ids, names = [gene.ids[0] for gene in own], GeneNames(own, [gene.symbol for gene in own])
    remedy = "Check the organism, and give --gene-map a table with both kinds of id."
    if settings.gene_map:
        names = names.with_table(settings.gene_map, settings.encoding)
        remedy = (
            f"Check the organism, and that {file_name(settings.gene_map)} has both kinds of id."
        )
    given = [path for path in (settings.obo, settings.annotations) if path]
    cached: list[Path] = []
    if settings.organism:
        organism = find_organism(settings.organism)
        cached += fetch_go(organism)
        names, id_tables, trouble = _with_gene_info(names, organism)
        cached, remedy = cached + id_tables, trouble or remedy

    def matched(catalogue: Catalogue, sizes: tuple[int, int]) -> tuple[Source, Matches]:
        if symbols is None and not settings.gene_map:
            _refuse_row_numbers(ids, catalogue)
        matches = names.match(catalogue.entries)
        warnings.extend([*catalogue.warnings, *_check_matches(catalogue, matches, remedy)])
        source, said = _restricted(catalogue, matches, sizes)
        decisions.extend([*catalogue.decisions, *said])
        if source.terms.empty:
            warnings.append(
                f"No term of {catalogue.file} has {sizes[0]:,} to {sizes[1]:,} of the analysed "
                "genes, so none is tested. Widen --term-size."
            )
        return source, matches

    def gene_sets(path: str, sizes: tuple[int, int]) -> Source:
        return matched(gene_set_catalogue(path, names.index, settings.encoding), sizes)[0]

    sources = [gene_sets(path, settings.term_size) for path in dict.fromkeys(settings.gene_sets)]
    if go_files := given or cached:
        go = go_catalogue(
            go_files[0], go_files[1], settings.namespace, names.index, settings.encoding
        )
        source, matches = matched(go, settings.term_size)
        sources.append(source)
        if cached:  # a GAF, which has symbols for locus names and accessions
            names = names.with_symbols(cached[1], matches, [gene.ids[0] for gene in go.entries])
            decisions.append(describe_cache(cached))
    regulators = None
    if settings.regulators:
        regulators = gene_sets(settings.regulators, (settings.term_size[0], len(ids)))
        regulators.terms["gene"] = _own_genes(regulators.terms, names)

    named = sum(map(bool, names.symbols))
    if settings.gene_map and not (sources or regulators) and named < _FEW * len(ids):
        warnings.append(
            f"With {file_name(settings.gene_map)}, only {named:,} of the {len(ids):,} analysed "
            "genes have a symbol. Check that it covers the matrix's ids, and head its column of "
            "names `symbol`."
        )
    others = filter(None, [settings.gene_map, settings.regulators])
    return Collection(
        genes=ids,
        symbols=names.symbols if symbols is not None or named else None,
        sources=tuple(sources),
        regulators=regulators,
        files=(*settings.gene_sets, *given, *cached, *others),
        decisions=(*names.decisions, *decisions),
        warnings=(*names.warnings, *warnings),
    )


def gene_names(
    ids: Iterable[str], symbols: Iterable[object] | None, settings: EnrichSettings
) -> GeneNames:
    """Genes other than the analysed ones, with whatever names --gene-map and --organism add."""
    own = genes_of(ids, symbols)
    names = GeneNames(own, [gene.symbol for gene in own])
    if settings.gene_map:
        with suppress(InputError):  # it need not list these; the enrichment reports other faults
            names = names.with_table(settings.gene_map, settings.encoding)
    return (
        _with_gene_info(names, find_organism(settings.organism))[0] if settings.organism else names
    )


def _with_gene_info(names: GeneNames, organism: Organism) -> tuple[GeneNames, list[Path], str]:
    """The names with NCBI's, its file, and why it could not be had. Many runs do not need it."""
    if organism.ncbi_group is None:
        return names, [], ""
    try:
        path = fetch_gene_info(organism)
    except InputError as error:
        decision = f"Going on without NCBI's table of gene ids. {str(error).splitlines()[0]}"
        trouble = f"NCBI's table of gene ids would link them. {error}"
        return replace(names, decisions=(*names.decisions, decision)), [], trouble
    try:
        return names.with_table(path), [path], ""
    except InputError:  # it lacks this kind of id, such as UniProt's, which the GAF may have
        return names, [path], ""


def _refuse_row_numbers(ids: list[str], catalogue: Catalogue) -> None:
    """Row numbers, which lie close even when filtered, would match Entrez ids by accident."""
    limit = 5 * len(ids)
    if not all(gene.isdecimal() and int(gene) < limit for gene in ids):
        return
    theirs = [entry.ids[0] for entry in catalogue.entries]
    if sum(gene.isdecimal() and int(gene) < limit for gene in theirs) < 0.9 * len(theirs):
        raise InputError(
            f"The gene ids ({examples(ids)}) look like row numbers, which would match the genes of "
            f"{catalogue.file} only by accident. Give the matrix its real ids, or --gene-map a "
            "table that links the two."
        )


def _check_matches(catalogue: Catalogue, matches: Matches, remedy: str) -> list[str]:
    """Refuse ids of another kind, and warn of poor coverage. `remedy` is for ids that differ."""
    analysed = len(matches.wanted)
    distinct = len(set(matches.positions) - {frozenset()})
    # Of the smaller side: a few dozen markers cover little of a genome, and still have its ids.
    share = distinct / max(min(analysed, catalogue.genes_in_file), 1)
    if share >= _FEW:
        return matches.species_warning(catalogue.file)
    taken = frozenset().union(*matches.positions)
    pairs = zip(matches.wanted, matches.positions, strict=True)
    ours = (gene.ids[0] for gene, positions in pairs if not positions)
    theirs = (gene.ids[0] for row, gene in enumerate(matches.available) if row not in taken)
    message = (
        f"Only {distinct:,} of the {analysed:,} analysed genes are in {catalogue.file}.\n"
        f"  The matrix has: {examples(ours)}\n"
        f"  That file has:  {examples(theirs)}\n{remedy}"
    )
    if share < _ALMOST_NONE:
        raise InputError(message)
    return [message]


def _restricted(
    catalogue: Catalogue, matches: Matches, sizes: tuple[int, int]
) -> tuple[Source, list[Said]]:
    """The terms of those sizes. The background is the analysed genes that the file annotates."""
    annotated = frozenset(np.unique(catalogue.members.indices).tolist())
    background: dict[frozenset[int], int] = {}
    places = np.array([
        background.setdefault(entries, len(background)) if entries & annotated else -1
        for entries in matches.positions
    ])  # fmt: skip
    is_in, count = places >= 0, len(background)
    routes = Counter(compress(matches.routes, is_in))
    notes = [f"{n:,} {route}" for route, n in routes.items() if route != BY_ID]
    if repeats := is_in.sum() - count:
        notes.append(f"{repeats:,} repeat another gene and count once with it")
    said: list[Said] = []
    if is_in.mean() < _ALMOST_NONE or len(catalogue.terms) == 1:  # its own background shows nothing
        places[~is_in], count = np.arange(count, count + (~is_in).sum()), count + (~is_in).sum()
        text = f"Took all analysed genes as the background of {catalogue.file}, which lists few."
        said.append(did("background", text))

    pairs = [(entry, place) for entries, place in background.items() for entry in entries]
    members = catalogue.members @ incidence(pairs, (len(catalogue.entries), count))
    size = np.diff(members.indptr)
    kept = np.flatnonzero((size >= sizes[0]) & (size <= sizes[1]))
    terms = catalogue.terms.iloc[kept].assign(source=catalogue.source).reset_index(drop=True)
    matched = (
        f"{catalogue.file}: matched {is_in.sum():,} of the {len(places):,} analysed genes "
        f"({'; '.join([f'{is_in.mean():.0%}', *notes])}). "
        f"Testing the {len(terms):,} terms that have {sizes[0]:,} to {sizes[1]:,} of them."
    )
    return Source(terms, members[kept], places), [matched, *said]


def _own_genes(regulators: pd.DataFrame, names: GeneNames) -> np.ndarray:
    """Each regulator's first row among the analysed genes, by its id or its name; or -1."""
    matches = names.match(genes_of(regulators["term"], regulators["name"]))
    rows = np.full(len(regulators), -1)
    for gene, found in reversed(list(enumerate(matches.positions))):
        rows[list(found)] = gene
    return rows
