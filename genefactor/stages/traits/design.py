"""The study design: which samples are tested, adjusted for what, and whose they are."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, counted, examples
from genefactor.names import find_name
from genefactor.stages.traits.linear import Columns
from genefactor.stages.traits.variables import MOST_NAMED_LEVELS, Variable, as_batches, as_variable

FEWEST_SAMPLES = 4
# No warning advises a column known for a smaller share of the samples: the rest would be lost.
LEAST_KNOWN = 0.9
_FEWEST_FITTED_DF = 7  # preparation needs 8 samples, and their mean takes one


@dataclass(frozen=True)
class StudyDesign:
    """Everything about a test but its trait and its responses."""

    columns: dict[str, pd.Series]  # the sample annotations
    basis: np.ndarray  # samples x r, orthonormal: the constant and what was removed before the fit
    covariates: tuple[str, ...]  # the names of what was removed
    included: np.ndarray  # whether each sample is tested
    adjust: tuple[Variable, ...] = ()
    subject: Variable | None = None
    decisions: tuple[str, ...] = ()

    @property
    def adjusted_for(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.covariates, *(column.name for column in self.adjust)]))

    @property
    def spare_samples(self) -> int:
        """How many samples or degrees of freedom a new run could lose, and not be refused."""
        return len(self.basis) - self.basis.shape[1] - _FEWEST_FITTED_DF

    @cached_property
    def nuisance(self) -> Columns:
        """The basis and the --adjust columns, each of length 1."""
        parts = [sparse.csr_array((len(self.basis), 0)), *(c.design() for c in self.adjust)]
        stacked = sparse.hstack(parts, format="csr")
        return Columns(self.basis, (stacked * (stacked**2).sum(axis=0) ** -0.5).tocsr())

    def adjusting_for(self, column: Variable) -> StudyDesign:
        """This design with one more --adjust column."""
        included = self.included & column.observed
        return replace(self, adjust=(*self.adjust, column), included=included)


def study_design(
    samples: pd.DataFrame,
    basis: np.ndarray,
    covariates: tuple[str, ...] = (),
    *,
    adjust: tuple[str, ...] = (),
    where: tuple[str, ...] = (),
    subject: str | None = None,
) -> StudyDesign:
    """The design that the options ask for. `basis` spans the constant and the `covariates`."""
    columns = {str(name): column for name, column in samples.items()}
    everyone = np.ones(len(samples), bool)
    design = StudyDesign(columns, np.ascontiguousarray(basis, np.float64), covariates, everyone)
    if where:
        design = _with_selection(design, where)
    for name in dict.fromkeys(find_column(text, columns, "--adjust") for text in adjust):
        design = _with_adjustment(design, name)
    if subject is not None:
        design = _with_subject(design, find_column(subject, columns, "--subject"))
    if (left := design.included.sum()) < FEWEST_SAMPLES:
        raise InputError(
            f"Only {counted(left, 'sample')} can be tested, and a test needs {FEWEST_SAMPLES}. "
            f"{' '.join(design.decisions)}\nWiden --where, or drop a column with gaps."
        )
    return design


def as_adjustment(name: str, column: pd.Series) -> Variable:
    """A column as --adjust reads it: as a trait, but numbered batches and subjects are levels."""
    return as_batches(name, column)


def find_column(typed: str, columns: dict[str, pd.Series], option: str) -> str:
    """The column that an option names, in its own letter case."""
    if name := find_name(typed, columns):
        return name
    known = (
        f"The columns are {examples(columns, 30)}."
        if columns
        else "The samples have no annotations: give a sample sheet with --samples."
    )
    raise InputError(f"{option} {typed!r} names no column of the sample annotations.\n{known}")


def split_request(text: str, columns: dict[str, pd.Series], option: str) -> tuple[str, str | None]:
    """The column and level in NAME or NAME=LEVEL. Either may itself contain "="."""
    if not find_name(text, columns):
        for cut in reversed(range(len(text))):
            if text[cut] == "=" and (name := find_name(text[:cut], columns)):
                return name, text[cut + 1 :]
    return find_column(text, columns, option), None


def find_level(variable: Variable, typed: str, option: str) -> int:
    """The position of the level that an option names. 5.0 finds the level 5."""
    for spelling in (typed, typed.removesuffix(".0")):
        if level := find_name(spelling, variable.levels):
            return variable.levels.index(level)
    raise InputError(
        f"{option} {variable.name!r} has no level {typed!r} among the tested samples.\n"
        f"Name one of {examples(variable.levels, 20)}."
    )


def _with_selection(design: StudyDesign, where: tuple[str, ...]) -> StudyDesign:
    """Samples that match every named column, in any of the values given for it."""
    matches: dict[str, np.ndarray] = {}
    for condition in where:
        name, value = split_request(condition, design.columns, "--where")
        if value is None:
            raise InputError(f"--where {condition!r} gives no value.\nWrite --where NAME=VALUE.")
        variable = as_variable(name, design.columns[name], as_levels=True)
        found = variable.values == find_level(variable, value, "--where")
        matches[name] = matches.get(name, False) | found
    included = np.all(list(matches.values()), axis=0)
    said = f"Traits are tested in the {counted(included.sum(), 'sample')} with {', '.join(where)}."
    return replace(design, included=included, decisions=(*design.decisions, said))


def _with_adjustment(design: StudyDesign, name: str) -> StudyDesign:
    column = as_adjustment(name, design.columns[name])
    levels, known = len(column.levels), column.observed & design.included
    if levels > MOST_NAMED_LEVELS or levels == column.observed.sum() > 0:
        raise InputError(
            f"--adjust {name!r} has {counted(levels, 'level')} ({examples(column.levels, 3)}), "
            "too many to adjust for.\nDrop it or, if it names the subjects, give it to --subject."
        )
    if not column.varies:
        raise InputError(f"--adjust {name!r} is empty or the same in every sample.\nDrop it.")
    how = f"as {counted(levels, 'level')}" if levels else "as a number"
    said = f"Trait tests are adjusted for {name!r}, {how}{_left_out(design, known)}."
    return replace(design.adjusting_for(column), decisions=(*design.decisions, said))


def _with_subject(design: StudyDesign, name: str) -> StudyDesign:
    subject = as_variable(name, design.columns[name], as_levels=True)
    known = subject.observed & design.included
    count = len(np.unique(subject.values[known]))
    if count < 2:
        raise InputError(
            f"--subject {name!r} has {counted(count, 'value')} among the tested samples.\n"
            "Name the column that tells the subjects apart, or drop --subject."
        )
    said = (
        f"Trait tests take the {counted(known.sum(), 'sample')} to come from {count:,} subjects, "
        f"named by {name!r}{_left_out(design, known)}."
    )
    return replace(design, subject=subject, included=known, decisions=(*design.decisions, said))


def _left_out(design: StudyDesign, known: np.ndarray) -> str:
    lacking = design.included.sum() - known.sum()
    return f", leaving out {counted(lacking, 'sample')} without a value" if lacking else ""
