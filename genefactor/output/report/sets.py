"""What a page holds about genes, edges and gene sets, of a run or of a consensus."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.gene_sets import GeneSets
from genefactor.output.content import MOST_TERMS, strongest_edges
from genefactor.output.report.rendering import correlation_codes
from genefactor.significance import SIGNIFICANT
from genefactor.stages.network.positions import along_genome

MOST_DRAWN = 200  # sets of each kind
_NETWORK_GENES = 16
_MOST_SEARCHED_TERMS = 10_000
_MOST_PER_GENE = 30
_FEWEST_PER_GENE = 3
_MOST_IN_ALL = 300_000
_BYTES_EACH = 11  # four numbers of two bytes, in Base64

Ends = tuple[np.ndarray, np.ndarray]  # the rows of each edge's two genes


def member_table(sets: GeneSets, genes: pd.DataFrame) -> pd.DataFrame:
    """`set`, `row` (in `genes`) and `weight` of every member: a set's hubs or top genes first."""
    rows, weights = sets.weights.indices, sets.weights.data
    numbers = np.repeat(sets.numbers, sets.sizes)
    rank = genes["hub_rank"].to_numpy()[rows] if sets.kind == "module" else -np.abs(weights)
    table = pd.DataFrame({"set": numbers, "row": rows, "weight": weights.astype(np.float32)})
    return table.iloc[np.lexsort((rank, numbers))]


def first_members(members: pd.DataFrame, count: int) -> list[np.ndarray]:
    """For each drawn set, the rows of its first `count` genes."""
    sizes = np.bincount(members["set"])[1:]
    rows = np.split(members["row"].to_numpy(), np.cumsum(sizes))[:-1]
    return [own[:count] for own in rows[:MOST_DRAWN]]


def correlation_matrix(edges: pd.DataFrame, ends: Ends, size: int) -> sparse.csr_array:
    """Genes x genes, with each edge once."""
    return sparse.csr_array((edges["correlation"].to_numpy(), ends), (size, size))


def hub_correlations(members: pd.DataFrame, matrix: sparse.csr_array) -> list[np.ndarray]:
    """For each drawn set, the square of codes among its first genes, with 0 for no edge."""
    hubs = first_members(members, _NETWORK_GENES)
    if not hubs:
        return []
    a = np.concatenate([np.repeat(rows, len(rows)) for rows in hubs])
    b = np.concatenate([np.tile(rows, len(rows)) for rows in hubs])
    codes = correlation_codes(matrix[a, b] + matrix[b, a])
    return np.split(codes, np.cumsum([len(rows) ** 2 for rows in hubs])[:-1])


def genes_of(
    summary: pd.DataFrame, members: pd.DataFrame, matrix: sparse.csr_array, terms: pd.DataFrame
) -> dict[str, Any]:
    """One kind's sets with their genes, their best distinct terms, and all terms for the search."""
    terms = terms[terms["fdr"] <= SIGNIFICANT].rename(columns={summary.columns[0]: "set"})
    terms = terms.sort_values("p_value", kind="stable").astype({"fold": np.float32})
    searched = terms[["set", "term", "name", "overlap", "term_size", "fold", "fdr"]]
    return {
        "summary": summary,
        "members": members,
        "networks": hub_correlations(members, matrix),
        "topTerms": terms[terms["redundant_with"] == ""].groupby("set").head(MOST_TERMS),
        "terms": searched.head(_MOST_SEARCHED_TERMS),
    }


def packed_neighbors(
    edges: pd.DataFrame, ends: Ends, size: int, room: float = np.inf
) -> dict[str, np.ndarray]:
    """For `size` genes, in about `room` bytes. Gene g has entries `start[g]` to `start[g + 1]`."""
    (a, b), entries = ends, min(_MOST_IN_ALL, room / _BYTES_EACH)
    most = int(np.clip(entries // size, _FEWEST_PER_GENE, _MOST_PER_GENE))
    genes, chosen = strongest_edges(a, b, edges["correlation"].to_numpy(), most)
    packed = {
        "start": np.searchsorted(genes, np.arange(size + 1)),
        "degree": np.bincount(a, minlength=size) + np.bincount(b, minlength=size),
        "gene": a[chosen] + b[chosen] - genes,
    }
    for name in ("correlation", "lower", "upper"):
        packed[name] = correlation_codes(edges[name].to_numpy()[chosen])
    if "source" in edges:
        packed["direct"] = np.flatnonzero((edges["source"] == "direct").to_numpy()[chosen])
    return packed


def significant_regulators(regulators: pd.DataFrame) -> pd.DataFrame:
    """The best few of each set."""
    return regulators[regulators["fdr"] <= SIGNIFICANT].groupby(["kind", "set"]).head(MOST_TERMS)


def genome(positions: pd.DataFrame) -> dict[str, Any]:
    """Each gene's rank along the genome, or -1, and the rank at which each chromosome ends."""
    order, places = along_genome(positions), np.full(len(positions), -1)
    places[order] = np.arange(len(order))
    ends = positions.iloc[order].groupby("chromosome", sort=False, observed=True).size().cumsum()
    return {"places": places, "chromosomes": pd.DataFrame({"name": ends.index, "end": ends})}
