"""The genes of each module by rank, and the edges among the first few."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from genefactor.results.finished import Results


def shown_names(genes: pd.DataFrame) -> pd.Series:
    """For rows of `Results.modules`: the symbol where there is one, or else the id."""
    symbols = genes.get("symbol", genes["gene"]).astype(object)
    return symbols.where(symbols.notna() & (symbols != ""), genes["gene"])


def edge_ends(results: Results) -> tuple[np.ndarray, np.ndarray]:
    """The rows in `results.modules` of each edge's two genes."""
    return results._ends


def ranked_members(results: Results) -> dict[int, np.ndarray]:
    """Each module's rows in `results.modules`, first hub first."""
    labels = results.modules["module"].to_numpy()
    order = np.lexsort((results.modules["hub_rank"], labels))
    pieces = np.split(order, np.cumsum(np.bincount(labels))[:-1])
    return dict(enumerate(pieces[1:], start=1))


def hub_rows(results: Results, count: int) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """For each module, the rows of its first `count` hubs and of the edges among them."""
    hubs = {module: rows[:count] for module, rows in ranked_members(results).items()}
    hub_of = np.zeros(len(results.modules), np.int32)
    for module, rows in hubs.items():
        hub_of[rows] = module
    a, b = (hub_of[end] for end in edge_ends(results))
    inside = np.flatnonzero((a == b) & (a > 0))
    owner = a[inside]
    return {module: (rows, inside[owner == module]) for module, rows in hubs.items()}
