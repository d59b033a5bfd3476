"""Sets of genes with a score in each sample: modules, submodules or programs."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse

SetKind = Literal["module", "submodule", "program"]
KINDS: tuple[SetKind, ...] = ("module", "submodule", "program")


def set_name(kind: SetKind, number: int) -> str:
    """How column headers and file names spell a set: `module_003`."""
    return f"{kind}_{number:03}"


def table_name(kind: SetKind, name: str) -> str:
    """What a table that every kind has is called: `traits` for modules, or `program_traits`."""
    return name if kind == "module" else f"{kind}_{name}"


def score_column_key(column: str) -> str | None:
    """For a column such as `genefactor_module_003`, which `annotate` writes, the key before it."""
    found = re.fullmatch(rf"(.+)_({'|'.join(KINDS)})_\d{{3,}}", column)
    return found[1] if found else None


@dataclass(frozen=True)
class GeneSets:
    """Gene sets of one kind, numbered from 1. They may overlap. Genes are in the input's order.

    Every stored entry of `weights` is a member. Its value is the gene's membership in a module
    or submodule, or its weight in a program; a negative one opposes the set's score.
    """

    kind: SetKind  # the name of the first column of the sets' tables
    weights: sparse.csc_array  # genes x sets
    scores: np.ndarray  # samples x sets

    @classmethod
    def from_labels(
        cls,
        kind: SetKind,
        labels: np.ndarray,
        scores: np.ndarray,
        weights: np.ndarray | None = None,
    ) -> Self:
        """Sets that do not overlap, from each gene's set (0 for none) and weight (by default 1)."""
        genes = np.flatnonzero(labels)
        values = np.ones(len(genes), np.float32) if weights is None else weights[genes]
        shape = len(labels), scores.shape[1]
        return cls(kind, sparse.csc_array((values, (genes, labels[genes] - 1)), shape), scores)

    def __len__(self) -> int:
        return self.weights.shape[1]

    @cached_property
    def members(self) -> sparse.csc_array:
        """Genes x sets, with the integer 1 for each member, so that products count overlaps."""
        ones = np.ones(self.weights.nnz, np.int32)
        places = self.weights.indices, self.weights.indptr
        return sparse.csc_array((ones, *places), self.weights.shape, copy=True)

    @cached_property
    def rising(self) -> Self:
        """The sets as they are listed and labelled: programs without the genes that oppose them.

        In an unsigned module the sign is arbitrary, so all its genes stay.
        """
        if self.kind != "program":
            return self
        return replace(self, weights=sparse.csc_array(self.weights * (self.weights > 0)))

    @property
    def sizes(self) -> np.ndarray:
        """The number of genes in each set."""
        return np.diff(self.weights.indptr).astype(np.int64)

    @property
    def numbers(self) -> np.ndarray:
        """1, 2, ..."""
        return np.arange(1, len(self) + 1)

    @property
    def names(self) -> list[str]:
        """`module_001`, `module_002`, ..."""
        return [set_name(self.kind, number) for number in range(1, len(self) + 1)]

    def ranked(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """One set's genes, as rows, and their weights: the largest in size first."""
        own = slice(*self.weights.indptr[number - 1 : number + 1])
        genes, weights = self.weights.indices[own], self.weights.data[own]
        order = np.lexsort((genes, -np.abs(weights)))
        return genes[order], weights[order]


def least_squares_weights(weights: sparse.csc_array) -> np.ndarray:
    """Genes x sets: expression times these are the scores that best explain it by `weights`.

    Unlike a weighted sum, a set's score then does not follow another that shares its genes.
    """
    overlaps = (weights.T @ weights).toarray().astype(np.float64)
    return weights @ np.linalg.pinv(overlaps, hermitian=True).astype(np.float32)


def shown_names(genes: pd.DataFrame) -> pd.Series:
    """For rows of `Results.modules`: the symbol where there is one, or else the id."""
    symbols = genes.get("symbol", genes["gene"]).astype(object)
    return symbols.where(symbols.notna() & (symbols != ""), genes["gene"])


def has_enough_genes(found: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Whether so many of a set's genes can stand for it in other data."""
    return (found >= np.minimum(10, 2 * size / 3)) & (found >= size / 10)
