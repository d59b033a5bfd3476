"""Which columns of a table hold expression: as declared, or else as their values show.

Samples agree on which genes are high and which are low; lengths, coordinates and p-values do not
follow them. Where the samples do not agree either, as after centring, the scale decides.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import takewhile

import numpy as np
import pandas as pd

from genefactor.errors import examples
from genefactor.inputs.request import Request
from genefactor.inputs.tables.header import TableParts, among_leading, without_numbers
from genefactor.inputs.tables.headings import (
    MEASURES,
    QUALIFIERS,
    STATISTICS,
    SUMMARIES,
    are_accessions,
    describes_samples,
    first_matching,
    globbed,
    is_summary,
    matching,
    word,
)
from genefactor.names import words

Numbers = Callable[[int], np.ndarray]  # a column's first rows, with NaN for text
Measures = dict[str, dict[str, int]]  # by the glob of their headings, the column of each sample

_PHRASE = re.compile(r"[a-z]{2}[ _.][a-z]{2}")  # as in tumour_size, and in no gene's symbol
_BETWEEN_WORDS = re.compile(r"(?<=[\w)\]])(?<!_)(?![)\]])[\W_]+(?=[^\W_])")
_MOST_MEASURES = 30
_MOST_JUDGED = 20  # samples to compare with, and suspects at either end of the table
_LARGE_FAMILY = 7  # no table has so many annotations that differ only in a number
_MANY_ALIKE = 50  # headings of one form, such as barcodes
_FEWEST_ROWS = 10
# Rank correlations with the other samples' median: the least at which samples agree, and the shares
# of theirs above which a column follows them and below which it is unrelated.
_AGREEING, _FOLLOWING, _UNRELATED = 0.5, 0.8, 0.3
_SPREAD_RATIO = 2.5
_MANY = 0.2  # of a sample's values


@dataclass(frozen=True)
class Resemblance:
    """How one column compares with the samples."""

    samples_agree: bool
    follows: bool
    unrelated: bool
    other_kind: bool  # whole numbers among fractions or the reverse, or alone in being positive
    other_scale: bool  # that, or another centre or spread
    central: bool  # far nearer the samples' median than any sample is, as their average would be


def choose_columns(request: Request, parts: TableParts, numbers: Numbers) -> TableParts:
    """Choose by --columns, else by the format or tool, else by the headings and values together."""
    header, layout, numbers = parts.header, parts.layout, cache(numbers)
    everything = {j: header[j] for j in parts.numeric}
    declared = {*matching(layout.annotations, header), first_matching(layout.symbols, header)}
    headings = {j: heading for j, heading in everything.items() if j not in declared}
    offered = [found for pattern in layout.samples if (found := _captured(pattern, headings))]
    if globs := request.options.columns:
        parts = parts.with_values(globbed(request.name, globs, everything))
        request.say(f"--columns chose {_listed(parts, parts.values)}.")
        # Among other columns than the tool's own, such as spectral counts, 0 may be a value.
        is_own = not layout.samples or any(set(parts.values) <= each.keys() for each in offered)
        return parts if is_own else replace(parts, layout=replace(layout, missing=()))
    if parts.form:
        return parts
    if parts.genes_in == "columns":
        return parts.with_values(_genes(parts, numbers))
    if offered:
        return _one_measure(request, parts, offered[0], "another measure")
    parts = replace(parts, layout=replace(layout, missing=())) if layout.samples else parts
    if measures := _measures(request, headings, numbers):
        best, *others = measures
        ids = {j: sample for sample, j in measures[best].items()}
        return _one_measure(request, parts, ids, examples(others))
    left_out = _not_samples(headings, headings.keys() - set(parts.values), numbers)
    return parts.with_values(headings.keys() - left_out)


def _captured(pattern: str, headings: dict[int, str]) -> dict[int, str]:
    matches = {j: re.fullmatch(pattern, heading, re.IGNORECASE) for j, heading in headings.items()}
    return {j: match[1] for j, match in matches.items() if match}


def _listed(parts: TableParts, columns: Collection[int]) -> str:
    return f"{len(columns):,} columns ({examples(parts.headings(columns), 3)})"


def _genes(parts: TableParts, numbers: Numbers) -> list[int]:
    """With samples in rows, a trait has a known heading, or an odd one at an end of the table.

    EGFP is odd among accessions too, so a single word also needs values that no gene has.
    """
    header = parts.header
    traits = {j for j in parts.values if describes_samples(header[j]) or is_summary(header[j])}
    traits |= among_leading(parts.values, {*parts.annotations, *traits})
    genes = [j for j in parts.values if j not in traits] or parts.values
    if are_accessions([header[j] for j in genes]):
        odd = {j for j in genes if not are_accessions([header[j]])}
    else:
        odd = {j for j in genes if _PHRASE.search(header[j])}
    if len(odd) > min(len(genes) / 4, _MANY_ALIKE):
        return genes
    usual = [j for j in genes if j not in odd][:: len(genes) // 200 + 1] if odd else []
    scales = pd.DataFrame([_scale(numbers(j)) for j in usual if _shows_anything(numbers(j))])

    def is_like_a_gene(j: int) -> bool:
        if scales.empty or not _shows_anything(numbers(j)):
            return True
        own, margin = _scale(numbers(j)), 1 + scales["spread"].median()
        is_inside = (
            scales["centre"].min() - margin < own["centre"] < scales["centre"].max() + margin
        )
        return is_inside and abs(scales["whole"].mean() - own["whole"]) < 0.75

    odd |= among_leading(genes, odd)
    ends = {j for side in (genes, genes[::-1]) for j in takewhile(odd.__contains__, side)}
    traits = {j for j in ends if _PHRASE.search(header[j]) or not is_like_a_gene(j)}
    return [j for j in genes if j not in traits] if odd == ends else genes


def _one_measure(
    request: Request, parts: TableParts, ids: dict[int, str], others: str
) -> TableParts:
    """With the samples' `ids` as headings, and without their other measures."""
    request.say(f"The samples are {_listed(parts, ids)}; --columns can choose {others}.")
    parts, samples = parts.with_values(ids), set(ids.values())
    kept = [j for j in parts.annotations if samples.isdisjoint(dict(_splits(parts.header[j])))]
    header = [ids.get(j, heading) for j, heading in enumerate(parts.header)]
    return replace(parts, header=header, annotations=kept)


