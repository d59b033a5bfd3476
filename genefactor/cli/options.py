"""The options of each stage. Defaults are only shown here: `settings` applies them."""

from collections.abc import Sequence
from typing import Any

import click

from genefactor import settings as s


class Option(click.Option):
    """An option that knows its section of the help."""

    section = "Options"


class Command(click.Command):
    """A command whose help lists options by stage."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                sections.setdefault(getattr(parameter, "section", "General"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)


def _option(flag: str, value: Any, text: str, default: Any = None, **more: Any) -> Option:
    """`value` is a placeholder, a tuple of choices, or None for a switch."""
    if isinstance(value, tuple):
        more |= {"type": click.Choice(value, case_sensitive=False), "metavar": "|".join(value)}
    elif value is None:
        more |= {"is_flag": True}
    else:
        more |= {"metavar": value}
    notes = [f"default: {default}"] * (default is not None) + ["repeatable"] * ("multiple" in more)
    shown = f"{text}  [{'; '.join(notes)}]" if notes else text
    return Option(flag.split(), help=shown, **more)


def _section(title: str, *options: Option) -> Sequence[Option]:
    for option in options:
        option.section = title
    return options


def output(placeholder: str, text: str) -> Sequence[Option]:
    """The required -o."""
    return _section("Output", _option("-o --out", placeholder, text, required=True))


# fmt: off
_P, _F, _N, _E = s.PrepareSettings, s.FitSettings, s.NetworkSettings, s.EnrichSettings
PREPARE = _section(
    "Prepare",
    _option("--samples", "SHEET", "A table of sample annotations, matched by id."),
    _option("--layer", "NAME", "The AnnData layer to read, or raw.", "X"),
    _option("--genes-in", s.ORIENTATIONS, "Where a table has its genes.", "inferred"),
    _option("--normalize", s.NORMALIZATIONS, "How to normalise.", _P.normalize),
    _option("--top-genes", "N", "Keep the N most variable genes.",
            f"all; {s.SINGLE_CELL_TOP_GENES} for single cells", type=int),
    _option("--genes", "FILE", "Keep only the genes listed."),
    _option("--covariate", "NAME", "Remove this annotation's effect.", multiple=True),
    _option("--remove-pcs", "N", "Remove N principal components.", _P.remove_pcs, type=int),
    _option("--keep", "NAME=VALUE", "Keep only these samples.", multiple=True),
    _option("--exclude", "SAMPLE", "Leave this sample out.", multiple=True),
    _option("--aggregate", "NAME", "Pool samples that share this annotation.", multiple=True),
    _option("--groups", "G", "Groups of genes.", f"up to {s.GENES_PER_GROUP} genes each", type=int),
)
FIT = _section(
    "Fit",
    _option("--model", s.MODELS, "joint is exact; split is the paper's.", _F.model),
    _option("--prior", s.PRIORS, "The prior on the loadings.", _F.prior),
    _option("--factors", "auto|K", "Factors in all.", _F.factors),
    _option("--iterations", "N", "Per chain; more lengthens a fit.", _F.iterations, type=int),
    _option("--burn-in", "N", "Iterations to discard.", "half", type=int),
    _option("--thin", "N", "Keep every Nth draw.", f"to keep {s.KEPT_DRAWS} or more", type=int),
    _option("--chains", "N", "Chains, from dispersed starts.", _F.chains, type=int),
    _option("--rho", "R", "Fix the split model's coupling.", "learned", type=float),
)
_THRESHOLDS = (
    f"{s.BULK_THRESHOLD}; single cells {s.SINGLE_CELL_THRESHOLD}; partial 1/genes"
)
NETWORK = _section(
    "Network",
    _option("--threshold", "R", "The correlation an edge must exceed.", _THRESHOLDS, type=float),
    _option("--fdr", "Q", "The expected share of false edges.", _N.fdr, type=float),
    _option("--neighbors", "N", "Edges per gene; 0 keeps all.", _N.neighbors, type=int),
    _option("--resolution", "X", "Higher gives smaller modules.", _N.resolution, type=float),
    _option("--min-size", "N", "The fewest genes in a module.", _N.min_size, type=int),
    _option("--unsigned", None, "Let negative correlations be edges too."),
    _option("--measure", s.MEASURES, "What edges measure.", _N.measure),
    _option("--trait", "NAME[=LEVEL]", "Test this annotation, for genes too, against a reference "
            "level.", "every usable one, for modules", multiple=True),
)
ENRICH = _section(
    "Enrich",
    _option("--gene-sets", "GMT", "Gene sets to test.", multiple=True),
    _option("--obo", "FILE", "The Gene Ontology, with --annotations."),
    _option("--annotations", "FILE", "A GAF or gene2go file."),
    _option("--organism", "NAME", "Download and cache GO for human, mouse, ..."),
    _option("--gene-map", "FILE", "A table that links your gene ids to the sets'."),
    _option("--namespace", "BP|MF|CC", "A branch of GO.", "all three", multiple=True),
    _option("--term-size", "MIN MAX", "Sizes of the terms tested.",
            " ".join(map(str, _E.term_size)), type=int, nargs=2),
)
_C = s.CompareSettings
COMPARE = _section(
    "Compare",
    _option("--fdr", "Q", "The false discovery rate of findings.", _C.fdr, type=float),
    _option("--min-change", "R", "The least change in an edge to list.", _C.min_change, type=float),
    _option("--permutations", "N", "For the null of preservation.", _C.permutations, type=int),
)
_S = s.SimulateSettings
SIMULATE = _section(
    "Data",
    _option("--samples", "N", "Samples.", _S.samples, type=int),
    _option("--genes", "N", "Genes.", _S.genes, type=int),
    _option("--factors", "K", "Factors, or planted modules.", _S.factors, type=int),
    _option("--design", s.DESIGNS, "The kind of loadings.", _S.design),
)
COMPUTE = _section(
    "Compute (never changes a result)",
    _option("--threads", "N", "Threads in all.", "every core allowed", type=int),
    _option("--workers", "N", "Local worker processes.", "none", type=int),
    _option("--scheduler", "ADDRESS|FILE", "Join a Dask cluster."),
    _option("--memory", "SIZE", "For each process, such as 4GB.", "half of what there is"),
)
OVERWRITE = _section("Output", _option("--overwrite", None, "Discard what is there first."))
GENERAL = _section(
    "General",
    _option("--seed", "N", "Seeds everything that is random.", s.SEED, type=int),
    _option("-q --quiet", None, "Show only warnings and errors."),
)
# fmt: on
