"""The spellings under which a gene may appear."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_VERSIONED = re.compile(
    r"(ENS[A-Z]*\d+|[NX][MRP]_\d+|AT[1-5CM]G\d{5})\.\d+(?:_\d+)?(?:_PAR_Y)?", re.IGNORECASE
)
# Entrez ids that were saved as numbers: 7,157 or 7157.0 or 7.157e+03.
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:[,.'’\s]\d{3}){1,2}")
_FLOAT = re.compile(r"\d{1,15}[.,]0+|\d(?:\.\d+)?[eE]\+0?\d|\d\.\d+[eE]0?\d")
# A database, KEGG's organism (eco:b0001) or STRING's taxon (511145.b0001).
_PREFIX = re.compile(
    r"^(?:(?i:GeneID|NCBIGene|Entrez(?:Gene)?|Ensembl|gene):|[a-z]{3}:|\d{4,}\.(?=[A-Za-z]\w))"
)
# TP53|7157 (TCGA), TP53 (7157) (DepMap), ENSG00000141510_TP53 (RSEM), A /// B (Affymetrix)
_JOINS = re.compile(r"\s*(?:\||///|;|,)\s*|\s+\(|(?<=\d)\)$")
_ENSEMBL_FIRST = re.compile(r"(ENS[A-Z]*\d{6,}(?:\.\d+)?)[_:\- ](.+)")
_BLANKS = frozenset({"", "-", "--", "---", "?", ".", "NA", "N/A", "#N/A", "nan", "NaN", "None"})
# g1.t1 (AUGUSTUS), FUN_1-T1, g1_i2.p1 (Trinity), Zm1_P001, g1-RA (MAKER), Solyc01g005000.2.1
_ISOFORM = re.compile(r"(.+)(?:\.\d+|[._-](?:[tTpPi]|mRNA[-.]?)\d+|-[RP][A-Z])")
_MOST_SUFFIXES = 3


def unversioned(name: str) -> str:
    """An Ensembl, RefSeq or Arabidopsis id without its version; any other id as it is."""
    return versioned[1] if (versioned := _VERSIONED.fullmatch(name)) else name


def canonical(name: str) -> str:
    """The id without a version or a database prefix, or "" if it is blank."""
    if _is_plain(name):
        return name
    name = unversioned(_PREFIX.sub("", unicodedata.normalize("NFKC", name).strip()))
    if _GROUPED.fullmatch(name):
        return re.sub(r"\D", "", name)
    if _FLOAT.fullmatch(name):
        return str(round(float(name.replace(",", "."))))
    return "" if name in _BLANKS else name


def spellings(name: str) -> list[str]:
    """The id itself and, if it joins several ids, each of those."""
    if _is_plain(name):
        return [name]
    whole = canonical(name)
    joined = _ENSEMBL_FIRST.fullmatch(whole)
    parts = joined.groups() if joined else _JOINS.split(whole)
    keys = [whole, *(canonical(part) for part in parts if part != whole)]
    return [key for key in keys if key]


def isoform_parents(name: str) -> list[str]:
    """The ids that a transcript's or protein's id may be derived from, the nearest first."""
    parents: list[str] = []
    while len(parents) < _MOST_SUFFIXES and (isoform := _ISOFORM.fullmatch(name)):
        parents.append(name := isoform[1])
    return parents


def _is_plain(name: str) -> bool:
    """Most ids have one spelling, and need none of the slower patterns."""
    return name.isascii() and name.isalnum() and not name[0].isdigit() and name not in _BLANKS


class GeneIndex:
    """A quick, lenient look-up of the analysed genes.

    Readers use it to find a table's column of genes, and to skip the rows of other organisms.
    """

    def __init__(self, spellings_by_gene: Iterable[Iterable[str]] = ()) -> None:
        self._genes: dict[str, int] = {}
        for gene, keys in enumerate(spellings_by_gene):
            for key in keys:
                self._genes.setdefault(key.upper(), gene)

    def has_any(self, keys: Iterable[str]) -> bool:
        """Whether one of these canonical ids names an analysed gene."""
        return not self._genes.keys().isdisjoint(map(str.upper, keys))

    def count(self, names: Iterable[str]) -> int:
        """How many different analysed genes these ids name, in any spelling."""
        found = set()
        for name in set(names):
            keys = map(str.upper, spellings(name))
            found.add(next((self._genes[key] for key in keys if key in self._genes), None))
        return len(found - {None})
