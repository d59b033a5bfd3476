"""The commands: thin wrappers that import the library only when they run."""

import gc
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any

import click

from genefactor import __version__
from genefactor.cli import options as o

Given = dict[str, Any]


class _Stages(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Stages,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="\b\nExample:\n  genefactor run counts.tsv -o results --organism human",
)
@click.version_option(__version__, message="%(prog)s %(version)s")
@click.option("-q", "--quiet", is_flag=True, help="Show only warnings and errors.")
def genefactor(quiet: bool) -> None:
    """Gene co-expression modules from a Bayesian factor model. Most people need only `run`."""


@cache
def _load_library() -> None:
    """What imports make never dies, so the garbage collector can be spared a second's work."""
    gc.disable()
    try:
        import_module("genefactor.api")
        gc.freeze()
    finally:
        gc.enable()


def _command(
    arguments: str, sections: Sequence[Sequence[o.Option]], *examples: str
) -> Callable[[Callable[..., Any]], None]:
    """Register a function of (options given, listener), which returns the results to summarise."""

    def register(function: Callable[..., Any]) -> None:
        def callback(quiet: bool, **options: Any) -> None:
            _load_library()
            from genefactor.cli.display import Display

            quiet = quiet or click.get_current_context().find_root().params["quiet"]
            given = {k: v for k, v in options.items() if v is not False and v not in (None, ())}
            with Display(quiet) as display:
                display.conclude(function(given, display))

        parameters: list[click.Parameter] = [click.Argument([name]) for name in arguments.split()]
        parameters += chain(*sections, o.GENERAL)
        epilog = "\b\nExamples:\n" + "\n".join(f"  genefactor {line}" for line in examples)
        about = {"help": function.__doc__, "epilog": epilog, "params": parameters}
        genefactor.add_command(o.Command(function.__name__, callback=callback, **about))  # type: ignore[arg-type]

    return register


_OUT = [*o.output("OUT", "The output folder."), *o.OVERWRITE]


@_command(
    "input",
    [_OUT, o.PREPARE, o.FIT, o.NETWORK, o.ENRICH, o.COMPUTE],
    "run cohort.h5ad -o results --gene-sets go.gmt",
    "run counts.tsv -o results --samples sheet.csv --covariate batch --organism mouse",
)
def run(given: Given, listener: Any) -> Any:
    """Every stage, from a matrix to a report.

    Resumes or reuses whatever OUT already holds.
    """
    from genefactor import api

    return api.run(given.pop("input"), given.pop("out"), listener=listener, **given)


@_command("input", [_OUT, o.PREPARE, o.COMPUTE], "prepare counts.tsv -o results --top-genes 5000")
def prepare(given: Given, listener: Any) -> None:
    """Read, check, normalise and partition a matrix."""
    from genefactor.pipeline import commands

    source, out, overwrite = given.pop("input"), given.pop("out"), given.pop("overwrite", False)
    commands.prepare(source, out, given, overwrite, listener)


@_command(
    "out",
    [o.OVERWRITE, o.FIT, o.COMPUTE],
    "fit results --scheduler tcp://127.0.0.1:8786",
    "fit results --iterations 4000",
)
def fit(given: Given, listener: Any) -> None:
    """Sample the factor model.

    Options that are not given stay those of the fit in OUT, if there is one.
    """
    from genefactor.pipeline import commands

    out, overwrite = given.pop("out"), given.pop("overwrite", False)
    commands.fit(out, given, overwrite, listener)


@_command("out", [o.NETWORK, o.COMPUTE], "network results --resolution 1 --trait status=control")
def network(given: Given, listener: Any) -> Any:
    """Find edges and modules, and test traits."""
    from genefactor.pipeline import commands

    return commands.network(given.pop("out"), given, listener)


@_command(
    "out",
    [o.ENRICH, o.COMPUTE],
    "enrich results --gene-sets hallmarks.gmt",
    "enrich results --obo go-basic.obo --annotations goa_human.gaf.gz --namespace BP",
)
def enrich(given: Given, listener: Any) -> Any:
    """Test the modules against gene sets or GO."""
    from genefactor.pipeline import commands

    given.pop("seed", None)  # nothing here is random
    return commands.enrich(given.pop("out"), given, listener)


@_command("out", [o.COMPUTE], "report results")
def report(given: Given, listener: Any) -> Any:
    """Write report.html and the tables again."""
    from genefactor.pipeline import commands

    given.pop("seed", None)  # nothing here is random
    return commands.report(given.pop("out"), given, listener)


@_command(
    "one other",
    [o.output("DIR", "A folder for the comparison."), o.COMPARE, o.COMPUTE],
    "compare tumour normal -o tumour_vs_normal",
)
def compare(given: Given, listener: Any) -> Any:
    """Preserved modules and changed edges of two runs.

    ONE and OTHER are the output folders of finished runs.
    """
    from genefactor import api
    from genefactor.store.layout import REPORT

    one, other, out = given.pop("one"), given.pop("other"), given.pop("out")
    findings = api.compare(one, other, out, listener=listener, **given).findings
    return "\n".join(["", *findings, "", f"Open {Path(out, REPORT)}. The tables are beside it."])


@_command(
    "",
    [o.output("FILE.h5ad", "The file to write."), o.OVERWRITE, o.SIMULATE],
    "simulate -o planted.h5ad --samples 300 --genes 2000 --factors 10",
)
def simulate(given: Given, listener: Any) -> Any:
    """Write data with a known covariance."""
    from genefactor.api.simulating import write_simulation

    return write_simulation(given.pop("out"), given.pop("overwrite", False), given)
