"""Which annotations are tested as traits, and by which tests."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from genefactor.errors import InputError, counted, examples
from genefactor.inputs.samples.subjects import is_treatment, within_share
from genefactor.inputs.samples.types import MOST_LEVELS, Variable, meaning
from genefactor.stages.traits.cox import Cox, Survival
from genefactor.stages.traits.design import (
    FEWEST_SAMPLES,
    StudyDesign,
    find_column,
    find_level,
    split_request,
)
from genefactor.stages.traits.tests import CoxTest, LinearTest, Test

_MOST_UNNAMED_LEVELS = 100
_FEWEST_IN_REFERENCE = 3
_MOST_DONORS = 200  # a number with more values among cells is measured on each cell
# The likeliest baseline comes first.
_BASELINES = (
    "control", "controls", "ctrl", "ctl", "normal", "healthy", "wt", "wild type", "wildtype",
    "untreated", "unstimulated", "uninfected", "unaffected", "vehicle", "dmso", "mock", "sham",
    "placebo", "baseline", "reference", "naive", "pre", "before", "none", "never", "negative",
    "neg", "no", "false", "absent", "low", "mss",
)  # fmt: skip

Request = tuple[tuple[str, str | None], ...]  # one column or two, each with a reference if named


@dataclass(frozen=True)
class Trait:
    """A column, an interaction with `other`, or a time with its `event`.

    Variables are missing outside the tested samples. References are positions in their levels.
    """

    variable: Variable
    design: StudyDesign
    reference: int = 0
    other: Variable | None = None
    other_reference: int = 0
    event: Variable | None = None
    effects_only: bool = False  # cells are no replicates of a condition

    @property
    def name(self) -> str:
        return f"{self.variable.name}:{self.other.name}" if self.other else self.variable.name

    @cached_property
    def tests(self) -> list[Test]:
        """The first is the main one. A number with a few values is also tested as levels."""
        design, variable = self.design, self.variable
        if self.event:
            pair = [variable, self.event]
            cox = Cox(design.units(pair, pair), design.nuisance, variable.values, self.event.values)
            return [CoxTest(self.name, design, cox, self.effects_only)]
        factors = [variable, self.other] if self.other else [variable]
        references = (self.reference, self.other_reference)
        grouped = [
            f.grouped() if f.name not in design.curves and design.once(f).is_stepped else f
            for f in factors
        ]
        test = LinearTest(self.name, design, factors, references, self.effects_only)
        if any(a is not b for a, b in zip(factors, grouped, strict=True)) and not _gap(grouped):
            as_levels = replace(test, factors=grouped)
            if as_levels.is_testable:
                return [replace(test, rival=as_levels)] if self.other else [test, as_levels]
        return [test]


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
        return tuple(trait.name for trait in self.chosen)

    @property
    def used(self) -> tuple[str, ...]:
        """The annotations that the analysis used, but none that names subjects."""
        design = self.design
        names = {v.name for t in self.chosen for v in (t.variable, t.other, t.event) if v}
        names |= {*design.adjusted_for, *design.selected_by}
        return tuple(name for name in design.variables if name in names - {*design.private})


def choose_traits(design: StudyDesign, named: tuple[str, ...] = ()) -> Traits:
    """The traits in `named` (NAME, NAME=REFERENCE or A:B), or else every usable column."""
    times = {c: name for name, pair in reversed(design.survival.items()) for c in pair.columns}
    times |= {name: name for name in design.survival}
    requests = [_request(text, design) for text in named] or [
        ((n, None),) for n in design.variables
    ]
    requests = [
        ((times[r[0][0]], None),) if len(r) == 1 and r[0][0] in times else r for r in requests
    ]
    declared = {time.casefold() for time, _ in design.settings.survival}
    chosen, decisions, warnings = [], list(design.decisions), []
    skipped: dict[str, list[str]] = defaultdict(list)
    for name, request in {":".join(n for n, _ in r): r for r in requests}.items():
        if name in design.survival:
            trait = _survival(design.survival[name], design)
        else:
            trait = _plain(request, design, times, is_named=bool(named))
        if not isinstance(trait, str):
            if fault := _untestable(trait):
                skipped[fault].append(name)
            else:
                chosen.append(trait)
                decisions.append(_decision(trait))
        elif named or name.casefold() in declared:
            raise InputError(
                f"{'--trait' if named else '--survival'} {name!r} cannot be tested: {trait}.\n"
                f"Correct that, or choose another column: {examples(design.variables, 30)}."
            )
        elif name in design.survival and len(design.survival[name].columns) > 1:
            warnings.append(f"The survival time {name!r} is not tested: {trait}.")
        else:
            skipped[trait].append(name)
    untested = [f"Not tested as a trait ({why}): {examples(n, 20)}." for why, n in skipped.items()]
    (warnings if named else decisions).extend(untested)
    if blind := [trait.name for trait in chosen if trait.effects_only]:
        warnings.append(
            f"{examples(blind)} get effects but no p-values: cells are not replicates of a "
            "condition, and no column names donors enough to test it. Give that column to "
            "--subject, or --subject none to count every cell."
        )
    return Traits(design, tuple(chosen), bool(named), tuple(decisions), tuple(warnings))


def _request(text: str, design: StudyDesign) -> Request:
    """No formula language is used, since a shared --config file must not run code."""
    whole = split_request(text, design.variables)
    if not whole or whole[1] is not None:
        for cut in (i for i, letter in enumerate(text) if letter == ":"):
            a, b = (split_request(s, design.variables) for s in (text[:cut], text[cut + 1 :]))
            if a and b and a[0] != b[0]:
                return a, b
    if whole:
        return (whole,)
    for part in re.split("[:*]", text):
        if not split_request(part, design.variables):
            find_column(part, design.variables, "--trait")  # raises, and lists the columns
    raise InputError(f"--trait {text!r} is no interaction of two different columns.\nWrite A:B.")


def _survival(pair: Survival, design: StudyDesign) -> Trait | str:
    if pair.fault or not pair.event:
        return pair.fault
    if not {*pair.columns}.isdisjoint(design.adjusted_for):
        return "it or its event is adjusted for"
    known = design.included & pair.time.observed & pair.event.observed
    event = replace(pair.event, values=np.where(known, pair.event.values, np.nan))
    if not event.counts[1]:
        return f"its event {event.name!r} is seen in none of the tested samples"
    return _replicated(Trait(pair.time.among(known), design, event=event))


def _plain(
    request: Request, design: StudyDesign, times: dict[str, str], *, is_named: bool
) -> Trait | str:
    """The trait, or why there is none."""
    wholes = [design.variables[name] for name, _ in request]
    known = np.all([design.included, *(whole.observed for whole in wholes)], axis=0)
    if design.subject and design.subject.name == wholes[0].name and not design.settings.subject:
        is_asked = is_named and meaning(wholes[0].name) != "subject"
        if is_asked or is_treatment(design.subject, design.single_cell):
            design = replace(design, subject=None)  # strains are compared by their own replicates
    factors, references = [], []
    for whole, (name, level) in zip(wholes, request, strict=True):
        variable = (whole if level is None else whole.grouped()).among(known)
        if name in times:
            return f"{name!r} describes survival, which takes no interaction"
        if len(request) == 1 and name in design.covariates:
            return "a covariate, so its effect is already removed"
        if len(request) == 1 and name in design.adjusted_for:
            return "given to --adjust"
        if fault := _fault(variable, whole, design, is_named=is_named):
            return fault if len(request) == 1 else f"{name!r} is {fault}"
        factors.append(variable)
        references.append(
            _baseline(variable) if level is None else find_level(variable, level, "--trait")
        )
    if len(factors) == 1:
        return _replicated(Trait(factors[0], design, references[0]))
    trait = Trait(factors[0], design, references[0], factors[1], references[1])
    return _gap(factors) or _replicated(trait)


def _fault(variable: Variable, whole: Variable, design: StudyDesign, *, is_named: bool) -> str:
    """Why `variable`, which is `whole` among the tested samples, cannot be a trait."""
    observed = int(variable.observed.sum())
    if design.subject and variable.name == design.subject.name:
        return "the column of subjects, unless --subject says otherwise"
    if observed < FEWEST_SAMPLES:
        return f"known for fewer than {FEWEST_SAMPLES} samples"
    if not variable.varies:
        return f"the same in every {'' if design.included.all() else 'tested '}sample"
    if len(variable.levels) == observed or (not is_named and whole.is_id):
        return "an id" if variable.levels else "an id number, unless --numeric says otherwise"
    if not is_named and whole.levels and (whole.name in design.private or _names(whole, design)):
        return "an id"
    most = MOST_LEVELS if is_named else _MOST_UNNAMED_LEVELS
    return f"over {most} levels" if len(variable.levels) > most else ""


def _names(variable: Variable, design: StudyDesign) -> bool:
    """Whether the levels nearly tell the subjects apart. A dozen stimuli given to each do not."""
    if not design.subject or meaning(variable.name) in ("group", "amount"):
        return False
    return design.once(variable).is_id and within_share(design.subject, variable) < 0.7


def _gap(factors: list[Variable]) -> str:
    """An empty cell of an interaction, in words."""
    for a, b in zip(factors, factors[::-1], strict=True) if len(factors) == 2 else ():
        for position, level in enumerate(a.levels):
            inside = b.among(a.values == position)
            if absent := [each for each in b.levels if each not in inside.levels]:
                return f"no sample has both {a.name}={level} and {b.name}={absent[0]}"
            if not inside.varies:
                return f"{b.name!r} has one value where {a.name}={level}"
    return ""


def _replicated(trait: Trait) -> Trait:
    """Without p-values, if it compares conditions among cells that have no donors to do it."""
    design = trait.design
    if not design.single_cell or (design.settings.subject and not design.subject):
        return trait
    most = min(_MOST_DONORS, len(design.included) / 20)
    is_condition = trait.event or any(
        meaning(v.name) not in ("cluster", "batch") and (v.levels or v.distinct <= most)
        for v in filter(None, (trait.variable, trait.other))
    )
    if is_condition and not (design.subject and trait.tests[0].is_testable):
        return replace(trait, design=replace(design, subject=None), effects_only=True)
    return trait


def _untestable(trait: Trait) -> str:
    test, design = trait.tests[0], trait.design
    if test.is_testable:
        return ""
    if not isinstance(test, LinearTest):
        return "too few events"
    if not test.model.rank:
        others = examples(design.adjusted_for) if design.adjust else "the covariates"
        return f"wholly confounded with {others}"
    return f"too few {'subjects' if design.subject else 'samples'} for its levels and adjustments"


def _baseline(variable: Variable) -> int:
    """The position of a level that reads like a baseline, or else of the first one."""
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
    if len(variable.levels) <= 2:
        return 0
    # Every contrast is only as precise as the reference's mean.
    return int(np.argmax(variable.counts >= min(_FEWEST_IN_REFERENCE, variable.counts.max())))


def _decision(trait: Trait) -> str:
    return f"Trait {trait.name!r}: {'; '.join(_reading(trait))}."


def _reading(trait: Trait) -> Iterator[str]:
    variable, design, about = trait.variable, trait.design, trait.tests[0].about
    if trait.event:
        event = f"{trait.event.name}={trait.event.levels[1]}"
        yield f"survival, by Cox's model, with {counted(about['events'], 'event')} ({event})"
        if other := design.survival[trait.name].censored_from:
            yield f"the censored times are those of {other!r}"
    elif trait.other:
        yield "an interaction, given both main effects"
    elif variable.levels:
        single = int((variable.counts == 1).sum())
        yield f"{len(variable.levels)} levels, reference {variable.levels[trait.reference]!r}"
        yield from [f"{single} with a single sample, which get no p-value"] * bool(single)
    elif variable.name in design.curves:
        yield "numeric, as a curve"
    else:
        yield "numeric, as a slope and as levels" if len(trait.tests) > 1 else "numeric"
    if missing := int(design.included.sum() - variable.observed.sum()):
        yield f"missing in {missing:,} of {design.included.sum():,} samples"
    how = {"subjects": "on the means of", "paired": "within", "mixed": "within and between"}
    if about["design"] in how:
        yield f"tested {how[about['design']]} {counted(about['n'], 'subject')}"
