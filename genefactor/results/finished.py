"""A finished run."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from genefactor.errors import GenefactorWarning
from genefactor.posterior.new_samples import standardized_blocks
from genefactor.results.annotate import annotate
from genefactor.results.stored import StoredRun

if TYPE_CHECKING:
    import igraph
    from anndata import AnnData

_GOOD_COVERAGE = 0.9


class Results(StoredRun):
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

    def __repr__(self) -> str:
        return (
            f"<Results in {self.path}: {len(self.modules):,} genes, {len(self.samples):,} samples, "
            f"{len(self.edges):,} edges, {self.eigengenes.shape[1]} modules>"
        )

    @cached_property
    def graph(self) -> igraph.Graph:
        """Every analysed gene and every edge, with their columns as attributes.

        A vertex's `name` is its gene; an edge's `weight` is the similarity used in clustering.
        """
        import igraph  # slow to import, as it imports matplotlib

        graph = igraph.Graph(len(self.modules))
        graph.add_edges(np.column_stack(self.edge_ends))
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
        positions = self.fitted.positions(genes)
        values = self.fitted.expression.columns(positions, rows)
        return pd.DataFrame(values, self.samples.index[rows], self.fitted.ids[positions])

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
        names, order = self.eigengenes.columns, self.fitted.input_order
        inside = self.modules["module"].to_numpy()[:, None] == np.arange(1, len(names) + 1)
        with standardized_blocks(self.fitted.expression, data, **reading) as new:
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
