"""How a stage declares itself, and what it may read of its run."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from genefactor.gene_sets import GeneSets, SetKind
from genefactor.inputs.genes.positions import COLUMNS, no_positions
from genefactor.machine import Budget
from genefactor.posterior.fitted import Fitted
from genefactor.progress import Decision
from genefactor.settings import Settings
from genefactor.store.expression import Expression, open_expression
from genefactor.store.layout import EXPRESSION_STORE, NETWORK_STORE, POSTERIOR_STORE
from genefactor.store.network import (
    ENRICHMENT,
    NETWORK,
    StageResult,
    Stored,
    open_stage,
    read_gene_sets,
    stage_path,
)
from genefactor.tables import Table


class Run:
    """The stores of one output folder, each opened when it is first needed."""

    def __init__(self, path: Path, budget: Budget, fitted: Fitted | None = None) -> None:
        self.path, self.budget, self._fitted = path, budget, fitted
        self._stores: dict[str, Stored] = {}
        self.tables: dict[str, pd.DataFrame] = {}  # those that `read_tables` has got so far

    @cached_property
    def expression(self) -> Expression:
        return (
            self._fitted.expression
            if self._fitted
            else open_expression(self.path / EXPRESSION_STORE)
        )

    @cached_property
    def fitted(self) -> Fitted:
        return self._fitted or Fitted(self.expression, self.path / POSTERIOR_STORE, self.budget)

    @cached_property
    def sets(self) -> dict[SetKind, GeneSets]:
        """The modules, submodules and programs."""
        return read_gene_sets(self.store(NETWORK))

    @cached_property
    def genes(self) -> pd.DataFrame:
        """`gene`, and `symbol` where the input or the enrichment has it, in the input's order."""
        genes = self.expression.genes.sort_values("input_position", ignore_index=True)
        if (named := self.part(ENRICHMENT, "symbols")) is not None:
            genes = genes.assign(symbol=named["symbol"])
        return genes.filter(["gene", "symbol"])

    @cached_property
    def positions(self) -> pd.DataFrame:
        """Each gene's `chromosome`, `start` and `band` as far as known, in the input's order."""
        found = self.part(NETWORK, "positions")
        return no_positions(self.expression.n_genes) if found is None else found[COLUMNS]

    def __contains__(self, kind: str) -> bool:
        return stage_path(self.path / NETWORK_STORE, kind).exists()

    def store(self, kind: str) -> Stored:
        """What one of the stages after the fit stored."""
        if kind not in self._stores:
            self._stores[kind] = open_stage(self.path / NETWORK_STORE, kind)
        return self._stores[kind]

    def part(self, kind: str, name: str) -> pd.DataFrame | None:
        """A stored table, if there is one. A run need not have an enrichment."""
        if kind == ENRICHMENT and kind not in self:
            return None
        return self.store(kind).table(name) if name in self.store(kind) else None


@dataclass(frozen=True)
class Request:
    """What a stage after the fit is asked. There may be no fit yet."""

    settings: Any  # of the stage's own class
    expression: Expression
    given: Mapping[str, Any]  # the options that this command was given, of whatever stage
    earlier: Stored | None  # its last result, which the new one may replace


@dataclass(frozen=True)
class Plan:
    """Work that has passed its checks, so that a mistake in its options costs no fit."""

    compute: Callable[[Run], StageResult]
    inputs: Mapping[str, Any] = field(default_factory=dict)  # a key for each file that it read
    resolved: Mapping[str, Any] = field(default_factory=dict)  # for options left to the data


@dataclass(frozen=True)
class Stage:
    """All that the runner, the results and the report know of a stage."""

    name: str
    settings: type[Settings]
    method: int  # raised when the same request gives other results
    store: str  # the kind of its sealed store
    heading: str  # of its paragraph in the Methods
    tables: tuple[Table, ...] = ()
    # For the stages after the fit. None is nothing to do; bad options raise an InputError.
    plan: Callable[[Request], Plan | None] = lambda request: None
    # Decisions that are not stored, since what is stored implies them.
    implied: Callable[[Run], Iterable[Decision]] = lambda run: ()


def read_tables(run: Run, stages: Iterable[Stage]) -> dict[str, pd.DataFrame]:
    """Every table of these stages, by name. A table may be built from those declared before it."""
    for stage in stages:
        for table in stage.tables:
            found = run.part(stage.store, table.part) if table.part else None
            if table.build:
                found = table.build(run, table)
            if found is None:
                found = table.empty()
            run.tables[table.name] = table.completed(found) if table.columns else found
    return run.tables
