"""The spellings under which a gene may appear."""

from __future__ import annotations

import re
from typing import NamedTuple

_VERSIONED = re.compile(
    r"(ENS[A-Z]*\d{6,}|[NX][MRP]_\d+|AT[1-5CM]G\d{5})\.\d+(?:_\d+)?(?:_PAR_Y)?"
    r"|(\d+)\.0"  # an Entrez id that passed through a column of floats
)
_PREFIX = re.compile(r"^(?:GeneID|NCBIGene|Entrez(?:Gene)?|Ensembl|gene):", re.IGNORECASE)
# TP53|7157 (TCGA), TP53 (7157) (DepMap), ENSG00000141510_TP53 (RSEM), A /// B (Affymetrix)
_JOINS = re.compile(r"\s*(?:\||///|;|,)\s*|\s+\(|(?<=\d)\)$")
_ENSEMBL_FIRST = re.compile(r"(ENS[A-Z]*\d{6,}(?:\.\d+)?)[_:\- ](.+)")
_BLANKS = frozenset({"", "-", "--", "---", "?", ".", "NA", "N/A", "#N/A", "nan", "NaN", "None"})


class Entry(NamedTuple):
    """A gene as a source of gene sets knows it."""

    names: tuple[str, ...]  # the one to show comes first
    synonyms: tuple[str, ...] = ()


def canonical(name: str) -> str:
    """The id without a version or a database prefix, or "" if it is blank."""
    name = _PREFIX.sub("", name.strip())
    if versioned := _VERSIONED.fullmatch(name):
        return versioned[1] or versioned[2]
    return "" if name in _BLANKS else name


def spellings(name: str) -> list[str]:
    """The id itself and, if it joins several ids, each of those."""
    name = name.strip()
    joined = _ENSEMBL_FIRST.fullmatch(name)
    parts = joined.groups() if joined else _JOINS.split(name)
    return [key for key in dict.fromkeys(map(canonical, dict.fromkeys((name, *parts)))) if key]
