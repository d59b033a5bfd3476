"""What a figure's arguments name: a gene set, a trait, and the samples in which it was tested."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.gene_sets import KINDS, SetKind, shown_names
from genefactor.inputs.samples.types import Variable, as_variable
from genefactor.names import find_name
from genefactor.output.figures.style import phrase, shown
from genefactor.results import Results
from genefactor.results.stored import View, ranked_members
from genefactor.settings.values import is_whole
from genefactor.stages.traits.design import StudyDesign
from genefactor.stages.traits.options import TraitSettings
from genefactor.stages.traits.stage import gene_table, stored_traits, traits_for
from genefactor.store.network import TRAIT_TESTS


@dataclass(frozen=True)
class Chosen:
    """One module, submodule or program. Its genes are in order of rank."""

    view: View
    number: int
    genes: pd.DataFrame  # rows of `Results.modules`, with `name` and `weight`

    @property
    def kind(self) -> SetKind:
        return self.view.sets.kind

    @property
    def title(self) -> str:
        return f"{self.kind.capitalize()} {self.number}"

    @property
    def scores(self) -> np.ndarray:
        return self.view.sets.scores[:, self.number - 1]

    @property
    def score_name(self) -> str:
        return "eigengene" if self.kind == "module" else "score"

    @property
    def tests(self) -> pd.DataFrame:
        """Its tests of whole traits, by trait, the most significant first."""
        table = self.view.traits
        table = table[(table[self.kind] == self.number) & (table["test"] != "contrast")]
        return (
            table.dropna(subset="p_value").sort_values("p_value", kind="stable").set_index("trait")
        )


def gene_set(results: Results, name: int | str, kind: SetKind = "module") -> Chosen:
    """The set that is given as 3, which is of this kind, or as "module_003" or "program_003"."""
    require_run(results)
    found = re.fullmatch(rf"(?:({'|'.join(KINDS)})[_ ])?(\d+)(?:\.0)?", str(name))
    view = results.views[next((k for k in KINDS if found and found[1] == k), kind)]
    kind, count = view.sets.kind, len(view.sets)
    require_sets(results, kind)
    if not (found and 1 <= int(found[2]) <= count):
        raise InputError(f"There is no {kind} {name!r}. Give a number from 1 to {count}.")
    number = int(found[2])
    rows, weights = view.sets.ranked(number)
    if kind == "module":
        rows = ranked_members(results)[number]
        weights = results.modules["membership"].to_numpy()[rows]
    genes = results.modules.iloc[rows]
    return Chosen(view, number, genes.assign(name=shown_names(genes).map(shown), weight=weights))


def module_numbers(results: Results, modules: Iterable[int | str] | None) -> list[int]:
    """The modules that were asked for, in that order, or else all."""
    require_sets(results, "module")
    if modules is None:
        return results.summary["module"].tolist()
    several = [modules] if isinstance(modules, str) or is_whole(modules) else list(modules)
    if not several:
        raise InputError("modules= is empty. Give the numbers of some modules, or leave it out.")
    return list(dict.fromkeys(one_module(results, name).number for name in several))


def one_module(results: Results, name: Any) -> Chosen:
    """As `gene_set`, for figures that only modules have."""
    chosen = gene_set(results, name)
    if chosen.kind != "module":
        raise InputError(
            f"This figure is of modules, and {name!r} is none. Give a module's number."
        )
    return chosen


def module_labels(summary: pd.DataFrame, numbers: list[int]) -> list[str]:
    """Each module's best term, or else its first hubs, and then its number."""
    rows = summary.set_index("module").loc[numbers]
    hubs = (", ".join(names.split(", ")[:2]) for names in rows["hubs"])
    about = (
        label.split("; ")[0] or names for label, names in zip(rows["label"], hubs, strict=True)
    )
    return [f"{phrase(text, 44)}  {number}" for text, number in zip(about, numbers, strict=True)]