def _measures(request: Request, headings: dict[int, str], numbers: Numbers) -> Measures:
    """The measures, best first, of a table with several for each sample: s1_count, s1_FPKM.

    p1_before and p1_after have that form too. So known words choose a measure, unknown ones on
    different scales are a question for the user, and those on one scale are groups of samples.
    """

    def differ(one: dict[str, int], other: dict[str, int]) -> bool:
        samples = Samples({j: numbers(j) for j in list(one.values())[:5]})
        compared = (samples.compare(j, numbers(j)) for j in list(other.values())[:5])
        return all(found is None or found.other_scale or found.unrelated for found in compared)

    grids = sorted(_grids(headings), key=lambda grid: -max(map(len, grid.values())))
    for grid in grids:
        best = _by_words(list(grid))
        if best and all(g == best or _is_known(g) or differ(grid[best], grid[g]) for g in grid):
            return {best: grid[best]} | grid
    for grid in grids[:1]:
        first, *others = grid.values()
        are_named = len(first) > len(grid) and not all(map(str.isdigit, first))
        if are_named and any(differ(first, other) for other in others):
            choices = " or ".join(f"--columns {glob!r}" for glob in list(grid)[:5])
            raise request.refusal(
                f"has {len(grid):,} columns of numbers for each of {len(first):,} "
                f"samples, on different scales. Choose with {choices}, or give several."
            )
    return {}


def _splits(heading: str) -> Iterator[tuple[str, str]]:
    """Every way to read a heading as a sample's id and a glob for the rest."""
    yield heading, "*"
    for mark in _BETWEEN_WORDS.finditer(heading):
        yield heading[: mark.start()], "*" + heading[mark.start() :]
        yield heading[mark.end() :], heading[: mark.end()] + "*"


def _grids(headings: dict[int, str]) -> Iterator[Measures]:
    """The sets of measures that have the same samples, and together most of the columns."""
    columns: Measures = defaultdict(dict)
    for j, heading in headings.items():
        for sample, glob in _splits(heading):
            columns[glob][sample] = j
    fewest = max(len(headings) / _MOST_MEASURES, 1)
    large = {glob: found for glob, found in columns.items() if len(found) > fewest}
    for samples in dict.fromkeys(map(frozenset, large.values())):
        # A glob may match more: *_count has the sample s1_norm as well, beside *_norm_count.
        grid = {
            glob: {sample: j for sample, j in found.items() if sample in samples}
            for glob, found in large.items()
            if samples <= found.keys()
        }
        if len(grid) > 1 and len(grid) * len(samples) > len(headings) / 3:
            yield grid


def _is_known(glob: str) -> bool:
    return {*MEASURES, *QUALIFIERS, *STATISTICS}.issuperset(words(glob))


