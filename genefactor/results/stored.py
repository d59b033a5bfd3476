"""The tables of a finished run, read from its stores."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import StoreError
from genefactor.gene_sets import GeneSets
from genefactor.machine import Budget
from genefactor.posterior.public import Posterior
from genefactor.results.record import STAGES, TABLES, describe, versions
from genefactor.stages.declaration import Run, read_tables
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.traits.stage import samples_of
from genefactor.store.layout import NETWORK_STORE, written_record
from genefactor.store.network import ENRICHMENT, NETWORK, TRAIT_TESTS, fit_key, read_scoring

_STATISTICS = ["effect", "p_value", "fdr"]


@dataclass(frozen=True)
class View:
    """Modules, submodules or programs, with the tables that each kind has, named by their role."""

    sets: GeneSets
    scoring: sparse.csc_array  # genes x sets: the standardised expression times this is `scores`
    tables: dict[str, pd.DataFrame]

    def __getattr__(self, role: str) -> pd.DataFrame:
        """`summary`, `scores`, `traits`, `enrichment`, ..."""
        if role not in vars(self).get("tables", ()):
            raise AttributeError(role)
        return self.tables[role]


class StoredRun:
    """The data behind `Results`: an attribute for each declared table, and a few more.

    For genefactor's own code, `run` has the stores, `fitted` is the fit with its data, `edge_ends`
    gives the rows in `modules` of each edge's two genes, and `views` has each kind of gene set.
    """

    if TYPE_CHECKING:

        def __getattr__(self, table: str) -> pd.DataFrame: ...

    def __init__(self, path: Path, budget: Budget) -> None:
        self.path, self.run = path, Run(path, budget)
        run = self.run
        self.fitted = fitted = run.fitted
        key = fit_key(run.expression, fitted.summary.iterations)
        if (
            not (path / NETWORK_STORE).exists()
            or run.store(NETWORK).provenance.inputs["fit"] != key
        ):
            raise StoreError(f"{path} has no network for its fit. Run `genefactor network {path}`.")
        network = run.store(NETWORK)
        try:
            run.store(TRAIT_TESTS)
        except StoreError as error:
            raise StoreError(
                f"{path} has no sound trait tests. Run `genefactor traits {path}`."
            ) from error
        if "symbol" in run.genes:
            fitted.symbols = run.genes["symbol"].set_axis(fitted.input_order).sort_index()
        settings = NetworkSettings(**network.provenance.settings(NetworkSettings))
        self.posterior = Posterior(fitted, settings)
        self.info = describe(run)
        self.info["versions"] = written_record(path).get("versions") or versions()
        self.has_enrichment = ENRICHMENT in run and "table" in run.store(ENRICHMENT)

        # Tables are read now, so that they outlive a later run into the same folder.
        tables = read_tables(run, STAGES)
        vars(self).update(tables)
        self.samples, self.quality = samples_of(run), run.expression.quality
        self.positions = run.positions.set_axis(pd.Index(run.genes["gene"]))
        self.edge_ends = network.column("edges", "a"), network.column("edges", "b")
        self.views = {
            kind: View(
                sets,
                read_scoring(network, sets),
                {t.role: tables[t.name] for t in TABLES if t.role and t.kind == kind},
            )
            for kind, sets in run.sets.items()
        }

    @property
    def warnings(self) -> list[str]:
        """What the run warned about."""
        return list(self.info["warnings"])


def node_table(results: StoredRun) -> pd.DataFrame:
    """`results.modules`, with the labels of each gene's sets and its tests of the named traits."""
    nodes = results.modules.copy()
    for kind, view in results.views.items():
        if kind in nodes and results.has_enrichment:
            nodes[f"{kind}_label"] = np.array(["", *view.summary["label"]], object)[nodes[kind]]
    # A trait's first row is its test as a whole; those of its levels follow.
    tests = results.gene_traits.drop_duplicates(["gene", "trait"])
    for trait, rows in tests.groupby("trait", sort=False, observed=True):
        statistics = rows.set_index("gene")[_STATISTICS].add_prefix(f"{trait}_")
        nodes = nodes.join(statistics, on="gene")
    return nodes


def ranked_members(results: StoredRun) -> dict[int, np.ndarray]:
    """Each module's rows in `results.modules`, first hub first."""
    labels = results.modules["module"].to_numpy()
    order = np.lexsort((results.modules["hub_rank"], labels))
    pieces = np.split(order, np.cumsum(np.bincount(labels))[:-1])
    return dict(enumerate(pieces[1:], start=1))


def hub_rows(results: StoredRun, count: int) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """For each module, the rows of its first `count` hubs and of the edges among them."""
    hubs = {module: rows[:count] for module, rows in ranked_members(results).items()}
    hub_of = np.zeros(len(results.modules), np.int32)
    for module, rows in hubs.items():
        hub_of[rows] = module
    a, b = (hub_of[end] for end in results.edge_ends)
    inside = np.flatnonzero((a == b) & (a > 0))
    owner = a[inside]
    return {module: (rows, inside[owner == module]) for module, rows in hubs.items()}