def sample_noun(results: Results) -> str:
    return "cells" if results.info["data"]["single_cell"] else "samples"


def require_run(results: Any) -> None:
    if not isinstance(results, Results):
        raise InputError(
            f"This figure needs the Results of one run, not a {type(results).__name__}. Give "
            "genefactor.open(FOLDER) or, of a consensus, one of its `runs`."
        )


def require_sets(results: Results, kind: SetKind) -> None:
    require_run(results)
    if not len(results.views[kind].sets):
        raise InputError(f"The run in {results.path} found no {kind}s, so there is none to draw.")


def check_choice(name: str, value: str, choices: list[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} cannot be {value!r}. Give one of {examples(choices, 20)}.")


def check_count(name: str, value: int, least: int, most: int) -> None:
    if not (is_whole(value) and least <= value <= most):
        raise InputError(f"{name} cannot be {value!r}. Give a number from {least} to {most}.")


def tested_trait(trait: str | None, tested: Iterable[str]) -> str:
    """The trait that was asked for, or else the first of those that were tested."""
    names = list(dict.fromkeys(tested))
    if not names:
        raise InputError("No trait was tested in this run. Give a sample sheet with samples=.")
    if name := names[0] if trait is None else find_name(str(trait), names):
        return name
    raise InputError(f"{trait!r} is not a tested trait. Give one of {examples(names, 20)}.")


def trait_settings(results: Results) -> TraitSettings:
    """The options under which the run's traits were tested."""
    return TraitSettings.select(results.run.store(TRAIT_TESTS).provenance.options)


def design_of(results: Results) -> StudyDesign:
    """Which samples the run's trait tests took, and whose they are."""
    return stored_traits(results.run).design


def annotation(results: Results, name: str) -> Variable:
    """A column of the sample sheet, read as its test read it."""
    columns = {str(header): column for header, column in results.samples.items()}
    if not columns:
        raise InputError("The samples have no annotations. Give a sample sheet with samples=.")
    name = find_name(str(name), columns) or name
    check_choice("A trait", name, list(columns))
    tests = results.traits.loc[results.traits["trait"] == name, "test"]
    return as_variable(name, columns[name], as_levels=bool((tests != "correlation").any()))


def design_notes(results: Results, adjusted_for: str | None = None) -> list[str]:
    """What sets the run's tests apart from plain ones."""
    settings = trait_settings(results)
    if adjusted_for is None:
        adjusted_for = ", ".join(design_of(results).adjusted_for)
    notes = [f"adjusted for {shown(adjusted_for, 100)}"] if adjusted_for else []
    return [*notes, f"only {shown(', '.join(settings.where), 100)}"] if settings.where else notes


def gene_tests(results: Results, trait: str) -> pd.DataFrame:
    """Every gene against a tested trait: as stored if the run named it, and else tested now."""
    table = results.gene_traits
    if table.empty:
        data = results.fitted.expression
        settings = replace(trait_settings(results), trait=(trait,))
        table = gene_table(
            data, traits_for(data, settings, results.samples), results.fitted.budget.threads
        )
    return table[table["trait"] == trait]


def effect_name(tests: pd.DataFrame, separator: str = ": ") -> str:
    """The trait of these tests and, if it has two levels, which is compared with which."""
    whole, contrasts = (
        tests[tests["test"] != "contrast"].iloc[0],
        tests[tests["test"] == "contrast"],
    )
    trait = shown(whole["trait"])
    if whole["test"] == "t-test" and len(contrasts):
        level, reference = shown(contrasts["level"].iloc[0], 20), shown(whole["reference"], 20)
        trait += f"{separator}{level} vs {reference}"
    return trait


def effect_label(tests: pd.DataFrame) -> str:
    """What `effect` is in the test of the whole trait, in two lines."""
    measure = "Multiple correlation" if (tests["test"] == "anova").any() else "Correlation"
    return f"{measure} with\n{effect_name(tests)}"
