"""Which columns of a table hold expression: as declared, or else as their values show."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cache

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.inputs.tables.header import among_leading, without_numbers
from genefactor.inputs.tables.headings import (
    MEASURES,
    QUALIFIERS,
    STATISTICS,
    SUMMARIES,
    are_accessions,
    describes_samples,
    is_summary,
    word,
)
from genefactor.inputs.tables.layouts import Layout, first_matching, globbed, matching
from genefactor.names import words

_PHRASE = re.compile(r"[a-z]{2}[ _.][a-z]{2}")  # as in tumour_size, and in no gene's symbol
_MOST_TRAITS = 50
_BETWEEN_WORDS = re.compile(r"(?<=[\w)\]])(?<!_)(?![)\]])[\W_]+(?=[^\W_])")
_MOST = 30  # columns of numbers for each sample
_COMPARED = 5  # columns of each measure
_REFERENCE_SAMPLES = 20
_LARGE_FAMILY = 7  # no table has so many annotations that differ only in a number
_MANY_ALIKE = 50  # headings of one form, such as barcodes
_MOST_JUDGED = 20  # families, at either end of the table
_FEWEST_ROWS = 10
# Rank correlations with the other samples' median: the least at which samples agree, and the shares
# of theirs above which a column follows them and below which it is unrelated. Read counts rise with
# gene length, so lengths can fall between the two.
_AGREEING = 0.5
_FOLLOWING = 0.8
_UNRELATED = 0.3
_SPREAD_RATIO = 2.5
_MANY = 0.2  # of a sample's values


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
    elif measured := choose_measure(table.name, headings, table.numbers):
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
        if not any(sample in samples for sample, _ in splits(table.header[j]))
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


@dataclass(frozen=True)
class Measure:
    """The columns whose headings add the same text to the samples' ids."""

    glob: str  # "*" if they add nothing
    columns: dict[str, int]  # by sample

    @property
    def words(self) -> set[str]:
        return set(words(self.glob))

    @property
    def is_known(self) -> bool:
        return self.words <= {*MEASURES, *QUALIFIERS, *STATISTICS}


def choose_measure(
    name: str, headings: dict[int, str], numbers: Callable[[int], np.ndarray]
) -> tuple[Measure, list[Measure]] | None:
    """The measure of expression and the others, or None if each column is a sample of its own.

    p1_before and p1_after have the same form as s1_count and s1_FPKM, so the form decides nothing.
    Known words choose a measure, and unknown ones on different scales are a question for the user.
    Unknown words on the same scale are groups of samples, as in expr_1 and ctrl_1.
    """
    grids = sorted(_grids(headings), key=lambda measures: -len(measures[0].columns))
    for measures in grids:
        if chosen := _by_words(measures):
            others = [measure for measure in measures if measure is not chosen]
            if all(other.is_known or _scales_differ(chosen, other, numbers) for other in others):
                return chosen, others
    for measures in grids[:1]:
        first, samples = measures[0], measures[0].columns
        are_named = len(samples) > len(measures) and not all(map(str.isdigit, samples))
        if are_named and any(_scales_differ(first, other, numbers) for other in measures[1:]):
            choices = " or ".join(f"--columns {measure.glob!r}" for measure in measures[:5])
            raise InputError(
                f"{name} has {len(measures):,} columns of numbers for each of {len(samples):,} "
                f"samples, on different scales. Choose with {choices}, or give several."
            )
    return None


def splits(heading: str) -> Iterator[tuple[str, str]]:
    """Every way to read a heading as a sample's id and a glob for the rest."""
    for mark in _BETWEEN_WORDS.finditer(heading):
        yield heading[: mark.start()], "*" + heading[mark.start() :]
        yield heading[mark.end() :], heading[: mark.end()] + "*"


def _grids(headings: dict[int, str]) -> list[list[Measure]]:
    """The sets of measures that have the same samples, and together most of the columns."""
    columns: dict[str, dict[str, int]] = defaultdict(dict)
    for j, heading in headings.items():
        for sample, glob in splits(heading):
            columns[glob][sample] = j
    large = {glob: found for glob, found in columns.items() if len(found) > len(headings) / _MOST}
    large["*"] = {heading: j for j, heading in headings.items()}
    grids = []
    for samples in dict.fromkeys(frozenset(found) for found in large.values() if len(found) > 1):
        # A glob may match more: *_count has the sample s1_norm as well, beside *_norm_count.
        measures = [
            Measure(glob, {sample: j for sample, j in found.items() if sample in samples})
            for glob, found in large.items()
            if samples <= found.keys()
        ]
        if len(measures) > 1 and len(measures) * len(samples) > len(headings) / 3:
            grids.append(sorted(measures, key=lambda measure: measure.glob != "*"))
    return grids


