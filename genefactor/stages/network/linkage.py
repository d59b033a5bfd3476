"""Average linkage along the edges of a sparse graph, without a matrix of all pairs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from genefactor.posterior.blockwise import row_dots


@dataclass(frozen=True)
class Merges:
    """One round of merging. Each cluster is named after one of its genes."""

    kept: np.ndarray  # the clusters that grew
    absorbed: np.ndarray  # the cluster that joined each of them
    between: np.ndarray  # the sum of the similarities between the two
    cluster: np.ndarray  # of each gene, after the round


def average_linkage(
    vectors: np.ndarray, pairs: np.ndarray, extra: np.ndarray, weakest: float
) -> Iterator[Merges]:
    """Merge, round by round, the linked clusters that are each other's most similar.

    Two genes' similarity is their vectors' dot product, plus `extra` if they are among the edges,
    `pairs` (2, m). So the mean between two clusters follows from their sums. A link whose mean
    falls to `weakest` is dropped.
    """
    genes, (a, b) = len(vectors), pairs.astype(np.int64)
    sums, sizes, cluster = vectors.copy(), np.ones(genes), np.arange(genes)
    while True:
        total = row_dots(sums, sums, a, b) + extra
        mean = total / (sizes[a] * sizes[b])
        strong = mean > weakest
        if not strong.any():
            return
        a, b, extra, total, mean = (values[strong] for values in (a, b, extra, total, mean))
        best = _best_links(genes, a, b, mean)
        mutual = np.flatnonzero(best[a] == best[b])
        kept, absorbed = a[mutual], b[mutual]
        sums[kept] += sums[absorbed]
        sizes[kept] += sizes[absorbed]
        renamed = np.arange(genes)
        renamed[absorbed] = kept
        cluster = renamed[cluster]
        yield Merges(kept, absorbed, total[mutual], cluster)
        a, b = renamed[a], renamed[b]
        ends = np.minimum(a, b)[a != b], np.maximum(a, b)[a != b]
        links = sparse.csr_array((extra[a != b], ends), (genes, genes)).tocoo()  # adds repeats
        a, b, extra = links.row.astype(np.int64), links.col.astype(np.int64), links.data


def _best_links(count: int, a: np.ndarray, b: np.ndarray, similarity: np.ndarray) -> np.ndarray:
    """The index of each cluster's strongest link; of equal ones, the last."""
    strongest, best = np.zeros(count), np.full(count, -1)
    for end in (a, b):
        np.maximum.at(strongest, end, similarity)
    for end in (a, b):
        links = np.flatnonzero(similarity == strongest[end])
        np.maximum.at(best, end[links], links)
    return best
