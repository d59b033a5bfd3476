"""Submodules: small tight sets, such as regulons and protein complexes.

Genes are compared after whitening, which gives a faint factor the same say as a broad one. They
are joined by average linkage along the network's edges, and the best branches of that tree are
kept. No random number is involved, and the sets are not confined to modules.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from genefactor.posterior.blockwise import row_dots
from genefactor.posterior.draws import LowRank
from genefactor.posterior.tiles import Tiles
from genefactor.stages.network.communities import adjacency, by_size, members
from genefactor.stages.network.similarity import damping

MIN_SIZE = 5
# What the factors leave unexplained counts this much. It reveals sets too small for a factor,
# and it keeps whitening from inflating a spare factor into a likeness between genes.
_RESIDUAL_WEIGHT = 0.025
_LOOSEST = 0.3  # the mean similarity within a set, at which it is worth nothing
_LEAST_WORTH = 0.0175
# Of the selection cost: about what the best subsets of simulated one-factor modules reach.
_CHANCE = 0.4
_JUDGED_SIZE = 25  # a larger set is judged like so many of its genes
_WEAKEST_LINK = _LOOSEST / 2  # the tree grows no further


@dataclass(frozen=True)
class _Level:
    """The clusters after a round of merging. Each is named after one of its genes."""

    cluster: np.ndarray  # of each gene
    kept: np.ndarray  # the clusters that have just grown,
    absorbed: np.ndarray  # those that joined them,
    between: np.ndarray  # and the sum of the similarities between the two


def tight_sets(model: LowRank, pairs: np.ndarray, pearson: np.ndarray) -> np.ndarray:
    """Each gene's set, 1 for the largest and 0 for none. `pairs` (2, m) are the edges."""
    loadings = np.ascontiguousarray(model.loadings)
    whitened = loadings @ damping(loadings, 1)
    leverage = (whitened**2).sum(axis=1) + _RESIDUAL_WEIGHT * model.noise
    length = np.sqrt(leverage)
    a, b = pairs.astype(np.int64)
    residual = pearson - row_dots(loadings, loadings, a, b)
    extra = _RESIDUAL_WEIGHT * residual / length[a] / length[b]
    return _best_branches(_average_linkage(whitened / length[:, None], a, b, extra), leverage)


def beyond_chance(labels: np.ndarray, pairs: np.ndarray, tiles: Tiles) -> np.ndarray:
    """The labels of the sets whose genes share more than they do with the genes around them.

    Any large module has subsets that correlate a little more by chance. So the mean of a set's
    outside neighbours is regressed out, and the correlation that remains within the set must have
    a log likelihood ratio above the cost of picking the set.
    """
    if not labels.any():
        return labels
    inside, dof = members(labels)[:, 1:], tiles.expression.dof
    reach = adjacency(len(labels), pairs, np.ones(pairs.shape[1], np.float32)) @ inside
    both = sparse.hstack([inside, reach - reach * inside], format="csr")
    products = np.zeros((3, inside.shape[1]))
    for band in tiles.bands:
        own, around = np.hsplit(tiles.project(band, both).astype(np.float64), 2)
        products += np.sum([own * own, own * around, around * around], axis=1) / dof
    size, explained = inside.sum(axis=0), products[1] ** 2 / np.maximum(products[2], 1e-12)
    inflation = (products[0] - explained) / np.maximum(size - explained / size, 1e-6)
    rho = np.clip((inflation - 1) / (size - 1), 0, 1 - 1e-6)  # the residuals' mean correlation
    size = np.minimum(size, _JUDGED_SIZE)
    log_ratio = -dof / 2 * (np.log1p((size - 1) * rho) + (size - 1) * np.log1p(-rho))
    kept = np.append(False, log_ratio > _CHANCE * selection_cost(size, len(labels)))
    return by_size(labels * kept[labels], MIN_SIZE)


def selection_cost(size: np.ndarray, genes: int) -> np.ndarray:
    """A bound on the log of the number of ways to pick a set of that size."""
    return size * (1 + np.log(genes / size))


def _average_linkage(
    vectors: np.ndarray, a: np.ndarray, b: np.ndarray, extra: np.ndarray
) -> Iterator[_Level]:
    """Merge, round by round, the linked clusters that are each other's most similar.

    Two genes' similarity is their vectors' dot product, plus `extra` if they have an edge. So the
    mean between two clusters follows from their sums, and no matrix of all pairs is needed.
    """
    genes = len(vectors)
    sums, sizes, cluster = vectors.copy(), np.ones(genes), np.arange(genes)
    while True:
        total = row_dots(sums, sums, a, b) + extra
        mean = total / (sizes[a] * sizes[b])
        strong = mean > _WEAKEST_LINK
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
        yield _Level(cluster, kept, absorbed, total[mutual])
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


def _best_branches(tree: Iterator[_Level], leverage: np.ndarray) -> np.ndarray:
    """Labels for the disjoint branches whose worth adds up to the most.

    A branch is worth its share of a whitened dimension (1 for all the genes of a factor) times
    its tightness. Cutting up the genes of one factor divides that share and gains nothing.
    """
    genes = len(leverage)
    sizes, within, leverage = np.ones(genes), np.zeros(genes), leverage.astype(np.float64)
    best, labels = np.zeros(genes), np.zeros(genes, np.int64)
    for level in tree:
        kept = level.kept
        for sums in (sizes, within, leverage, best):
            sums[kept] += sums[level.absorbed]
        within[kept] += level.between
        size = sizes[kept]
        similarity = within[kept] / (size * (size - 1) / 2)
        share = leverage[kept] * similarity * (size - 1) / size
        worth = share * (similarity - _LOOSEST) - _LEAST_WORTH
        better = (size >= MIN_SIZE) & (worth > best[kept])
        best[kept[better]] = worth[better]
        chosen = np.isin(level.cluster, kept[better])
        labels[chosen] = level.cluster[chosen] + 1
    return by_size(labels, MIN_SIZE)
