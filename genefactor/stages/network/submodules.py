"""Submodules: small tight sets, such as regulons and protein complexes.

Genes are compared after whitening, which gives a faint factor the same say as a broad one. They
are joined by average linkage along the network's edges, and the best branches of that tree are
kept. No random number is involved, and the sets are not confined to modules.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from genefactor.posterior.draws import LowRank
from genefactor.posterior.tiles import Tiles, row_dots
from genefactor.stages.network.communities import adjacency, by_size, members
from genefactor.stages.network.similarity import damping

MIN_SIZE = 5
# What the factors leave unexplained counts this much. It reveals sets too small for a factor,
# and it keeps whitening from inflating a spare factor into a likeness between genes.
_RESIDUAL_WEIGHT = 0.025
_LOOSEST = 0.27  # the mean similarity within a set, at which it is worth nothing
_LEAST_WORTH = 0.0175
# Of the selection cost: about what the best subsets of simulated one-factor modules reach.
_CHANCE = 0.4
_JUDGED_SIZE = 25  # a larger set is judged like so many of its genes
_NEARLY_AS_CLOSE = 0.8  # a gene's similarity to a set, as a share of that within the set


@dataclass(frozen=True)
class Merges:
    """One round of merging. Each cluster is named after one of its genes."""

    kept: np.ndarray  # the clusters that grew
    absorbed: np.ndarray  # the cluster that joined each of them
    between: np.ndarray  # the sum of the similarities between the two
    cluster: np.ndarray  # of each gene, after the round


def find_submodules(
    model: LowRank, pairs: np.ndarray, pearson: np.ndarray, tiles: Tiles
) -> np.ndarray:
    """Each gene's set, 1 for the largest and 0 for none. `pairs` (2, m) are the edges."""
    pairs, pearson = pairs[:, pearson > 0].astype(np.int64), pearson[pearson > 0]
    loadings = np.ascontiguousarray(model.loadings)
    whitened = loadings @ damping(loadings, 1)
    leverage = (whitened**2).sum(axis=1) + _RESIDUAL_WEIGHT * model.noise
    length = np.sqrt(leverage)
    # Two genes' similarity is their vectors' dot product, plus `extra` if they have an edge.
    vectors = whitened / length[:, None]
    residual = pearson - row_dots(loadings, loadings, pairs[0], pairs[1])
    extra = _RESIDUAL_WEIGHT * residual / length[pairs].prod(axis=0)

    labels = _best_branches(average_linkage(vectors, pairs, extra, _LOOSEST / 2), leverage)
    links = adjacency(len(labels), pairs, np.ones_like(extra))
    labels = _beyond_chance(labels, links, tiles)
    return _join_close_genes(labels, vectors, links, adjacency(len(labels), pairs, extra))


def selection_cost(size: np.ndarray, genes: int) -> np.ndarray:
    """A bound on the log of the number of ways to pick a set of that size."""
    return size * (1 + np.log(genes / size))


def _best_branches(tree: Iterator[Merges], leverage: np.ndarray) -> np.ndarray:
    """Labels for the disjoint branches whose worth adds up to the most.

    A branch is worth its share of a whitened dimension (1 for all the genes of a factor) times
    its tightness. Cutting up the genes of one factor divides that share and gains nothing.
    """
    genes = len(leverage)
    sizes, within, leverage = np.ones(genes), np.zeros(genes), leverage.astype(np.float64)
    best, labels = np.zeros(genes), np.zeros(genes, np.int64)
    for merges in tree:
        kept = merges.kept
        for sums in (sizes, within, leverage, best):
            sums[kept] += sums[merges.absorbed]
        within[kept] += merges.between
        size = sizes[kept]
        similarity = within[kept] / (size * (size - 1) / 2)
        share = leverage[kept] * similarity * (size - 1) / size
        worth = share * (similarity - _LOOSEST) - _LEAST_WORTH
        better = (size >= MIN_SIZE) & (worth > best[kept])
        best[kept[better]] = worth[better]
        chosen = np.isin(merges.cluster, kept[better])
        labels[chosen] = merges.cluster[chosen] + 1
    return by_size(labels, MIN_SIZE)


def _beyond_chance(labels: np.ndarray, links: sparse.csr_array, tiles: Tiles) -> np.ndarray:
    """The labels of the sets whose genes share more than they do with the genes around them.

    Any large module has subsets that correlate a little more by chance. So the mean of a set's
    outside neighbours is regressed out, and the correlation that remains within the set must have
    a log likelihood ratio above the cost of picking the set.
    """
    if not labels.any():
        return labels
    inside, dof = members(labels)[:, 1:], tiles.expression.dof
    reach = links @ inside
    both = sparse.hstack([inside, reach - reach * inside], format="csr")
    products, rows = np.zeros((3, inside.shape[1])), tiles.condensed
    for band in rows.bands:
        own, around = np.hsplit(rows.project(band, both).astype(np.float64), 2)
        products += np.sum([own * own, own * around, around * around], axis=1) / dof
    own_variance, covariance, around_variance = products
    size, explained = inside.sum(axis=0), covariance**2 / np.maximum(around_variance, 1e-12)
    # The variance of the residuals' sum, over what it would be if they were independent.
    inflation = (own_variance - explained) / np.maximum(size - explained / size, 1e-6)
    rho = np.clip((inflation - 1) / (size - 1), 0, 1 - 1e-6)  # the residuals' mean correlation
    size = np.minimum(size, _JUDGED_SIZE)
    log_ratio = -dof / 2 * (np.log1p((size - 1) * rho) + (size - 1) * np.log1p(-rho))
    kept = np.append(False, log_ratio > _CHANCE * selection_cost(size, len(labels)))
    return by_size(labels * kept[labels], MIN_SIZE)


def _join_close_genes(
    labels: np.ndarray, vectors: np.ndarray, links: sparse.csr_array, extra: sparse.csr_array
) -> np.ndarray:
    """Put each gene in the closest linked set to which it is nearly as close as its members are.

    A tree never undoes a merge, so it strands a gene that first paired with an outsider.
    """
    if not labels.any():
        return labels
    inside, sizes = members(labels), np.bincount(labels)
    genes, sets = np.array((links @ inside + inside).nonzero(), np.int64)
    genes, sets = genes[sets > 0], sets[sets > 0]
    is_member = labels[genes] == sets
    total = row_dots(vectors, inside.T @ vectors, genes, sets) + (extra @ inside)[genes, sets]
    with_itself = is_member * np.square(vectors).sum(axis=1)[genes]
    similarity = (total - with_itself) / (sizes[sets] - is_member)
    within = np.bincount(sets, similarity * is_member)[sets] / sizes[sets]
    close = np.flatnonzero(similarity > _NEARLY_AS_CLOSE * within)
    close = close[np.argsort(-similarity[close], kind="stable")]
    joining, closest = np.unique(genes[close], return_index=True)
    labels = labels.copy()
    labels[joining] = sets[close[closest]]
    return by_size(labels, MIN_SIZE)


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
