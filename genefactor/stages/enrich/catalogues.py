"""A GMT file, or an ontology with its annotations, as terms and the entries that they hold."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, examples
from genefactor.inputs import read_gmt
from genefactor.settings import NAMESPACES
from genefactor.stages.enrich.annotations import Annotations, read_annotations
from genefactor.stages.enrich.identifiers import Entry, canonical
from genefactor.stages.enrich.incidence import incidence
from genefactor.stages.enrich.ontology import read_obo

MANY_UNKNOWN_TERMS = 0.02  # of the annotations: the two files are then of different releases
MOST_UNKNOWN_TERMS = 0.5


@dataclass(frozen=True)
class Catalogue:
    """Gene sets in the ids of their source."""

    path: Path  # the file whose gene ids must match
    source: str
    terms: pd.DataFrame  # term, name, namespace
    entries: list[Entry]
    members: sparse.csr_array  # terms x entries
    genes_in_file: int
    decisions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def gmt_catalogue(path: Path) -> Catalogue:
    sets = read_gmt(path)
    columns: dict[str, int] = {}
    pairs = [
        (row, columns.setdefault(gene, len(columns)))
        for row, gene_set in enumerate(sets)
        for gene in gene_set.genes
    ]
    terms = [(gene_set.term, gene_set.name, "") for gene_set in sets]
    return Catalogue(
        path=path,
        source=path.name,
        terms=pd.DataFrame(terms, columns=["term", "name", "namespace"]),
        entries=[Entry((gene,)) for gene in columns],
        members=incidence(pairs, (len(sets), len(columns))),
        genes_in_file=len(columns),
    )


def go_catalogue(
    obo: Path, path: Path, namespaces: tuple[str, ...], wanted: frozenset[str]
) -> Catalogue:
    """The propagated terms of the taxon that has most of the `wanted` ids."""
    ontology = read_obo(obo)
    by_taxon = read_annotations(path, wanted)
    taxon = max(by_taxon, key=lambda taxon: _fit(by_taxon[taxon], wanted))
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
        f"{obo} lacks the terms of {unknown_share:.0%} of the annotations in {path} "
        f"({examples(unknown, 3)}). Use a whole ontology, of the same release or a later one."
    )
    if unknown_share > MOST_UNKNOWN_TERMS:
        raise InputError(mismatch)
    decisions = [
        f"Gene Ontology {ontology.release}: propagated over is_a and part_of. Skipped "
        f"{annotations.skipped:,} NOT or ND annotations, {obsolete:,} to obsolete terms and "
        f"{sum(unknown.values()):,} to unknown terms."
    ]
    if len(by_taxon) > 1:
        decisions.append(
            f"{path.name} covers {len(by_taxon):,} taxa: taxon {taxon} matches most genes."
        )
    return Catalogue(
        path=path,
        source="GO",
        terms=terms.iloc[kept],
        entries=annotations.entries,
        members=ontology.propagate(direct)[kept],
        genes_in_file=len(annotations.entries) + annotations.unlisted,
        decisions=tuple(decisions),
        warnings=(mismatch,) if unknown_share > MANY_UNKNOWN_TERMS else (),
    )


def _fit(annotations: Annotations, wanted: frozenset[str]) -> tuple[int, int]:
    matched = sum(
        not wanted.isdisjoint(map(canonical, entry.names + entry.synonyms))
        for entry in annotations.entries
    )
    return matched, len(annotations.entries) + annotations.unlisted
