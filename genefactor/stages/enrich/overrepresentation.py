"""Hypergeometric tests of every module against every term, and the modules' labels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from genefactor.settings import SIGNIFICANT
from genefactor.significance import benjamini_hochberg, upper_tail
from genefactor.stages.enrich.collection import Collection, Source
from genefactor.stages.enrich.incidence import columns_of, incidence

MOST_ROWS = 50_000
LABEL_TERMS = 3

_COLUMNS = {
    "module": int, "term": object, "name": object, "overlap": int, "module_size": int,
    "term_size": int, "background_size": int, "fold": float, "p_value": float, "fdr": float,
    "genes": object, "namespace": object, "source": object, "redundant_with": object,
}  # fmt: skip


def empty_table() -> pd.DataFrame:
    """The table of a run with nothing to test."""
    return pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS)


@dataclass(frozen=True)
class Enrichment:
    table: pd.DataFrame  # by module, best term first
    labels: pd.DataFrame  # module, label
    decisions: tuple[str, ...]


def enrich(
    collection: Collection, modules: np.ndarray, *, most_rows: int = MOST_ROWS
) -> Enrichment:
    """Test the modules: `modules` labels each gene of the collection, with 0 for none.

    The FDR counts every pair of module and term. The table lists those that share a gene or,
    if they number over `most_rows`, those with a p-value of at most 0.05.
    """
    modules = np.asarray(modules)
    if modules.shape != (len(collection.genes),):
        raise ValueError(f"{len(collection.genes)} genes need as many labels, not {modules.shape}")
    numbers = np.unique(modules[modules > 0]).astype(np.int64)
    tests = len(numbers) * sum(len(source.terms) for source in collection.sources)
    if not tests:
        empty = empty_table()
        return Enrichment(empty, _labels(empty, numbers), ())

    parts = [_overlaps(source, modules, numbers) for source in collection.sources]
    table = pd.concat(parts, keys=range(len(parts)), names=["origin", None]).reset_index(level=0)
    table["fdr"] = benjamini_hochberg(table["p_value"].to_numpy(), tests)
    listed = "share a gene"
    if len(table) > most_rows:
        table, listed = table[table["p_value"] <= SIGNIFICANT], f"have p <= {SIGNIFICANT}"
    table = table.sort_values(["module", "p_value", "term_size", "term"], ignore_index=True)

    shared = _shared_genes(table, collection, modules)
    table["genes"] = [",".join(collection.genes[gene] for gene in genes) for genes in shared]
    table["redundant_with"] = _redundancy(table, shared)
    table = table[list(_COLUMNS)].astype(_COLUMNS)
    if (symbols := collection.symbols) is not None:
        table["symbols"] = [
            ",".join(symbols[gene] or collection.genes[gene] for gene in genes) for genes in shared
        ]

    hits = table[table["fdr"] <= SIGNIFICANT]
    decision = (
        f"Tested {tests:,} pairs of module and term: {len(hits):,} pass FDR {SIGNIFICANT}, in "
        f"{hits['module'].nunique()} of {len(numbers)} modules. "
        f"The table lists the {len(table):,} that {listed}."
    )
    return Enrichment(table, _labels(table, numbers), (decision,))


def _overlaps(source: Source, modules: np.ndarray, numbers: np.ndarray) -> pd.DataFrame:
    """A row for each pair of module and term that share a gene."""
    background = source.members.shape[1]
    placed = (modules > 0) & (source.places >= 0)
    pairs = zip(source.places[placed], np.searchsorted(numbers, modules[placed]), strict=True)
    in_module = incidence(list(pairs), (background, len(numbers))).astype(np.int32)
    counts = (source.members.astype(np.int32) @ in_module).tocoo()
    module_size = in_module.sum(axis=0)[counts.col].astype(np.int64)
    term_size = np.diff(source.members.indptr)[counts.row].astype(np.int64)
    return source.terms.iloc[counts.row].assign(
        row=counts.row,
        module=numbers[counts.col],
        overlap=counts.data,
        module_size=module_size,
        term_size=term_size,
        background_size=background,
        fold=counts.data / module_size * background / term_size,
        p_value=upper_tail(counts.data, module_size, term_size, background),
    )


def _shared_genes(
    table: pd.DataFrame, collection: Collection, modules: np.ndarray
) -> list[list[int]]:
    """The genes behind each row, sorted by id, with one for each place in the background."""
    by_id = np.argsort(collection.genes)
    rank = np.argsort(by_id)
    shared: list[list[int]] = [[] for _ in range(len(table))]
    term_rows = table["row"].to_numpy()
    for (origin, module), rows in table.groupby(["origin", "module"]).indices.items():
        source = collection.sources[origin]
        genes = np.flatnonzero((modules == module) & (source.places >= 0))
        rank_at = np.full(source.members.shape[1], len(rank))
        np.minimum.at(rank_at, source.places[genes], rank[genes])
        for row in rows:
            ranks = rank_at[columns_of(source.members, term_rows[row])]
            shared[row] = by_id[np.sort(ranks[ranks < len(rank)])].tolist()
    return shared


def _redundancy(table: pd.DataFrame, shared: list[list[int]]) -> list[str]:
    """For a significant term, the best standing term that holds over half its genes, if any."""
    redundant_with = [""] * len(table)
    standing: dict[int, list[tuple[str, set[int]]]] = {}
    hits = table[table["fdr"] <= SIGNIFICANT]
    for row, module, term in zip(hits.index, hits["module"], hits["term"], strict=True):
        genes = set(shared[row])
        for better, its_genes in standing.setdefault(module, []):
            if 2 * len(genes & its_genes) > len(genes):
                redundant_with[row] = better
                break
        else:
            standing[module].append((term, genes))
    return redundant_with


def _labels(table: pd.DataFrame, numbers: np.ndarray) -> pd.DataFrame:
    standing = table[(table["fdr"] <= SIGNIFICANT) & (table["redundant_with"] == "")]
    labels = {
        module: "; ".join(names.unique()[:LABEL_TERMS])
        for module, names in standing.groupby("module")["name"]
    }
    texts = np.array([labels.get(number, "") for number in numbers], dtype=object)
    return pd.DataFrame({"module": numbers, "label": texts})
