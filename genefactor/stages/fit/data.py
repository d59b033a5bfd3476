"""A group's data, as the panels of genes that its sampler reads in every iteration."""

import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from genefactor.machine import slices
from genefactor.model.genes import Panels
from genefactor.stages.fit.chain import Plan
from genefactor.store.arrays import read
from genefactor.store.expression import Expression, open_expression
from genefactor.store.fit import open_root

_PANEL_ELEMENTS = 2**22
_CACHED_SHARE = 0.4  # of the memory; the rest is for states, draws and panels in passing

# Kept between windows: for each run, the panels of the groups that this process last sampled.
_cache: dict[str, dict[int, Panels]] = {}
_loading = threading.Lock()  # chains that run side by side share one copy


class _StoredPanels(Sequence[np.ndarray]):
    """Panels that are read from disk whenever they are asked for."""

    def __init__(self, expression: Expression, group: int, rows: int, root: Any, fold: Any) -> None:
        self._expression, self._group, self._root, self._fold = expression, group, root, fold
        self._offset, stop = expression.bounds[group : group + 2]
        width = min(max(2 ** ((_PANEL_ELEMENTS // rows).bit_length() - 1), 16), 1024)
        self._slices = slices(0, stop - self._offset, int(width))

    def __len__(self) -> int:
        return len(self._slices)

    def __getitem__(self, index: Any) -> Any:
        genes = self._slices[index]
        if self._root is not None:
            columns = slice(self._offset + genes.start, self._offset + genes.stop)
            return read(self._root, (slice(columns.stop), columns))  # it is triangular
        values = self._expression.block(self._group, genes)
        rank = self._fold.shape[1]
        return values[rank:] - self._fold @ values[:rank]


def folding_matrix(basis: np.ndarray) -> np.ndarray:
    """V such that `y[r:] - V @ y[:r]` are the coordinates of y in the complement of `basis`.

    This is a block Householder reflection, applied to a y that is orthogonal to the r columns of
    `basis`. It turns n residuals into n − r independent rows.
    """
    rank = basis.shape[1]
    left, values, right = np.linalg.svd(basis[:rank])
    return (basis[rank:] @ (right.T / (1 + values)) @ left.T).astype(np.float32)


def cached_genes(plan: Plan, memory: int) -> float:
    """How many genes' data a worker keeps in memory."""
    return _CACHED_SHARE * memory / (4 * plan.problem.rows)


def load_groups(
    run: str, expression_path: Path, fit_path: Path, plan: Plan, groups: range, memory: int
) -> list[Panels]:
    """The panels of each group: in memory while they fit, and else on disk."""
    with _loading:
        held = {group: data for group, data in _cache.pop(run, {}).items() if group in groups}
        if len(held) < len(groups):
            expression, rows = open_expression(expression_path).modelled, plan.problem.rows
            root = open_root(fit_path) if plan.uses_root else None
            fold = None if plan.uses_root else folding_matrix(expression.basis)
            for group in groups:
                stored = _StoredPanels(expression, group, rows, root, fold)
                genes = int(expression.bounds[group + 1] - expression.bounds[groups.start])
                fits = genes <= cached_genes(plan, memory)
                held[group] = list(held.get(group, stored)) if fits else stored
        _cache[run] = held
    return [held[group] for group in groups]


def forget(run: str) -> None:
    """Free what this process holds for a run."""
    _cache.pop(run, None)