def _by_words(measures: list[Measure]) -> Measure | None:
    """The best measure of expression, provided that no other could be a group of samples."""
    first, *others = measures
    if first.glob == "*":
        return first if all(m.is_known and m.words - QUALIFIERS for m in others) else None
    known = [measure for measure in measures if measure.is_known and measure.words]
    amounts = [measure for measure in known if measure.words.intersection(MEASURES)]
    if not amounts and len(known) < len(measures):  # raw and norm, or mean and sd, need no amount
        return None  # such as tumour_count and normal_count
    if len({frozenset(measure.words) for measure in measures}) < len(measures):
        return None  # such as 1_count and 2_count

    def rank(measure: Measure) -> tuple[bool, int, int]:
        best = next((at for at, word in enumerate(MEASURES) if word in measure.words), 0)
        is_statistic = bool(measure.words & STATISTICS - {"mean", "average"})
        return is_statistic, len(measure.words & QUALIFIERS - {"raw", "read"}), best

    return min(amounts or known, key=rank)


def _scales_differ(one: Measure, other: Measure, numbers: Callable[[int], np.ndarray]) -> bool:
    ours, theirs = (list(measure.columns.values())[:_COMPARED] for measure in (one, other))
    samples = Samples({j: numbers(j) for j in ours})
    compared = (samples.compare(j, numbers(j)) for j in theirs)
    return all(found is None or found.other_scale or found.unrelated for found in compared)


class Verdict(Enum):
    """The user is warned of the two in the middle."""

    SAMPLE = auto()
    PROBABLY_SAMPLE = auto()
    PROBABLY_ANNOTATION = auto()
    ANNOTATION = auto()


