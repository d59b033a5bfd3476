"""Warn when cells or repeated samples of a few donors would count as independent replicates."""

from __future__ import annotations

import shlex

import numpy as np
import pandas as pd

from genefactor.errors import examples
from genefactor.stages.traits import vocabulary
from genefactor.stages.traits.traits import Traits, annotation_columns
from genefactor.stages.traits.variables import Variable, as_variable

FEWEST_REPEATS = 1.25  # samples per donor; a few repeats in a cohort hardly move a p-value
# Whatever it is called, a column of many small groups looks like subjects measured repeatedly.
FEWEST_UNNAMED_DONORS = 6
UNNAMED_DONOR_SIZES = (2, 5)


def replicate_warnings(
    samples: pd.DataFrame, traits: Traits, *, are_named: bool, single_cell: bool
) -> list[str]:
    """At most one warning, about the donor column that fixes the most traits."""
    tested = [
        trait.variable
        for trait in traits.chosen
        if not vocabulary.sounds_like_donor(trait.variable.name)
    ]
    donors = _donor_columns(samples, single_cell) if tested else []
    nested = [(donor, [t.name for t in tested if _is_fixed_by(t, donor)]) for donor in donors]
    nested = [(donor, names) for donor, names in nested if names]
    unit = "cells" if single_cell else "samples"
    if nested:
        donor, names = max(
            nested,
            key=lambda pair: (
                vocabulary.sounds_like_donor(pair[0].name),
                len(pair[1]),
                -len(pair[0].levels),
            ),
        )
        return [
            f"The {int(donor.observed.sum()):,} {unit} come from {len(donor.levels):,} values of "
            f"{donor.name!r}, within which {examples(names)} never varies. The trait tests count "
            f"{unit} as independent replicates, so their p-values are too small. "
            f"Use --aggregate {shlex.quote(donor.name)} to test one sample for each."
        ]

    # A treatment applied within each donor still has only as many replicates as donors.
    groups = [
        trait.name
        for trait in tested
        if trait.levels
        and (are_named or vocabulary.sounds_biological(trait.name))
        and not vocabulary.sounds_like_cell_label(trait.name)
    ]
    if not (single_cell and groups):
        return []
    start = f"The tests of {examples(groups)} count cells as independent replicates"
    for donor in donors:
        if vocabulary.sounds_like_donor(donor.name):
            return [
                f"{start}, but the cells come from {len(donor.levels):,} values of "
                f"{donor.name!r}, so their p-values are too small. Use --aggregate "
                f"{shlex.quote(donor.name)} --aggregate {shlex.quote(groups[0])}."
            ]
    return [
        f"{start}. If the cells come from a few donors, the p-values are too small: "
        "give the donors' column to --aggregate."
    ]


def _donor_columns(samples: pd.DataFrame, single_cell: bool) -> list[Variable]:
    donors = []
    for name, column in annotation_columns(samples).items():
        is_called_donor = vocabulary.sounds_like_donor(name)
        variable = as_variable(name, column, as_levels=is_called_donor)
        groups = len(variable.levels)
        if groups < 2 or variable.observed.sum() < FEWEST_REPEATS * groups:
            continue
        small, large = UNNAMED_DONOR_SIZES
        looks_like_donors = single_cell or (
            groups >= FEWEST_UNNAMED_DONORS and small <= np.median(variable.counts) <= large
        )
        if is_called_donor or (looks_like_donors and not vocabulary.sounds_biological(name)):
            donors.append(variable)
    return donors


def _is_fixed_by(trait: Variable, donor: Variable) -> bool:
    """Whether each donor has one value of the trait."""
    both = trait.observed & donor.observed
    owners, values = donor.values[both].astype(np.intp), trait.values[both]
    groups = len(np.unique(owners))
    if trait.name == donor.name or len(owners) < FEWEST_REPEATS * max(groups, 1):
        return False
    # Under another name, the column may be the trait over again, or finer clusters of cells.
    may_be_labels = len(trait.levels) >= groups or vocabulary.sounds_like_cell_label(trait.name)
    if may_be_labels and not vocabulary.sounds_like_donor(donor.name):
        return False
    one_value = np.empty(len(donor.levels))
    one_value[owners] = values
    return bool((one_value[owners] == values).all())
