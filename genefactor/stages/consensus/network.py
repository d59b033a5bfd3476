"""The edges and modules that hold in a quorum of the runs, and the fate of each run's own.

The runs' evidence is in arrays of runs x pairs.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, ndtri, stdtrit

from genefactor.gene_sets import has_enough_genes
from genefactor.posterior.pairs import fisher_z
from genefactor.stages.network.cautions import rests_on_outliers
from genefactor.stages.network.communities import by_size, members
from genefactor.stages.network.edges import among_nearest, factor_candidates, within_fdr
from genefactor.stages.network.eigengenes import eigengenes, own_membership
from genefactor.stages.network.modules import Clustering
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.similarity import Geometry
from genefactor.stages.runs import AlignedRun, Alignment, sharing, strengths

_SPARE_CANDIDATES = 2  # per neighbour: many pairs that are close on average fail in one run
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True)
class SharedEdges:
    """The consensus graph. Genes are places in the alignment's list."""

    pairs: np.ndarray  # (2, m)
    holds: np.ndarray  # (runs, m)
    table: pd.DataFrame  # the columns of edges.tsv.gz after the genes
    # The graph to cluster asks only for half the thresholds. A small run is sure of few single
    # pairs, and would otherwise veto a module that it clearly has as a whole.
    links: np.ndarray  # (2, l)
    link_weight: np.ndarray


def mean_geometry(shared: Alignment, geometries: list[Geometry]) -> Geometry:
    """The runs' vectors end to end, so that every dot product is the mean of the runs' own."""

    def joined(name: str) -> np.ndarray:
        parts = [
            getattr(own, name)[aligned.positions] * aligned.present[:, None]
            for own, aligned in zip(geometries, shared.runs, strict=True)
        ]
        return np.hstack(parts) / np.float32(np.sqrt(len(parts)))

    plain = joined("loadings")
    placed = (
        np.where(aligned.present, own.chromosome[aligned.positions], -1)
        for own, aligned in zip(geometries, shared.runs, strict=True)
        if own.chromosome is not None
    )
    vectors = plain, joined("neighbour_vectors"), joined("module_vectors"), plain
    return Geometry(*vectors, np.zeros(len(plain), int), next(placed, None))


