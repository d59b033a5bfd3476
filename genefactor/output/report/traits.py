"""The traits that a page shows, in the samples that were tested, and how they were tested."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from genefactor.errors import counted
from genefactor.inputs.samples.types import Variable
from genefactor.names import listed
from genefactor.results import Results
from genefactor.results.stored import View
from genefactor.stages.traits.design import StudyDesign
from genefactor.stages.traits.stage import stored_traits

FEWEST_IN_LEVEL = 3
_MOST_TRAITS = 40
_MOST_LEVELS = 100  # of one trait
_MOST_LEVELS_IN_ALL = 500


@dataclass(frozen=True)
class ShownTraits:
    """The most significant traits first. Each is missing in the samples that were not tested."""

    variables: dict[str, Variable]
    left_out: int  # tested, but not shown
    design: str  # a sentence on what the tests allow for; empty for plain tests
    residual_df: int  # what the mean and the covariates leave of all samples


def design_of(results: Results) -> StudyDesign:
    """The design under which the run's traits were tested."""
    return stored_traits(results.run).design


def design_sentence(results: Results, design: StudyDesign) -> str:
    """What --where, --adjust, --subject and the covariates did to the tests; empty without them."""
    settings, parts = results.info["settings"], []
    unit = "cell" if results.info["data"]["single_cell"] else "sample"
    if not design.included.all():
        which = ", ".join(settings["where"]) or "values for the design's columns"
        parts.append(f"use the {counted(design.included.sum(), unit)} with {which}")
    removed = [counted(settings["remove_pcs"], "principal component")] * bool(
        settings["remove_pcs"]
    )
    if adjusted := [*(f"“{name}”" for name in design.adjusted_for), *removed]:
        parts.append(f"are adjusted for {listed(adjusted)}")
    if design.subject is not None:
        subjects = counted(len(np.unique(design.subject.values[design.included])), "subject")
        parts.append(f"take the {subjects} in “{design.subject.name}” as the replicates")
    return f"Trait tests {listed(parts, ', and ')}." if parts else ""


def shown_traits(results: Results) -> ShownTraits:
    """As many traits as a page has room for."""
    design, variables, levels = design_of(results), {}, 0
    tests = [_whole(view.traits) for view in results.views.values()]
    named = {
        n: test for table in tests for n, test in zip(table["trait"], table["test"], strict=True)
    }
    for name, test in list(named.items())[:_MOST_TRAITS]:
        if test not in ("correlation", "t-test", "anova"):
            continue
        whole = design.variables[name]
        whole = whole if test == "correlation" else whole.grouped()
        variable = _tested_part(whole, design.included)
        if levels + len(variable.levels) <= _MOST_LEVELS_IN_ALL:
            variables[name], levels = variable, levels + len(variable.levels)
    sentence, (samples, rank) = design_sentence(results, design), design.basis.shape
    return ShownTraits(variables, len(named) - len(variables), sentence, samples - rank)


def large_levels(variable: Variable) -> np.ndarray:
    """Which levels have enough samples for a mean. The two largest always count."""
    return variable.counts >= min(FEWEST_IN_LEVEL, np.sort(variable.counts)[-2:][0])


def level_means(variable: Variable, scores: np.ndarray) -> np.ndarray:
    """Sets x levels."""
    sums = variable.design().astype(np.float32).T @ scores
    return (sums.T / variable.counts).astype(np.float32)


def trait_tests(view: View, traits: ShownTraits) -> pd.DataFrame:
    """The tests of the shown traits as wholes, most significant first, with `set` for the number.

    `highest` is the level in which the set is highest, and `lowest` the other one of only two.
    """
    table = _whole(view.traits).rename(columns={view.sets.kind: "set"})
    table = table[table["trait"].isin(traits.variables)].drop(columns="level")
    highest, lowest = np.full((2, len(table)), "", object)
    terms = np.ones(len(table))
    for name, rows in table.groupby("trait").indices.items():
        variable, own = traits.variables[name], table.iloc[rows]
        if len(variable.levels) == 2:
            pair = np.array(sorted(variable.levels, key=own["reference"].iloc[0].__eq__), object)
            falls = (own["effect"] < 0).to_numpy(np.intp)
            highest[rows], lowest[rows] = pair[falls], pair[1 - falls]
        elif variable.levels:
            means = level_means(variable, view.sets.scores)[own["set"] - 1]
            best = np.where(large_levels(variable), means, -np.inf).argmax(axis=1)
            highest[rows], terms[rows] = np.array(variable.levels, object)[best], means.shape[1] - 1
    return table.assign(highest=highest, lowest=lowest)


def _whole(traits: pd.DataFrame) -> pd.DataFrame:
    table = traits[traits["test"] != "contrast"].dropna(subset="p_value")
    table = table.iloc[np.lexsort((-table["effect"].abs(), table["p_value"]))]
    return table.drop_duplicates([table.columns[0], "trait"])


def _tested_part(variable: Variable, included: np.ndarray) -> Variable:
    """The variable in the tested samples, with the largest of the levels that they have."""
    tested = Variable(variable.name, np.where(included, variable.values, np.nan), variable.levels)
    if not variable.levels:
        return tested
    largest = np.argsort(-tested.counts, kind="stable")[:_MOST_LEVELS]
    kept = np.sort(largest[tested.counts[largest] > 0])
    position = pd.Index(kept, float).get_indexer(tested.values)
    levels = tuple(variable.levels[level] for level in kept)
    return Variable(variable.name, np.where(position < 0, np.nan, position), levels)
