"""The tables of a finished run, read from its stores."""

from functools import cached_property
from pathlib import Path

import pandas as pd

from genefactor.errors import StoreError
from genefactor.machine import Budget
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.public import Posterior
from genefactor.results.record import describe, versions, written_record
from genefactor.results.views import program_table, read_views
from genefactor.settings import NetworkSettings
from genefactor.stages.traits import LEVEL_COLUMNS, candidate_table
from genefactor.store.expression import open_expression
from genefactor.store.layout import EXPRESSION_STORE, NETWORK_STORE, POSTERIOR_STORE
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

    Some more serve genefactor's own code. `fitted` is the fit with its data, `edge_ends` gives the
    rows in `modules` of each edge's two genes, `views` holds the tables of each kind of gene set,
    and `modules_only` marks a network that was stored without the other kinds.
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
        self._terms = None
        if stage_path(path / NETWORK_STORE, ENRICHMENT).exists():
            terms = open_stage(path / NETWORK_STORE, ENRICHMENT)
            self._terms = terms if "table" in terms else None  # a gene map alone tests nothing
            if "symbols" in terms:
                genes["symbol"] = terms.table("symbols")["symbol"]
                self.fitted.symbols = genes["symbol"].set_axis(self.fitted.input_order).sort_index()
        ids = genes["gene"].to_numpy(object)
        named = [genes[["gene"]], network.table("modules"), genes.filter(["symbol"])]
        self.modules = pd.concat(named, axis=1)
        self.edges = network.table("edges")
        self.edge_ends = self.edges.pop("a").to_numpy(), self.edges.pop("b").to_numpy()
        self.edges.insert(0, "gene_a", ids[self.edge_ends[0]])
        self.edges.insert(1, "gene_b", ids[self.edge_ends[1]])
        if "symbol" in genes:
            symbols = genes["symbol"].to_numpy(object)
            self.edges["symbol_a"], self.edges["symbol_b"] = (symbols[e] for e in self.edge_ends)
        self.samples, self.quality = expression.samples, expression.quality
        self.dropped_genes = expression.dropped

        try:
            tests = open_stage(path / NETWORK_STORE, TRAIT_TESTS)
        except StoreError as error:
            raise StoreError(
                f"{path} has no sound trait tests. Run `genefactor traits {path}`."
            ) from error
        self.gene_traits = tests.table("gene_traits")
        self.module_levels = pd.DataFrame(columns=LEVEL_COLUMNS)
        if "module_levels" in tests:
            self.module_levels = tests.table("module_levels")
        self.views = read_views(network, tests, self._terms, self.modules, self.samples.index)
        modules, submodules, programs = self.views.values()
        self.summary, self.eigengenes = modules.summary, modules.scores
        self.traits, self.enrichment = modules.traits, modules.enrichment
        self.submodules, self.submodule_scores = submodules.summary, submodules.scores
        self.submodule_traits, self.submodule_enrichment = submodules.traits, submodules.enrichment
        self.program_summary, self.program_scores = programs.summary, programs.scores
        self.program_traits, self.program_enrichment = programs.traits, programs.enrichment
        self.membership = pd.DataFrame(
            network.array("membership"), self.posterior.genes, modules.sets.names, copy=False
        )

        self.modules_only = "programs" not in network
        self.programs = program_table(network, self.modules)
        if not self.modules_only:
            self.modules["submodule"] = network.table("submodules")["submodule"]

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """Each gene's association with each named trait, beside its place in its module."""
        return candidate_table(self.gene_traits, self.modules)

    @property
    def warnings(self) -> list[str]:
        """What the run warned about."""
        return list(self.info["warnings"])

    @property
    def has_enrichment(self) -> bool:
        """Whether the modules were tested against gene sets."""
        return self._terms is not None
