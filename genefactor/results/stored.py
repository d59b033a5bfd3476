"""The tables of a finished run, read from its stores."""

from functools import cached_property
from pathlib import Path

import pandas as pd

from genefactor.errors import StoreError
from genefactor.machine import Budget
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.public import Posterior
from genefactor.results.names import shown_names
from genefactor.results.record import describe, versions, written_record
from genefactor.settings import NetworkSettings
from genefactor.stages.enrich import empty_table
from genefactor.store.expression import open_expression
from genefactor.store.layout import EXPRESSION_STORE, NETWORK_STORE, POSTERIOR_STORE, module_name
from genefactor.store.network import (
    ENRICHMENT,
    NETWORK,
    TRAIT_TESTS,
    fit_key,
    open_stage,
    stage_path,
)


class StoredRun:
    """The data behind `Results`, whose docstring lists the public attributes.

    Two more serve genefactor's own code: `fitted` is the fit with its data, and `edge_ends` gives
    the rows in `modules` of each edge's two genes.
    """

    def __init__(self, path: Path, budget: Budget) -> None:
        self.path = path
        expression = open_expression(path / EXPRESSION_STORE)
        self.fitted = Fitted(expression, path / POSTERIOR_STORE, budget)
        unfinished = f"{path} has no network for its fit. Run `genefactor network {path}`."
        if not (path / NETWORK_STORE).exists():
            raise StoreError(unfinished)
        network = open_stage(path / NETWORK_STORE, NETWORK)
        settings = NetworkSettings(**network.provenance.settings(NetworkSettings))
        if network.provenance.inputs["fit"] != fit_key(expression, self.fitted.summary.iterations):
            raise StoreError(unfinished)
        self.posterior = Posterior(self.fitted, settings)
        self.info = describe(path)
        self.info["versions"] = written_record(path).get("versions") or versions()

        # Tables are read now, so that they outlive a later run into the same folder.
        genes = expression.genes.iloc[self.fitted.input_order].reset_index(drop=True)
        ids = genes["gene"].to_numpy(object)
        named = [genes[["gene"]], network.table("modules"), genes.filter(["symbol"])]
        self.modules = pd.concat(named, axis=1)
        self.edges = network.table("edges")
        self.edge_ends = self.edges.pop("a").to_numpy(), self.edges.pop("b").to_numpy()
        self.edges.insert(0, "gene_a", ids[self.edge_ends[0]])
        self.edges.insert(1, "gene_b", ids[self.edge_ends[1]])
        names = [module_name(number) for number in range(1, self.modules["module"].max() + 1)]
        self.samples, self.quality = expression.samples, expression.quality
        self.eigengenes = pd.DataFrame(
            network.array("eigengenes"), self.samples.index, names, copy=False
        )
        self.membership = pd.DataFrame(network.array("membership"), self.posterior.genes, names)
        tests = open_stage(path / NETWORK_STORE, TRAIT_TESTS)
        self.traits, self.gene_traits = tests.table("traits"), tests.table("gene_traits")
        self.dropped_genes = expression.dropped
        self._weights = network.array("weights")
        self.enrichment, self._labels = empty_table(), None
        if stage_path(path / NETWORK_STORE, ENRICHMENT).exists():
            tested = open_stage(path / NETWORK_STORE, ENRICHMENT)
            self.enrichment, self._labels = tested.table("table"), tested.table("labels")

    @property
    def warnings(self) -> list[str]:
        """What the run warned about."""
        return list(self.info["warnings"])

    @property
    def has_enrichment(self) -> bool:
        """Whether the modules were tested against gene sets."""
        return self._labels is not None

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each module: `module`, `size`, `core_size`, `confidence`,
        `variance_explained` (by its eigengene), `hubs` and `label` (its best terms)."""
        genes = self.modules[self.modules["module"] > 0].sort_values(["module", "hub_rank"])
        genes = genes.assign(squared=genes["membership"] ** 2, shown=shown_names(genes))
        table = genes.groupby("module").agg(
            size=("gene", "size"),
            core_size=("core", "sum"),
            confidence=("confidence", "mean"),
            variance_explained=("squared", "mean"),
            hubs=("shown", lambda names: ", ".join(names[:5])),
        )
        labels = {} if self._labels is None else self._labels.set_index("module")["label"]
        return table.assign(label=[labels.get(module, "") for module in table.index]).reset_index()
