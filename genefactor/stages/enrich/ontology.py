"""The Gene Ontology from an OBO file, and the propagation of annotations up its graph."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from genefactor.errors import InputError, examples
from genefactor.inputs import text_lines

MOST_ABSENT_PARENTS = 10  # an excerpt may lack a few; a file that was cut short lacks many

_TAGS = frozenset(
    {"id", "name", "namespace", "is_a", "relationship", "alt_id", "is_obsolete", "replaced_by"}
    | {"data-version", "default-namespace"}
)
_REMEDY = "Give --obo the ontology's release file, go-basic.obo or go.obo, plain or compressed."

Stanza = dict[str, list[str]]


def incidence(pairs: ArrayLike, shape: tuple[int, int]) -> sparse.csr_array:
    """True at each (row, column). Sums and products of such matrices stay boolean."""
    rows, columns = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=shape)


@dataclass(frozen=True)
class Ontology:
    """The terms in use. Obsolete ones live on only in `positions`."""

    release: str
    terms: list[str]
    names: list[str]
    namespaces: list[str]
    children: sparse.csr_array  # terms x terms: row i holds what is_a or is part_of term i
    # Every id in the file -> the terms that it stands for: none if obsolete and not replaced.
    positions: dict[str, tuple[int, ...]]

    def propagate(self, direct: sparse.csr_array) -> sparse.csr_array:
        """Give each term (row) the genes of all its descendants. Ends even if there is a cycle."""
        reached = new = direct
        while new.nnz:
            new = (self.children @ new) > reached
            reached = reached + new
        return reached


def read_obo(path: str | Path) -> Ontology:
    header, *stanzas = _stanzas(path)
    if not stanzas:
        raise InputError(f"{path} is not an OBO file: it has no [Term].\n{_REMEDY}")
    by_id: dict[str, Stanza] = {}
    for stanza in stanzas:
        if not _ids(stanza, "id"):
            raise InputError(f"{path} has a [Term] with no id, so it is damaged.\n{_REMEDY}")
        merged = by_id.setdefault(_ids(stanza, "id")[0], stanza)
        if merged is not stanza:  # the format lets a term be described in several stanzas
            for tag, values in stanza.items():
                merged[tag] += values

    live = {term: stanza for term, stanza in by_id.items() if not _is_obsolete(stanza)}
    positions = _positions(by_id, list(live))
    links = []
    absent: dict[str, None] = {}
    for child, stanza in enumerate(live.values()):
        for parent in _parents(stanza):
            links += [(position, child) for position in positions.get(parent, ())]
            if parent not in positions and parent.startswith("GO:"):
                absent[parent] = None
    if len(absent) > MOST_ABSENT_PARENTS:
        raise InputError(
            f"{path} is cut short: it lacks {len(absent):,} terms that it names as parents "
            f"({examples(absent, 3)}).\nDownload it again."
        )
    default = _ids(header, "default-namespace") or [""]
    return Ontology(
        release=(_ids(header, "data-version") or ["undated"])[0].removeprefix("releases/"),
        terms=list(live),
        names=[_text((stanza["name"] or [term])[0]) for term, stanza in live.items()],
        namespaces=[(_ids(stanza, "namespace") or default)[0] for stanza in live.values()],
        children=incidence(links, (len(live), len(live))),
        positions=positions,
    )


def _stanzas(path: str | Path) -> Iterator[Stanza]:
    """The header, then each [Term]."""
    stanza: Stanza = defaultdict(list)
    is_wanted = True
    for line in text_lines(path):
        tag, _, value = line.strip().partition(":")
        if tag in _TAGS:
            stanza[tag].append(value.strip())
        elif tag.startswith("["):
            if is_wanted:
                yield stanza
            stanza, is_wanted = defaultdict(list), tag.startswith("[Term]")
    if is_wanted:
        yield stanza


def _ids(stanza: Stanza, tag: str) -> list[str]:
    """The tag's values, without the comments and modifiers that may follow them."""
    return [value.split(maxsplit=1)[0] for value in stanza.get(tag, ()) if value]


def _text(value: str) -> str:
    return re.sub(r"\\(.)", r"\1", value.partition(" ! ")[0]).strip()


def _is_obsolete(stanza: Stanza) -> bool:
    return any(flag.lower() == "true" for flag in _ids(stanza, "is_obsolete"))


def _parents(stanza: Stanza) -> list[str]:
    relations = (value.split() for value in stanza.get("relationship", ()))
    wholes = [words[1] for words in relations if len(words) > 1 and words[0] == "part_of"]
    return _ids(stanza, "is_a") + wholes


def _positions(by_id: dict[str, Stanza], live: list[str]) -> dict[str, tuple[int, ...]]:
    """Follow alt_id and replaced_by, through any number of steps, to terms in use."""
    positions: dict[str, tuple[int, ...]] = {term: (index,) for index, term in enumerate(live)}
    successors: dict[str, list[str]] = defaultdict(list)
    for term, stanza in by_id.items():
        for alternative in _ids(stanza, "alt_id"):
            successors[alternative].append(term)
        if term not in positions:
            successors[term] += _ids(stanza, "replaced_by")

    followed = {}
    for old in successors.keys() - positions.keys():
        seen, waiting = set(), [old]
        while waiting:
            term = waiting.pop()
            if term not in seen:
                seen.add(term)
                waiting += [] if term in positions else successors.get(term, [])
        followed[old] = tuple(sorted(positions[term][0] for term in seen if term in positions))
    return positions | followed
