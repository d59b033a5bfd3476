"""The `figures` command."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from genefactor.errors import InputError, counted, examples
from genefactor.pipeline.commands import require_network
from genefactor.pipeline.figure_folder import FigureFolder
from genefactor.pipeline.requests import Call
from genefactor.pipeline.workspace import LEVELS_TABLE, Folder, as_path, kind_of
from genefactor.progress import Decided
from genefactor.results import Results
from genefactor.settings.general import FigureSettings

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
    if settings.module:
        raise InputError(
            f"Each run in {out} numbers its own modules. With --module, give the folder of one "
            f"run, which {LEVELS_TABLE} lists."
        )
    return [
        path
        for run in _finished_runs(out, call)
        for path in _of_one_run(replace(call, out=run), settings)
    ]


def _finished_runs(out: Path, call: Call) -> list[Path]:
    try:
        levels = pd.read_csv(out / LEVELS_TABLE, sep="\t", dtype=str, usecols=["path", "status"])
        runs = [out / path for path in levels.loc[levels["status"] == "finished", "path"]]
    except (OSError, ValueError):
        runs = []
    if not runs:
        raise InputError(
            f"{out / LEVELS_TABLE} lists no finished run. Repeat the `run --by` that made it."
        )
    call.listener(Decided(f"Each of the {counted(len(runs), 'run')} gets its own figures."))
    return runs


def _of_one_run(call: Call, settings: FigureSettings) -> list[Path]:
    from genefactor.output.figures.files import drawings, rendered  # imports matplotlib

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
                content, letters = rendered(drawing, settings.format)
                written.append(folder.write(name, content))
                lacking |= letters
                if len(written) % _TOLD_EVERY == 0:
                    space.tell([f"{len(written):,} of {len(files):,} are done."])
        if lacking:
            text = f"The figures' fonts lack {examples(sorted(lacking))}, which show as boxes."
            space.tell(warnings=[f"{text} With --format svg, your viewer's fonts draw them."])
        return written


def _left_out(results: Results, settings: FigureSettings) -> list[str]:
    """Why some kinds of figure are missing."""
    if results.summary.empty:
        return ["The run has no modules, so there are no figures of them."]
    reasons = {
        "They are of the whole run and its leading sets. `--module N` draws another set, and "
        "`--module all` every module and program.": not settings.module,
        "No trait was tested, so none is drawn.": results.traits.empty,
        "For gene significance, name a trait: `genefactor traits --trait NAME`.": (
            len(results.traits) and results.gene_traits.empty
        ),
        "For terms, give gene sets to `genefactor enrich`.": not results.has_enrichment,
    }
    return [text for text, applies in reasons.items() if applies]
