"""Which figures a run has, and how one becomes a file."""

import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from io import BytesIO
from typing import Any

import matplotlib.style
from matplotlib.layout_engine import ConstrainedLayoutEngine

from genefactor.gene_sets import set_name
from genefactor.names import folder_names
from genefactor.output import content
from genefactor.output import figures as plot
from genefactor.output.content import Plotted
from genefactor.output.figures.choices import gene_set
from genefactor.output.figures.gene_set import significant_terms
from genefactor.output.figures.style import STYLE, Page
from genefactor.results import Results
from genefactor.results.leading import leading_kind, leading_sets

Drawing = Callable[..., Any]  # takes ax=
ALL = "all"
_FEW_MODULES = 8
_MOST_TRAITS = 4  # with a figure of one kind
_OWN_FIGURE = {"cox": "survival", "curve": "trajectory", "interaction": "trajectory"}
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def drawings(results: Results, only: Sequence[str] = ()) -> dict[str, Drawing]:
    """Each figure that has something to show, by its file's name without the ending.

    They are those of the whole run and of its leading sets; or `only` those of some sets; or, if
    that holds "all", those of the run, of every module and of every program.
    """
    traits = content.tested_traits(results)[0]
    files = dict(zip(traits, folder_names(list(traits)), strict=True))
    names = [name for name in only if name.lower() != ALL]
    found = {} if only and names == list(only) else _of_the_run(results, traits, files, bool(only))
    if len(names) < len(only):
        names += [*results.eigengenes.columns, *results.program_scores.columns]
    for name in names or _usual_sets(results):
        found |= _of_one_set(results, name, files)
    return found


def _usual_sets(results: Results) -> list[str]:
    """The leading sets, all modules if they are few, and the best for survival or a course."""
    names = [set_name(row.kind, row.set) for row in leading_sets(results).itertuples()]
    if len(results.summary) <= _FEW_MODULES:
        names += results.eigengenes.columns.tolist()
    view = results.views[kind := leading_kind(results)]
    tests = content.whole_tests(view.traits, kind).merge(view.summary[[kind, "caution"]])
    tests = tests[tests["test"].isin(_OWN_FIGURE) & (tests["caution"] == "")]
    return names + [set_name(kind, n) for n in tests.drop_duplicates("trait")[kind][:_MOST_TRAITS]]


def _of_the_run(
    results: Results, traits: dict[str, Plotted], files: dict[str, str], every_trait: bool
) -> dict[str, Drawing]:
    functions: list[Drawing] = [plot.sample_quality, plot.variance_explained, plot.trace]
    if len(results.summary):
        functions += [plot.gene_map]
    if len(results.summary) > 1:
        functions += [plot.module_map, plot.module_relations]
    found: dict[str, Drawing] = {each.__name__: partial(each, results) for each in functions}
    for kind in dict.fromkeys([leading_kind(results), "module"]):
        tested = set(results.views[kind].traits.dropna(subset="effect")["trait"])
        if tested:
            found[f"{kind}_traits"] = partial(plot.module_traits, results, kind=kind)
        for what, function in (("levels", plot.module_levels), ("survival", plot.hazard_ratios)):
            names = [name for name in traits if traits[name].plot == what and name in tested]
            for name in names[: content.MOST_TRAITS if every_trait else _MOST_TRAITS]:
                file = f"{kind}_{'levels' if what == 'levels' else 'hazard_ratios'}_{files[name]}"
                found[file] = partial(function, results, name, kind=kind)
    return found


def _of_one_set(results: Results, name: str, files: dict[str, str]) -> dict[str, Drawing]:
    chosen = gene_set(results, name)
    functions: dict[str, Drawing] = {"expression": plot.expression}
    if chosen.kind == "program":
        functions["weights"] = plot.program_weights
    else:
        functions["hub_network"] = plot.hub_network
    if len(significant_terms(chosen.view.enrichment, chosen.kind, chosen.number)):
        functions["top_terms"] = plot.top_terms
    has_own = chosen.tests["test"].isin(_OWN_FIGURE)
    for trait, test in chosen.tests["test"][has_own][:_MOST_TRAITS].items():
        functions[f"{_OWN_FIGURE[test]}_{files[trait]}"] = partial(plot.eigengene, trait=trait)
    if not has_own.all():
        functions[chosen.score_name] = partial(plot.eigengene, trait=has_own.idxmin())
    if chosen.kind == "module" and len(chosen.tests) and len(results.gene_traits):
        functions["gene_significance"] = plot.gene_significance
    name = set_name(chosen.kind, chosen.number)
    return {f"{name}_{what}": partial(each, results, name) for what, each in functions.items()}


def rendered(drawing: Drawing, format: str) -> tuple[bytes, set[str]]:
    """A figure's file, whatever matplotlib's settings are, and the letters that no font has."""
    with (
        matplotlib.style.context(STYLE, after_reset=True),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.filterwarnings("always", "Glyph")
        page, file = Page(dpi=STYLE["savefig.dpi"]), BytesIO()
        drawing(ax=page.subplots())
        ConstrainedLayoutEngine().execute(page)  # as the page's own engine, it would draw twice
        page.savefig(file, format=format, metadata=_UNDATED.get(format))
    lacking = set()
    for each in caught:
        if glyph := re.match(r"Glyph (\d+)", str(each.message)):
            lacking.add(chr(int(glyph[1])))
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return file.getvalue(), set() if format == "svg" else lacking  # the viewer's fonts draw SVG
