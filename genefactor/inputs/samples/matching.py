"""Matching the ids in a sample sheet to those in a matrix."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

_FILE_SUFFIXES = re.compile(
    r"([._-]?(aligned|sortedbycoord|sorted|sort|markdup|dedup|out|readspergene))*"
    r"\.(bam|sam|cram|cel|fastq|fq|tab|txt|tsv|counts?)(\.gz)?$"
)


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
    number = re.fullmatch(r"[xX]?(\d+)(\.0)?", name)
    return number[1].lstrip("0") or "0" if number else name


_ALLOWANCES: tuple[tuple[str, Callable[[str], str]], ...] = (
    ("", str),
    ("letter case and spaces", folded),
    ("punctuation and the X that R puts before a digit", _without_punctuation),
    ("folders and file extensions", _file_stem),
    ("the file names after their folders", _folder),
    ("leading zeros", _without_zeros),
)


@dataclass(frozen=True)
class Match:
    rows: dict[int, list[int]]  # for each sample that was found, its rows in the sheet
    exact: int
    allowances: list[tuple[str, str, str]]  # what was ignored, with an example from each side


def match_ids(sample_ids: Sequence[str], cells: Sequence[str]) -> Match:
    """Match exactly, then ever more loosely, but only where one id fits just one other."""
    rows: dict[int, list[int]] = {}
    allowances, exact = [], 0
    free = {row for row, cell in enumerate(cells) if cell}
    for allowance, key in _ALLOWANCES:
        if len(rows) == len(sample_ids) or not free:
            break
        wanted = _grouped((key(name), i) for i, name in enumerate(sample_ids) if i not in rows)
        offered = _grouped((key(cells[row]), row) for row in sorted(free))
        found = {
            samples[0]: offered[name]
            for name, samples in wanted.items()
            if len(samples) == 1
            and len({cells[row] for row in offered.get(name, ())}) == 1
            and not _opposite_signs(sample_ids[samples[0]], cells[offered[name][0]])
        }
        rows |= found
        free.difference_update(*found.values())
        if not allowance:
            exact = len(found)
        elif found:
            sample, (row, *_) = next(iter(found.items()))
            allowances.append((allowance, cells[row], sample_ids[sample]))
    return Match(rows, exact, allowances)


def _opposite_signs(one: str, other: str) -> bool:
    """CD4+ is not CD4-, although R writes both as CD4."""
    return any({a, b} == {"+", "-"} for a, b in zip(one[::-1], other[::-1], strict=False))


def _grouped(pairs: Iterable[tuple[str, int]]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for key, position in pairs:
        groups[key].append(position)
    return groups
