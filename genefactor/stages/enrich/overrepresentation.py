"""Hypergeometric tests of gene sets against terms and regulators, and the sets' labels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.gene_sets import KINDS, GeneSets
from genefactor.significance import SIGNIFICANT, benjamini_hochberg, upper_tail
from genefactor.stages.enrich.collection import Collection, Source
from genefactor.stages.enrich.ontology import incidence
from genefactor.stages.network.positions import along_genome, has_chromosomes
from genefactor.tables import SET, Column, Table, for_each_kind

MOST_ROWS = 50_000
LABEL_TERMS = 3
TANDEM = 5  # genes that are no more than so many analysed genes apart are one cluster

_COLUMNS = (
    Column("term", str, "The term's id; a set's rows are sorted by p-value"),
    Column("name", str, "Its name"),
    Column("overlap", int, "Genes in both the set and the term"),
    Column("module_size", int, "Genes of the set within the background"),
    Column("term_size", int, "Likewise of the term"),
    Column("background_size", int, "The analysed genes that the source annotates"),
    Column("fold", float, "`overlap` over its expectation"),
    Column("p_value", float, "Hypergeometric"),
    Column("fdr", float, "Benjamini-Hochberg over all pairs of set and term, listed or not"),
    Column("genes", str, "The shared genes, separated by commas"),
    Column("namespace", str, "GO's namespace"),
    Column("source", str, "`GO`, or the file's name"),
    Column("redundant_with", str, "A better significant term that holds over half of `genes`"),
)
_TYPES = {column.name: object if column.type is str else column.type for column in _COLUMNS}
TABLES = for_each_kind(
    Table(
        "enrichment",
        "enrichment.tsv",
        "Pair of {kind} and term",
        (
            Column(SET, int, "The set's number"),
            *_COLUMNS,
            Column("symbols", str, "`genes` by symbol, where known", optional=True),
        ),
        part="table",
        if_empty=False,
    )
)


REGULATORS = Table(
    "regulators",
    "regulators.tsv",
    "Pair of set and regulator",
    (
        Column("kind", str, "`module`, `submodule` or `program`"),
        Column("set", int, "The set's number; its rows are sorted by p-value"),
        Column("regulator", str, "As the file names it"),
        Column("overlap", int, "Its targets in the set"),
        *(column for column in _COLUMNS if column.name in ("fold", "p_value")),
        Column("fdr", float, "Benjamini-Hochberg over all pairs of this kind, listed or not"),
        Column("correlation", float, "Of the regulator's own expression with the set's score"),
    ),
    part="regulators",
    if_empty=False,
)


@dataclass(frozen=True)
class Enrichment:
    """The first column of both tables numbers the sets, and is named after their kind."""

    table: pd.DataFrame  # by set, best term first
    labels: pd.DataFrame  # `label`, for every set
    decisions: tuple[str, ...] = ()


def enrich(
    collection: Collection,
    sets: GeneSets,
    order: np.ndarray | None = None,
    *,
    most_rows: int = MOST_ROWS,
) -> Enrichment:
    """Test each set against each term. The sets' genes are the collection's, in its order.

    `order` is as from `genome_order`. The FDR counts every pair of set and term. The table lists
    those that share a gene or, if they number over `most_rows`, those with p <= 0.05.
    """
    kind, members = sets.kind, sparse.csr_array(sets.rising.members.T, dtype=bool)
    labels = pd.DataFrame({kind: sets.numbers, "label": np.full(len(sets), "", object)})
    terms = sum(len(source.terms) for source in collection.sources)
    if not (terms and members.nnz):
        return Enrichment(TABLES[KINDS.index(kind)].empty(), labels)

    table = _tests(collection.sources, members, most_rows)
    shared = _shared_genes(table, collection, members)
    hits = table[table["fdr"] <= SIGNIFICANT]
    table["genes"] = _joined(shared, collection.genes)
    table["redundant_with"] = _redundancy(hits, shared).reindex(table.index, fill_value="")
    best = _own_evidence(hits, shared, order, SIGNIFICANT / terms)
    for number, names in best[_redundancy(best, shared) == ""].groupby("set")["name"]:
        labels.loc[number - 1, "label"] = "; ".join(names.unique()[:LABEL_TERMS])
    table = table[["set", *_TYPES]].astype(_TYPES).rename(columns={"set": kind})
    if collection.symbols is not None:
        names = zip(collection.symbols, collection.genes, strict=True)
        table["symbols"] = _joined(shared, [symbol or gene for symbol, gene in names])
    decision = (
        f"{len(hits):,} pairs of {kind} and term pass FDR {SIGNIFICANT}, and the terms label "
        f"{best['set'].nunique():,} of {len(sets):,} {kind}s."
    )
    return Enrichment(table, labels, (decision,))


def regulator_table(
    regulators: Source, sets: GeneSets, correlate: Callable[[np.ndarray], np.ndarray]
) -> pd.DataFrame:
    """The rows of regulators.tsv. `correlate` gives some genes' correlations with each score."""
    members = sparse.csr_array(sets.rising.members.T, dtype=bool)
    if not (len(regulators.terms) and members.nnz):
        return REGULATORS.empty()
    table = _tests((regulators,), members, MOST_ROWS)
    known = table[table["gene"] >= 0]
    genes, rows = np.unique(known["gene"], return_inverse=True)
    correlation = pd.Series(correlate(genes)[rows, known["set"] - 1], known.index, float)
    table = table.assign(kind=sets.kind, regulator=table["term"], correlation=correlation)
    return table[[column.name for column in REGULATORS.columns]]


