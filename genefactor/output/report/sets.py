"""What a page holds about genes and about any kind of gene set, of a run or of a consensus."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.gene_sets import GeneSets
from genefactor.output.report.neighbors import Ends
from genefactor.output.report.packing import correlation_codes
from genefactor.significance import SIGNIFICANT

MOST_DRAWN = 200  # sets of each kind
_NETWORK_GENES = 16
_TOP_TERMS = 6
_MOST_SEARCHED_TERMS = 10_000


def member_table(sets: GeneSets, genes: pd.DataFrame) -> pd.DataFrame:
    """`set`, `row` (in `genes`) and `weight` of every member: a set's hubs or top genes first."""
    rows, weights = sets.weights.indices, sets.weights.data
    numbers = np.repeat(sets.numbers, sets.sizes)
    rank = genes["hub_rank"].to_numpy()[rows] if sets.kind == "module" else -weights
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


def significant_terms(enrichment: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Best first, with `set` for the set's number."""
    table = enrichment[enrichment["fdr"] <= SIGNIFICANT].rename(columns={kind: "set"})
    return table.sort_values("p_value", kind="stable")


def term_tables(enrichment: pd.DataFrame, kind: str) -> dict[str, Any]:
    """Each set's best distinct terms with their genes, and all significant ones for the search."""
    table = significant_terms(enrichment, kind).astype({"fold": np.float32})
    table["name"] = table["name"].where(table["name"] != "", table["term"])
    columns = ["set", "term", "name", "overlap", "term_size", "fold", "fdr"]
    best = table[table["redundant_with"].fillna("") == ""].groupby("set").head(_TOP_TERMS)
    return {
        "topTerms": best[columns].assign(genes=best.get("symbols", best["genes"])),
        "terms": table[columns].head(_MOST_SEARCHED_TERMS),
    }
