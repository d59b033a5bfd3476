"""Which annotation columns are tested as traits, and with which models."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from genefactor.errors import InputError, counted, examples
from genefactor.stages.traits.design import FEWEST_SAMPLES, StudyDesign, find_level, split_request
from genefactor.stages.traits.models import Model, model_of, subject_model
from genefactor.stages.traits.reference import default_reference
from genefactor.stages.traits.variables import MOST_NAMED_LEVELS, Variable, as_variable, is_id_like
from genefactor.stages.traits.vocabulary import sounds_like_donor

MOST_LEVELS = 100
_ID_NUMBER = "an id number, unless --numeric says otherwise"


@dataclass(frozen=True)
class Trait:
    """A variable to test. `reference` is a position in its levels, if it has any."""

    variable: Variable
    reference: int
    design: StudyDesign

    @cached_property
    def model(self) -> Model:
        return model_of(self.variable, self.design)

    @cached_property
    def unpaired_model(self) -> Model | None:
        """The model on subjects' means, if some levels never share a subject with the others.

        Patients before and after a treatment, and healthy controls, make such a mixed design.
        """
        if self.model.kind != "paired" or self.model.plan.rank >= len(self.variable.levels) - 1:
            return None
        model = subject_model(self.variable, self.design, "subjects")
        return model if model.plan.is_testable else None

    @cached_property
    def contrasts(self) -> dict[int, Model]:
        """The levels that can be compared with the reference, each with the model that does it.

        That is the trait's own model, or one of two levels: the others (0) and this one (1).
        """
        return self.comparisons(self.reference)

    def comparisons(self, reference: int | None) -> dict[int, Model]:
        """As `contrasts`. Without a reference, each level is compared with all the others."""
        found, values = {}, self.variable.values
        for level in (i for i in range(len(self.variable.levels)) if i != reference):
            if self.model.plan.separates(level, reference):
                found[level] = self.model
            elif self.unpaired_model:
                others = self.variable.observed if reference is None else values == reference
                sides = np.where(values == level, 1, np.where(others, 0, np.nan))
                model = model_of(Variable("", sides, ("others", "level")), self.design)
                if model.plan.is_testable:
                    found[level] = model
        return found


@dataclass(frozen=True)
class Traits:
    """The traits to test, and what was decided on the way."""

    design: StudyDesign
    chosen: tuple[Trait, ...]
    are_named: bool
    decisions: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(trait.variable.name for trait in self.chosen)


def choose_traits(design: StudyDesign, named: tuple[str, ...] = ()) -> Traits:
    """The traits in `named` (each NAME or NAME=REFERENCE), or else every usable column."""
    columns = design.columns
    requests = dict(split_request(text, columns, "--trait") for text in named)
    chosen, decisions = [], list(design.decisions)
    skipped: dict[str, list[str]] = {}
    for name, level in (requests or dict.fromkeys(columns)).items():
        whole = as_variable(name, columns[name], as_levels=level is not None)
        variable = _among(whole, design.included)
        fault = _fault(variable, whole, design, is_named=bool(named))
        if fault and named:
            raise InputError(
                f"--trait {name!r} cannot be tested: {fault}.\n"
                f"Drop it or choose another column: {examples(columns, 30)}."
            )
        if not fault:
            trait = Trait(variable, _reference(variable, level), design)
            fault = _confounding(trait)
        if fault:
            skipped.setdefault(fault, []).append(name)
        else:
            chosen.append(trait)
            decisions.append(_decision(trait))
    untested = [f"Not tested as a trait ({why}): {examples(n, 20)}." for why, n in skipped.items()]
    if named:
        return Traits(design, tuple(chosen), True, tuple(decisions), tuple(untested))
    return Traits(design, tuple(chosen), False, (*decisions, *untested), ())


def _among(variable: Variable, included: np.ndarray) -> Variable:
    """The variable in these samples only, without the levels that none of them has."""
    if included.all():
        return variable
    values = np.where(included, variable.values, np.nan)
    if not variable.levels:
        return Variable(variable.name, values)
    known = ~np.isnan(values)
    present, values[known] = np.unique(values[known], return_inverse=True)
    return Variable(variable.name, values, tuple(variable.levels[int(i)] for i in present))


def _fault(
    variable: Variable, whole: Variable, design: StudyDesign, *, is_named: bool
) -> str | None:
    """Why `variable`, which is `whole` among the tested samples, cannot be a trait."""
    observed = int(variable.observed.sum())
    if variable.name in design.covariates:
        return "a covariate, so its effect is already removed"
    if variable.name in design.adjusted_for:
        return "given to --adjust"
    if design.subject and variable.name == design.subject.name:
        return "given to --subject"
    if observed < FEWEST_SAMPLES:
        return f"known for fewer than {FEWEST_SAMPLES} samples"
    if not variable.varies:
        return f"the same in every {'' if design.included.all() else 'tested '}sample"
    numbers_subjects = not whole.levels and whole.is_whole and sounds_like_donor(whole.name)
    looks_like_id = numbers_subjects or is_id_like(whole)
    if len(variable.levels) == observed or (looks_like_id and not is_named):
        return "an id, with values that hardly repeat" if variable.levels else _ID_NUMBER
    most = MOST_NAMED_LEVELS if is_named else MOST_LEVELS
    if len(variable.levels) > most:
        return f"over {most} levels"
    return None


def _confounding(trait: Trait) -> str | None:
    plan, others = trait.model.plan, "the covariates"
    if trait.design.adjust:
        others = examples(trait.design.adjusted_for)
    if plan.rank == 0:
        return f"wholly confounded with {others}"
    if plan.is_testable:
        return None
    if trait.design.subject:
        return "too few subjects for its levels and the adjustments"
    return f"too few samples left after {others}"


def _reference(variable: Variable, named: str | None) -> int:
    return default_reference(variable) if named is None else find_level(variable, named, "--trait")


def _decision(trait: Trait) -> str:
    variable, model, samples = trait.variable, trait.model, trait.design.included.sum()
    if variable.levels:
        text = f"{len(variable.levels)} levels, reference {variable.levels[trait.reference]!r}"
        if single := int((variable.counts == 1).sum()):
            text += f", {single} with a single sample"
    else:
        text = "numeric"
    if missing := int(samples - variable.observed.sum()):
        text += f"; missing in {missing:,} of {samples:,} samples"
    if model.kind == "subjects":
        text += f"; tested on the means of {counted(model.replicates, 'subject')}"
    elif model.kind == "paired":
        text += f"; paired within the {counted(model.replicates, 'subject')} in which it varies"
        if trait.unpaired_model:
            text += ", and between subjects for levels that share none"
    return f"Trait {variable.name!r}: {text}."
