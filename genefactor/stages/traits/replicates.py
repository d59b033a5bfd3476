"""Find a column of subjects whose samples the trait tests would count as independent."""

from __future__ import annotations

import re
import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from genefactor.errors import examples
from genefactor.names import words
from genefactor.stages.traits import vocabulary
from genefactor.stages.traits.choice import Traits
from genefactor.stages.traits.design import LEAST_KNOWN
from genefactor.stages.traits.linear import Estimate
from genefactor.stages.traits.models import PAIRED_SHARE
from genefactor.stages.traits.subjects import within_share
from genefactor.stages.traits.variables import Variable, as_batches, as_variable

FEWEST_REPEATS = 1.25  # samples per subject; a few repeats in a cohort hardly move a p-value
_MARKER = 0.5  # of a module's variance, explained by groups of cells
_DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d"  # 2020-03-15
    r"|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d\d"  # 15/03/20, 15-Mar-2020
    r"|(19|20)\d\d[01]\d[0-3]\d$"  # 20200315
)


@dataclass(frozen=True)
class _Evidence:
    """What it takes to call a column subjects."""

    fewest: int  # subjects, for a trait that is constant within them
    fewest_paired: int  # for one that is balanced across them
    correlation: float  # between the samples of one subject, in half the modules
    inflation: float  # or else the factor by which that shrinks the effective number of samples


_DONOR_NAME = _Evidence(fewest=2, fewest_paired=2, correlation=0, inflation=0)
_NEUTRAL_NAME = _Evidence(fewest=4, fewest_paired=6, correlation=0.2, inflation=4)
# Stages, tissues and batches also group samples, and factorial designs are also balanced.
_OTHER_MEANING = _Evidence(fewest=6, fewest_paired=12, correlation=0.5, inflation=np.inf)


@dataclass(frozen=True)
class Subjects:
    """A column that looks like subjects, and the traits whose tests it would change."""

    column: Variable
    constant: tuple[str, ...]  # within each subject
    paired: tuple[str, ...]


def find_subjects(scores: np.ndarray, traits: Traits, *, single_cell: bool) -> Subjects | None:
    """The column most like subjects, by its groups and its share of the modules' `scores`."""
    if traits.design.subject:
        return None
    found = (_as_subjects(name, scores, traits, single_cell) for name in traits.design.columns)

    def likeness(subjects: Subjects) -> tuple[int, ...]:
        """Donors before their specimens; among other names, the finest groups; ids before ages."""
        needed = _evidence_for(subjects.column.name, single_cell)
        count = len(subjects.column.levels)
        if needed is _DONOR_NAME:
            return 2, -count
        return bool(subjects.constant), count, needed is _NEUTRAL_NAME

    return max(filter(None, found), key=likeness, default=None)


def subject_warnings(found: Subjects | None, traits: Traits, *, single_cell: bool) -> list[str]:
    """At most one warning."""
    unit = "cells" if single_cell else "samples"
    if found:
        name, faults = found.column.name, []
        tested = found.column.values[found.column.observed & traits.design.included]
        if found.constant:
            faults.append(f"the p-values of {examples(found.constant)} are too small")
        if found.paired:
            faults.append(f"the tests of {examples(found.paired)} are not paired")
        return [
            f"The {len(tested):,} {unit} look like repeated measures of the "
            f"{len(np.unique(tested)):,} values of {name!r}, but the trait tests count them as "
            f"independent, so {' and '.join(faults)}. Use --subject {shlex.quote(name)} to make "
            "those the replicates. The modules stay as they are."
        ]
    compared = [t.variable.name for t in traits.chosen if _is_condition(t.variable, traits)]
    if single_cell and compared and not traits.design.subject:
        return [
            f"The tests of {examples(compared)} count cells as independent replicates. If the "
            "cells come from a few donors, the p-values are too small: give the donors' column "
            "to --subject."
        ]
    return []


def _as_subjects(
    name: str, scores: np.ndarray, traits: Traits, single_cell: bool
) -> Subjects | None:
    """The named column as subjects, if it has the groups and the evidence that its name needs."""
    design, column = traits.design, _as_groups(name, traits.design.columns[name], single_cell)
    if column is None:
        return None
    rows = np.flatnonzero(column.observed & design.included)
    count, needed = len(np.unique(column.values[rows])), _evidence_for(name, single_cell)
    is_block = name in design.adjusted_for and design.nuisance.width >= count and not single_cell
    fewest_rows = max(LEAST_KNOWN * design.included.sum(), FEWEST_REPEATS * count)
    if count < needed.fewest or len(rows) < fewest_rows or is_block:
        return None

    variables = {trait.variable.name: trait.variable for trait in traits.chosen}
    relations = {n: _relation(v, column, traits, needed, single_cell) for n, v in variables.items()}
    constant = tuple(trait for trait in relations if relations[trait] == "constant")
    paired = tuple(trait for trait in relations if relations[trait] == "paired")
    if not (constant or paired):
        return None
    if needed is not _DONOR_NAME:
        affected = [variables[trait] for trait in constant or paired]
        simplest = min(affected, key=lambda variable: len(variable.levels))
        correlations = _clear_correlations(scores, column, simplest, needed)
        # Types of cell are crossed with conditions too, but each has a module of its own.
        are_types = single_cell and not constant and (correlations > _MARKER).any()
        in_half_the_modules = 2 * len(correlations) >= max(scores.shape[1], 1)
        if are_types or not in_half_the_modules:
            return None
    return Subjects(column, constant, paired)


