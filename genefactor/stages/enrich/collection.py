"""Every source of gene sets, restricted to the analysed genes, and those genes' symbols."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError
from genefactor.gene_ids import Matches, genes_of
from genefactor.gene_ids.matching import BY_ID
from genefactor.stages.enrich.catalogues import Catalogue, gene_set_catalogue, go_catalogue
from genefactor.stages.enrich.download import describe_cache, fetch_gene_info, fetch_go
from genefactor.stages.enrich.gene_names import GeneNames
from genefactor.stages.enrich.incidence import incidence
from genefactor.stages.enrich.match_checks import check_matches, check_row_numbers, check_symbols
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.enrich.organisms import Organism, find_organism


@dataclass(frozen=True)
class Source:
    """The testable terms of one file. Its background is the analysed genes that it annotates."""

    terms: pd.DataFrame  # term, name, namespace, source
    members: sparse.csr_array  # terms x background
    # Each analysed gene's place in the background, or -1. Probes of one gene share a place.
    places: np.ndarray


@dataclass(frozen=True)
class Collection:
    """What sets of the analysed genes are tested against. A gene map alone gives no sources."""

    genes: list[str]
    symbols: list[str] | None  # "" for a gene without one
    sources: tuple[Source, ...]
    files: tuple[str | Path, ...]  # all that it was made from
    decisions: tuple[str, ...]
    warnings: tuple[str, ...]


def load_collection(
    settings: EnrichSettings, genes: pd.Index, symbols: pd.Series | None
) -> Collection:
    """Read every source and match it to `genes`. `symbols`, if given, is in the same order."""
    own = genes_of(genes, symbols)
    names = GeneNames(own, [gene.symbol for gene in own])
    remedy = "Check the organism, and give --gene-map a table with both kinds of id."
    if settings.gene_map:
        names = names.with_table(settings.gene_map, settings.encoding)
        remedy = f"Check the organism, and that {settings.gene_map} has both kinds of id."
    given = [path for path in (settings.obo, settings.annotations) if path]
    cached: list[Path] = []
    if settings.organism:
        organism = find_organism(settings.organism)
        cached += fetch_go(organism)
        names, id_tables, trouble = _with_gene_info(names, organism)
        cached, remedy = cached + id_tables, trouble or remedy

    catalogues = [
        gene_set_catalogue(path, names.index, settings.encoding)
        for path in dict.fromkeys(settings.gene_sets)
    ]
    if go_files := given or cached:
        catalogues.append(go_catalogue(go_files[0], go_files[1], settings.namespace, names.index))
    sources, decisions, warnings = [], [], []
    for catalogue in catalogues:
        matches = names.match(catalogue.entries)
        sources.append(source := _restrict(catalogue, matches, settings.term_size))
        annotated = int((source.places >= 0).sum())
        warnings += [*catalogue.warnings, *check_matches(catalogue, matches, annotated, remedy)]
        decisions += [*catalogue.decisions, _describe(catalogue, matches, source, settings)]
        if source.terms.empty:
            warnings.append(
                f"No term of {catalogue.path} has {_sizes(settings)} of the analysed genes, so "
                "none is tested. Widen --term-size."
            )
    if cached:  # the last source is then a GAF, which has symbols for locus names and accessions
        names = names.with_symbols(cached[1], matches, [gene.ids[0] for gene in matches.available])
        decisions.append(describe_cache(cached))

    ids = [gene.ids[0] for gene in own]
    if symbols is None and not settings.gene_map:
        warnings += check_row_numbers(ids)
    if settings.gene_map and not sources:
        warnings += check_symbols(names.symbols, settings.gene_map)
    return Collection(
        genes=ids,
        symbols=names.symbols if symbols is not None or any(names.symbols) else None,
        sources=tuple(sources),
        files=(*settings.gene_sets, *given, *cached, *filter(None, [settings.gene_map])),
        decisions=(*names.decisions, *decisions),
        warnings=(*names.warnings, *warnings),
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


def _restrict(catalogue: Catalogue, matches: Matches, term_size: tuple[int, int]) -> Source:
    annotated = frozenset(np.unique(catalogue.members.indices).tolist())
    background: dict[frozenset[int], int] = {}
    places = [
        background.setdefault(entries, len(background)) if entries & annotated else -1
        for entries in matches.positions
    ]
    pairs = [(entry, place) for entries, place in background.items() for entry in entries]
    members = catalogue.members @ incidence(pairs, (len(catalogue.entries), len(background)))
    sizes = np.diff(members.indptr)
    kept = np.flatnonzero((sizes >= term_size[0]) & (sizes <= term_size[1]))
    terms = catalogue.terms.iloc[kept].assign(source=catalogue.source).reset_index(drop=True)
    return Source(terms, members[kept], np.array(places, dtype=np.intp))


def _describe(
    catalogue: Catalogue, matches: Matches, source: Source, settings: EnrichSettings
) -> str:
    annotated, analysed = int((source.places >= 0).sum()), len(source.places)
    routes = Counter(compress(matches.routes, source.places >= 0))
    notes = [f"{count:,} {route}" for route, count in routes.items() if route != BY_ID]
    if repeats := annotated - source.members.shape[1]:
        notes.append(f"{repeats:,} repeat another gene and count once with it")
    return (
        f"{Path(catalogue.path).name}: matched {annotated:,} of the {analysed:,} analysed genes "
        f"({'; '.join([f'{annotated / analysed:.0%}', *notes])}). "
        f"Testing the {len(source.terms):,} terms that have {_sizes(settings)} of them."
    )


def _sizes(settings: EnrichSettings) -> str:
    return "{:,} to {:,}".format(*settings.term_size)
