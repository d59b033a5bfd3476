"""Choosing the edges: screened by the summary, judged in every draw, cut to the wanted FDR.

The screens work a tile at a time, so no matrix of all pairs is held.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from genefactor.errors import InputError
from genefactor.machine import Budget, slices
from genefactor.model.simd import f32, kernel
from genefactor.posterior.fitted import Fitted
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.similarity import CopyNumber, Geometry, summary_geometry

_LEAST_PROBABILITY = 0.5
_REGIONAL_SHARE = 1 / 3  # of --neighbors
_LEAST_RESPONSE = 0.1  # the share of a gene's variance that copy number explains
_ROWS, _COLUMNS = 1024, 256
_TASK_BYTES = 2**23
_SLACK = 0.95  # the summary only approximates the draws, so the screen's threshold is lower
_BYTES_PER_EDGE = 250  # at the peak of clustering
_MOST_UNCHECKED_NEIGHBORS = 100
MOST_EDGES = 50_000_000


@dataclass(frozen=True)
class Edges:
    """The graph, by stored position."""

    pairs: np.ndarray  # (2, m)
    residual: np.ndarray  # not 0 for a direct pair
    table: pd.DataFrame  # the columns of edges.tsv.gz after the genes, and `weight`


def find_edges(
    fitted: Fitted, settings: NetworkSettings, threshold: float, copy_number: CopyNumber | None
) -> Edges:
    """Each gene's nearest neighbours among the pairs that probably exceed the threshold.

    Where copy number is taken out, a few of the pairs that it joins are edges too, of weight 0:
    submodules and programs find the regions by them.
    """
    genes = fitted.expression.n_genes
    mean = summary_geometry(fitted, settings.measure, copy_number)
    nearest = factor_candidates(mean, settings, threshold, fitted.budget)
    direct = direct_candidates(fitted, settings)
    regional = _regional(fitted, mean, settings, threshold)
    candidates = np.hstack([nearest, direct, regional])
    codes = candidates.min(axis=0) * genes + candidates.max(axis=0)
    codes, which = np.unique(codes, return_inverse=True)
    pairs = np.array(np.divmod(codes, genes))
    found = fitted.estimate(pairs[0], pairs[1], settings.measure)
    table = found.table(threshold, settings.unsigned)
    probability = table["probability"].to_numpy()
    weight = mean.weights(pairs, found.residual, settings.unsigned)

    probable = probability >= _LEAST_PROBABILITY
    if settings.measure == "partial":
        probable &= _beyond_chance(probability, settings.fdr, genes * (genes - 1) / 2)
    is_nearest = probable & (weight > 0)
    is_nearest[is_nearest] = among_nearest(
        pairs[:, is_nearest], weight[is_nearest], settings.neighbors
    )
    is_kept = is_nearest.copy()
    if copy_number:
        is_kept[which[nearest.shape[1] :]] = True
    kept = np.flatnonzero(is_kept & probable)
    kept = kept[within_fdr(probability[kept], settings.fdr)]
    table = table.assign(weight=weight * is_nearest).iloc[kept].reset_index(drop=True)
    return Edges(pairs[:, kept], found.residual[kept], table)


def _regional(
    fitted: Fitted, free: Geometry, settings: NetworkSettings, threshold: float
) -> np.ndarray:
    """Pairs (2, m) that are near with copy number left in, among the genes that respond to it."""
    if free.chromosome is None:
        return np.empty((2, 0), np.int64)
    plain = summary_geometry(fitted, settings.measure, None)
    if not settings.neighbors:
        return factor_candidates(plain, settings, threshold, fitted.budget)
    unexplained = [1 - np.square(each.loadings).sum(axis=1) for each in (plain, free)]
    responding = np.flatnonzero(unexplained[0] < (1 - _LEAST_RESPONSE) * unexplained[1])
    count = math.ceil(min(settings.neighbors, len(responding) + 1) * _REGIONAL_SHARE)
    chromosomes = [responding[free.chromosome[responding] == c] for c in np.unique(free.chromosome)]
    found = fitted.budget.map(
        lambda own: _nearest(count, plain, own, threshold, settings.unsigned, own), chromosomes
    )
    return np.hstack(list(found))


def _beyond_chance(probability: np.ndarray, fdr: float, tests: float) -> np.ndarray:
    """Benjamini and Hochberg's discoveries among all `tests`, of which these are the best.

    The threshold of a partial correlation is so near 0 that a gene with no partner would pass it by
    chance, and the prior gives no weight to exactly 0.
    """
    tails = np.sort(1 - probability)
    passing = tails[tails <= fdr * np.arange(1, len(tails) + 1) / tests]
    return np.asarray(1 - probability <= passing.max(initial=-1))


def within_fdr(probability: np.ndarray, fdr: float) -> np.ndarray:
    """The most probable edges, for as long as the expected share of false ones is within `fdr`."""
    order = np.argsort(-probability, kind="stable")
    false = np.cumsum(1 - probability[order].astype(np.float64))
    return np.sort(order[false <= fdr * np.arange(1, len(order) + 1)])


def factor_candidates(
    geometry: Geometry, settings: NetworkSettings, threshold: float, budget: Budget
) -> np.ndarray:
    """Pairs (2, m) beyond the threshold: each gene's most similar, or with no limit, all."""
    threshold *= _SLACK
    lengths = np.linalg.norm(geometry.measure_vectors, axis=1)
    eligible = np.flatnonzero(lengths * lengths.max() > threshold)
    count = min(settings.neighbors, len(eligible))
    search = partial(_nearest, count) if count else _all_beyond
    tiles = [eligible[rows] for rows in slices(0, len(eligible), _ROWS)]
    found, total = [np.empty((2, 0), np.int64)], 0
    work = partial(search, geometry, eligible, threshold, settings.unsigned)
    for pairs in budget.map(work, tiles, _TASK_BYTES):
        found.append(pairs)
        total += pairs.shape[1]
        _check_edge_count(total, budget, settings)
    return np.concatenate(found, axis=1)


