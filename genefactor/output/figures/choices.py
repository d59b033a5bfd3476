"""What a figure's arguments name: a gene set, a trait, and the samples in which it was tested."""

import inspect
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from genefactor.errors import InputError, examples
from genefactor.gene_sets import KINDS, SetKind, set_name, shown_names
from genefactor.inputs.samples.types import Variable
from genefactor.names import find_name
from genefactor.output.content import Plotted, effect_name, tested_traits, top_terms, whole_tests
from genefactor.output.figures.style import heading, phrase, shown
from genefactor.results import Results
from genefactor.results.stored import View, ranked_members
from genefactor.settings.values import is_whole
from genefactor.stages.traits.design import StudyDesign
from genefactor.stages.traits.stage import gene_table, stored_traits

_Function = TypeVar("_Function", bound=Callable[..., Any])
_USUAL_PARAMETERS = {
    "results": "A finished run.",
    "module": 'A number, or a name such as "submodule_003" or "program_003".',
    "modules": "The numbers of the sets to draw, in order. Default: all.",
    "kind": 'What a number stands for: "module", "submodule" or "program".',
    "ax": "The matplotlib axes to draw on, which are returned. Default: those of a new figure.",
}


def documented(**meanings: str) -> Callable[[_Function], _Function]:
    """Give a plotting function's docstring its Parameters: the usual ones, and these."""

    def add(function: _Function) -> _Function:
        lines = [inspect.getdoc(function) or "", "", "Parameters", "----------"]
        for name in inspect.signature(function).parameters:
            lines += [name, f"    {(_USUAL_PARAMETERS | meanings)[name]}"]
        function.__doc__ = "\n".join(lines)
        return function

    return add


@dataclass(frozen=True)
class Chosen:
    """One module, submodule or program. Its genes are in order of rank."""

    results: Results
    view: View
    number: int
    genes: pd.DataFrame  # rows of `Results.modules`, with `name` and `weight`

    @property
    def kind(self) -> SetKind:
        return self.view.sets.kind

    @property
    def name(self) -> str:
        return set_name(self.kind, self.number)

    @property
    def title(self) -> str:
        caution = self.view.summary["caution"].iloc[self.number - 1]
        return f"{self.kind.capitalize()} {self.number}" + f" (caution: {caution})" * bool(caution)

    def head(self, ax: Axes, *notes: str) -> None:
        """Give a figure of this set its title, its label and these notes."""
        label = self.view.summary["label"].iloc[self.number - 1].split("; ")[0]
        heading(ax, self.title, phrase(label, 36), *notes)

    @property
    def scores(self) -> np.ndarray:
        return self.view.sets.scores[:, self.number - 1]

    @property
    def score_name(self) -> str:
        return "eigengene" if self.kind == "module" else "score"

    @property
    def terms(self) -> pd.DataFrame:
        table = self.view.enrichment
        return top_terms(self.view.summary, table[table[self.kind] == self.number])

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Its tests of whole traits, by trait, the most significant first."""
        table = self.view.traits
        table = table[table[self.kind] == self.number]
        table = table[table["trait"].isin(tested_traits(self.results)[0])]
        return whole_tests(table, self.kind).set_index("trait")


def gene_set(results: Results, name: int | str, kind: SetKind = "module") -> Chosen:
    """The set that is given as 3, which is of this kind, or as "module_003" or "program_003"."""
    found = re.fullmatch(rf"(?:({'|'.join(KINDS)})[_ ])?(\d+)(?:\.0)?", str(name))
    kind = next((k for k in KINDS if found and found[1] == k), kind)
    require_sets(results, kind)
    view, count = results.views[kind], len(results.views[kind].sets)
    if not (found and 1 <= int(found[2]) <= count):
        raise InputError(f"There is no {kind} {name!r}. Give a number from 1 to {count}.")
    number = int(found[2])
    rows, weights = view.sets.ranked(number)
    if kind == "module":
        rows = ranked_members(results)[number]
        weights = results.modules["membership"].to_numpy()[rows]
    genes = results.modules.iloc[rows]
    return Chosen(
        results, view, number, genes.assign(name=shown_names(genes).map(shown), weight=weights)
    )


def set_numbers(results: Results, sets: Iterable[int | str] | None, kind: SetKind) -> list[int]:
    """The sets that were asked for, in that order, or else all of that kind."""
    require_sets(results, kind)
    if sets is None:
        return results.views[kind].sets.numbers.tolist()
    several = [sets] if isinstance(sets, str) or is_whole(sets) else list(sets)
    if not several:
        raise InputError("modules= is empty. Give the numbers of some sets, or leave it out.")
    return list(dict.fromkeys(of_kind(results, name, kind).number for name in several))


def of_kind(results: Results, name: Any, kind: SetKind) -> Chosen:
    """As `gene_set`, for figures that take only one kind."""
    chosen = gene_set(results, name, kind)
    if chosen.kind != kind:
        raise InputError(
            f"This figure is of {kind}s, and {name!r} is none. Give a {kind}'s number."
        )
    return chosen


def set_labels(summary: pd.DataFrame, numbers: list[int]) -> list[str]:
    """Each set's caution, its best term or else its first genes, and then its number."""
    labels = []
    for number in numbers:
        row = summary.iloc[number - 1]
        genes = ", ".join(row.get("hubs", row.get("top_genes")).split(", ")[:2])
        caution, about = f"[{row['caution']}] " * bool(row["caution"]), row["label"].split("; ")[0]
        labels.append(f"{phrase(caution + (about or genes), 44)}  {number}")
    return labels


def require_run(results: Any) -> None:
    if not isinstance(results, Results):
        raise InputError(
            f"This figure needs the Results of one run, not a {type(results).__name__}. Give "
            "genefactor.open(FOLDER) or, of a consensus, one of its `runs`."
        )


def require_sets(results: Results, kind: SetKind) -> None:
    require_run(results)
    check_choice("kind", kind, list(KINDS))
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


def annotation(design: StudyDesign, name: str) -> Variable:
    """A column of the sample sheet, typed as for its test."""
    if not design.variables:
        raise InputError("The samples have no annotations. Give a sample sheet with samples=.")
    name = find_name(str(name), design.variables) or name
    check_choice("A trait", name, list(design.variables))
    return design.variables[name]


def design_notes(results: Results) -> list[str]:
    """What sets the run's tests apart from plain ones."""
    design = tested_traits(results)[1]
    lists = {"adjusted for": design.adjusted_for, "only": results.info["settings"]["where"]}
    return [f"{what} {shown(', '.join(names), 100)}" for what, names in lists.items() if names]


def gene_tests(results: Results, trait: str) -> pd.DataFrame:
    """Every gene against a tested trait: as stored if the run named it, and else tested now."""
    table = results.gene_traits
    if table.empty:
        traits = stored_traits(results.run)
        chosen = tuple(each for each in traits.chosen if each.name == trait)
        named = replace(traits, chosen=chosen, are_named=True)
        table = gene_table(results.fitted.expression, named, results.fitted.budget.threads)
    return table[table["trait"] == trait]


def trait_label(trait: Plotted, separator: str = ": ") -> str:
    """Its name and, if it has two levels, which is compared with which."""
    versus = " vs ".join(shown(level, 20) for level in trait.versus)
    return separator.join(filter(None, [shown(trait.name), versus]))


def effect_label(trait: Plotted) -> str:
    """What `effect` is in the test of the whole trait, in two lines."""
    return f"{effect_name(trait)}\n{trait_label(trait)}"
