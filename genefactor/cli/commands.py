"""The commands. Each calls the function of its name, and imports the library only then."""

import gc
import re
import sys
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import click

from genefactor import __version__
from genefactor.cli.options import (
    CONFIG,
    OVERWRITE,
    QUIET,
    RESET,
    SectionedCommand,
    output,
    section,
)
from genefactor.errors import counted
from genefactor.pipeline.config import COMMANDS, options_taken, with_config
from genefactor.settings import Option, Settings
from genefactor.settings.values import SWITCH, concealed, one_of
from genefactor.stages.prepare.options import PrepareSettings, ReadSettings

_STAGES = ("run", "prepare", "fit", "network", "traits", "enrich")  # they store their options
_KINDS = ("module", "submodule", "program")  # `gene_sets` has them too, but slows --help
_URL = re.compile(r"\w+://\S+[^\s'.)]")
_READING = (*ReadSettings.options(), "samples")


class _Stages(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except click.UsageError as error:  # it may quote any word, a signed URL too
            said = _URL.sub(lambda url: concealed(url[0]), error.format_message())
            raise click.UsageError(said, error.ctx) from None


@click.group(
    cls=_Stages,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="\b\nExample:\n  genefactor run counts.tsv -o results --organism human",
)
@click.version_option(__version__, message="%(prog)s %(version)s")
@click.option("-q", "--quiet", is_flag=True, help=QUIET.help)
def genefactor(quiet: bool) -> None:
    """Gene co-expression modules from a Bayesian factor model. Most people need only `run`."""


@cache
def _api() -> ModuleType:
    """The library. What imports make never dies, so the garbage collector need not search it."""
    gc.disable()
    try:
        api = import_module("genefactor.api")
        _import_igraph_alone()
        gc.freeze()
        return api
    finally:
        gc.enable()


def _import_igraph_alone() -> None:
    """igraph imports pyplot if it can, to draw graphs. That is slow, and no command needs it."""
    if "matplotlib" not in sys.modules:
        sys.modules["matplotlib"] = None  # type: ignore[assignment]  # an import then fails
        try:
            import_module("igraph")
        finally:
            del sys.modules["matplotlib"]


def _command(
    arguments: str,
    outputs: Mapping[str, Option],
    *examples: str,
    without: type[Settings] | None = None,
) -> Callable[[Callable[..., Any]], None]:
    """Register a function of (the library, the options given), which returns what to summarise.

    An argument's name that ends in "..." takes several.
    """

    def register(function: Callable[..., Any]) -> None:
        command = function.__name__
        kinds = [kind for kind in COMMANDS[command] if kind is not without]
        names = [word.removesuffix("...") for word in arguments.split()]
        taken = options_taken(command)

        def callback(**parsed: Any) -> None:
            context = click.get_current_context()
            given = with_config(command, {name: v for name, v in parsed.items() if v != ()})
            if "out" in outputs and "out" not in given:
                raise click.UsageError("Missing option '-o' / '--out'.", context)
            api = _api()
            from genefactor.output.console import Display
            from genefactor.output.summary import print_summary

            quiet = given.pop("quiet", False) or context.find_root().params["quiet"]
            given = {name: value for name, value in given.items() if name in parsed}
            with Display(progress=not quiet) as display:
                outcome = function(api, **given, listener=display)
            if not quiet and outcome is not None:
                print_summary(outcome)

        parameters: list[click.Parameter] = [
            click.Argument([name], nargs=1 if name == word else -1, required=True)
            for name, word in zip(names, arguments.split(), strict=True)
        ]
        parameters += section("Output", outputs)
        for kind in kinds:
            listed = {"seed", *(parameter.name for parameter in parameters)}  # stages share a few
            own = {n: each for n, each in kind.options().items() if n in taken and n not in listed}
            parameters += section(kind.title, own)
        general = {"seed": taken["seed"]} if "seed" in taken else {}
        general |= {"reset": RESET} if command in (*_STAGES, "compare", "consensus") else {}
        parameters += section("General", general | {"config": CONFIG, "quiet": QUIET})
        epilog = "\b\nExamples:\n" + "\n".join(f"  genefactor {line}" for line in examples)
        genefactor.add_command(
            SectionedCommand(
                function.__name__, None, callback, parameters, function.__doc__, epilog
            )
        )

    return register


_OUT = {"out": output("OUT", "The output folder."), "overwrite": OVERWRITE}


@_command(
    "input",
    _OUT,
    "run cohort.h5ad -o results --gene-sets go.gmt",
    "run counts.tsv -o results --samples sheet.csv --covariate batch --organism mouse",
    "run cohorts.h5ad -o results --by study",
    "run new_counts.tsv -o new_results --config results/run.json",
)
def run(api: Any, input: str, **given: Any) -> Any:
    """Every stage, from a matrix to a report.

    Resumes or reuses whatever OUT already holds. Options that are not given stay as they were.
    """
    return api.run(input, **given)


@_command("input", _OUT, "prepare counts.tsv -o results --top-genes 5000")
def prepare(api: Any, input: str, **given: Any) -> None:
    """Read, check, normalise and partition a matrix."""
    api.prepare(input, **given)


@_command(
    "out",
    {"overwrite": OVERWRITE},
    "fit results --scheduler tcp://127.0.0.1:8786",
    "fit results --iterations 4000",
    without=PrepareSettings,
)
def fit(api: Any, **given: Any) -> None:
    """Sample the factor model.

    Options that are not given stay those of the fit in OUT, if there is one.
    """
    api.fit(**given)


@_command("out", {}, "network results --resolution 1 --min-size 10")
def network(api: Any, **given: Any) -> Any:
    """Find edges and modules, and test traits.

    Options that are not given stay as they were.
    """
    return api.network(**given)


@_command(
    "out",
    {},
    "traits results --trait status=control",
    "traits results --samples clinical.tsv --trait os_months --adjust stage",
    "traits results --trait condition:hours --curve hours",
)
def traits(api: Any, **given: Any) -> Any:
    """Test traits again; the modules stay as they are.

    --trait, --adjust and --where are one question: giving any replaces all three. Other options
    stay as they were.
    """
    return api.traits(**given)


@_command(
    "out",
    {},
    "enrich results --gene-sets hallmarks.gmt",
    "enrich results --obo go-basic.obo --annotations goa_human.gaf.gz --namespace BP",
)
def enrich(api: Any, **given: Any) -> Any:
    """Test the modules against gene sets or GO."""
    return api.enrich(**given)


@_command("out", {}, "report results")
def report(api: Any, **given: Any) -> Any:
    """Write report.html and the tables again."""
    return api.report(**given)


@_command("out", {}, "figures results", "figures results --format svg --module 3 --module 12")
def figures(api: Any, **given: Any) -> str:
    """Write figures for a paper to OUT/figures.

    With the folder of `run --by`, each level's run gets its own.
    """
    folders = Counter(path.parent for path in api.figures(**given))
    return "\n".join(f"Wrote {counted(n, 'figure')} to {folder}." for folder, n in folders.items())


@genefactor.command(
    cls=SectionedCommand,
    params=[
        click.Argument(["run"], metavar="OUT"),
        click.Argument(["input"]),
        *section("Output", {"out": output("FILE", "The table of scores, tab-separated.")}),
        *section("Output", {"kind": Option("module", one_of(_KINDS), "The sets to score.")}),
        *section("Output", {"overwrite": Option(False, SWITCH, "Replace FILE, whatever it is.")}),
        *section("Input", {n: PrepareSettings.options()[n] for n in _READING}),
        *section("General", {"quiet": QUIET}),
    ],
    epilog="\b\nExample:\n  genefactor project results new_samples.tsv -o scores.tsv",
)
def project(run: str, input: str, quiet: bool | None, **options: Any) -> None:
    """The scores of new samples in a finished run's sets. Writes nothing in OUT."""
    given = {name: value for name, value in options.items() if value not in (None, ())}
    if "out" not in given:
        raise click.UsageError("Missing option '-o' / '--out'.")
    api = _api()
    from genefactor.output.console import Display

    with Display(
        progress=not (quiet or click.get_current_context().find_root().params["quiet"])
    ) as display:
        api.data.write_projection(run, input, display, **given)


@genefactor.command(
    epilog="\b\nExamples:\n  genefactor query results LGR5\n"
    "  genefactor query results LGR5 ASCL2 SMOC2\n  genefactor query results --genes signature.txt"
)
@click.argument("out")
@click.argument("gene", nargs=-1)
@click.option("--genes", "file", metavar="FILE", help="A file that lists genes.")
@click.option("--encoding", metavar="NAME", help="The file's encoding, if it is not Unicode.")
def query(out: str, gene: tuple[str, ...], file: str | None, encoding: str | None) -> None:
    """Where a gene or a signature lies. Writes nothing.

    Genes are ids or symbols, in any case.
    """
    if not gene and not file:
        raise click.UsageError("Give one or more genes, or --genes FILE.")
    api = _api()
    from genefactor.inputs import downloads, read_gene_list
    from genefactor.output.console import Display
    from genefactor.output.summary import print_summary

    encoding = ReadSettings(encoding=encoding).encoding
    with Display() as display, downloads(display):
        listed = read_gene_list(file, encoding) if file else []
    print_summary(api.open(out).query([*gene, *listed]))


@_command(
    "one other",
    {"out": output("DIR", "A folder for the comparison.")},
    "compare tumour normal -o tumour_vs_normal",
)
def compare(api: Any, **given: Any) -> str:
    """Preserved modules and changed edges of two runs.

    ONE and OTHER are the output folders of finished runs.
    """
    from genefactor.store.layout import REPORT

    where = f"Open {Path(given['out'], REPORT)}. The tables are beside it."
    return "\n".join(["", *api.compare(**given).findings, "", where])


@_command(
    "runs...",
    {"out": output("DIR", "A folder for the consensus.")},
    "consensus study1 study2 study3 -o shared",
    "consensus study1 study2 study3 -o shared --quorum 2 --gene-sets go.gmt",
)
def consensus(api: Any, **given: Any) -> Any:
    """The modules and edges that several runs share.

    RUNS are the output folders of two or more finished runs.
    """
    return api.consensus(**given)


@_command(
    "",
    {"out": output("FILE.h5ad", "The file to write."), "overwrite": OVERWRITE},
    "simulate -o planted.h5ad --samples 300 --genes 2000 --factors 10",
)
def simulate(api: Any, listener: Any, **given: Any) -> Any:
    """Write data with a known covariance."""
    return api.data.write_simulation(**given)
