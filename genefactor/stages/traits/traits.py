"""Which annotation columns are tested, and against which reference level."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.names import find_name
from genefactor.normalize.design import describe, fit_design
from genefactor.stages.traits.linear import regress
from genefactor.stages.traits.variables import (
    MOST_NAMED_LEVELS,
    Variable,
    as_variable,
    is_id_like,
)

FEWEST_SAMPLES = 4
MOST_LEVELS = 100
FEWEST_IN_REFERENCE = 3

# The likeliest baseline comes first.
_BASELINES = (
    "control", "controls", "ctrl", "ctl", "normal", "healthy", "wt", "wild type", "wildtype",
    "untreated", "unstimulated", "uninfected", "unaffected", "vehicle", "dmso", "mock", "sham",
    "placebo", "baseline", "reference", "naive", "pre", "before", "none", "never", "negative",
    "neg", "no", "false", "absent", "low",
)  # fmt: skip


@dataclass(frozen=True)
class Trait:
    """A variable to test. `reference` is a position in its levels, if it has any."""

    variable: Variable
    reference: int = 0


@dataclass(frozen=True)
class Traits:
    """The traits to test, and what was decided on the way."""

    chosen: tuple[Trait, ...]
    decisions: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(trait.variable.name for trait in self.chosen)


def choose_traits(
    samples: pd.DataFrame, named: tuple[str, ...], covariates: tuple[str, ...]
) -> Traits:
    """The traits in `named` (each NAME or NAME=REFERENCE), or else every usable column."""
    columns = annotation_columns(samples)
    covariates = tuple(filter(None, (find_name(name, columns) for name in covariates)))
    basis = _removed_basis(samples.rename(columns=str), covariates)
    requests = dict(_parse_request(text, columns) for text in named) or dict.fromkeys(columns)

    chosen, decisions = [], []
    skipped: dict[str, list[str]] = {}
    for name, level in requests.items():
        variable = as_variable(name, columns[name], as_levels=level is not None)
        fault = _fault(variable, covariates, is_named=bool(named))
        if fault and named:
            raise InputError(
                f"--trait {name!r} cannot be tested: {fault}.\n"
                f"Drop it or choose another column: {examples(columns, 30)}."
            )
        fault = fault or _confounding(variable, basis)
        if fault:
            skipped.setdefault(fault, []).append(name)
            continue
        chosen.append(Trait(variable, _reference(variable, level)))
        decisions.append(_decision(chosen[-1]))
    for fault, names in skipped.items():
        decisions.append(f"Not tested as a trait ({fault}): {examples(names, 20)}.")
    return Traits(tuple(chosen), tuple(decisions))


def annotation_columns(samples: pd.DataFrame) -> dict[str, pd.Series]:
    return {str(name): column for name, column in samples.items()}


def _removed_basis(samples: pd.DataFrame, covariates: tuple[str, ...]) -> np.ndarray:
    """The constant and the covariates, as preparation removed them."""
    design = fit_design(tuple(describe(name, samples[name]) for name in covariates), samples)
    return design.basis(samples, len(samples))


def _parse_request(text: str, columns: dict[str, pd.Series]) -> tuple[str, str | None]:
    """A column and its reference level. Either may itself contain "="."""
    if name := find_name(text, columns):
        return name, None
    for cut in reversed(range(len(text))):
        if text[cut] == "=" and (name := find_name(text[:cut], columns)):
            return name, text[cut + 1 :]
    known = (
        f"The columns are {examples(columns, 30)}."
        if columns
        else "The samples have no annotations: give a sample sheet with --samples."
    )
    raise InputError(f"--trait {text!r} names no column of the sample annotations.\n{known}")


def _fault(variable: Variable, covariates: tuple[str, ...], *, is_named: bool) -> str | None:
    observed = int(variable.observed.sum())
    if variable.name in covariates:
        return "a covariate, so its effect is already removed"
    if observed < FEWEST_SAMPLES:
        return f"known for fewer than {FEWEST_SAMPLES} samples"
    if not variable.varies:
        return "the same in every sample"
    if len(variable.levels) == observed or (not is_named and is_id_like(variable)):
        return "an id, with values that hardly repeat" if variable.levels else "an id number"
    most = MOST_NAMED_LEVELS if is_named else MOST_LEVELS
    if len(variable.levels) > most:
        return f"over {most} levels"
    return None


def _confounding(variable: Variable, basis: np.ndarray) -> str | None:
    fit = regress(np.empty((len(variable.values), 0)), variable, basis)
    if fit.rank == 0:
        return "wholly confounded with the covariates"
    return None if fit.is_testable else "too few samples left after the covariates"


def _reference(variable: Variable, named: str | None) -> int:
    if not variable.levels:
        return 0
    if named is not None:
        return _find_level(variable, named)
    phrases = [" ".join(re.findall(r"[^\W_]+", level.casefold())) for level in variable.levels]
    for baseline in _BASELINES:
        if baseline in phrases:
            return phrases.index(baseline)
    for baseline in _BASELINES:  # as one word of several: "adjacent normal", but not "non-normal"
        holders = [
            index
            for index, phrase in enumerate(phrases)
            if f" {baseline} " in f" {phrase} " and not phrase.startswith(("non ", "not "))
        ]
        if len(holders) == 1:
            return holders[0]
    if len(variable.levels) == 2:
        return 0
    # Every contrast is only as precise as the reference's mean.
    return int(np.argmax(variable.counts >= min(FEWEST_IN_REFERENCE, variable.counts.max())))


def _find_level(variable: Variable, named: str) -> int:
    if level := find_name(named, variable.levels):
        return variable.levels.index(level)
    raise InputError(
        f"--trait {variable.name!r} has no level {named!r} among the analysed samples.\n"
        f"Name one of {examples(variable.levels, 20)} as the reference."
    )


def _decision(trait: Trait) -> str:
    variable = trait.variable
    if variable.levels:
        text = f"{len(variable.levels)} levels, reference {variable.levels[trait.reference]!r}"
        if single := int((variable.counts == 1).sum()):
            text += f", {single} with a single sample"
    else:
        text = "numeric"
    if missing := int((~variable.observed).sum()):
        text += f"; missing in {missing:,} of {len(variable.values):,} samples"
    return f"Trait {variable.name!r}: {text}."
