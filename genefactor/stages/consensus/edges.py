"""The edges that hold in a quorum of the runs. The runs' evidence is in arrays of runs x pairs."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

from genefactor.posterior.pairs import fisher_z
from genefactor.stages.network.edges import among_nearest, factor_candidates, within_fdr
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.similarity import Geometry
from genefactor.stages.runs import AlignedRun, Alignment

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
    return Geometry(
        plain,
        joined("neighbour_vectors"),
        joined("module_vectors"),
        plain,
        np.zeros(len(plain), int),
    )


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
