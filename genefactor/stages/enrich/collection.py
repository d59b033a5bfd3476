"""Every source of gene sets, restricted to the analysed genes."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, examples
from genefactor.settings import EnrichSettings
from genefactor.stages.enrich.catalogues import Catalogue, gmt_catalogue, go_catalogue
from genefactor.stages.enrich.download import fetch_go
from genefactor.stages.enrich.incidence import incidence
from genefactor.stages.enrich.matching import BY_CASE, Matches, gene_names, match

# Shares of the smaller side: a few dozen markers cover little of a genome and still match well.
ALMOST_NONE = 0.05
FEW = 0.3


@dataclass(frozen=True)
class Source:
    """The testable terms of one file. Its background is the analysed genes that it annotates."""

    terms: pd.DataFrame  # term, name, namespace, source
    members: sparse.csr_array  # terms x background
    # Each analysed gene's place in the background, or -1. Probes of one gene share a place.
    places: np.ndarray


@dataclass(frozen=True)
class Collection:
    genes: list[str]
    symbols: list[str] | None
    sources: tuple[Source, ...]
    decisions: tuple[str, ...]
    warnings: tuple[str, ...]


def source_files(settings: EnrichSettings) -> tuple[Path, ...]:
    """The local files that the result depends on. Downloads those of --organism if need be."""
    gene_map = [Path(settings.gene_map)] if settings.gene_map else []
    given = (*map(Path, settings.gene_sets), *(_go_files(settings) or ()), *gene_map)
    files = tuple(path.expanduser() for path in given)
    for path in files:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}. Check the path.")
    return files


def load_collection(
    settings: EnrichSettings, genes: pd.Index, symbols: pd.Series | None
) -> Collection:
    """Read every source and match it to `genes`. `symbols`, if given, is in the same order."""
    known = None if symbols is None else ["" if pd.isna(s) else str(s) for s in symbols]
    names = gene_names(genes, known, settings.gene_map)
    catalogues = [gmt_catalogue(Path(path)) for path in dict.fromkeys(settings.gene_sets)]
    if go_files := _go_files(settings):
        catalogues.append(go_catalogue(*go_files, settings.namespace, names.everything))

    sources, decisions, warnings = [], [], []
    for catalogue in catalogues:
        matches = match(names, catalogue.entries)
        warnings += [*catalogue.warnings, *_check_matches(catalogue, matches, genes, settings)]
        sources.append(_restrict(catalogue, matches, settings.term_size))
        decisions += [*catalogue.decisions, _describe(catalogue, matches, sources[-1], settings)]
        if sources[-1].terms.empty:
            warnings.append(
                f"No term of {catalogue.path} has {_sizes(settings)} of the analysed genes, so "
                "none is tested. Widen --term-size."
            )
    if settings.organism and go_files:
        decisions.append(f"GO is cached in {go_files[0].parent}; delete that folder to update it.")
    ids = [str(gene) for gene in genes]
    if known is None and not settings.gene_map and _are_row_numbers(ids):
        warnings.append(
            f"The gene ids ({examples(ids)}) look like row numbers, which match Entrez ids by "
            "accident. If they are, give the matrix its real ids before reading any enrichment."
        )
    return Collection(ids, known, tuple(sources), tuple(decisions), tuple(warnings))


def _are_row_numbers(ids: list[str]) -> bool:
    """Real Entrez ids are scattered over millions; filtered row numbers still lie close."""
    return all(gene.isdecimal() for gene in ids) and max(map(int, ids)) < 5 * len(ids)


def _go_files(settings: EnrichSettings) -> tuple[Path, Path] | None:
    if settings.organism:
        return fetch_go(settings.organism)
    if settings.obo and settings.annotations:
        return Path(settings.obo), Path(settings.annotations)
    return None


def _restrict(catalogue: Catalogue, matches: Matches, term_size: tuple[int, int]) -> Source:
    annotated = frozenset(np.unique(catalogue.members.indices).tolist())
    background: dict[frozenset[int], int] = {}
    places = [
        background.setdefault(entries, len(background)) if entries & annotated else -1
        for entries in matches.entries
    ]
    pairs = [(entry, place) for entries, place in background.items() for entry in entries]
    members = catalogue.members @ incidence(pairs, (len(catalogue.entries), len(background)))
    sizes = np.diff(members.indptr)
    kept = np.flatnonzero((sizes >= term_size[0]) & (sizes <= term_size[1]))
    terms = catalogue.terms.iloc[kept].assign(source=catalogue.source).reset_index(drop=True)
    return Source(terms, members[kept], np.array(places, dtype=np.intp))


def _check_matches(
    catalogue: Catalogue, matches: Matches, genes: pd.Index, settings: EnrichSettings
) -> list[str]:
    distinct = len(set(matches.entries) - {frozenset()})
    share = distinct / max(min(len(genes), catalogue.genes_in_file), 1)
    if share < FEW:
        taken = frozenset().union(*matches.entries)
        ours = (gene for gene, entries in zip(genes, matches.entries, strict=True) if not entries)
        theirs = (e.names[0] for index, e in enumerate(catalogue.entries) if index not in taken)
        remedy = (
            f"that {settings.gene_map} has a column for each of these kinds of id."
            if settings.gene_map
            else "give --gene-map a table with both kinds of id, one gene a row."
        )
        message = (
            f"Only {distinct:,} of the {len(genes):,} analysed genes are in {catalogue.path}.\n"
            f"  The matrix has: {examples(ours)}\n"
            f"  That file has:  {examples(theirs)}\n"
            f"Check the organism, and {remedy}"
        )
        if share < ALMOST_NONE:
            raise InputError(message)
        return [message]
    if matches.routes.count(BY_CASE) > distinct / 2:
        return [
            f"Most genes match {catalogue.path} only when case is ignored. If it describes "
            "another species, genes of the same name are being taken for orthologues."
        ]
    return []


def _describe(
    catalogue: Catalogue, matches: Matches, source: Source, settings: EnrichSettings
) -> str:
    annotated, analysed = int((source.places >= 0).sum()), len(source.places)
    routes = Counter(compress(matches.routes, source.places >= 0))
    notes = [f"{count:,} {route}" for route, count in routes.items() if route]
    if repeats := annotated - source.members.shape[1]:
        notes.append(f"{repeats:,} repeat another gene and count once with it")
    return (
        f"{catalogue.path.name}: matched {annotated:,} of the {analysed:,} analysed genes "
        f"({'; '.join([f'{annotated / analysed:.0%}', *notes])}). "
        f"Testing the {len(source.terms):,} terms that have {_sizes(settings)} of them."
    )


def _sizes(settings: EnrichSettings) -> str:
    return "{:,} to {:,}".format(*settings.term_size)