def judge_columns(
    headings: dict[int, str], annotations: Collection[int], numbers: Callable[[int], np.ndarray]
) -> dict[int, Verdict]:
    """The verdicts on the suspect columns. `annotations` are those that are headed like one."""
    families = _families(headings)
    alone = {family[0] for family in families if len(family) == 1}
    terms = {j: {*words(heading), word(heading)} for j, heading in headings.items()}
    summaries = {j for j in alone if terms[j] & SUMMARIES}
    named = {j for j in headings if j in annotations or terms[j] & STATISTICS - SUMMARIES}
    named |= summaries
    others = [j for j in headings if j not in named]
    in_families = [j for j in others if j not in alone]
    have_pattern = len(in_families) > len(others) / 2
    usual = in_families if have_pattern else others
    small = [
        family
        for family in families
        if len(family) < min(_LARGE_FAMILY, len(others) / 2) and named.isdisjoint(family)
    ]
    del small[_MOST_JUDGED:-_MOST_JUDGED]
    if not named and not small:
        return {}
    samples = Samples({j: numbers(j) for j in usual[:: len(usual) // _REFERENCE_SAMPLES + 1]})

    def is_average(j: int) -> bool:
        can_tell = len(usual) < len(numbers(j))
        return can_tell and is_calculated(numbers(j), list(map(numbers, usual)))

    verdicts = {}
    for j in named:
        if (found := samples.compare(j, numbers(j))) is None:
            verdicts[j] = Verdict.ANNOTATION if j in annotations else Verdict.SAMPLE
        elif j in summaries and (found.central or is_average(j)):
            verdicts[j] = Verdict.ANNOTATION
        else:
            verdicts[j] = _named_like_an_annotation(found, numbers(j), j in summaries)
    for first, *rest in small:
        if (found := samples.compare(first, numbers(first))) is None:
            if have_pattern and not rest and np.isnan(numbers(first)).all():
                verdicts[first] = Verdict.PROBABLY_ANNOTATION
        elif rest:  # one failed library among its replicates is still a sample
            compared = (samples.compare(j, numbers(j)) for j in rest)
            if found.unrelated and all(other and other.unrelated for other in compared):
                verdicts |= dict.fromkeys([first, *rest], Verdict.PROBABLY_ANNOTATION)
        elif have_pattern and is_average(first):
            verdicts[first] = Verdict.PROBABLY_ANNOTATION
        else:
            verdicts[first] = _named_like_no_other(found, have_pattern)
    return verdicts


def _families(headings: dict[int, str]) -> list[list[int]]:
    """The columns whose headings differ only in numbers, or else have a very common form."""
    stems = {j: without_numbers(heading) for j, heading in headings.items()}
    uses = Counter(stems.values())
    forms = {j: re.sub(r"[^\W_]", "a", headings[j]) for j in headings if uses[stems[j]] == 1}
    common = {form for form, count in Counter(forms.values()).items() if count > _MANY_ALIKE}
    families = defaultdict(list)
    for j in headings:
        families[forms[j] if forms.get(j) in common else stems[j]].append(j)
    return list(families.values())


def _named_like_an_annotation(found: Resemblance, values: np.ndarray, is_summary: bool) -> Verdict:
    if found.follows and not found.other_kind:
        return Verdict.PROBABLY_SAMPLE if is_summary or found.other_scale else Verdict.SAMPLE
    is_sorted = (np.diff(values) > 0).all()
    if found.unrelated or found.other_scale or is_sorted:
        return Verdict.ANNOTATION
    return Verdict.PROBABLY_SAMPLE


def _named_like_no_other(found: Resemblance, have_pattern: bool) -> Verdict:
    if found.follows:
        is_foreign = found.other_kind and have_pattern
    else:
        # Among samples that agree, a shallow one has another scale and still follows in part.
        may_be_shallow = found.samples_agree and not have_pattern and not found.other_kind
        is_foreign = found.unrelated or (found.other_scale and not may_be_shallow)
    if is_foreign:
        return Verdict.PROBABLY_ANNOTATION
    if found.other_scale or (have_pattern and found.samples_agree and not found.follows):
        return Verdict.PROBABLY_SAMPLE
    return Verdict.SAMPLE


@dataclass(frozen=True)
class Resemblance:
    """How one column compares with the samples."""

    samples_agree: bool
    follows: bool
    unrelated: bool
    other_kind: bool  # whole numbers among fractions or the reverse, or alone in being positive
    other_scale: bool  # that, or another centre or spread
    central: bool  # far nearer the samples' median than any sample is, as their average would be


class Samples:
    """Some columns that are taken for samples, by their positions in the table."""

    def __init__(self, columns: Mapping[int, np.ndarray]) -> None:
        self._table = pd.DataFrame({j: v for j, v in columns.items() if _shows_anything(v)})
        self._agreements = [self._agreement(j, columns[j]) for j in self._table]
        self._scales = pd.DataFrame([_scale(columns[j]) for j in self._table])

    def compare(self, position: int, values: np.ndarray) -> Resemblance | None:
        """None if the column or the samples show too little."""
        if len(self._agreements) < 2 or not _shows_anything(values):
            return None
        typical, agreement = float(np.median(self._agreements)), self._agreement(position, values)
        agree = typical >= _AGREEING
        own, usual = _scale(values), self._scales.median()
        # Among log ratios, the controls follow nothing and hardly vary.
        are_ratios = usual["negative"] > _MANY
        other_kind = abs(self._scales["whole"].mean() - own["whole"]) > 0.75 or (
            own["not positive"] == 0 and usual["not positive"] > _MANY
        )
        usual_offset = (self._scales["centre"] - usual["centre"]).abs().median()
        other_scale = (
            abs(own["centre"] - usual["centre"]) > max(1, 2 * usual["spread"], 6 * usual_offset)
            or own["spread"] > usual["spread"] * _SPREAD_RATIO
            or (own["spread"] < usual["spread"] / _SPREAD_RATIO and not are_ratios)
        )
        return Resemblance(
            samples_agree=agree,
            follows=agree and agreement >= _FOLLOWING * typical,
            unrelated=agree and agreement < _UNRELATED * typical and not are_ratios,
            other_kind=other_kind,
            other_scale=other_kind or other_scale,
            central=1 - agreement < (1 - max(self._agreements)) * 0.7,
        )

    def _agreement(self, position: int, values: np.ndarray) -> float:
        others = self._table.drop(columns=position, errors="ignore").median(axis=1)
        ranks = pd.DataFrame({"own": values, "others": others}).dropna().rank()
        return float(np.nan_to_num(ranks.corr().iloc[0, 1]))


def is_calculated(values: np.ndarray, samples: list[np.ndarray]) -> bool:
    """Whether a column is a weighted sum of samples, as the mean of a group is."""
    table = np.column_stack([values, *samples])
    table = table[~np.isnan(table).any(axis=1)]
    if len(samples) < 2 or len(table) < 2 * table.shape[1]:
        return False
    # Each row counts alike, or the highest genes would decide.
    table /= np.maximum(abs(table[:, 1:]).max(axis=1, keepdims=True), 1)
    # Rounding leaves a little of it, but far less than the other samples leave of a real one.
    return bool(_unexplained(table) + 1e-9 < _unexplained(table[:, 1:]) / 20)


def _unexplained(table: np.ndarray) -> float:
    """The share of the first column that least squares on the others leaves."""
    first, others = table[:, 0], table[:, 1:]
    left = first - others @ np.linalg.lstsq(others, first)[0]
    return float(abs(left).mean() / abs(first).mean()) if first.any() else 1


def _scale(values: np.ndarray) -> dict[str, float]:
    """A column's distribution. The centre and spread are of arcsinh, a logarithm that allows 0."""
    values = values[~np.isnan(values)]
    logs = np.arcsinh(values)
    return {
        "centre": logs.mean(),
        "spread": logs.std(),
        "whole": float(not (values % 1).any()),
        "negative": np.mean(values < 0),
        "not positive": np.mean(values <= 0),
    }


def _shows_anything(values: np.ndarray) -> bool:
    present = values[~np.isnan(values)]
    return len(present) >= _FEWEST_ROWS and bool(present.any())
