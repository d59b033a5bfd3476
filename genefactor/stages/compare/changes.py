"""Testing whether the correlation of each edge differs between the two runs."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri

from genefactor.posterior.pairs import fisher_z
from genefactor.stages.runs import AlignedRun, Alignment


@dataclass(frozen=True)
class Evidence:
    """What one run says about each pair."""

    correlation: np.ndarray  # the posterior's
    pearson: np.ndarray
    spread: np.ndarray  # the standard error of Fisher's z
    threshold: float  # what the run's edges had to exceed


def edge_table(shared: Alignment) -> pd.DataFrame:
    """A row for each pair of shared genes that is an edge in either run, with its `p_value`."""
    count, (one, other) = len(shared.genes), shared.runs
    keys = [(a * count + b)[a >= 0] for a, b in (one.edge_ends(), other.edge_ends())]
    union = np.union1d(*keys)
    a, b = np.divmod(union, count)
    first, second = _evidence(one, a, b), _evidence(other, a, b)
    z, p_values = change_test(first, second, len(union) / math.comb(count, 2))
    ids = shared.genes["gene"].to_numpy(object)
    found_in = np.isin(union, keys[0]) + 2 * np.isin(union, keys[1]) - 1
    columns = {
        "gene_a": ids[a],
        "gene_b": ids[b],
        "correlation_one": first.correlation,
        "correlation_other": second.correlation,
        "difference": second.correlation - first.correlation,
        "z": z,
        "p_value": p_values,
        "edge_in": pd.Categorical.from_codes(found_in, ["one", "other", "both"]),
        "pearson_one": first.pearson,
        "pearson_other": second.pearson,
    }
    for role, labels in (("one", one.labels), ("other", other.labels)):
        columns[f"module_{role}"] = np.where(labels[a] == labels[b], labels[a], 0)
    if "symbol" in shared.genes:
        symbols = shared.genes["symbol"].to_numpy(object)
        columns |= {"symbol_a": symbols[a], "symbol_b": symbols[b]}
    return pd.DataFrame(columns).iloc[np.lexsort((-np.abs(z), p_values))].reset_index(drop=True)


def change_test(one: Evidence, other: Evidence, tested: float) -> tuple[np.ndarray, np.ndarray]:
    """z, positive where `other` is higher, and its p-value. `tested` is the share of all pairs."""
    first, second = (fisher_z(side.correlation.astype(np.float64)) for side in (one, other))
    # Posteriors shrink by different amounts, so a change counts only as far as the data show it.
    plain = fisher_z(other.pearson.astype(np.float64)) - fisher_z(one.pearson.astype(np.float64))
    change = np.clip(second - first, np.minimum(plain, 0), np.maximum(plain, 0))
    error = np.hypot(one.spread, other.spread)
    z = change / error

    # The winner's curse: a pair is here because its stronger side passed a threshold. The
    # precision-weighted mean is independent of z if nothing changed, and given that mean,
    # passing takes a |z| of `needed`. So the null is a normal truncated there.
    pooled = (first * other.spread**2 + second * one.spread**2) / error**2
    stronger = np.abs(first) > np.abs(second)
    bar = np.arctanh(np.where(stronger, one.threshold, other.threshold))
    needed = (bar - pooled * np.sign(np.where(stronger, first, second))) * error
    needed /= np.where(stronger, one.spread, other.spread) ** 2
    # No selection costs more than testing every pair of genes would.
    needed = np.clip(needed, 0, -ndtri(tested / 2))
    return z, np.exp(np.minimum(log_ndtr(-np.abs(z)) - log_ndtr(-needed), 0))


def _evidence(aligned: AlignedRun, a: np.ndarray, b: np.ndarray) -> Evidence:
    """Always plain correlations: partial ones depend on which other genes a run had."""
    fitted, threshold = aligned.run.fitted, aligned.run.settings["threshold"]
    a, b = aligned.positions[a], aligned.positions[b]
    if not len(a):
        nothing = np.empty(0, np.float32)
        return Evidence(nothing, nothing, nothing, threshold)
    found = fitted.estimate(a, b)
    fitted.release()
    # The test rests on the sample correlations too, so it takes the largest of their errors.
    sampling = np.maximum(found.pearson_error, (fitted.expression.modelled.dof - 2) ** -0.5)
    spread = np.maximum(found.model_spread, sampling)
    return Evidence(found.correlation, found.pearson, spread, threshold)
