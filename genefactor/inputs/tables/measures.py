"""Tables with several columns of numbers for each sample, such as s1_count and s1_FPKM."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from genefactor.errors import InputError
from genefactor.inputs.tables.headings import MEASURES, QUALIFIERS, STATISTICS
from genefactor.inputs.tables.resemblance import Samples
from genefactor.names import words

_BETWEEN_WORDS = re.compile(r"(?<=[\w)\]])(?<!_)(?![)\]])[\W_]+(?=[^\W_])")
_MOST = 30  # columns of numbers for each sample
_COMPARED = 5  # columns of each measure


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
