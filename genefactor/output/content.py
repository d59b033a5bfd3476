"""What the figures and the pages show, without matplotlib: traits, their tests, and the checks."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.cluster.hierarchy import leaves_list, linkage

from genefactor.errors import counted
from genefactor.inputs.samples.types import Variable
from genefactor.machine import slices
from genefactor.names import listed
from genefactor.results import Results
from genefactor.results.stored import View
from genefactor.significance import SIGNIFICANT
from genefactor.stages.traits.design import StudyDesign
from genefactor.stages.traits.stage import stored_traits

HEAT_MAP_LIMIT = 2.5  # standard deviations
MOST_SAMPLES = 1000
MOST_TRAITS = 40
MOST_TERMS = 6
EDGES_PER_HUB = 3
TEST_NAMES = {
    "correlation": "Correlation",
    "t-test": "t-test",
    "anova": "ANOVA",
    "curve": "Test of a curve",
    "interaction": "Test of the interaction",
    "cox": "Cox's model",
}
TRACE_TITLES = {"log_likelihood": "Log-likelihood", "rho": "ρ", "factors": "Factors"}
_SIGNED = ("correlation", "t-test", "cox")
_FEWEST_IN_LEVEL, _MOST_LEVELS = 3, 100
_MOST_STEPS = 20  # a number with more distinct values is cut into stretches
_EDGES_AT_ONCE = 2**20
_NAMED_SAMPLES = 3
_UNUSUAL = 3.5  # robust standard deviations
_QUALITY_TITLES = {
    "depth": "Depth",
    "detected": "Genes detected",
    "mean_value": "Mean expression",
    "spread": "Spread",
}


@dataclass(frozen=True)
class Plotted:
    """A trait as it is drawn. `x` is missing in the samples that were not tested."""

    name: str
    x: Variable  # the levels, the number or the survival time
    by: Variable | None = None  # groups, each with its own course along `x`
    event: np.ndarray | None = None
    subjects: np.ndarray | None = None  # numbered, so that no page can name one
    reference: str = ""
    bends: bool = False  # whether it is tested for more than a slope

    @property
    def plot(self) -> str:
        if self.event is not None:
            return "survival"
        return "levels" if self.x.levels and self.by is None else "number"

    @property
    def versus(self) -> list[str]:
        """Of exactly two levels, the one that a positive effect favours, and the other."""
        is_pair = self.plot == "levels" and len(self.x.levels) == 2
        return sorted(self.x.levels, key=self.reference.__eq__) if is_pair else []

    @cached_property
    def samples(self) -> pd.DataFrame:
        """The tested samples, by position: `x`, `group`, `subject` and `cell`.

        A cell is a level, or a step or stretch of the number within one group.
        """
        group = 0 if self.by is None else self.by.values
        table = pd.DataFrame({"x": self.x.values, "group": group}).dropna().astype({"group": int})
        step = table["x"]
        if not self.x.levels and step.nunique() > _MOST_STEPS:
            step = pd.qcut(step, min(max(len(step) // 20, 3), 10), labels=False, duplicates="drop")
        return table.assign(
            subject=table.index if self.subjects is None else self.subjects[table.index],
            cell=table.groupby(["group", step]).ngroup(),
        )

    @cached_property
    def cells(self) -> pd.DataFrame:
        """Each cell's `x`, `group`, `size` and `name`, and whether it is `large` enough to rank."""
        cells = self.samples.groupby("cell")
        table = cells.agg(x=("x", "mean"), group=("group", "first"), size=("x", "size"))
        names = [self.x.levels[int(x)] if self.x.levels else f"{x:.4g}" for x in table["x"]]
        fewest = min(_FEWEST_IN_LEVEL, table["size"].nlargest(2).min())
        return table.assign(name=names, large=table["size"] >= fewest)

    @cached_property
    def follows(self) -> bool:
        """Whether subjects are followed along `x`."""
        return bool(self.samples.drop_duplicates(["subject", "cell"])["subject"].duplicated().any())

    def means(self, scores: np.ndarray) -> np.ndarray:
        """Cells x sets, from samples x sets."""
        return _means(self.samples["cell"], scores)

    def cases(self, scores: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
        """The subjects' `time` and `event`, in order, and which scores are above the median."""
        table = self.samples.assign(time=self.samples["x"], event=pd.Series(self.event)).dropna()
        cases = table.groupby(["time", "event", "subject"])
        means = _means(cases.ngroup(), scores)
        return cases.size().reset_index()[["time", "event"]], means > np.median(means, axis=0)


Tested = tuple[dict[str, Plotted], StudyDesign]
_TESTED: WeakKeyDictionary[Results, Tested] = WeakKeyDictionary()  # every figure asks again


def _means(groups: pd.Series, scores: np.ndarray) -> np.ndarray:
    shares = (1 / np.bincount(groups)).astype(np.float32)[groups]
    shape = groups.max() + 1, len(scores)
    return sparse.csr_array((shares, (groups, groups.index)), shape) @ scores


def course(name: str, x: Variable, by: Variable | None, design: StudyDesign) -> Plotted:
    """`x` in the tested samples, within the levels of `by` or its lower and upper half."""
    if by is not None and not by.levels:
        upper = by.values > np.nanmean(np.nanquantile(by.values, [0.25, 0.5, 0.75]))
        by = Variable(by.name, np.where(by.observed, upper, np.nan), ("low", "high"))
    x = x.among(design.included & (True if by is None else by.observed))
    if len(x.levels) > _MOST_LEVELS:
        x = x.among(np.isin(x.values, np.argsort(-x.counts, kind="stable")[:_MOST_LEVELS]))
    subjects = None if design.subject is None else design.subject.values
    return Plotted(name, x, by and by.among(x.observed), subjects=subjects, bends=True)


def tested_traits(results: Results) -> Tested:
    """The traits that have tests, the most significant first, and the design of those tests."""
    if results not in _TESTED:
        _TESTED[results] = _tested_traits(results)
    return _TESTED[results]


def _tested_traits(results: Results) -> Tested:
    traits = stored_traits(results.run)
    tests = pd.concat([view.traits for view in results.views.values()]).dropna(subset="effect")
    tests = tests[tests["test"] != "contrast"].sort_values("p_value", kind="stable")
    chosen, found = {trait.name: trait for trait in traits.chosen}, {}
    for name, own in tests[tests["trait"].isin(chosen)].groupby("trait", sort=False):
        trait = chosen[str(name)]
        if (trait.event is not None) != (own["test"].iloc[0] == "cox"):
            continue  # a stored test that took a survival time for a plain number
        x, by = trait.variable, trait.other
        # A number goes along the axis, or else the trait with more levels.
        if by is not None and (len(by.levels) or np.inf) >= (len(x.levels) or np.inf):
            x, by = by, x
        found[trait.name] = replace(
            course(trait.name, x, by, traits.design),
            event=None if trait.event is None else trait.event.values,
            reference=own["reference"].iloc[0],
            bends=not own["test"].isin(_SIGNED).all(),
        )
    return found, traits.design


def whole_tests(tests: pd.DataFrame, of: str) -> pd.DataFrame:
    """For each set or gene (`of`) and trait, its best test of the trait as a whole, best first.

    `sign` is 1 or -1 if the effect has a direction, and else 0.
    """
    table = tests[tests["test"] != "contrast"].dropna(subset="effect")
    table = table.iloc[np.lexsort((-table["strength"], table["p_value"]))]
    table = table.drop_duplicates([of, "trait"])
    return table.assign(sign=np.where(table["effect"] < 0, -1, 1) * table["test"].isin(_SIGNED))


def worded_tests(view: View, traits: dict[str, Plotted]) -> pd.DataFrame:
    """`whole_tests` of these traits, with `set`, a `direction` in words, and a short `mark`."""
    table = whole_tests(view.traits, view.sets.kind).rename(columns={view.sets.kind: "set"})
    table = table[table["trait"].isin(traits)]
    words = np.empty((len(table), 2), object)
    for name, rows in table.groupby("trait").indices.items():
        trait, own = traits[str(name)], table.iloc[rows]
        means = trait.means(view.sets.scores)[:, own["set"] - 1]
        if trait.plot == "levels":  # a tiny level is often the highest by chance
            sizes = trait.cells[["size"]].to_numpy()
            means = (means - sizes.T @ means / sizes.sum()) * np.sqrt(sizes)
        height = np.abs(means) if trait.plot == "levels" else means
        peaks = np.where(trait.cells[["large"]], height, -np.inf).argmax(axis=0)
        names, is_high = trait.cells["name"].to_numpy()[peaks], means[peaks, range(len(own))] > 0
        found = zip(own["sign"], names, is_high, strict=True)
        words[rows] = [_words(trait, *each) for each in found]
    return table.assign(direction=words[:, 0], mark=words[:, 1])


def _words(trait: Plotted, sign: int, peak: str, is_high: bool) -> tuple[str, str]:
    name = trait.x.name
    if trait.by is not None:
        return f"its course over {name} differs by {trait.by.name}", ""
    if trait.event is not None:
        length = "shorter" if sign > 0 else "longer"
        return f"a high score goes with {length} {name}", f": {length}"
    if trait.versus:
        high, low = trait.versus[:: sign or 1]
        return f"higher in “{high}” than in “{low}”", f": ↑ {high}"
    if trait.x.levels:
        side, arrow = ("high", "↑") if is_high else ("low", "↓")
        return f"stands out as {side} in “{peak}”", f": {arrow} {peak}"
    if sign:
        return (f"rises with {name}", " ↑") if sign > 0 else (f"falls with {name}", " ↓")
    return f"highest near {name} = {peak}", f": peak near {peak}"


def top_terms(summary: pd.DataFrame, terms: pd.DataFrame) -> pd.DataFrame:
    """Each set's best significant terms: those of its label, and those that repeat no other."""
    kind = summary.columns[0]
    terms = terms[terms["fdr"] <= SIGNIFICANT].sort_values("p_value", kind="stable")
    labels = [re.split("[;:] ", label) for label in summary["label"]]
    named = terms[[kind, "name", "term"]].to_numpy()
    in_label = np.array([(name or term) in labels[n - 1] for n, name, term in named], bool)
    return terms[in_label | (terms["redundant_with"] == "")].groupby(kind).head(MOST_TERMS)


def effect_name(trait: Plotted) -> str:
    """What `effect` is in the test of the whole trait."""
    if trait.event is not None:
        return "Log hazard ratio"
    return "Effect (r)" if trait.bends else "Correlation"


def design_sentence(info: dict[str, Any], design: StudyDesign) -> str:
    """What --where, --adjust, the subjects and the covariates did to the tests, if anything."""
    settings, parts = info["settings"], []
    if not design.included.all():
        which = ", ".join(settings["where"]) or "values for the design's columns"
        parts.append(f"use the {design.included.sum():,} {sample_noun(info)} with {which}")
    adjusted = [f"“{name}”" for name in design.adjusted_for]
    if settings["remove_pcs"]:
        adjusted.append(counted(settings["remove_pcs"], "principal component"))
    if adjusted:
        parts.append(f"are adjusted for {listed(adjusted)}")
    if design.subject is not None:
        subjects = counted(len(np.unique(design.subject.values[design.included])), "subject")
        parts.append(f"take the {subjects} in “{design.subject.name}” as the replicates")
    return f"Trait tests {listed(parts, ', and ')}." if parts else ""


def sample_noun(info: dict[str, Any]) -> str:
    return "cells" if info["data"]["single_cell"] else "samples"


def evenly(total: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced positions below `total`, with the first and the last."""
    return np.linspace(0, total - 1, min(total, most)).round().astype(np.intp)


def shown_samples(results: Results) -> np.ndarray:
    """The positions of the samples that figures show: all, or a fixed random choice."""
    total = len(results.samples)
    return np.sort(np.random.default_rng(0).choice(total, min(total, MOST_SAMPLES), replace=False))


def strongest_edges(
    a: np.ndarray, b: np.ndarray, values: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, ascending, and for each the positions of its `most` edges of largest |value| ≤ 1."""
    nodes, edges = np.empty(0, np.intp), np.empty(0, np.intp)
    for block in slices(0, len(a), _EDGES_AT_ONCE):
        new = np.arange(block.start, block.stop)
        nodes, edges = np.r_[nodes, a[block], b[block]], np.r_[edges, new, new]
        order = np.argsort(2.0 * nodes - np.abs(values[edges]))
        nodes, edges = nodes[order], edges[order]
        kept = np.ones(len(nodes), bool)
        kept[most:] = nodes[most:] != nodes[:-most]
        nodes, edges = nodes[kept], edges[kept]
    return nodes, edges


def strongest_links(strength: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of a symmetric matrix that are above 0, and among either end's `most` largest."""
    a, b = np.nonzero(np.triu(strength > 0, 1))
    kept = np.unique(strongest_edges(a, b, strength[a, b], most)[1])
    return a[kept], b[kept]


def similar_order(correlations: np.ndarray) -> np.ndarray:
    """An order of the rows that keeps similar ones side by side, by average linkage."""
    if len(correlations) < 3:
        return np.arange(len(correlations))
    distances = (1 - correlations[np.triu_indices_from(correlations, 1)]).clip(0)
    return leaves_list(linkage(distances, "average", optimal_ordering=True))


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
