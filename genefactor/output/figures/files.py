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
from genefactor.output.figures import plot
from genefactor.output.figures.choices import gene_set
from genefactor.output.figures.gene_set import significant_terms
from genefactor.output.figures.style import STYLE, Page
from genefactor.output.figures.traits import traits_with_levels
from genefactor.results import Results

Drawing = Callable[..., Any]  # takes ax=
_MOST_LEVEL_FIGURES = 20
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def drawings(results: Results, only: Sequence[str] = ()) -> dict[str, Drawing]:
    """Each figure that has something to show, by its file's name without the ending.

    They are those of the whole run, of each module and of each program, or `only` of some sets.
    """
    found: dict[str, Drawing] = {}
    if not only:
        found |= _of_the_run(results)
        for name in results.program_scores.columns:
            found[f"{name}_weights"] = partial(plot.program_weights, results, name)
        only = list(results.eigengenes.columns)
    for name in only:
        found |= _of_one_set(results, name)
    return found


def _of_the_run(results: Results) -> dict[str, Drawing]:
    functions: list[Drawing] = [plot.sample_quality, plot.variance_explained, plot.trace]
    if len(results.summary):
        functions += [plot.gene_map]
    if len(results.summary) > 1:
        functions += [plot.module_map, plot.module_relations]
    if results.traits["p_value"].notna().any():
        functions += [plot.module_traits]
    found: dict[str, Drawing] = {each.__name__: partial(each, results) for each in functions}
    traits = traits_with_levels(results)[:_MOST_LEVEL_FIGURES]
    for trait, safe in zip(traits, folder_names(traits), strict=True):
        found[f"module_levels_{safe}"] = partial(plot.module_levels, results, trait)
    return found


def _of_one_set(results: Results, name: str) -> dict[str, Drawing]:
    chosen = gene_set(results, name)
    functions: dict[str, Drawing] = {"expression": plot.expression}
    if chosen.kind == "program":
        functions["weights"] = plot.program_weights
    else:
        functions["hub_network"] = plot.hub_network
    if len(significant_terms(chosen.view.enrichment, chosen.kind, chosen.number)):
        functions["top_terms"] = plot.top_terms
    if len(chosen.tests):
        functions[chosen.score_name] = plot.eigengene
        if chosen.kind == "module" and len(results.gene_traits):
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