def _check_edge_count(count: int, budget: Budget, settings: NetworkSettings) -> None:
    """Refuse a graph that could not be clustered. One of nearest neighbours is never refused
    for its memory: it is smaller than the fit's own state."""
    limit = MOST_EDGES
    if not 0 < settings.neighbors <= _MOST_UNCHECKED_NEIGHBORS:
        limit = min(limit, budget.memory // _BYTES_PER_EDGE)
    if count > limit:
        more_memory = ", or raise --memory" if limit < MOST_EDGES else ""
        raise InputError(
            f"Over {limit:,} pairs of genes pass the threshold, more than can be clustered. "
            f"Raise --threshold, keep fewer --neighbors (such as 30){more_memory}."
        )


def direct_candidates(fitted: Fitted, settings: NetworkSettings) -> np.ndarray:
    """Pairs (2, m) whose residuals correlate significantly: each gene's strongest, or all."""
    strongest = partial(_strongest, settings.neighbors, settings.unsigned)
    found, total = [(np.empty((2, 0), np.int64), np.empty(0, f32))], 0

    def joined() -> tuple[np.ndarray, np.ndarray]:
        return strongest(*map(np.hstack, zip(*found, strict=True)))

    for part in fitted.screen_direct_pairs(strongest):
        found.append(part)
        total += len(part[1])
        if not settings.neighbors:
            _check_edge_count(total, fitted.budget, settings)
        elif total > 4 * settings.neighbors * fitted.expression.n_genes:
            found, total = [joined()], 0
    return joined()[0]


def _strongest(
    neighbors: int, unsigned: bool, pairs: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's strongest pairs of the wanted sign, with their strengths."""
    strengths = np.abs(values) if unsigned else values
    kept = np.flatnonzero(strengths > 0)
    kept = kept[among_nearest(pairs[:, kept], strengths[kept], neighbors)]
    return pairs[:, kept], strengths[kept]


def among_nearest(pairs: np.ndarray, similarity: np.ndarray, neighbors: int) -> np.ndarray:
    """Which pairs are among the most similar of either of their genes, or tie with one that is.

    0 keeps all.
    """
    if not neighbors:
        return np.ones(len(similarity), bool)
    # One sort of integers, whose high half is the gene and whose low half falls with similarity.
    bits = similarity.astype(f32).view(np.int32)
    keys = (pairs.astype(np.int64) << 32) - (bits ^ (bits >> 31 & 0x7FFFFFFF))
    degree = np.bincount(pairs.reshape(-1))
    last = np.cumsum(degree) - 1 - np.maximum(degree - neighbors, 0)
    return (keys <= np.sort(keys, axis=None)[last][pairs]).any(axis=0)


def _all_beyond(
    geometry: Geometry, eligible: np.ndarray, threshold: float, unsigned: bool, rows: np.ndarray
) -> np.ndarray:
    later, found = eligible[eligible >= rows[0]], []
    for part in slices(0, len(later), _COLUMNS):
        values = geometry.measure_tile(rows, later[part])
        i, j = np.nonzero((np.abs(values) if unsigned else values) > threshold)
        pairs = np.array([rows[i], later[part][j]])
        found.append(pairs[:, pairs[0] < pairs[1]])
    return np.concatenate(found, axis=1)


def _nearest(
    count: int,
    geometry: Geometry,
    eligible: np.ndarray,
    threshold: float,
    unsigned: bool,
    rows: np.ndarray,
) -> np.ndarray:
    """The most similar partners are usually all beyond the threshold. So the measure, which would
    double the work, joins the search only for the genes where one of them is not."""

    def search(genes: np.ndarray, checked: bool) -> np.ndarray:
        best, partners = np.zeros((len(genes), count), f32), np.full((len(genes), count), -1)
        own, bar = geometry.neighbour_vectors[genes], f32(threshold if checked else 0)
        for part in slices(0, len(eligible) if genes.size else 0, _COLUMNS):
            columns = eligible[part]
            similarity = own @ geometry.neighbour_vectors[columns].T
            values = geometry.measure_tile(genes, columns) if checked else similarity
            _keep_best(similarity, values, bar, unsigned, genes, columns, best, partners)
        return np.array([np.repeat(genes, count), partners.reshape(-1)])[:, partners.ravel() >= 0]

    pairs = search(rows, checked=False)
    values = geometry.measure(*pairs)
    again = np.unique(pairs[0, (np.abs(values) if unsigned else values) <= threshold])
    return np.hstack([pairs[:, ~np.isin(pairs[0], again)], search(again, checked=True)])


@kernel
def _keep_best(
    similarity: np.ndarray,
    values: np.ndarray,
    threshold: float,
    unsigned: bool,
    rows: np.ndarray,
    columns: np.ndarray,
    best: np.ndarray,
    partners: np.ndarray,
) -> None:
    """Insert a tile's pairs into each row's list, which is sorted with the most similar last."""
    flip = f32(-1 if unsigned else 1)  # so that max(x, flip * x) is the size of x, or x itself
    for i in range(len(rows)):
        scores, measures, floor, hits = similarity[i], values[i], best[i, 0], 0
        for j in range(len(columns)):  # vectorised, and most rows of most tiles have no hit
            close = max(scores[j], flip * scores[j]) > floor
            hits += close & (max(measures[j], flip * measures[j]) > threshold)
        for j in range(len(columns) if hits else 0):
            score = max(scores[j], flip * scores[j])
            if score <= best[i, 0] or rows[i] == columns[j]:
                continue
            if max(measures[j], flip * measures[j]) <= threshold:
                continue
            place = 0
            while place + 1 < best.shape[1] and best[i, place + 1] < score:
                best[i, place], partners[i, place] = best[i, place + 1], partners[i, place + 1]
                place += 1
            best[i, place], partners[i, place] = score, columns[j]
