"""The study design: which samples are tested, adjusted for what, and whose they are."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, counted, examples
from genefactor.inputs.samples.subjects import is_treatment, within_share
from genefactor.inputs.samples.types import MOST_LEVELS, Variable, meaning
from genefactor.names import find_name
from genefactor.stages.traits.cox import Survival, survival_times
from genefactor.stages.traits.linear import Model, Units
from genefactor.stages.traits.options import TraitSettings

FEWEST_SAMPLES = 4
_PAIRED_SHARE = 0.2  # of a trait's variance must lie within subjects, for its test to be paired
_SMALL_GROUP = 6  # samples, which say little about their own variance


@dataclass(frozen=True)
class StudyDesign:
    """Everything about a test but its trait and its responses."""

    variables: dict[str, Variable]  # every annotation
    basis: np.ndarray  # samples x r, orthonormal: the constant and what was removed before the fit
    covariates: tuple[str, ...]  # the names of what was removed
    included: np.ndarray  # whether each sample is tested
    settings: TraitSettings
    single_cell: bool = False
    selected_by: tuple[str, ...] = ()
    adjust: tuple[Variable, ...] = ()
    subject: Variable | None = None
    curves: tuple[str, ...] = ()
    survival: dict[str, Survival] = field(default_factory=dict)
    decisions: tuple[str, ...] = ()

    @property
    def adjusted_for(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.covariates, *(column.name for column in self.adjust)]))

    @cached_property
    def private(self) -> tuple[str, ...]:
        """The columns that name subjects, whose values no shared file may hold."""
        subject = self.subject
        if subject and not self.settings.subject and is_treatment(subject, self.single_cell):
            subject = None
        return tuple(
            name
            for name, variable in self.variables.items()
            if (meaning(name) in ("subject", "personal") and len(variable.levels) > 3)
            or (subject and name == subject.name)
            or (subject and _may_name(variable) and not within_share(subject, variable))
        )

    @cached_property
    def nuisance(self) -> np.ndarray:
        """The basis and the --adjust columns, each of length 1."""
        return np.hstack([self.basis, *(_unit_columns(self.columns(c)) for c in self.adjust)])

    def adjusting_for(self, column: Variable) -> StudyDesign:
        """This design with one more --adjust column."""
        included = self.included & column.observed
        return replace(self, adjust=(*self.adjust, column), included=included)

    def as_adjustment(self, variable: Variable) -> Variable:
        """Levels or a number, as a covariate would be; --curve keeps it a number."""
        is_grouped = variable.name not in self.curves and self.once(variable).as_nuisance().levels
        return variable.grouped() if is_grouped else variable

    def once(self, variable: Variable) -> Variable:
        """With each of a subject's values once: ages do not repeat because their owners do."""
        if self.subject is None:
            return variable
        pairs = pd.DataFrame({"subject": self.subject.values, "value": variable.values})
        return variable.among(~pairs.duplicated().to_numpy())

    def columns(self, variable: Variable) -> sparse.csr_array:
        """Samples x the variable's columns in a model; 0 where it is missing."""
        if variable.name not in self.curves or variable.levels:
            return variable.design()
        return sparse.csr_array(_natural_spline(variable.values))

    def units(self, factors: list[Variable], cells: list[Variable]) -> Units:
        """The tested samples that have all `factors`, averaged within subjects and `cells`."""
        used = np.all([self.included, *(factor.observed for factor in factors)], axis=0)
        return Units.of(
            used, self.subject.values if self.subject else None, [c.values for c in cells]
        )

    def model(self, factors: list[Variable], references: tuple[int, ...] = (0, 0)) -> Model:
        """The model of one trait, or of the interaction of two given their main effects."""
        nuisance, trait = self.nuisance, self.columns(factors[0])
        if len(factors) == 2:
            mains = [self.columns(factor) for factor in factors]
            nuisance = np.hstack([nuisance, *map(_unit_columns, mains)])
            a, b = (
                main[:, [j for j in range(main.shape[1]) if j != reference or not factor.levels]]
                for main, factor, reference in zip(mains, factors, references, strict=True)
            )
            trait = sparse.hstack([b * a[:, [j]].toarray() for j in range(a.shape[1])], "csr")
        subject = self.subject and self.subject.among(self.included)
        shares = [within_share(factor, subject) if subject else 0 for factor in factors]
        # Age at visits a few weeks apart belongs to the subject, and is averaged like the score.
        cells = [
            factor
            for factor, share in zip(factors, shares, strict=True)
            if share >= _PAIRED_SHARE or (share and factor.levels)
        ]
        units = self.units(factors, cells)
        model = Model(units, nuisance, trait, pooled=_is_small_and_balanced(units, factors))
        if max(shares) >= _PAIRED_SHARE:
            paired = Model(units, nuisance, trait, paired=True)
            # If few subjects have several values, pairing would discard the others.
            is_common = 3 * paired.replicates >= model.replicates or not model.is_testable
            if paired.rank >= model.rank and paired.is_testable and is_common:
                return paired
        return model


