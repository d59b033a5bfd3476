"""Warn about the batch column, depth, outlying sample or donors behind a result."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from genefactor.errors import examples
from genefactor.stages.traits import vocabulary
from genefactor.stages.traits.linear import regress
from genefactor.stages.traits.outliers import list_modules, outlier_warnings, percent_range
from genefactor.stages.traits.replicates import replicate_warnings
from genefactor.stages.traits.traits import (
    FEWEST_SAMPLES,
    annotation_columns,
    choose_traits,
)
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

    name: str
    modules: list[object]
    shares: list[float]  # of each of those eigengenes' variance
    genes: float  # their share of the genes in modules
    strength: float  # the share of variance over all modules, weighted by size

    @property
    def is_widespread(self) -> bool:
        return self.genes >= (MANY_GENES if len(self.modules) > 1 else MOST_GENES)

    def covers(self, other: _Driver) -> bool:
        return set(other.modules) <= set(self.modules)

    def __str__(self) -> str:
        return (
            f"explains {percent_range(self.shares)} of the variance of "
            f"{list_modules(self.modules)} ({self.genes:.0%} of the genes in modules)"
        )


def confounder_warnings(
    eigengenes: pd.DataFrame,
    sizes: np.ndarray,
    samples: pd.DataFrame,
    quality: pd.DataFrame,
    *,
    named_traits: tuple[str, ...],
    covariates: tuple[str, ...],
    single_cell: bool,
) -> list[str]:
    """What a user should rule out before reading modules as biology.

    `eigengenes` is samples x modules and `sizes` holds those modules' numbers of genes. `samples`
    (annotations) and `quality` ("depth" and "detected") have the same rows.
    """
    if eigengenes.empty:
        return []
    sizes = np.asarray(sizes, dtype=np.float64)
    # Row-major once, or each column's regression would copy the scores.
    scores = np.ascontiguousarray(eigengenes, dtype=np.float64)
    eigengenes = pd.DataFrame(scores, eigengenes.index, eigengenes.columns, copy=False)
    traits = choose_traits(samples, named_traits, covariates)
    of_interest = traits.names if named_traits else ()
    return [
        *_column_warnings(eigengenes, sizes, samples, covariates, of_interest),
        *_depth_warnings(eigengenes, sizes, quality),
        *outlier_warnings(eigengenes),
        *replicate_warnings(samples, traits, are_named=bool(named_traits), single_cell=single_cell),
    ]


def _column_warnings(
    eigengenes: pd.DataFrame,
    sizes: np.ndarray,
    samples: pd.DataFrame,
    covariates: tuple[str, ...],
    of_interest: tuple[str, ...],
) -> Iterator[str]:
    columns = annotation_columns(samples)
    found = (_driver(as_batches(name, columns[name]), eigengenes, sizes) for name in columns)
    drivers = [driver for driver in found if driver and driver.name not in covariates]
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
            f"The column {first.name!r} {first}. If it is a batch or another technical effect, "
            f"remove it with --covariate {shlex.quote(first.name)}; if it is the biology under "
            "study, keep it." + (f" These modules also follow {examples(twins)}." if twins else "")
        )


def _is_suspect(driver: _Driver, of_interest: tuple[str, ...]) -> bool:
    if vocabulary.sounds_technical(driver.name):
        return driver.is_widespread or max(driver.shares) >= DOMINANT_SHARE
    is_biology = driver.name in of_interest or vocabulary.sounds_biological(driver.name)
    return driver.is_widespread and not is_biology


def _depth_warnings(
    eigengenes: pd.DataFrame, sizes: np.ndarray, quality: pd.DataFrame
) -> Iterator[str]:
    depth = quality["depth"].to_numpy(np.float64)
    measures = (
        Variable("depth", np.log(np.where(depth > 0, depth, np.nan))),
        Variable("detected", quality["detected"].to_numpy(np.float64)),
    )
    found = (_driver(measure, eigengenes, sizes) for measure in measures)
    drivers = [driver for driver in found if driver and driver.genes >= MANY_GENES]
    if drivers:
        driver = max(drivers, key=lambda driver: driver.strength)
        what = {"depth": "Sequencing depth", "detected": "Depth, as the number of genes detected,"}
        yield (
            f"{what[driver.name]} {driver}. Unless the samples truly differ in their amount of "
            f"RNA, remove it with --covariate {driver.name}."
        )


def _driver(variable: Variable, eigengenes: pd.DataFrame, sizes: np.ndarray) -> _Driver | None:
    observed = variable.observed.sum()
    too_fine = len(variable.levels) > min(observed / 2, MOST_NAMED_LEVELS)
    if observed < FEWEST_SAMPLES or too_fine or not variable.varies:
        return None
    fit = regress(eigengenes.to_numpy(np.float64), variable, np.ones((len(eigengenes), 1)))
    shares = np.nan_to_num(fit.adjusted_share)
    follows = (shares >= DRIVING_SHARE) & (fit.p_values < FALSE_ALARM / len(sizes))
    if not follows.any():
        return None
    return _Driver(
        name=variable.name,
        modules=eigengenes.columns[follows].tolist(),
        shares=shares[follows].tolist(),
        genes=float(sizes[follows].sum() / sizes.sum()),
        strength=float(np.average(shares, weights=sizes)),
    )
