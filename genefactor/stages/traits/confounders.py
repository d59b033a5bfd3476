"""Warn about a batch column or the sequencing depth behind the modules."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.gene_sets import GeneSets
from genefactor.stages.traits import vocabulary
from genefactor.stages.traits.choice import Traits
from genefactor.stages.traits.design import FEWEST_SAMPLES, LEAST_KNOWN, StudyDesign
from genefactor.stages.traits.models import fit_scores, model_of
from genefactor.stages.traits.outliers import list_modules, percent_range
from genefactor.stages.traits.variables import MOST_NAMED_LEVELS, Variable, as_batches

DRIVING_SHARE = 0.3  # of an eigengene's variance, for the module to count as following a column
DOMINANT_SHARE = 0.5
FALSE_ALARM = 0.001  # for each column, over all modules
MANY_GENES = 0.2  # of the genes in modules
MOST_GENES = 0.5
MOST_WARNINGS = 3


@dataclass(frozen=True)
class _Driver:
    """A column and the modules that follow it."""

    column: Variable
    modules: list[object]
    shares: list[float]  # of each of those eigengenes' variance
    genes: float  # their share of the genes in modules
    strength: float  # the share of variance over all modules, weighted by size

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def is_widespread(self) -> bool:
        return self.genes >= (MANY_GENES if len(self.modules) > 1 else MOST_GENES)

    def covers(self, other: _Driver) -> bool:
        """Whether every module that follows `other` follows this column too."""
        return set(other.modules) <= set(self.modules)

    @property
    def finding(self) -> str:
        """The rest of a sentence whose subject is the column."""
        return (
            f"explains {percent_range(self.shares)} of the variance of "
            f"{list_modules(self.modules)} ({self.genes:.0%} of the genes in modules)"
        )


def confounder_warnings(
    modules: GeneSets, traits: Traits, quality: pd.DataFrame, subject: str | None
) -> list[str]:
    """Warnings about the columns, and the depth, that modules follow.

    `quality` holds each sample's "depth" and "detected". `subject` names a column of subjects,
    which is no batch: removing it would remove every difference between them.
    """
    if not len(modules):
        return []
    # The modules come from all samples, whichever the tests use.
    samples, design = len(modules.scores), traits.design
    plain = StudyDesign(design.columns, np.ones((samples, 1)), (), np.ones(samples, bool))
    names = [name for name in design.columns if name not in (*design.adjusted_for, subject)]
    found = (_driver(as_batches(name, design.columns[name]), modules, plain) for name in names)
    return [
        *_column_warnings(list(filter(None, found)), traits),
        *_depth_warnings(modules, quality, plain),
    ]


def _column_warnings(drivers: list[_Driver], traits: Traits) -> Iterator[str]:
    of_interest = traits.names if traits.are_named else ()
    suspects = sorted(
        (driver for driver in drivers if _is_suspect(driver, of_interest)),
        key=lambda driver: (not vocabulary.sounds_technical(driver.name), -driver.strength),
    )
    for _ in range(MOST_WARNINGS):
        if not suspects:
            return
        first = suspects.pop(0)
        twins = [other.name for other in drivers if other is not first and first.covers(other)]
        suspects = [other for other in suspects if other.name not in twins]
        yield (
            f"The column {first.name!r} {first.finding}. If it is a batch or another technical "
            f"effect, {_remedy(first.column, traits)}; if it is the biology under study, keep it."
            + (f" These modules also follow {examples(twins)}." if twins else "")
        )


def _remedy(column: Variable, traits: Traits) -> str:
    """An option that takes out the column's effect, with what it costs."""
    name, known = shlex.quote(column.name), column.observed
    if (~known).sum() + max(len(column.levels) - 1, 1) > traits.design.spare_samples:
        return f"too few samples are left to remove it, but --adjust {name} allows for it in tests"
    remedy = f"remove it with --covariate {name}"
    if not known.all():
        remedy += f" --drop-incomplete, which leaves out {counted((~known).sum(), 'sample')}"
    adjusted = traits.design.adjusting_for(column)
    named = [
        t.variable for t in traits.chosen if traits.are_named and t.variable.name != column.name
    ]
    if lost := [trait.name for trait in named if not model_of(trait, adjusted).plan.is_testable]:
        remedy += f" (then {examples(lost)} cannot be tested)"
    return remedy


def _is_suspect(driver: _Driver, of_interest: tuple[str, ...]) -> bool:
    if vocabulary.sounds_technical(driver.name):
        return driver.is_widespread or max(driver.shares) >= DOMINANT_SHARE
    is_biology = driver.name in of_interest or vocabulary.sounds_biological(driver.name)
    return driver.is_widespread and not is_biology


def _depth_warnings(modules: GeneSets, quality: pd.DataFrame, plain: StudyDesign) -> Iterator[str]:
    depth = quality["depth"].to_numpy(np.float64)
    measures = (
        Variable("depth", np.log(np.where(depth > 0, depth, np.nan))),
        Variable("detected", quality["detected"].to_numpy(np.float64)),
    )
    found = (_driver(measure, modules, plain) for measure in measures)
    drivers = [driver for driver in found if driver and driver.genes >= MANY_GENES]
    if drivers:
        driver = max(drivers, key=lambda driver: driver.strength)
        what = {"depth": "Sequencing depth", "detected": "Depth, as the number of genes detected,"}
        yield (
            f"{what[driver.name]} {driver.finding}. Unless the samples truly differ in their "
            f"amount of RNA, remove it with --covariate {driver.name}."
        )


def _driver(column: Variable, modules: GeneSets, plain: StudyDesign) -> _Driver | None:
    observed = column.observed.sum()
    too_fine = len(column.levels) > min(observed / 2, MOST_NAMED_LEVELS)
    too_patchy = observed < max(FEWEST_SAMPLES, LEAST_KNOWN * len(column.values))
    if too_fine or too_patchy or not column.varies:
        return None
    model, sizes = model_of(column, plain), modules.sizes
    fit = fit_scores([model], modules.scores).regressions[model].whole()
    shares = np.nan_to_num(fit.adjusted_share)
    follows = (shares >= DRIVING_SHARE) & (fit.p_values < FALSE_ALARM / len(modules))
    if not follows.any():
        return None
    return _Driver(
        column=column,
        modules=modules.numbers[follows].tolist(),
        shares=shares[follows].tolist(),
        genes=float(sizes[follows].sum() / sizes.sum()),
        strength=float(np.average(shares, weights=sizes)),
    )