def _as_groups(name: str, column: pd.Series, single_cell: bool) -> Variable | None:
    """The column as levels, unless it holds measurements, dates or types of cell."""
    variable = as_batches(name, column)
    # Among many cells, even their numbers of genes repeat.
    may_be_numbered = not single_cell or vocabulary.sounds_like_donor(name) or "id" in words(name)
    if not (variable.levels or (may_be_numbered and variable.is_whole)):
        return None
    groups = variable if variable.levels else as_variable(name, column, as_levels=True)
    is_date = "date" in words(name) or all(map(_DATE.match, groups.levels))
    return None if is_date or vocabulary.sounds_like_cell_label(name) else groups


def _evidence_for(name: str, single_cell: bool) -> _Evidence:
    if vocabulary.sounds_like_donor(name):
        return _DONOR_NAME
    # Each donor's cells are usually one library, lane or batch.
    is_technical = vocabulary.sounds_technical(name) and not single_cell
    is_other = (is_technical or vocabulary.sounds_biological(name)) and "id" not in words(name)
    return _OTHER_MEANING if is_other else _NEUTRAL_NAME


def _relation(
    trait: Variable, column: Variable, traits: Traits, needed: _Evidence, single_cell: bool
) -> str | None:
    """Whether the trait is "constant" within the column's groups, or "paired" across them."""
    rows = np.flatnonzero(trait.observed & column.observed)
    count, is_donor = len(np.unique(column.values[rows])), needed is _DONOR_NAME
    is_label = vocabulary.sounds_like_cell_label(trait.name) and not is_donor
    names_subjects = trait.name == column.name or vocabulary.sounds_like_donor(trait.name)
    if names_subjects or is_label or len(rows) < FEWEST_REPEATS * count:
        return None
    within = within_share(trait, column, rows)
    if within == 0 or (within < PAIRED_SHARE and (is_donor or trait.levels)):
        # With a level for each group, the trait is this column under another name.
        return "constant" if count > max(len(trait.levels), 2) else None
    if single_cell:  # never balanced exactly
        return "paired" if _is_condition(trait, traits) else None
    # A trait given at random would differ more between the groups, 99 times in 100.
    is_balanced = special.betainc((count - 1) / 2, (len(rows) - count) / 2, abs(1 - within)) < 0.01
    return "paired" if is_donor or (is_balanced and count >= needed.fewest_paired) else None


def _is_condition(trait: Variable, traits: Traits) -> bool:
    """Whether the trait compares groups of cells that an experimenter set up."""
    is_of_interest = traits.are_named or vocabulary.sounds_biological(trait.name)
    is_label = vocabulary.sounds_like_cell_label(trait.name)
    return bool(trait.levels) and is_of_interest and not is_label


def _clear_correlations(
    scores: np.ndarray, column: Variable, trait: Variable, needed: _Evidence
) -> np.ndarray:
    """The correlations within groups, beyond the trait, of the modules in which they are clear."""
    rows = np.flatnonzero(trait.observed & column.observed)
    design, groups = trait.design()[rows], np.unique(column.values[rows], return_inverse=True)[1]
    lengths, sizes = np.maximum((design**2).sum(axis=0), 1), np.bincount(groups)
    shares = np.zeros(scores.shape[1])
    for module, values in enumerate(scores.T):
        left = values[rows] - values[rows].mean(dtype=np.float64)
        left -= design @ (design.T @ left / lengths)
        shares[module] = (np.bincount(groups, left) ** 2 / sizes).sum() / max(left @ left, 1e-30)
    fit = Estimate(shares, shares.clip(max=1), len(sizes) - 1, len(rows) - len(sizes))
    inflation = 1 + fit.adjusted_share * (sizes.mean() - 1)
    is_large = (fit.adjusted_share >= needed.correlation) | (inflation >= needed.inflation)
    return fit.adjusted_share[is_large & (fit.p_values < 0.01)]
