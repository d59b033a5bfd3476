"""Which columns of numbers describe the genes, in a table that declares nothing.

A heading raises a suspicion, by its words or by being unlike the others. The values settle it.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from enum import Enum, auto

import numpy as np

from genefactor.inputs.tables.column_roles import without_numbers
from genefactor.inputs.tables.headings import STATISTICS, SUMMARIES, word
from genefactor.inputs.tables.resemblance import Resemblance, Samples, is_calculated
from genefactor.names import words

_REFERENCE_SAMPLES = 20
_LARGE_FAMILY = 7  # no table has so many annotations that differ only in a number
_MANY_ALIKE = 50  # headings of one form, such as barcodes
_MOST_JUDGED = 20  # families, at either end of the table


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
