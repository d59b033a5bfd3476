"""Find the associations that another annotation column accounts for."""

from __future__ import annotations

import shlex
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.significance import SIGNIFICANT
from genefactor.stages.traits.choice import MOST_LEVELS, Trait, Traits, choose_traits
from genefactor.stages.traits.design import LEAST_KNOWN, as_adjustment
from genefactor.stages.traits.models import fit_scores
from genefactor.stages.traits.outliers import list_modules
from genefactor.stages.traits.tables import Test, models_of, tests_of
from genefactor.stages.traits.variables import Variable

HOLDS = 0.001  # the p-value of the other column, adjusted for the trait
LEAST_STRENGTH = 0.01  # among many cells, nearly every row is significant
MOST_RIVALS = 5  # tried for each trait
MOST_SENTENCES = 3


def explained_by(table: pd.DataFrame, scores: np.ndarray, traits: Traits) -> np.ndarray:
    """For each row of `table` (from `associate`, with FDR), the column that explains it, or "".

    With each adjusted for the other, the column stays significant, while the row loses two thirds
    of its effect, or its significance and half its strength. Of several such columns, the one
    with the fewest levels is named.
    """
    found = np.full(len(table), "", object)
    hits = table[(table["fdr"] <= SIGNIFICANT) & (table["strength"] >= LEAST_STRENGTH)]
    if hits.empty:
        return found
    rivals = _rivals(traits)
    fits = fit_scores([rival.model for rival in rivals], scores)
    alone = [fits.regressions[rival.model].whole() for rival in rivals]
    for trait in traits.chosen:
        own, suspects = hits[hits["trait"] == trait.variable.name], []
        for rival, fit in zip(rivals, alone, strict=True):
            # To explain the trait, a column must say more about the set than the trait does.
            rows = own[fit.adjusted_share[own["column"]] > own["strength"]]
            if len(rows) and _can_explain(rival.variable, trait.variable):
                suspects.append((rival, rows))
        likeliest = sorted(suspects, key=lambda pair: -len(pair[1]))[:MOST_RIVALS]
        for rival, rows in sorted(likeliest, key=lambda pair: -pair[0].model.plan.rank):
            found[_lost_rows(rows, scores, trait, rival)] = rival.variable.name
    return found


def explained_warnings(table: pd.DataFrame, traits: Traits) -> list[str]:
    """At most one warning, about the strongest explained associations in the modules' table."""
    rows = table[table["explained_by"] != ""].sort_values("p_value", kind="stable")
    # One column for each module and trait, though its levels may differ in theirs.
    first = rows.groupby(["module", "trait"])["explained_by"].transform("first")
    rows = rows[rows["explained_by"] == first]
    pairs = [own for _, own in rows.groupby(["trait", "explained_by"], sort=False)]
    if not pairs:
        return []
    sentences = [_sentence(own, traits) for own in pairs[:MOST_SENTENCES]]
    if len(pairs) > MOST_SENTENCES:
        sentences.append("The others are marked under explained_by in traits.tsv.")
    return [" ".join(["Some associations fade once another column is allowed for.", *sentences])]


def _sentence(rows: pd.DataFrame, traits: Traits) -> str:
    name, other = rows.iloc[0][["trait", "explained_by"]]
    trait = traits.chosen[traits.names.index(name)].variable
    levels = [level for level in rows["level"].unique() if level and len(trait.levels) > 2]
    column = as_adjustment(other, traits.design.columns[other])
    remedy = f"--adjust {shlex.quote(other)}"
    if lacking := (trait.observed & ~column.observed).sum():
        remedy += f" (which leaves out {counted(lacking, 'sample')})"
    if level := _best_stratum(column, trait):
        remedy += f", or --where {shlex.quote(f'{other}={level}')}"
    return (
        f"{other!r} explains that of {list_modules(sorted(set(rows['module'])))} with {name!r}"
        f"{f' ({examples(levels, 3)})' if levels else ''}: use {remedy}."
    )


def _rivals(traits: Traits) -> list[Trait]:
    """Every usable column, read as --adjust would read it."""
    design = traits.design
    usable = choose_traits(design) if traits.are_named else traits
    columns = (as_adjustment(name, design.columns[name]) for name in usable.names)
    rivals = (Trait(column, 0, design) for column in columns if len(column.levels) <= MOST_LEVELS)
    return [rival for rival in rivals if rival.model.plan.is_testable]


def _can_explain(column: Variable, trait: Variable) -> bool:
    return column.name != trait.name and column.observed[trait.observed].mean() >= LEAST_KNOWN


def _lost_rows(rows: pd.DataFrame, scores: np.ndarray, trait: Trait, rival: Trait) -> list[Any]:
    """The labels of the rows that `rival` explains."""
    adjusted = Trait(trait.variable, trait.reference, trait.design.adjusting_for(rival.variable))
    reverse = Trait(rival.variable, 0, trait.design.adjusting_for(trait.variable)).model
    if not (adjusted.model.plan.is_testable and reverse.plan.is_testable):
        return []
    columns, places = np.unique(rows["column"], return_inverse=True)
    fits = fit_scores([*models_of([adjusted]), reverse], scores[:, columns])
    holds = fits.regressions[reverse].whole().p_values < HOLDS
    after = {test.level: test for test in tests_of(adjusted, fits)}
    return [
        label
        for (label, row), place in zip(rows.iterrows(), places, strict=True)
        if holds[place] and row["level"] in after and _has_faded(row, after[row["level"]], place)
    ]


def _has_faded(before: pd.Series, after: Test, place: int) -> bool:
    """Whether a row is much weaker `after` adjusting. `place` is its set among those retested."""
    if after.test != "anova" and after.effect[place] / before["effect"] < 1 / 3:
        return True
    return after.p_value[place] > SIGNIFICANT and after.strength[place] < before["strength"] / 2


def _best_stratum(column: Variable, trait: Variable) -> str | None:
    """A level of `column` that has half the trait's samples, and in which the trait varies."""
    known = trait.observed & column.observed
    if not column.levels:
        return None
    counts = np.bincount(column.values[known].astype(np.intp))
    inside = known & (column.values == counts.argmax())
    is_usable = 2 * counts.max() >= known.sum() and np.ptp(trait.values[inside]) > 0
    return column.levels[counts.argmax()] if is_usable else None