def shared_edges(
    shared: Alignment,
    geometries: list[Geometry],
    mean: Geometry,
    settings: NetworkSettings,
    thresholds: np.ndarray,
    quorum: int,
) -> SharedEdges:
    """Each gene's nearest neighbours among the pairs that probably exceed a quorum's thresholds."""
    # The mean correlation of a pair that just holds in a quorum, and is 0 in the other runs.
    least_mean = np.sort(thresholds)[:quorum].sum() / len(thresholds)
    pairs = _candidates(shared, mean, settings, least_mean)
    z, spread, similarity = np.stack(
        [
            _evidence(aligned, own, pairs, settings.unsigned)
            for aligned, own in zip(shared.runs, geometries, strict=True)
        ],
        axis=1,
    )

    def nearest(bars: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The pairs kept under these thresholds; every pair's probability, runs and weight."""
        probability, holds = _in_quorum(z, spread, bars, quorum, settings.unsigned)
        weight = mean_of_best(similarity * holds, quorum)
        kept = np.flatnonzero((probability >= 0.5) & (holds.sum(axis=0) >= quorum))
        kept = kept[among_nearest(pairs[:, kept], weight[kept], settings.neighbors)]
        return kept, probability, holds, weight

    linked, _, _, link_weight = nearest(thresholds / 2)
    kept, probability, holds, weight = nearest(thresholds)
    kept = kept[within_fdr(probability[kept], settings.fdr)]
    table = (
        pool(z[:, kept], spread[:, kept]).astype(np.float32).assign(runs=holds[:, kept].sum(axis=0))
    )
    table = table.assign(probability=probability[kept].astype(np.float32), weight=weight[kept])
    return SharedEdges(pairs[:, kept], holds[:, kept], table, pairs[:, linked], link_weight[linked])


def _in_quorum(
    z: np.ndarray, spread: np.ndarray, thresholds: np.ndarray, quorum: int, unsigned: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The probability that each pair holds in a quorum, and in which runs it probably does."""
    chances = _chances(z, spread, thresholds)
    probability = probability_of_quorum(chances, quorum)
    if unsigned:  # an edge may be negative, but must have one sign in the quorum
        negative = _chances(-z, spread, thresholds)
        reversed_probability = probability_of_quorum(negative, quorum)
        chances = np.where(reversed_probability > probability, negative, chances)
        probability = np.maximum(probability, reversed_probability)
    return probability, chances >= 0.5


def _candidates(
    shared: Alignment, mean: Geometry, settings: NetworkSettings, least_mean: float
) -> np.ndarray:
    """The pairs that are closest on average, any run's direct pairs, and the edges of two runs.

    The average would miss the second, which no factor explains, and under a small quorum the third.
    """
    genes = len(shared.genes)
    wider = replace(settings, neighbors=_SPARE_CANDIDATES * settings.neighbors)
    closest = factor_candidates(mean, wider, least_mean, shared.runs[0].run.fitted.budget)
    ends = np.hstack([aligned.edge_ends() for aligned in shared.runs])
    sources = [aligned.run.stored.tables["edges"]["source"] for aligned in shared.runs]
    direct = np.concatenate([source == "direct" for source in sources])
    own = pd.Series(ends[0] * genes + ends[1])
    chosen = own[(ends[0] >= 0) & (direct | own.duplicated())]
    codes = np.union1d(closest.min(axis=0) * genes + closest.max(axis=0), chosen)
    return np.array(np.divmod(codes, genes))


def _evidence(aligned: AlignedRun, own: Geometry, pairs: np.ndarray, unsigned: bool) -> np.ndarray:
    """One run's Fisher's z, its spread (infinite if a gene is absent) and the genes' similarity."""
    evidence = np.zeros((3, pairs.shape[1]), np.float32)
    evidence[1] = np.inf
    known = np.flatnonzero(aligned.present[pairs].all(axis=0))
    if known.size:
        stored, fitted = aligned.positions[pairs[:, known]], aligned.run.fitted
        found = fitted.estimate(stored[0], stored[1])
        fitted.release()
        similarity = own.weights(stored, found.residual, unsigned)
        evidence[:, known] = fisher_z(found.correlation), found.spread, similarity
    return evidence


def _chances(z: np.ndarray, spread: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """The probability that each pair exceeds each run's threshold; 0 where the run lacks it."""
    return ndtr((z - np.arctanh(thresholds)[:, None]) / (spread + 1e-12)) * np.isfinite(spread)


def pool(z: np.ndarray, spread: np.ndarray) -> pd.DataFrame:
    """DerSimonian and Laird's random-effects mean of Fisher's z, its 95% interval, and I².

    The interval is Hartung and Knapp's, which allows for how little a few runs tell of their own
    scatter, but never narrower than the normal one. A run that lacks a pair has infinite `spread`.
    """
    variance = np.maximum(spread.astype(np.float64) ** 2, _LEAST_VARIANCE)
    weights = 1 / variance
    total, free = weights.sum(axis=0), np.count_nonzero(weights, axis=0) - 1
    cochran_q = (weights * (z - (weights * z).sum(axis=0) / total) ** 2).sum(axis=0)
    excess, scale = np.maximum(cochran_q - free, 0), total - (weights**2).sum(axis=0) / total
    between = np.divide(excess, scale, out=np.zeros_like(scale), where=scale > 0)
    weights = 1 / (variance + between)
    centre = (weights * z).sum(axis=0) / weights.sum(axis=0)
    scatter = np.sqrt((weights * (z - centre) ** 2).sum(axis=0) / free)
    student = stdtrit(np.arange(len(z)), 0.975)[free]
    reach = np.maximum(student * scatter, ndtri(0.975)) / np.sqrt(weights.sum(axis=0))
    ends = {"correlation": centre, "lower": centre - reach, "upper": centre + reach}
    return np.tanh(pd.DataFrame(ends)).assign(heterogeneity=excess / np.maximum(cochran_q, 1))


def probability_of_quorum(probabilities: np.ndarray, quorum: int) -> np.ndarray:
    """The probability that at least `quorum` of the runs' independent events happen."""
    at_least = np.zeros((quorum + 1, probabilities.shape[1]))
    at_least[0] = 1
    for chance in probabilities:
        at_least[1:] += chance * (at_least[:-1] - at_least[1:])
    return at_least[quorum]


def mean_of_best(values: np.ndarray, quorum: int) -> np.ndarray:
    """The mean over the `quorum` runs with the largest values."""
    return np.sort(values, axis=0)[-quorum:].mean(axis=0)


@dataclass(frozen=True)
class ModulesInRun:
    """The consensus modules, measured in the samples of one run."""

    scores: np.ndarray  # (samples, modules); NaN for a module of which the run has too few genes
    membership: np.ndarray  # of each listed gene, after orientation; NaN if the run lacks it


def shared_modules(
    shared: Alignment,
    edges: SharedEdges,
    mean: Geometry,
    settings: NetworkSettings,
    thresholds: np.ndarray,
    quorum: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's module, and its sign there. Most of a module's genes are positive.

    A gene leaves if its membership exceeds the threshold in too few runs, not counting those in
    which its module rests on outliers. That moves the eigengenes, so it repeats until none leaves.
    """
    cluster = Clustering(mean, settings, float(thresholds.mean()))
    labels = cluster.voted(edges.links, edges.link_weight, shared.runs[0].run.fitted.budget.threads)
    first, second = labels[edges.pairs]
    has_an_edge = np.isin(labels, first[first == second])
    labels = by_size(labels * has_an_edge, settings.min_size)
    signs = cluster.signs(labels, mean.module_vectors)
    while True:
        signs = signs * np.where(np.bincount(labels, signs) < 0, -1, 1)[labels]
        membership = np.array([in_one_run(run, labels, signs).membership for run in shared.runs])
        follows = membership > thresholds[:, None]
        follows &= [~_rests_on_outliers(run, labels, signs) for run in shared.runs]
        strays = (labels > 0) & (follows.sum(axis=0) < quorum)
        if not strays.any():
            return labels, signs
        labels = by_size(labels * ~strays, settings.min_size)


def _rests_on_outliers(aligned: AlignedRun, labels: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """For each gene, whether its module does so in this run."""
    tiles, genes = aligned.run.fitted.tiles, aligned.present & (labels > 0)
    places = aligned.positions[genes], labels[genes] - 1
    weights = sparse.csc_array((signs[genes], places), (tiles.expression.n_genes, labels.max()))
    return np.append(False, rests_on_outliers(tiles, weights))[labels]


def in_one_run(aligned: AlignedRun, labels: np.ndarray, signs: np.ndarray) -> ModulesInRun:
    """The mean of the genes that the run has. `signs` orients them alike in every run."""
    fitted, stored = aligned.run.fitted, aligned.positions[aligned.present]
    own_labels = np.zeros(fitted.expression.n_genes, np.int64)
    own_signs = np.ones(len(own_labels), np.float32)
    own_labels[stored], own_signs[stored] = labels[aligned.present], signs[aligned.present]
    found = eigengenes(fitted.tiles, own_labels, own_signs)

    # `eigengenes` turns each module to the majority of this run's genes, which may not be all.
    turned = np.sign(np.bincount(own_labels, found.weights * own_signs)).astype(np.float32)
    scores = np.full((fitted.expression.n_samples, labels.max()), np.nan, np.float32)
    scores[:, : own_labels.max()] = found.scores * np.where(turned, turned, np.nan)[1:]
    scores[:, ~has_enough_genes(np.bincount(labels, aligned.present), np.bincount(labels))[1:]] = (
        np.nan
    )
    membership = own_membership(found.membership, own_labels) * turned[own_labels] * own_signs
    return ModulesInRun(scores, np.where(aligned.present, membership[aligned.positions], np.nan))


def strength_table(
    labels: np.ndarray,
    edges: SharedEdges,
    found: dict[str, ModulesInRun],
    holds: dict[str, np.ndarray],
) -> pd.DataFrame:
    """For each module in each run: its genes there, their mean correlation, and its edges' fate."""
    modules = pd.RangeIndex(1, labels.max() + 1, name="module")
    first, second = labels[edges.pairs]
    tables = []
    for name, run in found.items():
        membership = pd.Series(run.membership).groupby(labels)
        size, holding = membership.count(), pd.Series(holds.get(name), range(len(first)), float)
        columns = {
            "run": name,
            "genes": size,
            # The genes' mean membership is the standard deviation of their mean.
            "mean_r": (size * membership.mean() ** 2 - 1) / (size - 1).where(size > 1),
            "edges_holding": holding.groupby(first * (first == second)).mean(),
        }
        tables.append(pd.DataFrame(columns, modules).reset_index())
    return pd.concat(tables).sort_values("module", kind="stable", ignore_index=True)


def specific_table(
    everything: Alignment, consensus: np.ndarray, thresholds: np.ndarray, votes: np.ndarray
) -> pd.DataFrame:
    """A row for each module of each run. `consensus` is the consensus module of every gene."""
    runs, tables = everything.runs, []
    for number, (own, test) in enumerate(strengths(runs, "module")):
        run, others = runs[number].run, votes & (np.arange(len(runs)) != number)
        table = run.about("module").join(sharing(own[others], test[others], thresholds[others]))
        common = (
            abs(runs[number].signs(run.stored.sets["module"])).T @ members(consensus)
        ).toarray()
        common[:, 0] = 0
        best, share = common.argmax(axis=1), common.max(axis=1) / table["size"]
        tables.append(table.assign(run=run.name, consensus_module=best, overlap=share))
    return pd.concat(tables, ignore_index=True)
