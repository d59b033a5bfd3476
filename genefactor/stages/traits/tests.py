"""The kinds of test, behind one interface, and the tables that their rows make."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from genefactor.inputs.samples.types import Variable
from genefactor.machine import slices
from genefactor.significance import benjamini_hochberg
from genefactor.stages.traits.cox import Cox
from genefactor.stages.traits.design import StudyDesign
from genefactor.stages.traits.linear import Estimate, Hypothesis, Model
from genefactor.tables import Column

Row = dict[str, Any]  # of a table; an array has a value for each response
BLOCK = 10_000_000  # values that are tested at once


class Test(Protocol):
    """Scores in, rows out."""

    @property
    def is_testable(self) -> bool: ...

    @property
    def about(self) -> Row:
        """What all its rows share."""

    def rows(self, scores: np.ndarray) -> Iterator[Row]:
        """For samples x m standardised scores. The first is of the whole trait."""


@dataclass(frozen=True)
class LinearTest:
    """A slope, a curve, levels with their contrasts, or the interaction of two `factors`."""

    name: str
    design: StudyDesign
    factors: list[Variable]
    references: tuple[int, ...]
    effects_only: bool = False
    rival: LinearTest | None = None  # the same with levels; the row has twice the lesser p-value

    @cached_property
    def model(self) -> Model:
        return self.design.model(self.factors, self.references)

    @property
    def levels(self) -> tuple[str, ...]:
        return self.factors[0].levels if len(self.factors) == 1 else ()

    @property
    def is_testable(self) -> bool:
        return self.model.is_testable

    @cached_property
    def about(self) -> Row:
        model = self.model
        kind = "paired" if model.paired else "mixed" if model.units.sizes.max() > 1 else "subjects"
        reference = self.levels[self.references[0]] if self.levels else ""
        own = {"reference": reference, "n": model.replicates, "samples": model.samples}
        return _about(self.name, self.design, kind, self.effects_only) | own

    def rows(self, scores: np.ndarray) -> Iterator[Row]:
        kind = "t-test" if len(self.levels) == 2 else "anova" if self.levels else "correlation"
        if len(self.factors) == 2:
            kind = "interaction"
        elif not self.levels and self.name in self.design.curves:
            kind = "curve"
        rising = 1 - self.references[0] if kind == "t-test" else 0
        whole, *each = self.model.test(scores, list(self._contrasts.values()), rising)
        row = self._row(whole) | {"test": kind}
        if self.rival:
            other = next(self.rival.rows(scores))
            row["p_value"] = np.minimum(2 * np.fmin(row["p_value"], other["p_value"]), 1)
            row["strength"] = np.fmax(row["strength"], other["strength"])
        yield row
        for level, found in zip(self._contrasts, each, strict=True):
            yield self._row(found) | {"test": "contrast", "level": self.levels[level]}

    def level_rows(self, scores: np.ndarray) -> Iterator[Row]:
        """Each level against all others."""
        if self._against_rest:
            counts = self.factors[0].counts
            means = self.factors[0].design().T @ scores / counts[:, None]
            _, *each = self.model.test(scores, list(self._against_rest.values()), 0)
            for level, found in zip(self._against_rest, each, strict=True):
                own = {"level": self.levels[level], "mean": means[level], "samples": counts[level]}
                yield self._row(found) | own

    @cached_property
    def _contrasts(self) -> dict[int, Hypothesis]:
        return self._comparisons(self.references[0])

    @cached_property
    def _against_rest(self) -> dict[int, Hypothesis]:
        return self._comparisons(None)

    def _comparisons(self, reference: int | None) -> dict[int, Hypothesis]:
        others = (level for level in range(len(self.levels)) if level != reference)
        return {level: h for level in others if (h := self.model.contrast(level, reference))}

    def _row(self, found: Estimate) -> Row:
        p_values = found.p_values * (np.nan if self.effects_only else 1)
        return self.about | {"effect": found.size, "p_value": p_values, "strength": found.strength}


@dataclass(frozen=True)
class CoxTest:
    """The hazard of an event."""

    name: str
    design: StudyDesign
    cox: Cox
    effects_only: bool = False

    @property
    def is_testable(self) -> bool:
        return self.cox.is_testable

    @property
    def about(self) -> Row:
        units = self.cox.units
        kind = "mixed" if units.sizes.max() > 1 else "subjects"
        own = {"n": len(units.sizes), "samples": len(units.rows), "events": self.cox.events}
        return _about(self.name, self.design, kind, self.effects_only) | own

    def rows(self, scores: np.ndarray) -> Iterator[Row]:
        effect, margin, p_values = self.cox.test(scores)
        strength = -np.expm1(-np.maximum((1.96 * effect / margin) ** 2 - 1, 0) / self.cox.events)
        if self.effects_only:
            margin = p_values = np.full(len(effect), np.nan)
        yield self.about | {
            "test": "cox",
            "effect": effect,
            "p_value": p_values,
            "strength": strength,
            "hazard_ratio": np.exp(effect),
            "hazard_lower": np.exp(effect - margin),
            "hazard_upper": np.exp(effect + margin),
        }


def _about(name: str, design: StudyDesign, kind: str, effects_only: bool) -> Row:
    kind = "cells" if effects_only else kind if design.subject else "independent"
    return {"trait": name, "design": kind, "adjusted_for": ", ".join(design.adjusted_for)}


def standardized(values: np.ndarray) -> np.ndarray:
    """Each column with mean 0 and standard deviation 1, so that effects are in those units."""
    centred = np.array(values, np.float64, order="C")
    centred -= centred.mean(axis=0)
    return centred / np.sqrt((centred**2).sum(axis=0) / (len(centred) - 1)).clip(min=1e-30)


def in_blocks(scores: np.ndarray) -> Iterator[np.ndarray]:
    """Samples x m, a few standardised columns at a time."""
    step = max(BLOCK // len(scores), 1)
    return (standardized(scores[:, columns]) for columns in slices(0, scores.shape[1], step))


def tabulate(blocks: Iterable[list[Row]], columns: Sequence[Column]) -> pd.DataFrame:
    """A row for each response and test, with the response's position in `column`, and the FDR.

    Each of `blocks` has the same tests, of the next few responses.
    """
    tests = list(zip(*blocks, strict=True))
    width = sum(len(part["effect"]) for part in tests[0]) if tests else 0
    table: dict[str, np.ndarray] = {"column": np.repeat(np.arange(width), len(tests))}
    for column in columns:
        name, blank = column.name, "" if column.type is str else np.nan
        dtype = object if column.type is str else column.type
        values: np.ndarray = np.empty((width, len(tests)), dtype)
        for j, parts in enumerate(tests):
            value = parts[0].get(name, blank)
            is_array = isinstance(value, np.ndarray)
            values[:, j] = np.concatenate([part[name] for part in parts]) if is_array else value
        table[name] = values.ravel()
    table["fdr"] = _fdr_of_distinct(table["column"], table["p_value"])
    return pd.DataFrame(table)


def _fdr_of_distinct(responses: np.ndarray, p_values: np.ndarray) -> np.ndarray:
    """A test that appears twice, as a t-test and its contrast do, counts once."""
    inside = (p_values > 0) & (p_values < 1)
    logs = np.log(np.where(inside, p_values, 1)).astype(np.float32)
    keys = responses + 1j * np.where(inside, logs, np.arange(1, len(logs) + 1))
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return benjamini_hochberg(p_values[first])[inverse]
