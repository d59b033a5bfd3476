"""The genes that two runs share, and each run as seen through them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.normalize.gene_ids import locate
from genefactor.posterior.fitted import Fitted
from genefactor.results import Results

_FEWEST_SHARED = 5


@dataclass(frozen=True)
class Side:
    """One of the two runs. Row i of `genes` is the same gene on both sides."""

    name: str  # "one" or "other"
    results: Results
    genes: pd.DataFrame  # the shared rows of `results.modules`

    @property
    def fitted(self) -> Fitted:
        """The fit and its data."""
        return self.results.fitted

    @property
    def labels(self) -> np.ndarray:
        """Each shared gene's module."""
        return self.genes["module"].to_numpy(np.int64)

    @property
    def positions(self) -> np.ndarray:
        """Each shared gene's stored position."""
        return self.fitted.positions(self.genes["gene"])

    @property
    def threshold(self) -> float:
        """What the run's edges had to exceed."""
        return self.results.info["settings"]["threshold"]

    def edges(self) -> np.ndarray:
        """The run's edges between shared genes, (2, m), as rows of `genes` with the lower first."""
        ids = pd.Index(self.genes["gene"])
        ends = np.array([ids.get_indexer(self.results.edges[end]) for end in ("gene_a", "gene_b")])
        return np.sort(ends[:, (ends >= 0).all(axis=0)], axis=0)


def align(one: Results, other: Results) -> tuple[Side, Side, str]:
    """Both sides, and what their genes were matched by: "id", or "symbol" where ids fail."""
    by_id = matched_rows(one.modules["gene"].to_numpy(), other.modules["gene"].to_numpy())
    by_symbol = matched_rows(_symbols(one.modules), _symbols(other.modules))
    rows, key = (by_symbol, "symbol") if by_symbol.size > 2 * by_id.size else (by_id, "id")
    if rows.shape[1] < _FEWEST_SHARED:
        raise InputError(
            f"The runs share {rows.shape[1]} genes, which is too few to compare.\n"
            f"  {one.path} has {examples(one.modules['gene'])}\n"
            f"  {other.path} has {examples(other.modules['gene'])}\n"
            "Give both matrices the same kind of gene id (for two species, the orthologues' ids), "
            "and repeat one run."
        )
    return (
        Side("one", one, one.modules.iloc[rows[0]].reset_index(drop=True)),
        Side("other", other, other.modules.iloc[rows[1]].reset_index(drop=True)),
        key,
    )


def matched_rows(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The rows, (2, m), that name the same gene, one to one. Ensembl versions may differ.

    They are sorted by name, so that the order of the inputs' genes changes no result.
    """
    there = locate(one, other)
    here = np.flatnonzero(there >= 0)
    here = here[np.argsort(one[here] != other[there[here]], kind="stable")]  # exact matches first
    here = here[np.unique(there[here], return_index=True)[1]]
    here = here[np.argsort(one[here], kind="stable")]
    return np.array([here, there[here]])


def _symbols(genes: pd.DataFrame) -> np.ndarray:
    """Each gene's symbol, or its id where the symbol is missing or names several genes."""
    symbols = genes.get("symbol", genes["gene"]).astype(object)
    usable = symbols.notna() & (symbols != "") & ~symbols.duplicated(keep=False)
    return np.where(usable, symbols, genes["gene"].to_numpy(object))
