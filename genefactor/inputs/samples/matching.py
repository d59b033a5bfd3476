"""Matching the ids that a user gives, in a sheet or an option, to a matrix's samples."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations, product, takewhile

_FILE_SUFFIXES = re.compile(
    r"([._-]?(aligned|sortedbycoord|sorted|sort|markdup|dedup|out|readspergene))*"
    r"\.(bam|sam|cram|cel|fastq|fq|tab|txt|tsv|counts?|raw|d|mzml|wiff|dia)(\.gz)?$"
)
_PART = re.compile(r"\d+|[^\W\d]+|.")  # an id is never cut inside a number or a word
_MOST_PARTS = 12  # of a shared prefix or suffix that may belong to the ids
_FEWEST_TO_SHARE = 3
_MOST_COLUMNS = 6  # that are tried as parts of the ids


def folded(name: str) -> str:
    """A name without differences of case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _without_punctuation(name: str) -> str:
    """R's make.names turns 01-a into X01.a."""
    return re.sub(r"^x(?=[\d.])", "", re.sub(r"[\W_]", ".", folded(name)))


def _file_stem(name: str) -> str:
    return _without_punctuation(_FILE_SUFFIXES.sub("", re.split(r"[/\\]", name.casefold())[-1]))


def _folder(name: str) -> str:
    return _without_punctuation(re.split(r"[/\\]", name)[-2:][0])


def _without_zeros(name: str) -> str:
    """S01 as S1 and 7.0 as 7. The zeros of a dose such as 0.05 stay."""
    return _without_punctuation(re.sub(r"(?<!\d)(?<!\d[.,])0+(?=\d)|(?<=\d)\.0$", "", name))


def _without_marks(name: str) -> str:
    """WT_1 as WT1, but 1_11 is not 11_1."""
    return " ".join(re.findall(r"\d+|[^\W\d]+", _without_zeros(name)))


_SPELLINGS: tuple[tuple[str, Callable[[str], str]], ...] = (
    ("", str),
    ("letter case and spaces", folded),
    ("punctuation and the X that R puts before a digit", _without_punctuation),
    ("folders and file extensions", _file_stem),
    ("the file names after their folders", _folder),
    ("leading zeros", _without_zeros),
    ("the marks between letters and digits", _without_marks),
)

Rows = dict[int, list[int]]  # for each sample that was found, the positions of its id


@dataclass(frozen=True)
class Match:
    """Which of the given ids belongs to each sample."""

    rows: Rows
    exact: int
    decisions: list[str]  # what was ignored
    by_patient: bool = False


def match_ids(sample_ids: Sequence[str], given: Sequence[str], *, by_parts: bool = True) -> Match:
    """Match exactly, then ever more loosely, but only where one id fits just one other.

    If no spelling fits and `by_parts` allows it, one side's ids may be a part of the other's.
    """
    match = _by_spelling(sample_ids, given)
    if match.rows or not by_parts:
        return match
    ours, theirs = (list(map(_without_zeros, ids)) for ids in (sample_ids, given))
    readings = [
        ("what all ids on one side begin or end with", _without_shared(ours, theirs), False),
        ("the end of each barcode", _by_beginning(ours, theirs), True),
    ]
    if len(given) >= _FEWEST_TO_SHARE:
        readings.append(("the end of each barcode", _by_longer(ours, theirs), False))
    ignored, rows, by_patient = max(readings, key=lambda reading: len(reading[1]))
    if any(len(other) == len(rows) and other != rows for _, other, _ in readings):
        return match
    return Match(rows, 0, _said(ignored, rows, sample_ids, given), by_patient)


def samples_named(sample_ids: Sequence[str], names: Collection[str]) -> dict[str, list[int]]:
    """The positions of the samples that each name means; none if it fits no sample."""
    positions = _grouped((name, i) for i, name in enumerate(sample_ids)) if names else {}
    return {name: positions.get(name) or list(match_ids(sample_ids, [name]).rows) for name in names}


