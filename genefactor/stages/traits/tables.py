"""The tables of trait tests."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, get_type_hints

import numpy as np
import pandas as pd

from genefactor.significance import benjamini_hochberg
from genefactor.stages.traits.choice import Trait, Traits
from genefactor.stages.traits.linear import Estimate
from genefactor.stages.traits.models import Fits, Model, fit_scores


class Test(NamedTuple):
    """One row of a trait table. The arrays hold a value for each response."""

    trait: str
    level: str
    test: str
    effect: np.ndarray
    p_value: np.ndarray
    reference: str
    n: int
    design: str
    samples: int
    adjusted_for: str
    strength: np.ndarray


class _LevelTest(NamedTuple):
    trait: str
    level: str
    mean: np.ndarray
    effect: np.ndarray
    p_value: np.ndarray
    samples: int


def associate(scores: np.ndarray, traits: Traits) -> pd.DataFrame:
    """Test each column of `scores` (samples x m) against each trait. Rows are ordered by column."""
    fits = fit_scores(models_of(traits.chosen), scores)
    tests = [test for trait in traits.chosen for test in tests_of(trait, fits)]
    return tabulate(Test, tests, scores.shape[1])


def associate_levels(scores: np.ndarray, traits: Traits) -> pd.DataFrame:
    """Test each column of `scores` in each level of each trait against all its other levels."""
    tests = []
    for trait in traits.chosen:
        variable, models = trait.variable, trait.comparisons(None)
        if not models:
            continue
        fits, counts = fit_scores(list(dict.fromkeys(models.values())), scores), variable.counts
        means = pd.DataFrame(scores, copy=False).groupby(variable.values).mean().to_numpy()
        for level, model in models.items():
            found = fits.regressions[model].alone(level if model is trait.model else 1)
            effect, label = _in_deviations(found, fits), variable.levels[level]
            tests.append(
                _LevelTest(
                    variable.name, label, means[level], effect, found.p_values, counts[level]
                )
            )
    return tabulate(_LevelTest, tests, scores.shape[1])


def models_of(traits: Sequence[Trait]) -> list[Model]:
    """Every model that `tests_of` needs for these traits."""
    each = ((trait.model, trait.unpaired_model, *trait.contrasts.values()) for trait in traits)
    return list(dict.fromkeys(model for models in each for model in models if model))


def tests_of(trait: Trait, fits: Fits) -> Iterator[Test]:
    """The test of the whole trait, then each level's contrast with the reference."""
    levels, fit = trait.variable.levels, fits.regressions[trait.model]
    whole = fit.whole()
    if len(levels) <= 2:
        rise = fit.alone(1 - trait.reference if levels else 0).size
        name = "t-test" if levels else "correlation"
        yield _row(trait, trait.model, "", name, np.copysign(whole.size, rise), whole)
    else:
        yield _anova(trait, fits)
    for level, model in trait.contrasts.items():
        pair = (level, trait.reference) if model is trait.model else (1, 0)
        found = fits.regressions[model].contrast(*pair)
        yield _row(trait, model, levels[level], "contrast", _in_deviations(found, fits), found)


def tabulate(row_type: Any, tests: Sequence[Any], width: int) -> pd.DataFrame:
    """A row for each response and test, with the response's position in `column`."""
    table: dict[str, np.ndarray] = {"column": np.repeat(np.arange(width), len(tests))}
    for field, kind in get_type_hints(row_type).items():
        entries = [getattr(test, field) for test in tests]
        if kind is np.ndarray:
            table[field] = np.array(entries, dtype=np.float64).T.ravel()
        else:
            table[field] = np.tile(np.array(entries, np.int64 if kind is int else object), width)
    return pd.DataFrame(table)


def with_fdr(table: pd.DataFrame) -> pd.DataFrame:
    """A copy with `fdr` after `p_value`: Benjamini-Hochberg over all rows that have a p-value."""
    fdr = benjamini_hochberg(table["p_value"].to_numpy(np.float64))
    adjusted = table.copy()
    adjusted.insert(list(table.columns).index("p_value") + 1, "fdr", fdr)
    return adjusted


def _anova(trait: Trait, fits: Fits) -> Test:
    """In a mixed design, the better of the paired and unpaired tests, with its p-value doubled."""
    rows = []
    for model in filter(None, (trait.model, trait.unpaired_model)):
        whole = fits.regressions[model].whole()
        rows.append(_row(trait, model, "", "anova", whole.size, whole))
    if len(rows) == 1:
        return rows[0]
    paired, unpaired = rows
    is_paired = paired.p_value < np.nan_to_num(unpaired.p_value, nan=np.inf)
    return unpaired._replace(
        design="mixed",
        effect=np.where(is_paired, paired.effect, unpaired.effect),
        p_value=np.minimum(2 * np.fmin(paired.p_value, unpaired.p_value), 1),
        strength=np.where(is_paired, paired.strength, unpaired.strength),
    )


def _row(
    trait: Trait, model: Model, level: str, test: str, effect: np.ndarray, found: Estimate
) -> Test:
    levels = trait.variable.levels
    return Test(
        trait=trait.variable.name,
        level=level,
        test=test,
        effect=effect,
        p_value=found.p_values,
        reference=levels[trait.reference] if levels else "",
        n=model.replicates,
        design=model.kind,
        samples=len(model.rows),
        adjusted_for=", ".join(trait.design.adjusted_for),
        strength=found.adjusted_share,
    )


def _in_deviations(found: Estimate, fits: Fits) -> np.ndarray:
    """A difference in standard deviations of the response."""
    return found.size / np.where(np.isnan(found.share), np.nan, fits.spread)
