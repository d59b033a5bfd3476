"""The spellings under which a gene may appear."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

_VERSIONED = re.compile(r"(ENS[A-Z]*\d{6,}|[NX][MRP]_\d+|AT[1-5CM]G\d{5})\.\d+(?:_\d+)?(?:_PAR_Y)?")
# Entrez ids that were saved as numbers: 7,157 or 7157.0 or 7.157e+03.
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:[,.'’\s]\d{3}){1,2}")
_FLOAT = re.compile(r"\d+[.,]0+|\d(?:\.\d+)?[eE]\+0?\d|\d\.\d+[eE]0?\d")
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
    name = _PREFIX.sub("", unicodedata.normalize("NFKC", name).strip())
    if versioned := _VERSIONED.fullmatch(name):
        return versioned[1]
    if _GROUPED.fullmatch(name):
        return re.sub(r"\D", "", name)
    if _FLOAT.fullmatch(name):
        return str(round(float(name.replace(",", "."))))
    return "" if name in _BLANKS else name


def spellings(name: str) -> list[str]:
    """The id itself and, if it joins several ids, each of those."""
    whole = canonical(name)
    joined = _ENSEMBL_FIRST.fullmatch(whole)
    parts = joined.groups() if joined else _JOINS.split(whole)
    keys = [whole, *(canonical(part) for part in parts if part != whole)]
    return [key for key in keys if key]