def _by_words(globs: list[str]) -> str | None:
    """The best measure of expression, provided that no other could be a group of samples."""
    terms = {glob: frozenset(words(glob)) for glob in globs}
    if globs[0] == "*":
        return "*" if all(_is_known(g) and terms[g] - QUALIFIERS for g in globs[1:]) else None
    known = [glob for glob in globs if _is_known(glob) and terms[glob]]
    amounts = [glob for glob in known if terms[glob].intersection(MEASURES)]
    if not (amounts or known == globs) or len(set(terms.values())) < len(globs):
        return None  # such as tumour_count and normal_count, or 1_count and 2_count

    def rank(glob: str) -> tuple[bool, int, int]:
        best = next((at for at, word in enumerate(MEASURES) if word in terms[glob]), 0)
        is_statistic = bool(terms[glob] & STATISTICS - {"mean", "average"})
        return is_statistic, len(terms[glob] & QUALIFIERS - {"raw", "read"}), best

    return min(amounts or known, key=rank)


def _not_samples(headings: dict[int, str], annotations: set[int], numbers: Numbers) -> set[int]:
    """A heading raises a suspicion, by its words or by being unlike the others. Values settle it.

    Headings that differ only in a number are a family, which goes only as a whole: one failed
    library among its replicates is still a sample.
    """
    terms = {j: {*words(heading), word(heading)} for j, heading in headings.items()}
    families = _families(headings)
    alone = {family[0] for family in families if len(family) == 1}
    summaries = {j for j in alone if terms[j] & SUMMARIES}
    named = annotations | summaries | {j for j in headings if terms[j] & STATISTICS - SUMMARIES}
    others = [j for j in headings if j not in named]
    have_pattern = len(set(others) - alone) > len(others) / 2
    usual = [j for j in others if not (have_pattern and j in alone)]
    largest = min(_LARGE_FAMILY, len(others) / 2)
    odd = [family for family in families if len(family) < largest and named.isdisjoint(family)]
    del odd[_MOST_JUDGED:-_MOST_JUDGED]
    if not named and not odd:
        return set()
    samples = Samples({j: numbers(j) for j in usual[:: len(usual) // _MOST_JUDGED + 1]})

    def is_foreign(j: int) -> bool:
        stands_out = have_pattern and j in alone
        if (found := samples.compare(j, numbers(j))) is None:
            return j in annotations or (stands_out and all(np.isnan(numbers(j))))
        if (stands_out or j in summaries) and _is_calculated(j, usual, numbers):
            return True
        if found.follows:
            is_average = j in summaries and (found.central or stands_out)
            return is_average or (found.other_kind and (j in named or stands_out))
        if j in named:
            is_unlike = stands_out or (j in alone and found.samples_agree)
            return found.unrelated or found.other_scale or is_unlike
        # Among samples that agree, a shallow one has another scale and still follows in part.
        may_be_shallow = found.samples_agree and not (have_pattern or found.other_kind)
        return found.unrelated or (j in alone and found.other_scale and not may_be_shallow)

    return {j for family in (*odd, *zip(named)) if all(map(is_foreign, family)) for j in family}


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


class Samples:
    """The values of some samples, by their positions in the table."""

    def __init__(self, columns: Mapping[int, np.ndarray]) -> None:
        self._table = pd.DataFrame({j: v for j, v in columns.items() if _shows_anything(v)})
        self._agreements = [self._agreement(j, columns[j]) for j in self._table]
        self._scales = pd.DataFrame([_scale(columns[j]) for j in self._table])

    def compare(self, position: int, values: np.ndarray) -> Resemblance | None:
        """None if the values or the samples show too little."""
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


def _is_calculated(column: int, samples: list[int], numbers: Numbers) -> bool:
    """Whether a column is a weighted sum of samples, as the mean of a group is."""
    if not 2 <= len(samples) < len(numbers(column)):
        return False
    table = np.column_stack([numbers(j) for j in (column, *samples)])
    table = table[~np.isnan(table).any(axis=1)]
    if len(table) < 2 * table.shape[1]:
        return False
    # Each row counts alike, or the highest genes would decide.
    table /= np.maximum(abs(table[:, 1:]).max(axis=1, keepdims=True), 1)

    def unexplained(first: np.ndarray, others: np.ndarray) -> float:
        left = first - others @ np.linalg.lstsq(others, first)[0]
        return float(abs(left).mean() / abs(first).mean()) if first.any() else 1

    # Rounding leaves a little of it, but far less than the other samples leave of a real one.
    return (
        unexplained(table[:, 0], table[:, 1:]) < unexplained(table[:, 1], table[:, 2:]) / 20 - 1e-9
    )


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
