"""The tables that known tools write, each as a row of data that a user's options can amend.

Patterns match whole headings in any case. They allow any mark between words, since R turns spaces
into points.
"""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from genefactor.errors import InputError, examples
from genefactor.names import find_name
from genefactor.stages.prepare.options import ReadSettings


@dataclass(frozen=True)
class Layout:
    """What is declared about a table's columns. Whatever is left out is inferred."""

    tool: str = ""
    signature: tuple[str, ...] = ()  # each matches a heading of this tool's table
    ids: tuple[str, ...] = ()  # here and in the next two, the first pattern that matches is used
    symbols: tuple[str, ...] = ()
    samples: tuple[str, ...] = ()  # the first group is the sample's id
    annotations: str = ""  # for tools whose samples are all the other columns
    missing: tuple[str, ...] = ()
    rejects: str = ""  # columns in which + marks a row that is no measurement


NO_LAYOUT = Layout()
KNOWN = (
    Layout(
        "GTEx",
        signature=("Name", "Description", "GTEX[-.].+"),
        ids=("Name",),
        symbols=("Description",),
        annotations="id",
    ),
    Layout(
        "featureCounts",
        signature=("Geneid", "Chr", "Start", "End", "Strand", "Length"),
        ids=("Geneid",),
        annotations="Chr|Start|End|Strand|Length",
    ),
    Layout(
        "Cuffdiff",
        signature=("tracking_id", ".+_status"),
        ids=("tracking_id",),
        symbols=("gene_short_name",),
        samples=("(.+)_FPKM", "(.+)_count"),
    ),
    Layout(
        "Ballgown",
        signature=("t_id", "t_name", "FPKM.+"),
        ids=("t_name",),
        symbols=("gene_name",),
        samples=("FPKM.(.+)",),
    ),
    Layout(
        "DIA-NN",
        signature=(r"First\.Protein\.Description|N\.Proteotypic\.Sequences",),
        ids=(r"Precursor\.Id", r"Protein\.Group", "Genes"),
        symbols=("Genes",),
        annotations=r"N\.(Proteotypic\.)?Sequences|Proteotypic|Precursor\.Charge|Protein\..+"
        r"|First\.Protein\.Description",
        missing=("0",),
    ),
    Layout(
        "MaxQuant",  # after DIA-NN, which also has Protein.Ids
        signature=("(Majority.)?protein.IDs|Leading.(razor.protein|proteins)",),
        ids=("Protein.IDs", "Majority.protein.IDs"),
        symbols=("Gene.names",),
        samples=(
            "LFQ.intensity.(.+)",
            r"Reporter.intensity.corrected.(\d+\D.*)",  # a channel of one experiment
            r"Reporter.intensity.corrected.(\d+)",
            r"Reporter.intensity.(\d+\D.*)",
            r"Reporter.intensity.(\d+)",
            "Ratio.H.L.normalized.(.+)",
            r"Intensity.(?!.*__\d$)(.+)",  # but not of each multiplicity of a site
            "iBAQ.(?!peptides)(.+)",
        ),
        missing=("0",),
        rejects="Reverse|Decoy|(Potential.)?contaminant|Only.identified.by.site",
    ),
    Layout(
        "TMT-Integrator",
        signature=("Index", "MaxPepProb", "ReferenceIntensity"),
        ids=("Index",),
        symbols=("Gene",),
        annotations="NumberPSM|MaxPepProb|ReferenceIntensity|Start|End|Spectrum.Number",
    ),
    Layout(
        "FragPipe",
        signature=("Protein.ID", "Entry.Name", "Protein.Probability"),
        ids=("Protein.ID",),
        symbols=("Gene", "Gene.Names?"),
        samples=(
            "(.+).MaxLFQ.Intensity",
            "(.+)(?<!Unique)(?<!Total)(?<!Razor)(?<!MaxLFQ).Intensity",
        ),
        missing=("0",),
    ),
    Layout(
        "Spectronaut",
        signature=(r"PG\.Protein(Groups|Accessions)", r".+\.PG\.Quantity"),
        ids=(r"PG\.ProteinGroups", r"PG\.ProteinAccessions"),
        symbols=(r"PG\.Genes",),
        samples=(r"(?:\[\d+\] |X\.\d+\.\.)?(.+)\.PG\.Quantity",),
        missing=("Filtered",),
    ),
    Layout(
        "Proteome Discoverer",
        signature=("Accession", r"Abundances?\W+(Normalized\W+)?F\d+.*"),
        ids=("Accession",),
        symbols=("Gene.Symbol",),
        samples=(r"Abundances\W+Normalized\W+(F\d+.*)", r"Abundance\W+(F\d+.*)"),
    ),
    Layout(
        "Illumina GenomeStudio",
        signature=(".+.AVG_Signal|AVG_Signal.+",),
        ids=("PROBE_ID", "ProbeID", "ID_REF", "TargetID"),
        symbols=("SYMBOL", "ILMN_GENE"),
        samples=("(.+).AVG_Signal", "AVG_Signal.(.+)"),
    ),
)


def layout_of(name: str, header: Sequence[str], options: ReadSettings) -> Layout:
    """The layout of the tool that wrote this header, if any, with what the user declares."""
    known = (each for each in KNOWN if all(matching(p, header) for p in each.signature))
    layout = next(known, NO_LAYOUT)
    if options.id_column:
        heading = heading_named(name, "--id-column", options.id_column, header)
        layout = replace(layout, ids=(_exactly(heading),))
    if options.symbol_column:
        heading = heading_named(name, "--symbol-column", options.symbol_column, header)
        layout = replace(layout, symbols=(_exactly(heading),))
    return layout


def matching(pattern: str, header: Sequence[str]) -> list[int]:
    """The columns whose headings match a layout's pattern."""
    matches = re.compile(pattern, re.IGNORECASE).fullmatch
    return [j for j, heading in enumerate(header) if heading and matches(heading)]


def first_matching(patterns: Sequence[str], header: Sequence[str]) -> int | None:
    """The first column that the first pattern to match any does."""
    return next((j for pattern in patterns for j in matching(pattern, header)), None)


def globbed(name: str, globs: Sequence[str], headings: dict[int, str]) -> list[int]:
    """The columns that --columns selects. A heading as typed comes first, and case counts last."""
    chosen: set[int] = set()
    for glob in globs:
        found = (
            [j for j, heading in headings.items() if heading == glob]
            or [j for j, heading in headings.items() if fnmatch.fnmatchcase(heading, glob)]
            or [j for j, h in headings.items() if fnmatch.fnmatchcase(h.lower(), glob.lower())]
        )
        if not found:
            raise InputError(
                f"{name} has no column of numbers that matches --columns {glob!r}. They are "
                f"{examples(headings.values(), 12)}. In the pattern, * stands for any text."
            )
        chosen.update(found)
    return sorted(chosen)


def heading_named(name: str, flag: str, typed: str, header: Sequence[str]) -> str:
    """The heading that an option names, in its own letter case."""
    if (found := find_name(typed, header)) is None:
        known = examples(filter(None, header), 12)
        remedy = f"Give one of {known}." if known else f"Drop {flag}."
        raise InputError(f"{name} has no column {typed!r}, which {flag} names. {remedy}")
    return found


def _exactly(heading: str) -> str:
    return f"(?-i:{re.escape(heading)})"
