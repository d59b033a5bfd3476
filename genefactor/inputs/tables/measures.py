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

_BETWEEN_WORDS = re.compile(r"(?<=[^\W_])[\W_]+(?=[^\W_])|(?<=\))[\W_]+(?=[^\W_])")
_COMPARED = 5  # columns of each measure


@dataclass(frozen=True)
class Measure:
    """The columns whose headings add the same text to the samples' ids."""

    glob: str  # "*" if they add nothing
    columns: dict[str, int]  # by sample

    @property
    def words(self) -> set[str]:
        return set(words(self.glob))


def choose_measure(
    name: str, headings: dict[int, str], numbers: Callable[[int], np.ndarray]
) -> tuple[Measure, list[Measure]] | None:
    """The measure of expression and the others, or None if each column is a sample of its own.

    p1_before and p1_after have the same form as s1_count and s1_FPKM, so the form decides nothing.
    Known words choose a measure, and unknown ones on different scales are a question for the user.
    """
    grids = sorted(_grids(headings), key=lambda measures: -len(measures[0].columns))
    for measures in grids:
        if chosen := _by_words(measures):
            return chosen, [measure for measure in measures if measure is not chosen]
    for measures in grids[:1]:
        samples = measures[0].columns
        are_named = len(samples) > len(measures) and not all(map(str.isdigit, samples))
        if are_named and _scales_differ(measures, numbers):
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
    by_samples = defaultdict(list)
    for glob, found in columns.items():
        if len(found) > 1:
            by_samples[frozenset(found)].append(Measure(glob, found))
    position = {heading: j for j, heading in headings.items()}
    for samples, measures in by_samples.items():
        if samples <= position.keys():
            measures.insert(0, Measure("*", {s: position[s] for s in measures[0].columns}))
    return [
        measures
        for samples, measures in by_samples.items()
        if len(measures) > 1 and len(measures) * len(samples) > len(headings) / 3
    ]


def _by_words(measures: list[Measure]) -> Measure | None:
    """The best measure of expression, provided that no other could be a group of samples."""
    known = {*MEASURES, *QUALIFIERS, *STATISTICS}
    first, *others = measures
    if first.glob == "*":
        return first if all(m.words <= known and m.words - QUALIFIERS for m in others) else None
    amounts = [measure for measure in measures if measure.words.intersection(MEASURES)]
    if not amounts or not all(measure.words <= known for measure in amounts):
        return None  # such as tumour_count and normal_count
    if len({frozenset(measure.words) for measure in measures}) < len(measures):
        return None  # such as 1_count and 2_count

    def rank(measure: Measure) -> tuple[bool, bool, int]:
        best = min(MEASURES.index(word) for word in measure.words if word in MEASURES)
        return bool(measure.words & STATISTICS), bool(measure.words & QUALIFIERS - {"raw"}), best

    return min(amounts, key=rank)


def _scales_differ(measures: list[Measure], numbers: Callable[[int], np.ndarray]) -> bool:
    first, *others = (list(measure.columns.values())[:_COMPARED] for measure in measures)
    samples = Samples({j: numbers(j) for j in first})
    return any(
        all((found := samples.compare(j, numbers(j))) and found.other_scale for j in columns)
        for columns in others
    )