def study_design(
    variables: dict[str, Variable],
    basis: np.ndarray,
    settings: TraitSettings,
    covariates: tuple[str, ...] = (),
    *,
    recognised: Variable | None = None,
    single_cell: bool = False,
) -> StudyDesign:
    """The design that the options ask for. `basis` spans the constant and the `covariates`.

    `recognised` is the column of subjects, for when no option names one.
    """
    curves = tuple(find_column(text, variables, "--curve") for text in settings.curve)
    for name in (name for name in curves if variables[name].levels):
        raise InputError(
            f"--curve {name!r} needs a number with at least three values, and it holds "
            f"{counted(len(variables[name].levels), 'level')}.\n"
            f"Drop it, or give --numeric {name!r}."
        )
    pairs = [
        (find_column(time, variables, "--survival"), find_column(event, variables, "--survival"))
        for time, event in settings.survival
    ]
    design = StudyDesign(
        variables,
        np.ascontiguousarray(basis, np.float64),
        covariates,
        np.ones(len(basis), bool),
        settings,
        single_cell,
        curves=curves,
        survival=survival_times(variables, pairs),
    )
    if settings.where:
        design = _with_selection(design, settings.where)
    if settings.subject and settings.subject.casefold() != "none":
        named = variables[find_column(settings.subject, variables, "--subject")]
        design = _with_subject(design, named.grouped())
    elif recognised and recognised.among(design.included).varies:
        design = _with_subject(design, recognised)
    for name in dict.fromkeys(find_column(text, variables, "--adjust") for text in settings.adjust):
        design = _with_adjustment(design, variables[name])
    if (left := design.included.sum()) < FEWEST_SAMPLES:
        raise InputError(
            f"Only {counted(left, 'sample')} can be tested, and a test needs {FEWEST_SAMPLES}. "
            f"{' '.join(design.decisions)}\nWiden --where, or drop a column with gaps."
        )
    return design


def find_column(typed: str, variables: dict[str, Variable], option: str) -> str:
    """The column that an option names, in its own letter case."""
    if name := find_name(typed, variables):
        return name
    known = (
        f"The columns are {examples(variables, 30)}."
        if variables
        else "The samples have no annotations: give a sample sheet with --samples."
    )
    raise InputError(f"{option} {typed!r} names no column of the sample annotations.\n{known}")


def split_request(text: str, variables: dict[str, Variable]) -> tuple[str, str | None] | None:
    """The column and level in NAME or NAME=LEVEL. Either may itself contain "="."""
    for cut in (len(text), *(i for i in reversed(range(len(text))) if text[i] == "=")):
        if name := find_name(text[:cut], variables):
            return name, text[cut + 1 :] if cut < len(text) else None
    return None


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
        request = split_request(condition, design.variables)
        name, value = request or (find_column(condition, design.variables, "--where"), None)
        if value is None:
            raise InputError(f"--where {condition!r} gives no value.\nWrite --where NAME=VALUE.")
        variable = design.variables[name].grouped()
        found = variable.values == find_level(variable, value, "--where")
        matches[name] = matches.get(name, False) | found
    included = np.all(list(matches.values()), axis=0)
    said = f"Traits are tested in the {counted(included.sum(), 'sample')} with {', '.join(where)}."
    return replace(design, included=included, selected_by=tuple(matches), decisions=(said,))


