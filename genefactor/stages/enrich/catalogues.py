"""A file of gene sets, or an ontology with its annotations, as terms and their genes."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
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
    text_lines,
)
from genefactor.names import file_name
from genefactor.stages.enrich.options import NAMESPACES

MANY_UNKNOWN_TERMS = 0.02  # of the annotations: the two files are then of different releases
MOST_UNKNOWN_TERMS = 0.5
MOST_ABSENT_PARENTS = 10  # an excerpt may lack a few; a file that was cut short lacks many

_TAGS = frozenset(
    {"id", "name", "namespace", "is_a", "relationship", "alt_id", "is_obsolete", "replaced_by"}
    | {"data-version", "default-namespace"}
)
_REMEDY = "Give --obo the ontology's release file, go-basic.obo or go.obo, plain or compressed."

Stanza = dict[str, list[str]]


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
    # A description that many sets share, such as "KEGG" or "desc", names none of them.
    uses, most = Counter(each.name for each in sets), 1 + (len(sets) > 2)
    terms = [(each.term, each.name if uses[each.name] <= most else each.term, "") for each in sets]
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


def incidence(pairs: ArrayLike, shape: tuple[int, int]) -> sparse.csr_array:
    """True at each (row, column). Sums and products of such matrices stay boolean."""
    rows, columns = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=shape)


@dataclass(frozen=True)
class Ontology:
    """The terms in use. Obsolete ones live on only in `positions`."""

    release: str
    terms: list[str]
    names: list[str]
    namespaces: list[str]
    children: sparse.csr_array  # terms x terms: row i holds what is_a or is part_of term i
    # Every id in the file -> the terms that it stands for: none if obsolete and not replaced.
    positions: dict[str, tuple[int, ...]]

    def propagate(self, direct: sparse.csr_array) -> sparse.csr_array:
        """Give each term (row) the genes of all its descendants. Ends even if there is a cycle."""
        reached = new = direct
        while new.nnz:
            new = (self.children @ new) > reached
            reached = reached + new
        return reached


def read_obo(path: str | Path) -> Ontology:
    header, *stanzas = _stanzas(path)
    if not stanzas:
        raise InputError(f"{path} is not an OBO file: it has no [Term].\n{_REMEDY}")
    by_id: dict[str, Stanza] = {}
    for stanza in stanzas:
        if not _ids(stanza, "id"):
            raise InputError(f"{path} has a [Term] with no id, so it is damaged.\n{_REMEDY}")
        merged = by_id.setdefault(_ids(stanza, "id")[0], stanza)
        if merged is not stanza:  # the format lets a term be described in several stanzas
            for tag, values in stanza.items():
                merged[tag] += values

    live = {term: stanza for term, stanza in by_id.items() if not _is_obsolete(stanza)}
    positions = _positions(by_id, list(live))
    links = []
    absent: dict[str, None] = {}
    for child, stanza in enumerate(live.values()):
        for parent in _parents(stanza):
            links += [(position, child) for position in positions.get(parent, ())]
            if parent not in positions and parent.startswith("GO:"):
                absent[parent] = None
    if len(absent) > MOST_ABSENT_PARENTS:
        raise InputError(
            f"{path} is cut short: it lacks {len(absent):,} terms that it names as parents "
            f"({examples(absent, 3)}).\nDownload it again."
        )
    default = _ids(header, "default-namespace") or [""]
    return Ontology(
        release=(_ids(header, "data-version") or ["undated"])[0].removeprefix("releases/"),
        terms=list(live),
        names=[_text((stanza["name"] or [term])[0]) for term, stanza in live.items()],
        namespaces=[(_ids(stanza, "namespace") or default)[0] for stanza in live.values()],
        children=incidence(links, (len(live), len(live))),
        positions=positions,
    )


def _stanzas(path: str | Path) -> Iterator[Stanza]:
    """The header, then each [Term]."""
    stanza: Stanza = defaultdict(list)
    is_wanted = True
    for line in text_lines(path):
        tag, _, value = line.strip().partition(":")
        if tag in _TAGS:
            stanza[tag].append(value.strip())
        elif tag.startswith("["):
            if is_wanted:
                yield stanza
            stanza, is_wanted = defaultdict(list), tag.startswith("[Term]")
    if is_wanted:
        yield stanza


def _ids(stanza: Stanza, tag: str) -> list[str]:
    """The tag's values, without the comments and modifiers that may follow them."""
    return [value.split(maxsplit=1)[0] for value in stanza.get(tag, ()) if value]


def _text(value: str) -> str:
    return re.sub(r"\\(.)", r"\1", value.partition(" ! ")[0]).strip()


def _is_obsolete(stanza: Stanza) -> bool:
    return any(flag.lower() == "true" for flag in _ids(stanza, "is_obsolete"))


def _parents(stanza: Stanza) -> list[str]:
    relations = (value.split() for value in stanza.get("relationship", ()))
    wholes = [words[1] for words in relations if len(words) > 1 and words[0] == "part_of"]
    return _ids(stanza, "is_a") + wholes


def _positions(by_id: dict[str, Stanza], live: list[str]) -> dict[str, tuple[int, ...]]:
    """Follow alt_id and replaced_by, through any number of steps, to terms in use."""
    index = {term: row for row, term in enumerate(live)}
    successors: dict[str, list[str]] = defaultdict(list)
    for term, stanza in by_id.items():
        successors[term] += _ids(stanza, "replaced_by")
        for alternative in _ids(stanza, "alt_id"):
            successors[alternative].append(term)

    def reached(term: str, seen: set[str]) -> set[int]:
        if term in index:
            return {index[term]}
        later = set(successors.get(term, ())) - seen
        return {row for each in later for row in reached(each, seen | later)}

    return {term: tuple(sorted(reached(term, set()))) for term in successors}
