"""What a run found, in a few sentences."""

from typing import Any, NamedTuple

import pandas as pd

from genefactor.errors import counted
from genefactor.gene_sets import SetKind
from genefactor.output.report.rendering import number, p_value
from genefactor.output.report.sets import significant_terms
from genefactor.output.report.traits import FEWEST_IN_LEVEL, ShownTraits, large_levels
from genefactor.results import Results
from genefactor.significance import SIGNIFICANT

UNSTABLE = 0.5
_MOST_TRAITS = 3
_OTHER_KINDS: dict[SetKind, str] = {
    "submodule": "small tight sets",
    "program": "signed sets that overlap",
}


class Link(NamedTuple):
    """Words that open a gene set, with one of its traits or at its table."""

    words: str
    set: str
    trait: str = ""
    to_table: bool = False


Sentence = list[str | Link]


def findings(results: Results, tests: pd.DataFrame | None, traits: ShownTraits) -> list[Sentence]:
    """`tests` are the modules' `trait_tests`, if there are modules."""
    if tests is None:
        return [_no_modules(results), *_other_kinds(results)]
    sizes = results.summary["size"]
    held = f"{sizes.sum():,} of the {len(results.modules):,} genes"
    extremes = " to ".join(f"{size:,}" for size in sorted({sizes.min(), sizes.max()}))
    first = (
        f"One module holds {held}."
        if len(sizes) == 1
        else f"{len(sizes):,} modules hold {held}, with {extremes} each."
    )
    rest = [*_traits(tests, traits), *_stability(results), *_other_kinds(results)]
    return [[first], _enrichment(results), *rest]


def _no_modules(results: Results) -> Sentence:
    settings = results.info["settings"]
    cause = (
        f"The {counted(len(results.edges), 'edge')} joined no group of "
        f"{settings['min_size']} genes or more. A lower --min-size or --threshold"
        if len(results.edges)
        else f"No pair of genes has a correlation that is probably above "
        f"{settings['threshold']:g}. A lower --threshold"
    )
    return [f"No modules were found. {cause} looks for weaker structure, without a new fit."]


def _other_kinds(results: Results) -> list[Sentence]:
    parts: Sentence = []
    for kind, what in _OTHER_KINDS.items():
        if count := len(results.views[kind].sets):
            link = Link(counted(count, kind), f"{kind}-1", to_table=True)
            parts += [" and " if parts else "The fit also gives ", link, f" ({what})"]
    return [[*parts, "."]] if parts else []


def _enrichment(results: Results) -> Sentence:
    if not results.has_enrichment:
        return ["No gene sets were given. To label the modules, run genefactor enrich."]
    terms = significant_terms(results.enrichment, "module")
    if terms.empty:
        return [f"No module is enriched for a gene set at FDR {SIGNIFICANT}."]
    best = terms.iloc[0]
    return [
        f"{_modules_are(terms['set'].nunique())} enriched for a gene set. The clearest is ",
        _module(best["set"]),
        f", for “{best['name'] or best['term']}” ({best['overlap']} genes, "
        f"FDR {p_value(best['fdr'])}).",
    ]


def _traits(tests: pd.DataFrame, traits: ShownTraits) -> list[Sentence]:
    if tests.empty:
        return [["No trait was tested. A sample sheet (--samples) relates modules to traits."]]
    found = tests[tests["fdr"] <= SIGNIFICANT]
    sentences: list[Sentence] = [[traits.design]] if traits.design else []
    if found.empty:
        sentences.append([f"No module is associated with a trait at FDR {SIGNIFICANT}."])
    for trait, rows in list(found.groupby("trait", sort=False))[:_MOST_TRAITS]:
        best = rows.iloc[0]
        opening = f"{_modules_are(len(rows))} associated with “{trait}”"
        sentences.append(
            [
                opening + (", most strongly " if len(rows) > 1 else ": "),
                _module(best["set"], trait),
                f", which {_direction(best, traits)} (FDR {p_value(best['fdr'])})."
                + (best["explained_by"] and f" “{best['explained_by']}” may explain that."),
            ]
        )
    if (others := found["trait"].nunique() - _MOST_TRAITS) > 0:
        sentences.append([f"Modules are also associated with {counted(others, 'other trait')}."])
    return sentences


def _direction(test: Any, traits: ShownTraits) -> str:
    if test["test"] == "correlation":
        return f"{'rises' if test['effect'] > 0 else 'falls'} with it, r = {number(test['effect'])}"
    if test["lowest"]:
        return f"is higher in “{test['highest']}” than in “{test['lowest']}”"
    said = (
        f"owes {test['strength']:.0%} of its variance to it and is highest in “{test['highest']}”"
    )
    variable = traits.variables[test["trait"]]
    if (large := large_levels(variable)).all():
        return said
    fewest = min(FEWEST_IN_LEVEL, variable.counts[large].min())
    return f"{said}, of the levels with {fewest} or more samples"


def _stability(results: Results) -> list[Sentence]:
    if not (count := int((results.summary["confidence"] < UNSTABLE).sum())):
        return []
    return [
        [
            f"{_modules_are(count)} unstable: under {UNSTABLE:.0%} of the genes stay together "
            "when the network is rebuilt from posterior draws."
        ]
    ]


def _module(number: int, trait: str = "") -> Link:
    return Link(f"module {number}", f"module-{number}", trait)


def _modules_are(count: int) -> str:
    return "One module is" if count == 1 else f"{count:,} modules are"