def _with_adjustment(design: StudyDesign, variable: Variable) -> StudyDesign:
    column, name = design.as_adjustment(variable), variable.name
    levels, known = len(column.levels), column.observed & design.included
    if levels > MOST_LEVELS or levels == column.observed.sum() > 0:
        raise InputError(
            f"--adjust {name!r} has {counted(levels, 'level')}, too many to adjust for.\n"
            "Drop it or, if it names the subjects, give it to --subject."
        )
    if not column.varies:
        raise InputError(f"--adjust {name!r} is empty or the same in every sample.\nDrop it.")
    how = counted(levels, "level") if levels else "a curve" if name in design.curves else "a number"
    said = f"Trait tests are adjusted for {name!r}, as {how}{_left_out(design, known)}."
    return replace(design.adjusting_for(column), decisions=(*design.decisions, said))


def _with_subject(design: StudyDesign, subject: Variable) -> StudyDesign:
    is_named = bool(design.settings.subject)
    if not (is_named or design.single_cell or subject.observed.all()):
        # A sheet may name only the subjects that gave several samples.
        unnamed = ~subject.observed
        values = np.where(unnamed, len(subject.levels) + np.cumsum(unnamed) - 1, subject.values)
        subject = Variable(subject.name, values, (*subject.levels, *[""] * unnamed.sum()))
    known = subject.observed & design.included
    count = len(np.unique(subject.values[known]))
    if count < 2:
        raise InputError(
            f"--subject {subject.name!r} has {counted(count, 'value')} among the tested samples.\n"
            "Name the column that tells the subjects apart, or give --subject none."
        )
    said = (
        f"Trait tests take the {counted(known.sum(), 'cell' if design.single_cell else 'sample')} "
        f"to come from {count:,} subjects, named by {subject.name!r}{_left_out(design, known)}."
        + ("" if is_named else " If they are independent, give --subject none.")
    )
    return replace(design, subject=subject, included=known, decisions=(*design.decisions, said))


def _may_name(variable: Variable) -> bool:
    return len(variable.levels) > 2 and meaning(variable.name) != "group"


def _left_out(design: StudyDesign, known: np.ndarray) -> str:
    lacking = design.included.sum() - known.sum()
    return f", leaving out {counted(lacking, 'sample')} without a value" if lacking else ""


def _is_small_and_balanced(units: Units, factors: list[Variable]) -> bool:
    """Whether the units are independent, in small groups of about one size, where ANOVA holds."""
    if units.sizes.max() > 1:
        return False
    first = units.rows[np.unique(units.groups, return_index=True)[1]]
    cells = factors[0].values[first] + 1j * factors[-1].values[first]
    counts = np.unique(cells, return_counts=True)[1]
    return bool(counts.min() >= 2 and counts.max() <= min(_SMALL_GROUP, counts.min() + 1))


def _natural_spline(values: np.ndarray) -> np.ndarray:
    """Three columns, cubic between knots at the tertiles, and straight beyond the extremes."""
    x = (values - np.nanmin(values)) / (np.nanmax(values) - np.nanmin(values))
    known = x[~np.isnan(x)]
    knots = np.quantile(known, [0, 1 / 3, 2 / 3])
    if not 0 < knots[1] < knots[2] < 1:  # many samples share a value
        knots = np.quantile(np.unique(known), [0, 1 / 3, 2 / 3])
    cubes = np.maximum(x[:, None] - knots, 0) ** 3 / (1 - knots)
    return np.nan_to_num(np.column_stack([x, cubes[:, :2] - cubes[:, 2:]]))


def _unit_columns(columns: sparse.csr_array) -> np.ndarray:
    dense = columns.toarray()
    return dense / np.linalg.norm(dense, axis=0).clip(min=1e-30)
