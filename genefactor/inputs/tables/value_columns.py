"""Which columns of a table hold expression: as declared, or else as their values show."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from genefactor.errors import examples
from genefactor.inputs.tables import measures
from genefactor.inputs.tables.column_roles import among_leading
from genefactor.inputs.tables.headings import describes_samples, is_summary
from genefactor.inputs.tables.layouts import Layout, first_matching, globbed, matching
from genefactor.inputs.tables.orientation import are_accessions
from genefactor.inputs.tables.suspects import Verdict, judge_columns

_PHRASE = re.compile(r"[a-z]{2}[ _.][a-z]{2}")  # as in tumour_size, and in no gene's symbol
_MOST_TRAITS = 50


@dataclass(frozen=True)
class Columns:
    """A table's columns, but for its ids, as its headings and their order suggest."""

    name: str
    header: Sequence[str]
    annotations: Sequence[int]
    values: Sequence[int]
    numeric: Collection[int]  # the annotations that hold numbers, and the values
    numbers: Callable[[int], np.ndarray]  # a column's first rows, with NaN for text


@dataclass(frozen=True)
class Choice:
    """The columns to read. Those that are neither values nor annotations are passed over."""

    values: dict[int, str]  # with their ids
    annotations: list[int]
    missing: tuple[str, ...] = ()  # as the tool writes it
    decisions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def choose_columns(table: Columns, layout: Layout, globs: Sequence[str], genes_in: str) -> Choice:
    """Choose by --columns, else by the tool's layout, else by the headings and values together."""
    header = table.header
    declared = {*matching(layout.annotations, header), first_matching(layout.symbols, header)}
    headings = {j: header[j] for j in sorted(table.numeric) if j not in declared}
    offered = [found for pattern in layout.samples if (found := _captured(pattern, headings))]
    if globs:
        everything = {j: header[j] for j in sorted(table.numeric)}
        choice = _choice(table, {j: header[j] for j in globbed(table.name, globs, everything)})
        choice.decisions.append(f"--columns chose {_listed(header, choice.values)}.")
        if layout.samples and not any(choice.values.keys() <= found.keys() for found in offered):
            return choice  # spectral counts, say, in which 0 is a value
    elif genes_in == "columns":
        return _genes(table)
    elif offered:
        choice = _one_measure(table, offered[0], "another measure")
    elif measured := measures.choose_measure(table.name, headings, table.numbers):
        best, others = measured
        ids = {j: sample for sample, j in best.columns.items()}
        return _one_measure(table, ids, examples(measure.glob for measure in others))
    else:
        choice = _by_values(table, headings)
        if layout.samples:
            return choice  # the columns were renamed, and perhaps the values changed
    return replace(choice, missing=layout.missing)


def _captured(pattern: str, headings: dict[int, str]) -> dict[int, str]:
    matches = {j: re.fullmatch(pattern, heading, re.IGNORECASE) for j, heading in headings.items()}
    return {j: match[1] for j, match in matches.items() if match}


def _choice(table: Columns, values: dict[int, str]) -> Choice:
    return Choice(values, sorted({*table.annotations, *table.values} - values.keys()))


def _listed(header: Sequence[str], columns: Collection[int]) -> str:
    return f"{len(columns):,} columns ({examples((header[j] for j in columns), 3)})"


def _genes(table: Columns) -> Choice:
    """With samples in rows, nothing in the values tells a trait from a gene."""
    header, values = table.header, list(table.values)
    traits = {j for j in values if describes_samples(header[j]) or is_summary(header[j])}
    traits |= among_leading(values, {*table.annotations, *traits})
    genes = {j: header[j] for j in [j for j in values if j not in traits] or values}
    choice, names = _choice(table, genes), list(genes.values())
    ends = dict.fromkeys(names[:_MOST_TRAITS] + names[-_MOST_TRAITS:])
    by_accession = are_accessions(names)
    odd = [n for n in ends if (not are_accessions([n]) if by_accession else _PHRASE.search(n))]
    if 0 < len(odd) < len(ends) / 2:
        choice.warnings.append(
            f"{table.name} has columns that may describe the samples, but were read as genes: "
            f"{examples(odd, 12)}. If they are not genes, give --columns or move them to --samples."
        )
    return choice


def _one_measure(table: Columns, ids: dict[int, str], others: str) -> Choice:
    samples = set(ids.values())
    annotations = [
        j
        for j in _choice(table, ids).annotations
        if not any(sample in samples for sample, _ in measures.splits(table.header[j]))
    ]
    said = f"The samples are {_listed(table.header, ids)}; --columns can choose {others}."
    return Choice(dict(sorted(ids.items())), annotations, decisions=[said])


def _by_values(table: Columns, headings: dict[int, str]) -> Choice:
    verdicts = judge_columns(headings, headings.keys() - set(table.values), cache(table.numbers))

    def judged(*kinds: Verdict) -> dict[int, str]:
        return {j: h for j, h in headings.items() if verdicts.get(j, Verdict.SAMPLE) in kinds}

    choice = _choice(table, judged(Verdict.SAMPLE, Verdict.PROBABLY_SAMPLE))
    if left_out := examples(judged(Verdict.PROBABLY_ANNOTATION).values(), 12):
        choice.warnings.append(
            f"{table.name} has columns of numbers that do not behave like its samples, and were "
            f"read as annotations: {left_out}. If they are samples, give --columns."
        )
    if kept := examples(judged(Verdict.PROBABLY_SAMPLE).values(), 12):
        choice.warnings.append(
            f"{table.name} has columns that may describe the genes, but were read as samples since "
            f"their values could be: {kept}. If they are not samples, give --columns."
        )
    return choice