def genome_order(positions: pd.DataFrame | None) -> np.ndarray | None:
    """A number for each gene, within `TANDEM` of its neighbours'; NaN where it is not placed.

    None for a genome of one chromosome: a bacterium's neighbours are operons, with one function.
    """
    if positions is None or not has_chromosomes(positions):
        return None
    rows, places = along_genome(positions), np.full(len(positions), np.nan)
    chromosomes = pd.factorize(positions["chromosome"].to_numpy()[rows])[0]
    places[rows] = np.arange(len(rows)) + len(positions) * chromosomes
    return places


def _tests(sources: tuple[Source, ...], members: sparse.csr_array, most_rows: int) -> pd.DataFrame:
    """The pairs to list, by set and best first, with the columns of their terms."""
    if members.shape[1] != len(sources[0].places):
        raise ValueError(f"The sets cover {members.shape[1]} genes, not {len(sources[0].places)}")
    tests = np.count_nonzero(np.diff(members.indptr)) * sum(len(each.terms) for each in sources)
    parts = [_overlaps(source, members) for source in sources]
    table = pd.concat(parts, keys=range(len(parts)), names=["origin", None]).reset_index(level=0)
    table["fdr"] = benjamini_hochberg(table["p_value"].to_numpy(), int(tests))
    if len(table) > most_rows:
        table = table[table["p_value"] <= SIGNIFICANT]
    terms = pd.concat([source.terms for source in sources], keys=range(len(parts)))
    table = table.join(terms, on=["origin", "row"])
    return table.sort_values(["set", "p_value", "term_size", "term", "origin"], ignore_index=True)


def _overlaps(source: Source, members: sparse.csr_array) -> pd.DataFrame:
    """A row for each pair of set and term that share a gene."""
    background = source.members.shape[1]
    placed = np.flatnonzero(source.places >= 0)
    pairs = np.column_stack([placed, source.places[placed]])
    in_set = (members @ incidence(pairs, (len(source.places), background))).astype(np.int32)
    counts = (source.members.astype(np.int32) @ in_set.T).tocoo()
    set_size = np.diff(in_set.indptr)[counts.col].astype(np.int64)
    term_size = np.diff(source.members.indptr)[counts.row].astype(np.int64)
    columns = {
        "row": counts.row,
        "set": counts.col.astype(np.int64) + 1,
        "overlap": counts.data,
        "module_size": set_size,
        "term_size": term_size,
        "background_size": background,
        "fold": counts.data / set_size * background / term_size,
        "p_value": upper_tail(counts.data, set_size, term_size, background),
    }
    return pd.DataFrame(columns)


def _shared_genes(
    table: pd.DataFrame, collection: Collection, members: sparse.csr_array
) -> list[list[int]]:
    """The genes behind each row, sorted by id, with one for each place in the background."""
    rank = np.argsort(np.argsort(collection.genes))
    by_place = [source.members.tocsc() for source in collection.sources]
    shared: list[list[int]] = [[] for _ in range(len(table))]
    term_rows = table["row"].to_numpy()
    for (origin, number), rows in table.groupby(["origin", "set"]).indices.items():
        places = collection.sources[origin].places
        genes = members[[number - 1]].indices
        genes = genes[places[genes] >= 0]
        genes = genes[np.argsort(rank[genes])]
        genes = genes[np.sort(np.unique(places[genes], return_index=True)[1])]
        held = by_place[origin][:, places[genes]].tocsr()[term_rows[rows]]
        flat = genes[held.indices].tolist()
        for row, (start, stop) in zip(rows.tolist(), pairwise(held.indptr.tolist()), strict=True):
            shared[row] = flat[start:stop]
    return shared


def _joined(shared: list[list[int]], names: list[str]) -> list[str]:
    return [",".join([names[gene] for gene in genes]) for genes in shared]


def _redundancy(hits: pd.DataFrame, shared: list[list[int]]) -> pd.Series:
    """For each term, the first earlier one, not itself redundant, with over half of its genes."""
    redundant_with, kept = [], dict[int, list[tuple[str, set[int]]]]()
    for row, number, term in zip(hits.index, hits["set"], hits["term"], strict=True):
        genes, earlier = set(shared[row]), kept.setdefault(number, [])
        better = next((name for name, its in earlier if 2 * len(genes & its) > len(genes)), "")
        redundant_with.append(better)
        if not better:
            earlier.append((term, genes))
    return pd.Series(redundant_with, hits.index, object)


def _own_evidence(
    hits: pd.DataFrame, shared: list[list[int]], order: np.ndarray | None, bar: float
) -> pd.DataFrame:
    """The terms with a p-value within `bar` when each tandem cluster counts as one gene.

    Copies of a gene lie side by side and share its terms, so they enter a region's set together.
    """
    hits = hits[hits["p_value"] <= bar].copy()
    for background, rows in hits.groupby("background_size") if order is not None else ():
        surplus = [(np.diff(np.sort(order[shared[row]])) <= TANDEM).sum() for row in rows.index]
        sizes = rows[["overlap", "module_size", "term_size"]].to_numpy().T - surplus
        hits.loc[rows.index, "p_value"] = upper_tail(*sizes, background)
    return hits[hits["p_value"] <= bar].sort_values(["set", "p_value"], kind="stable")
