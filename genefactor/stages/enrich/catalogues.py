"""A file of gene sets, or an ontology with its annotations, as terms and their genes."""

from __future__ import annotations

import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, examples
from genefactor.gene_ids import Gene, GeneIndex, canonical
from genefactor.inputs import (
    Annotations,
    GeneSet,
    annotation_date,
    open_grids,
    read_annotations,
    read_gene_sets,
)
from genefactor.names import file_name
from genefactor.stages.enrich.ontology import incidence, read_obo
from genefactor.stages.enrich.options import NAMESPACES

MANY_UNKNOWN_TERMS = 0.02  # of the annotations: the two files are then of different releases
MOST_UNKNOWN_TERMS = 0.5


@dataclass(frozen=True)
class Catalogue:
    """Gene sets in the ids of their source."""

    file: str  # the name of the file whose gene ids must match
    source: str
    terms: pd.DataFrame  # term, name, namespace
    entries: list[Gene]
    members: sparse.csr_array  # terms x entries
    genes_in_file: int
    decisions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def gene_set_catalogue(path: str, analysed: GeneIndex, encoding: str | None) -> Catalogue:
    """The sets of a GMT file or of a table."""
    sets, file, decisions = read_gene_sets(path, analysed, encoding), file_name(path), []
    if ".gmt" in file.lower() and _lacks_descriptions(sets, analysed):
        sets = [GeneSet(each.term, each.term, (each.name, *each.genes)) for each in sets]
        decisions.append(f"{file} has no descriptions: each set's second cell is its first gene.")
    grid = open_grids(path, encoding=encoding)[0]
    columns, genes = pd.factorize(np.array([gene for each in sets for gene in each.genes], object))
    rows = np.repeat(np.arange(len(sets)), [len(each.genes) for each in sets])
    terms = [(gene_set.term, gene_set.name, "") for gene_set in sets]
    return Catalogue(
        file=file,
        source=file,
        terms=pd.DataFrame(terms, columns=["term", "name", "namespace"]),
        entries=[Gene((gene,)) for gene in genes],
        members=incidence(np.column_stack([rows, columns]), (len(sets), len(genes))),
        genes_in_file=len(genes),
        decisions=tuple(decisions),
        warnings=(
            *grid.encoding_warnings(name for each in sets for name in (each.term, each.name)),
            *_misspelt_terms(file, [gene_set.term for gene_set in sets]),
        ),
    )


def _lacks_descriptions(sets: list[GeneSet], analysed: GeneIndex) -> bool:
    """Whether most sets of a GMT file are "described" by a gene that they do not list."""
    names = [s.name for s in sets if s.name not in s.term and s.name not in s.genes]
    return sum(analysed.count([name]) for name in names) > len(sets) / 2


def _misspelt_terms(file: str, terms: list[str]) -> tuple[str, ...]:
    """They are not merged, since regulators such as the fly's dl and Dl do differ."""
    alike = defaultdict(list)
    for term in terms:
        alike[unicodedata.normalize("NFKC", term).casefold().rstrip(".")].append(term)
    doubled = [term for group in alike.values() if len(group) > 1 for term in group]
    if not doubled:
        return ()
    return (
        f"{file} has terms that are spelled almost alike ({examples(doubled, 4)}), and each is "
        "tested on its own. If they are one term, spell them the same.",
    )


def go_catalogue(
    obo: str | Path,
    path: str | Path,
    namespaces: tuple[str, ...],
    analysed: GeneIndex,
    encoding: str | None,
) -> Catalogue:
    """The propagated terms of the taxon that has most of the analysed genes."""
    ontology, file = read_obo(obo), file_name(path)
    by_taxon = read_annotations(path, analysed, encoding)
    taxon = max(by_taxon, key=lambda taxon: _fit(by_taxon[taxon], analysed))
    annotations = by_taxon[taxon]

    positions = ontology.positions
    pairs = [(row, entry) for term, entry in annotations.pairs for row in positions.get(term, ())]
    direct = incidence(pairs, (len(ontology.terms), len(annotations.entries)))
    terms = pd.DataFrame(
        {"term": ontology.terms, "name": ontology.names, "namespace": ontology.namespaces}
    )
    # Only GO's own three can be deselected, so another ontology's terms all stay.
    kept = np.flatnonzero(~terms["namespace"].isin(set(NAMESPACES) - set(namespaces)))

    uses = Counter(term for term, _ in annotations.pairs)
    unknown = {term: count for term, count in uses.items() if term not in positions}
    obsolete = sum(count for term, count in uses.items() if positions.get(term) == ())
    unknown_share = sum(unknown.values()) / max(uses.total(), 1)
    mismatch = (
        f"{file_name(obo)} lacks the terms of {unknown_share:.0%} of the annotations in {file} "
        f"({examples(unknown, 3)}). Use a whole ontology, of the same release or a later one."
    )
    if unknown_share > MOST_UNKNOWN_TERMS:
        raise InputError(mismatch)
    date = annotation_date(path, encoding)
    decisions = [
        f"Gene Ontology {ontology.release}{date and f', annotations of {date}'}: "
        "propagated over is_a and part_of. Skipped "
        f"{annotations.skipped:,} NOT or ND annotations, {obsolete:,} to obsolete terms and "
        f"{sum(unknown.values()):,} to unknown terms."
    ]
    if len(by_taxon) > 1:
        decisions.append(f"{file} covers {len(by_taxon):,} taxa: taxon {taxon} matches most genes.")
    return Catalogue(
        file=file,
        source="GO",
        terms=terms.iloc[kept],
        entries=annotations.entries,
        members=ontology.propagate(direct)[kept],
        genes_in_file=len(annotations.entries) + annotations.unlisted,
        decisions=tuple(decisions),
        warnings=(mismatch,) if unknown_share > MANY_UNKNOWN_TERMS else (),
    )


def _fit(annotations: Annotations, analysed: GeneIndex) -> tuple[int, int]:
    matched = sum(
        analysed.has_any(map(canonical, entry.ids + entry.synonyms))
        for entry in annotations.entries
    )
    return matched, len(annotations.entries) + annotations.unlisted
