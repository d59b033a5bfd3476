"""What figures show, without matplotlib. The report draws its diagnostics from here too."""

import numpy as np
import pandas as pd

from genefactor.results import Results

EDGES_PER_HUB = 3
HEAT_MAP_LIMIT = 2.5  # standard deviations
MOST_SAMPLES = 1000
MOST_TRAITS = 40
MOST_TERMS = 6
_NAMED_SAMPLES = 3
_UNUSUAL = 3.5  # robust standard deviations
TRACE_TITLES = {"log_likelihood": "Log-likelihood", "rho": "ρ", "factors": "Factors"}
_QUALITY_TITLES = {
    "depth": "Depth",
    "detected": "Genes detected",
    "mean_value": "Mean expression",
    "spread": "Spread",
}


def evenly(total: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced positions below `total`, with the first and the last."""
    return np.linspace(0, total - 1, min(total, most)).round().astype(np.intp)


def shown_samples(results: Results) -> np.ndarray:
    """The positions of the samples that figures show: all, or a fixed random choice."""
    total = len(results.samples)
    return np.sort(np.random.default_rng(0).choice(total, min(total, MOST_SAMPLES), replace=False))


def shown_traits(results: Results) -> list[str]:
    """The most significant traits, in the annotations' order."""
    tests = results.traits[results.traits["test"] != "contrast"].dropna(subset="p_value")
    best = set(tests.sort_values("p_value", kind="stable")["trait"].unique()[:MOST_TRAITS])
    return [name for name in map(str, results.samples.columns) if name in best]


def module_relations(results: Results) -> pd.DataFrame:
    """The eigengenes' correlations by module number, with similar modules side by side."""
    from scipy.cluster.hierarchy import leaves_list, linkage  # slow to import

    scores = results.eigengenes.to_numpy()
    matrix = np.clip(scores.T @ scores / (len(scores) - 1), -1, 1)  # they are standardised
    order = np.arange(len(matrix))
    if len(matrix) > 2:
        distances = 1 - matrix[np.triu_indices_from(matrix, 1)].astype(np.float64)
        order = leaves_list(linkage(distances, "average", optimal_ordering=True))
    return pd.DataFrame(matrix[np.ix_(order, order)], order + 1, order + 1)


def sample_quality(results: Results) -> tuple[pd.DataFrame, np.ndarray]:
    """Two measures of the shown samples and the most unusual ones, and which rows to name."""
    quality = results.quality
    across = next((name for name in ("depth", "detected") if quality[name].std() > 0), "mean_value")
    table = quality[[across, "spread"]].astype(np.float64)
    deviation = (table - table.median()).abs()
    # Deep libraries are no fault, so the spread alone decides.
    distance = (deviation["spread"] / (1.4826 * deviation["spread"].median())).fillna(0).to_numpy()
    farthest = np.argsort(-distance, kind="stable")[:_NAMED_SAMPLES]
    unusual = farthest[distance[farthest] > _UNUSUAL]
    rows = np.union1d(shown_samples(results), unusual)
    rows = rows[np.isfinite(table.to_numpy()[rows]).all(axis=1)]
    named = np.flatnonzero(np.isin(rows, unusual))
    return table.iloc[rows].rename(columns=_QUALITY_TITLES), named


def traces(results: Results, quantity: str) -> pd.DataFrame:
    """Iterations x chains. The log-likelihood lacks its first steps, which dwarf the rest."""
    table = results.posterior.trace.pivot(index="iteration", columns="chain", values=quantity)
    if quantity == "log_likelihood":
        table = table.iloc[results.posterior.diagnostics["burn_in"] // 2 :]
    return table.iloc[evenly(len(table), MOST_SAMPLES)]
