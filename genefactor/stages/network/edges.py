"""Choosing the edges: screened by the summary, judged in every draw, cut to the wanted FDR."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from genefactor.posterior.fitted import Fitted
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.screen import among_nearest, direct_candidates, factor_candidates
from genefactor.stages.network.similarity import geometry

_LEAST_PROBABILITY = 0.5


@dataclass(frozen=True)
class Edges:
    """The graph, by stored position."""

    pairs: np.ndarray  # (2, m)
    residual: np.ndarray  # not 0 for a direct pair
    table: pd.DataFrame  # the columns of edges.tsv.gz after the genes, and `weight`


def find_edges(fitted: Fitted, settings: NetworkSettings, threshold: float) -> Edges:
    """Each gene's nearest neighbours among the pairs that probably exceed the threshold."""
    genes = fitted.expression.n_genes
    mean = geometry(fitted.mean, fitted.expression.bounds, settings.measure)
    candidates = np.hstack([
        factor_candidates(mean, settings, threshold, fitted.budget),
        direct_candidates(fitted, settings),
    ])  # fmt: skip
    codes = np.sort(candidates.min(axis=0) * genes + candidates.max(axis=0))
    a, b = np.divmod(codes[np.diff(codes, prepend=-1) > 0], genes)  # np.unique hashes: slower
    found = fitted.estimate(a, b, settings.measure)
    table, pairs = found.table(threshold, settings.unsigned), np.array([a, b])
    table["weight"] = mean.weights(pairs, found.residual, settings.unsigned)
    probability, weight = table["probability"].to_numpy(), table["weight"].to_numpy()

    kept = np.flatnonzero(probability >= _LEAST_PROBABILITY)
    kept = kept[among_nearest(pairs[:, kept], weight[kept], settings.neighbors)]
    kept = kept[within_fdr(probability[kept], settings.fdr)]
    return Edges(pairs[:, kept], found.residual[kept], table.iloc[kept].reset_index(drop=True))


def within_fdr(probability: np.ndarray, fdr: float) -> np.ndarray:
    """The most probable edges, for as long as the expected share of false ones is within `fdr`."""
    order = np.argsort(-probability, kind="stable")
    false = np.cumsum(1 - probability[order].astype(np.float64))
    return np.sort(order[false <= fdr * np.arange(1, len(order) + 1)])
