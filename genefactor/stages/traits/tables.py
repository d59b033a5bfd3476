"""The table of trait tests."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from genefactor.significance import benjamini_hochberg
from genefactor.stages.traits.linear import Regression, regress
from genefactor.stages.traits.traits import Trait, Traits


class _Test(NamedTuple):
    """One test, made on every column."""

    trait: str
    level: str
    test: str
    effect: np.ndarray
    p_value: np.ndarray
    reference: str
    n: int


def associate(values: np.ndarray, traits: Traits, basis: np.ndarray) -> pd.DataFrame:
    """Test each column of `values` (n x m) against each trait, adjusted for `basis` (n x r).

    A whole trait's `effect` is a partial correlation (unsigned beyond two levels). A level's is
    its difference from the reference, in standard deviations of the column. Rows are ordered by
    column, so the tables of consecutive blocks can be concatenated.
    """
    values = np.ascontiguousarray(values, dtype=np.float64)
    basis = np.ascontiguousarray(basis, dtype=np.float64)
    tests: list[_Test] = []
    for trait in traits.chosen:
        fit = regress(values, trait.variable, basis)
        if fit.is_testable:
            tests.extend(_tests(trait, fit, values))

    columns = values.shape[1]
    table: dict[str, np.ndarray] = {"column": np.repeat(np.arange(columns), len(tests))}
    for field in _Test._fields:
        entries = [getattr(test, field) for test in tests]
        if field in ("effect", "p_value"):
            table[field] = np.array(entries, dtype=np.float64).T.ravel()
        else:
            table[field] = np.tile(np.array(entries, np.int64 if field == "n" else object), columns)
    return pd.DataFrame(table)


def with_fdr(table: pd.DataFrame) -> pd.DataFrame:
    """A copy with `fdr` after `p_value`: Benjamini-Hochberg over all rows that have a p-value."""
    fdr = benjamini_hochberg(table["p_value"].to_numpy(np.float64))
    adjusted = table.copy()
    adjusted.insert(list(table.columns).index("p_value") + 1, "fdr", fdr)
    return adjusted


def _tests(trait: Trait, fit: Regression, values: np.ndarray) -> Iterator[_Test]:
    name, levels = trait.variable.name, trait.variable.levels
    correlation = np.sqrt(fit.share)
    if not levels:
        signed = np.copysign(correlation, fit.coefficients[0])
        yield _Test(name, "", "correlation", signed, fit.p_values, "", fit.samples)
        return

    reference = levels[trait.reference]
    if len(levels) == 2:
        rise = fit.coefficients[1 - trait.reference] - fit.coefficients[trait.reference]
        signed = np.copysign(correlation, rise)
        yield _Test(name, "", "t-test", signed, fit.p_values, reference, fit.samples)
    else:
        yield _Test(name, "", "anova", correlation, fit.p_values, reference, fit.samples)

    spread = np.sqrt(np.einsum("ij,ij->j", values, values) / (len(values) - 1))
    spread[np.isnan(fit.total)] = np.nan
    for index, level in enumerate(levels):
        if index != trait.reference and (found := fit.contrast(index, trait.reference)):
            difference, p_values = found
            effect = difference / spread
            yield _Test(name, level, "contrast", effect, p_values, reference, fit.samples)