def joined_ids(
    sample_ids: Sequence[str], columns: Sequence[Sequence[str]]
) -> Iterator[tuple[tuple[int, ...], list[str]]]:
    """Each two or three columns that spell most samples' ids when joined, and what they spell."""
    some = [_without_marks(name) for name in sample_ids[:: len(sample_ids) // 20 + 1]]
    spelt = [{cell: _without_marks(cell) for cell in set(cells) if cell} for cells in columns]

    def is_part(j: int) -> bool:
        parts = {f" {part} " for part in spelt[j].values()}
        return sum(any(part in f" {name} " for part in parts) for name in some) > len(some) / 2

    parts = [j for j in range(len(columns)) if len(spelt[j]) > 1 and is_part(j)]
    parts = sorted(parts, key=lambda j: -max(map(len, spelt[j])))[:_MOST_COLUMNS]
    for order in (*permutations(parts, 2), *permutations(parts, 3)):
        rows = zip(*(map(spelt[j].get, columns[j]) for j in order), strict=True)
        offered = {" ".join(filter(None, row)) for row in rows}
        if sum(name in offered for name in some) > len(some) / 2:
            yield order, list(map("_".join, zip(*(columns[j] for j in order), strict=True)))


def _by_spelling(sample_ids: Sequence[str], given: Sequence[str]) -> Match:
    rows: Rows = {}
    decisions, exact = [], 0
    free = {row for row, cell in enumerate(given) if cell}
    for ignored, key in _SPELLINGS:
        if len(rows) == len(sample_ids) or not free:
            break
        wanted = _grouped((key(name), i) for i, name in enumerate(sample_ids) if i not in rows)
        offered = _grouped((key(given[row]), row) for row in sorted(free))
        found = {
            samples[0]: offered[name]
            for name, samples in wanted.items()
            if len(samples) == 1
            and len({given[row] for row in offered.get(name, ())}) == 1
            and not _opposite_signs(sample_ids[samples[0]], given[offered[name][0]])
        }
        rows |= found
        free.difference_update(*found.values())
        if ignored:
            decisions += _said(ignored, found, sample_ids, given)
        else:
            exact = len(found)
    return Match(rows, exact, decisions)


def _said(ignored: str, rows: Rows, sample_ids: Sequence[str], given: Sequence[str]) -> list[str]:
    return [
        f"Sample ids were matched ignoring {ignored}: {given[rows[i][0]]!r} is {sample_ids[i]!r}."
        for i in list(rows)[:1]
    ]


def _without_shared(ours: list[str], theirs: list[str]) -> Rows:
    """One side is trimmed, never both: tumour_1 is not normal_1."""
    pairs = [(trimmed, theirs) for trimmed in _trimmed(ours, set(theirs))]
    pairs += [(ours, trimmed) for trimmed in _trimmed(theirs, set(ours))]
    found = []
    for wanted, cells in pairs:
        offered = _grouped((cell, row) for row, cell in enumerate(cells) if cell)
        if len(set(wanted)) == len(wanted):
            found.append({i: offered[name] for i, name in enumerate(wanted) if name in offered})
    best = max(found, key=len, default={})
    return {} if any(len(rows) == len(best) and rows != best for rows in found) else best


def _trimmed(ids: list[str], others: set[str]) -> Iterator[list[str]]:
    """The ids without some of what all begin and end with, wherever that gives any of `others`."""
    parts = [_PART.findall(name) for name in dict.fromkeys(ids) if name]
    if len(parts) < _FEWEST_TO_SHARE:
        return
    starts, ends = _shared_lengths(parts), _shared_lengths([name[::-1] for name in parts])
    some = ids[:: len(ids) // 1000 + 1] if len(others) > 1000 else ids
    for start, end in product(starts, ends):
        if any(name[start : len(name) - end] in others for name in some if name[start:]):
            yield [name[start : len(name) - end] for name in ids]


def _shared_lengths(parts: list[list[str]]) -> set[int]:
    """Where the beginning that all ids share can be cut."""
    pairs = zip(min(parts), max(parts), strict=False)
    shared = [one for one, _ in takewhile(lambda pair: pair[0] == pair[1], pairs)]
    counts = range(max(len(shared) - _MOST_PARTS, 0), len(shared) + 1)
    return {0, *(sum(map(len, shared[:count])) for count in counts)}


def _by_beginning(barcodes: list[str], patients: list[str]) -> Rows:
    """For each barcode that begins with just one of the shorter ids, that id's positions."""
    offered = _grouped((patient, row) for row, patient in enumerate(patients) if patient)

    def cut_at(places: str) -> Rows:
        rows = {}
        for i, barcode in enumerate(barcodes):
            starts = (barcode[: cut.start()] for cut in re.finditer(places, barcode))
            fitting = [start for start in starts if start in offered]
            if len(fitting) == 1 and barcode not in offered:
                rows[i] = offered[fitting[0]]
        return rows

    # TCGA's 01A is a vial of the sample 01, but GTEx's donor 111Y is not the donor 111.
    return max(cut_at(r"\."), cut_at(r"(?<=\d)[^\W\d]"), key=len)


def _by_longer(ours: list[str], barcodes: list[str]) -> Rows:
    """For each sample with whose id just one of the barcodes begins, that barcode's positions."""
    rows = defaultdict(list)
    for row, samples in _by_beginning(barcodes, ours).items():
        if len(samples) == 1:
            rows[samples[0]].append(row)
    return {i: found for i, found in rows.items() if len({barcodes[row] for row in found}) == 1}


def _opposite_signs(one: str, other: str) -> bool:
    """CD4+ is not CD4-, although R writes both as CD4."""
    return any({a, b} == {"+", "-"} for a, b in zip(one[::-1], other[::-1], strict=False))


def _grouped(pairs: Iterable[tuple[str, int]]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for key, position in pairs:
        groups[key].append(position)
    return groups
