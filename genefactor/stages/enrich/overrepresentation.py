"""Hypergeometric tests of modules, submodules or programs against every term, and their labels."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.gene_sets import KINDS, GeneSets, SetKind
from genefactor.significance import SIGNIFICANT, benjamini_hochberg, upper_tail
from genefactor.stages.enrich.collection import Collection, Source
from genefactor.stages.enrich.incidence import columns_of, incidence
from genefactor.tables import SET, Column, Table, for_each_kind

MOST_ROWS = 50_000
LABEL_TERMS = 3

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


def empty_table(kind: SetKind = "module") -> pd.DataFrame:
    """The table of a run with nothing to test."""
    return TABLES[KINDS.index(kind)].empty()


@dataclass(frozen=True)
class Enrichment:
    """The first column of both tables numbers the sets, and is named after their kind."""

    table: pd.DataFrame  # by set, best term first
    labels: pd.DataFrame  # `label`, for every set
    decisions: tuple[str, ...]


def enrich(collection: Collection, sets: GeneSets, *, most_rows: int = MOST_ROWS) -> Enrichment:
    """Test each set against each term. The sets' genes are the collection's, in its order.

    The FDR counts every pair of set and term. The table lists those that share a gene or,
    if they number over `most_rows`, those with a p-value of at most 0.05.
    """
    kind, members = sets.kind, sparse.csr_array(sets.rising.members.T, dtype=bool)
    if members.shape[1] != len(collection.genes):
        raise ValueError(f"The sets cover {members.shape[1]} genes, not {len(collection.genes)}")
    tested_sets = np.count_nonzero(np.diff(members.indptr))
    tests = tested_sets * sum(len(source.terms) for source in collection.sources)
    if not tests:
        empty = empty_table(kind)
        return Enrichment(empty, _labels(empty, sets), ())

    parts = [_overlaps(source, members) for source in collection.sources]
    table = pd.concat(parts, keys=range(len(parts)), names=["origin", None]).reset_index(level=0)
    table["fdr"] = benjamini_hochberg(table["p_value"].to_numpy(), int(tests))
    listed = "share a gene"
    if len(table) > most_rows:
        table, listed = table[table["p_value"] <= SIGNIFICANT], f"have p <= {SIGNIFICANT}"
    terms = pd.concat([source.terms for source in collection.sources], keys=range(len(parts)))
    table = table.join(terms, on=["origin", "row"])
    table = table.sort_values(["set", "p_value", "term_size", "term", "origin"], ignore_index=True)

    shared = _shared_genes(table, collection, members)
    table["genes"] = _joined(shared, collection.genes)
    table["redundant_with"] = _redundancy(table, shared)
    table = table[["set", *_TYPES]].astype(_TYPES).rename(columns={"set": kind})
    if collection.symbols is not None:
        names = zip(collection.symbols, collection.genes, strict=True)
        table["symbols"] = _joined(shared, [symbol or gene for symbol, gene in names])

    hits = table[table["fdr"] <= SIGNIFICANT]
    decision = (
        f"Tested {tests:,} pairs of {kind} and term: {len(hits):,} pass FDR {SIGNIFICANT}, in "
        f"{hits[kind].nunique()} of {tested_sets} {kind}s. "
        f"The table lists the {len(table):,} that {listed}."
    )
    return Enrichment(table, _labels(table, sets), (decision,))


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
        genes = columns_of(members, number - 1)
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


def _redundancy(table: pd.DataFrame, shared: list[list[int]]) -> list[str]:
    """For a significant term, the best non-redundant term that holds over half its genes."""
    redundant_with = [""] * len(table)
    kept: dict[int, list[tuple[str, set[int]]]] = {}
    hits = table[table["fdr"] <= SIGNIFICANT]
    for row, number, term in zip(hits.index, hits["set"], hits["term"], strict=True):
        genes = set(shared[row])
        for better, its_genes in kept.setdefault(number, []):
            if 2 * len(genes & its_genes) > len(genes):
                redundant_with[row] = better
                break
        else:
            kept[number].append((term, genes))
    return redundant_with


def _labels(table: pd.DataFrame, sets: GeneSets) -> pd.DataFrame:
    best = table[(table["fdr"] <= SIGNIFICANT) & (table["redundant_with"] == "")]
    labels = {
        number: "; ".join(names.unique()[:LABEL_TERMS])
        for number, names in best.groupby(sets.kind)["name"]
    }
    texts = np.array([labels.get(number, "") for number in sets.numbers], dtype=object)
    return pd.DataFrame({sets.kind: sets.numbers, "label": texts})
