"""A finished run."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from genefactor.errors import GenefactorWarning, StoreError
from genefactor.machine import Budget
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.new_samples import standardized_blocks
from genefactor.posterior.public import Posterior
from genefactor.results.annotate import annotate
from genefactor.results.hubs import shown_names
from genefactor.results.record import describe, versions, written_record
from genefactor.settings import NetworkSettings
from genefactor.stages.enrich import empty_table
from genefactor.store.expression import open_expression
from genefactor.store.layout import EXPRESSION_STORE, NETWORK_STORE, POSTERIOR_STORE, module_name
from genefactor.store.network import ENRICHMENT, NETWORK, fit_stamp, open_stage, stage_path

if TYPE_CHECKING:
    import igraph
    from anndata import AnnData

_GOOD_COVERAGE = 0.9


class Results:
    """The results in an output folder. Get them from `genefactor.run` or `genefactor.open`.

    Attributes
    ----------
    path : Path
        The output folder.
    posterior : Posterior
    info : dict
        Settings, versions, diagnostics, decisions and warnings, as in run.json.
    modules, edges, traits, gene_traits, enrichment, dropped_genes : DataFrame
        As the files of those names. `enrichment` is empty if no gene sets were given.
    eigengenes : DataFrame
        Samples x modules.
    membership : DataFrame
        Genes x modules: each gene's correlation with each eigengene.
    samples, quality : DataFrame
        The samples' annotations, and measures of their quality.
    """

    def __init__(self, path: Path, budget: Budget) -> None:
        self.path = path
        expression = open_expression(path / EXPRESSION_STORE)
        self._fitted = Fitted(expression, path / POSTERIOR_STORE, budget)
        unfinished = f"{path} has no network for its fit. Run `genefactor network {path}`."
        if not (path / NETWORK_STORE).exists():
            raise StoreError(unfinished)
        network = open_stage(path / NETWORK_STORE, NETWORK)
        settings = NetworkSettings(**network.provenance.settings)
        if network.provenance.stamp != fit_stamp(expression, self._fitted.settings):
            raise StoreError(unfinished)
        self.posterior = Posterior(self._fitted, settings)
        self.info = describe(path)
        self.info["versions"] = written_record(path).get("versions") or versions()

        # Tables are read now, so that they outlive a later run into the same folder.
        genes = expression.genes.iloc[self._fitted.input_order].reset_index(drop=True)
        ids = genes["gene"].to_numpy(object)
        named = [genes[["gene"]], network.table("modules"), genes.filter(["symbol"])]
        self.modules = pd.concat(named, axis=1)
        self.edges = network.table("edges")
        self._ends = self.edges.pop("a").to_numpy(), self.edges.pop("b").to_numpy()
        self.edges.insert(0, "gene_a", ids[self._ends[0]])
        self.edges.insert(1, "gene_b", ids[self._ends[1]])
        names = [module_name(number) for number in range(1, self.modules["module"].max() + 1)]
        self.samples, self.quality = expression.samples, expression.quality
        self.eigengenes = pd.DataFrame(
            network.array("eigengenes"), self.samples.index, names, copy=False
        )
        self.membership = pd.DataFrame(network.array("membership"), self.posterior.genes, names)
        self.traits, self.gene_traits = network.table("traits"), network.table("gene_traits")
        self.dropped_genes = expression.dropped
        self._weights = network.array("weights")
        self.enrichment, self._labels = empty_table(), None
        if stage_path(path / NETWORK_STORE, ENRICHMENT).exists():
            tested = open_stage(path / NETWORK_STORE, ENRICHMENT)
            self.enrichment, self._labels = tested.table("table"), tested.table("labels")

    def __repr__(self) -> str:
        return (
            f"<Results in {self.path}: {len(self.modules):,} genes, {len(self.samples):,} samples, "
            f"{len(self.edges):,} edges, {self.eigengenes.shape[1]} modules>"
        )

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

    @cached_property
    def graph(self) -> igraph.Graph:
        """Every analysed gene and every edge, with their columns as attributes.

        A vertex's `name` is its gene; an edge's `weight` is the similarity used in clustering.
        """
        import igraph  # slow to import, as it imports matplotlib

        graph = igraph.Graph(len(self.modules))
        graph.add_edges(np.column_stack(self._ends))
        for name, column in self.modules.rename(columns={"gene": "name"}).items():
            graph.vs[name] = column.tolist()
        for name, column in self.edges.drop(columns=["gene_a", "gene_b"]).items():
            graph.es[name] = column.tolist()
        return graph

    def expression(
        self, genes: str | Iterable[str], rows: slice | np.ndarray = slice(None)
    ) -> pd.DataFrame:
        """Samples x genes, as fitted: normalised, adjusted for covariates, and standardised.

        `rows` selects samples by position.
        """
        positions = self._fitted.positions(genes)
        values = self._fitted.expression.columns(positions, rows)
        return pd.DataFrame(values, self.samples.index[rows], self._fitted.ids[positions])

    def annotate(
        self, adata: AnnData, key_added: str = "genefactor", copy: bool = False
    ) -> AnnData | None:
        """Write the results into `adata`, or with `copy` into a copy, which is returned.

        Genes and samples are matched by id; those that were not analysed get NaN.
        With the default `key_added`, the fields are:

        - `var`: `genefactor_module`, `_membership`, `_confidence`, `_hub_rank` and `_core`
        - `obsm`: `genefactor_eigengenes`, and the factor scores `X_genefactor`
        - `varm`: `genefactor_membership` and `genefactor_loadings`
        - `varp`: the edges, as `genefactor_correlations` and `genefactor_connectivities`
        - `uns["genefactor"]`: `params`, `versions`, `warnings`, `variance_ratio`, `modules`,
          `traits`, and the significant rows of `enrichment`
        """
        return annotate(self, adata, key_added, copy=copy)

    def project(self, data: Any, **reading: Any) -> pd.DataFrame:
        """Eigengenes of new samples, on the scale of `eigengenes`.

        Genes are matched by id and get the fitted normalisation; `layer=`, `genes_in=` and
        `samples=` are as for `genefactor.run`. `.attrs["coverage"]` gives the share of each
        module's genes that were found. The others are made up for; with none, the column is NaN.
        """
        names, order = self.eigengenes.columns, self._fitted.input_order
        inside = self.modules["module"].to_numpy()[:, None] == np.arange(1, len(names) + 1)
        with standardized_blocks(self._fitted.expression, data, **reading) as new:
            found = inside & new.present[order, None]
            weights = found * self._weights[:, None]
            signal = self._weights * self.modules["membership"].to_numpy()
            reached = np.where(found.any(axis=0), signal @ found / (signal @ inside), np.nan)
            scores = np.concatenate([rows[:, order] @ weights for rows in new.blocks()]) / reached
        table = pd.DataFrame(scores, new.samples, names)
        coverage = found.sum(axis=0) / inside.sum(axis=0)
        table.attrs["coverage"] = dict(zip(names, coverage.tolist(), strict=True))
        if (coverage < _GOOD_COVERAGE).any():
            warnings.warn(
                f"The new samples have {found.sum() / inside.sum():.0%} of the modules' genes, and "
                f"{coverage.min():.0%} of {names[coverage.argmin()]}'s. See .attrs['coverage'].",
                GenefactorWarning,
                stacklevel=2,
            )
        return table
