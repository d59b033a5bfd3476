"""What each figure shows. The page and the matplotlib functions both draw from here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from genefactor.results import Results
from genefactor.results.hubs import hub_rows, ranked_members
from genefactor.results.names import shown_names
from genefactor.settings import SIGNIFICANT
from genefactor.stages.traits.variables import as_variable

NETWORK_GENES = 16
EDGES_PER_HUB = 3
HEAT_MAP_GENES = 20
HEAT_MAP_SAMPLES = 150
HEAT_MAP_LIMIT = 2.5  # standard deviations
MOST_SAMPLES = 1000
MOST_TRAITS = 40
MOST_TERMS = 6
_FEWEST_IN_LEVEL = 3
_NAMED_SAMPLES = 3
_UNUSUAL = 3.5  # robust standard deviations
TRACE_TITLES = {"log_likelihood": "Log-likelihood", "rho": "ρ", "factors": "Factors"}
_QUALITY_TITLES = {
    "depth": "Depth",
    "detected": "Genes detected",
    "mean_value": "Mean expression",
    "spread": "Spread",
}


@dataclass(frozen=True)
class HubNetwork:
    """A module's first hubs, placed on the unit circle, and their strongest edges."""

    genes: pd.DataFrame  # name, x, y; indexed by row in `Results.modules`
    edges: pd.DataFrame  # a, b (positions in `genes`), correlation, width (of the line)


@dataclass(frozen=True)
class TraitValues:
    """A trait in `shown_samples`. `counts` and `means` are over all samples."""

    levels: tuple[str, ...]  # empty for a numeric trait
    values: np.ndarray  # numbers or positions in `levels`; NaN where missing
    counts: np.ndarray
    means: np.ndarray  # of the eigengenes, levels x modules

    def highest(self, module: int) -> str:
        """The level in which a module is highest, passing over levels with very few samples."""
        enough = self.counts >= min(_FEWEST_IN_LEVEL, np.sort(self.counts)[-2])
        return self.levels[np.where(enough, self.means[:, module - 1], -np.inf).argmax()]


def evenly(total: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced positions below `total`, with the first and the last."""
    return np.linspace(0, total - 1, min(total, most)).round().astype(np.intp)


def shown_samples(results: Results) -> np.ndarray:
    """The positions of the samples that figures show: all, or a fixed random choice."""
    total = len(results.samples)
    return np.sort(np.random.default_rng(0).choice(total, min(total, MOST_SAMPLES), replace=False))


def hub_networks(results: Results, modules: Sequence[int]) -> dict[int, HubNetwork]:
    """Hubs are nearly all joined to each other, so each keeps only its strongest edges."""
    names = shown_names(results.modules).to_numpy()
    correlations, hubs = results.edges["correlation"].to_numpy(), hub_rows(results, NETWORK_GENES)
    networks = {}
    for module in modules:
        rows, inside = hubs[module]
        a, b = (pd.Index(rows).get_indexer(end[inside]) for end in results.edge_ends)
        strength = np.zeros((len(rows), len(rows)))
        strength[a, b] = strength[b, a] = np.abs(correlations[inside])
        rank = np.argsort(np.argsort(-strength, axis=1, kind="stable"), axis=1)
        kept = np.minimum(rank[a, b], rank[b, a]) < EDGES_PER_HUB
        a, b, values = a[kept], b[kept], correlations[inside][kept]
        widths = 0.4 + 2.2 * (values / strength.max()) ** 4
        networks[module] = HubNetwork(
            pd.DataFrame({"name": names[rows]} | _ring(len(rows), a, b), rows),
            pd.DataFrame({"a": a, "b": b, "correlation": values, "width": widths}),
        )
    return networks


def _ring(size: int, a: np.ndarray, b: np.ndarray) -> dict[str, np.ndarray]:
    """Even places, so that labels never collide, in an order that keeps neighbours close."""
    import igraph  # slow to import, as it imports matplotlib

    graph = igraph.Graph(size, np.column_stack([a, b]).tolist())
    points = np.array(graph.layout_kamada_kawai(seed=graph.layout_circle().coords).coords)
    x, y = (points - points.mean(axis=0)).T
    angle = 2 * np.pi * (np.argsort(np.argsort(np.arctan2(y, x))) + 0.5) / size
    return {"x": np.sin(angle), "y": np.cos(angle)}


def hub_expression(results: Results, modules: Sequence[int]) -> dict[int, pd.DataFrame]:
    """Hubs x samples, standardised and clipped, with the samples in order of the eigengene."""
    members, samples = ranked_members(results), shown_samples(results)
    hubs = [members[module][:HEAT_MAP_GENES] for module in modules]
    if not hubs:
        return {}
    genes = results.modules.iloc[np.concatenate(hubs)]
    table = results.expression(genes["gene"], samples)  # one pass for all modules
    values = table.to_numpy().T.clip(-HEAT_MAP_LIMIT, HEAT_MAP_LIMIT)
    names, labels = shown_names(genes).to_numpy(), genes["module"].to_numpy()
    maps = {}
    for module in modules:
        order = np.argsort(results.eigengenes.to_numpy()[samples, module - 1], kind="stable")
        order, own = order[evenly(len(order), HEAT_MAP_SAMPLES)], labels == module
        maps[module] = pd.DataFrame(values[own][:, order], names[own], table.index[order])
    return maps


def whole_traits(results: Results) -> pd.DataFrame:
    """The tests of whole traits, most significant first.

    For a trait with two levels, `level` is the one that is compared with `reference`.
    """
    table = results.traits[results.traits["test"] != "contrast"].dropna(subset="p_value")
    contrasts = results.traits[results.traits["test"] == "contrast"].drop_duplicates("trait")
    levels = dict(zip(contrasts["trait"], contrasts["level"], strict=True))
    pairs = zip(table["trait"], table["test"], strict=True)
    table = table.assign(
        level=[levels.get(name, "") if test == "t-test" else "" for name, test in pairs]
    )
    return table.iloc[np.lexsort((-table["effect"].abs(), table["p_value"]))]


def shown_traits(results: Results) -> dict[str, str]:
    """The test of each of the most significant traits, in the annotations' order."""
    table = whole_traits(results)
    tests = dict(zip(table["trait"], table["test"], strict=True))
    best = list(tests)[:MOST_TRAITS]
    return {name: tests[name] for name in map(str, results.samples.columns) if name in best}


def trait_values(results: Results, trait: str, test: str) -> TraitValues:
    """A trait, read as its test read it."""
    column = next(column for name, column in results.samples.items() if str(name) == trait)
    variable = as_variable(trait, column, as_levels=test != "correlation")
    scores, values = results.eigengenes.to_numpy(), variable.values[shown_samples(results)]
    if not variable.levels:
        return TraitValues((), values, np.empty(0, int), np.empty((0, scores.shape[1])))
    sums = variable.design().astype(np.float32).T @ scores
    return TraitValues(variable.levels, values, variable.counts, sums / variable.counts[:, None])


def top_terms(results: Results) -> pd.DataFrame:
    """Each module's best significant terms, without those that repeat a better one."""
    table = results.enrichment
    if not results.has_enrichment:
        return table
    table = table[(table["fdr"] <= SIGNIFICANT) & (table["redundant_with"] == "")]
    return table.sort_values(["module", "p_value"]).groupby("module").head(MOST_TERMS)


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
