"""The `figures` command: which figures a run gets, and how each becomes a file."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.layout_engine import ConstrainedLayoutEngine

from genefactor.errors import InputError, counted, examples
from genefactor.gene_sets import set_name
from genefactor.names import folder_names
from genefactor.output import content
from genefactor.output import figures as plot
from genefactor.output.content import Plotted
from genefactor.output.figures.choices import gene_set
from genefactor.output.figures.style import STYLE, Page
from genefactor.pipeline.commands import require_network
from genefactor.pipeline.figure_folder import FigureFolder
from genefactor.pipeline.requests import Call
from genefactor.pipeline.workspace import LEVELS_TABLE, Folder, as_path, kind_of
from genefactor.progress import Decided
from genefactor.results import Results
from genefactor.results.leading import leading_kind, leading_sets
from genefactor.settings.general import FigureSettings
from genefactor.store.layout import NETWORK_STORE

Drawing = Callable[..., Any]  # takes ax=
ALL = "all"
_FEW_MODULES = 8
_MOST_TRAITS = 4  # with a figure of one kind
_OWN_FIGURE = {"cox": "survival", "curve": "trajectory", "interaction": "trajectory"}
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_TOLD_EVERY = 50


def write_figures(call: Call) -> list[Path]:
    """The figures of a run or, in a folder of `run --by`, of each level's run."""
    settings, out = FigureSettings.select(call.options), as_path(call.out)
    kind = kind_of(out)
    if kind is Folder.CONSENSUS:
        raise InputError(
            f"{out} holds a consensus, which has no fit to draw. Give the folder of one of its "
            "runs. In Python, genefactor.plot.module_strength draws a consensus."
        )
    if kind is not Folder.LEVELS:
        return _of_one_run(call, settings)
    if {name.lower() for name in settings.module} - {ALL}:
        raise InputError(
            f"Each run in {out} numbers its own modules. With --module, give the folder of one "
            f"run, which {LEVELS_TABLE} lists."
        )
    if not (runs := sorted(store.parent for store in out.glob(f"runs/*/{NETWORK_STORE}"))):
        raise InputError(f"{out} holds no finished run. Repeat the `run --by` that made it.")
    call.listener(Decided(f"Each of the {counted(len(runs), 'run')} gets its own figures."))
    return [path for run in runs for path in _of_one_run(replace(call, out=run), settings)]


def _of_one_run(call: Call, settings: FigureSettings) -> list[Path]:
    with call.workspace() as space:
        require_network(space)
        results, folder = Results(space.out, space.budget), FigureFolder(space.out)
        found = drawings(results, settings.module)
        files = {f"{name}.{settings.format}": drawing for name, drawing in found.items()}
        folder.begin(results, files)
        written, lacking = [], set[str]()
        with space.stage("figures"):
            space.tell([f"Drawing {counted(len(files), 'figure')}.", *_left_out(results, settings)])
            for name, drawing in files.items():
                file, letters = rendered(drawing, settings.format)
                written.append(folder.write(name, file))
                lacking |= letters
                if len(written) % _TOLD_EVERY == 0:
                    space.tell([f"{len(written):,} of {len(files):,} are done."])
        if lacking:
            text = f"The figures' fonts lack {examples(sorted(lacking))}, which show as boxes."
            space.tell(warnings=[f"{text} With --format svg, your viewer's fonts draw them."])
        return written


def _left_out(results: Results, settings: FigureSettings) -> list[str]:
    """Why some kinds of figure are missing."""
    reasons = {
        "They are of the whole run and its leading sets. `--module N` draws another set, and "
        "`--module all` every module and program.": not settings.module,
        "The run has no modules, so there are no figures of them.": results.summary.empty,
        "No trait was tested, so none is drawn.": not content.tested_traits(results)[0],
        "For gene significance, name a trait: `genefactor traits --trait NAME`.": (
            len(results.traits) and results.gene_traits.empty
        ),
        "For terms, give gene sets to `genefactor enrich`.": not results.has_enrichment,
    }
    return [text for text, applies in reasons.items() if applies]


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
        names += [*results.eigengenes, *results.program_scores, *_usual_sets(results)]
    for name in dict.fromkeys(names or _usual_sets(results)):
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
            names.sort(key=lambda name: bool(traits[name].versus))  # two levels make a dull map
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
    if len(chosen.terms):
        functions["top_terms"] = plot.top_terms
    if chosen.view.summary["locus"].iloc[chosen.number - 1]:
        functions["genome"] = plot.genome
    has_own = chosen.tests["test"].isin(_OWN_FIGURE)
    for trait, test in chosen.tests["test"][has_own][:_MOST_TRAITS].items():
        functions[f"{_OWN_FIGURE[test]}_{files[trait]}"] = partial(plot.eigengene, trait=trait)
    if not has_own.all():
        functions[chosen.score_name] = partial(plot.eigengene, trait=has_own.idxmin())
    if chosen.kind == "module" and len(chosen.tests) and len(results.gene_traits):
        functions["gene_significance"] = plot.gene_significance
    return {f"{chosen.name}_{what}": partial(f, results, name) for what, f in functions.items()}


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
