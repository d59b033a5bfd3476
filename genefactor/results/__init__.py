"""A finished run: what `genefactor.open` returns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from genefactor.errors import InputError, warn
from genefactor.gene_sets import KINDS, SetKind
from genefactor.machine import one_blas_thread
from genefactor.posterior.new_samples import standardized_blocks
from genefactor.results.annotate import annotate
from genefactor.results.projection import project
from genefactor.results.query import Genes, Geometry, Query
from genefactor.results.record import TABLES
from genefactor.results.stored import StoredRun, View, node_table
from genefactor.stages.traits.options import TraitSettings
from genefactor.stages.traits.stage import gene_table, stored_settings, trait_table, traits_for

if TYPE_CHECKING:
    import igraph
    from anndata import AnnData


class Results(StoredRun):
    """The results in an output folder. Get them from `genefactor.run` or `genefactor.open`.

    Attributes
    ----------
    path : Path
        The output folder.
    posterior : Posterior
    has_enrichment : bool
        Whether the sets were tested against gene sets.
    info : dict
        Settings, versions, diagnostics, decisions and warnings, as in run.json.
    {tables}
    positions : DataFrame
        Each analysed gene's `chromosome`, `start` and `band`, as far as they are known.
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
        """Every analysed gene and every edge, with the attributes of network.graphml.

        A vertex's `name` is its gene; an edge's `weight` is the similarity used in clustering.
        """
        import igraph  # slow to import, as it imports matplotlib

        graph = igraph.Graph(len(self.modules))
        graph.add_edges(np.column_stack(self.edge_ends))
        for name, column in node_table(self).rename(columns={"gene": "name"}).items():
            graph.vs[name] = column.tolist()
        for name, column in self.edges.drop(columns=["gene_a", "gene_b"]).items():
            graph.es[name] = column.tolist()
        return graph

    def expression(
        self, genes: str | Iterable[str], rows: slice | np.ndarray = slice(None)
    ) -> pd.DataFrame:
        """Samples x genes, as fitted: normalised, adjusted for covariates, and standardised.

        Parameters
        ----------
        genes : str or list of str
            Ids or symbols.
        rows : slice or array
            The samples, by position. Default: all.
        """
        positions = self.fitted.positions(genes)
        values = self.fitted.expression.columns(positions, rows)
        return pd.DataFrame(values, self.samples.index[rows], self.fitted.ids[positions])

    def annotate(
        self,
        adata: AnnData,
        key_added: str = "genefactor",
        copy: bool = False,
        *,
        obs: bool = False,
    ) -> AnnData | None:
        """Write the results into `adata`, or with `copy` into a copy, which is returned.

        Genes and samples are matched by id; those that were not analysed get NaN.

        Parameters
        ----------
        adata : AnnData
        key_added : str
            What the names of the new fields begin with. Default: "genefactor".
        copy : bool
            Leave `adata` as it is, and return an annotated copy. Default: False.
        obs : bool
            Also put every set's scores in `obs`. Default: False.

        Notes
        -----
        With the default `key_added`, the fields are:

        - `var`: `genefactor_module`, `_membership`, `_confidence`, `_hub_rank`, `_core` and
          `_submodule`
        - `obsm`: `genefactor_eigengenes`, `_submodule_scores` and `_program_scores`, and the factor
          scores `X_genefactor`
        - `varm`: `genefactor_membership`, `_loadings` and `_program_weights`
        - `varp`: the edges, as `genefactor_correlations` and `genefactor_connectivities`
        - `uns["genefactor"]`: `params`, `versions`, `warnings`, `variance_ratio`, `modules`,
          `traits` and the significant rows of `enrichment`; likewise `submodules`,
          `submodule_traits` and so on
        - `obs`, only with `obs=True`: `genefactor_module_001` and so on for every module,
          submodule and program, for `sc.pl.umap(color=...)`. A later run ignores these columns.
        """
        return annotate(self, adata, key_added, copy=copy, obs=obs)

    def project(self, data: Any, *, kind: SetKind = "module", **reading: Any) -> pd.DataFrame:
        """Eigengenes of new samples, on the scale of `eigengenes`.

        Parameters
        ----------
        data : path, AnnData or DataFrame
            The new samples. Genes are matched by id or symbol, and get the fitted normalisation.
        kind : "module", "submodule" or "program"
            The sets to score, as in `submodule_scores` or `program_scores`. Default: "module".
        **reading
            `samples=`, a sheet with the covariates, and the options of `genefactor.read`.

        Returns
        -------
        DataFrame
            Samples x sets. `.attrs["coverage"]` gives the share of each set's genes that were
            found. Scores are rescaled for the missing genes, and are NaN if too few were found.
            Samples that lie far outside the fitted ones, as on another platform, are standardised
            among themselves, with a warning; `.attrs["standardized"]` says whether they were.
        """
        view = self._view(kind)
        with standardized_blocks(
            self.fitted.expression, data, self.fitted.symbols, **reading
        ) as new:
            return project(view.sets, view.scoring, new, self.fitted.input_order)

    def test_traits(
        self,
        trait: str | Iterable[str] = (),
        *,
        adjust: str | Iterable[str] = (),
        where: str | Iterable[str] | Mapping[str, object] = (),
        subject: str | None = None,
        curve: str | Iterable[str] | None = None,
        survival: Iterable[tuple[str, str]] | tuple[str, str] | None = None,
        kind: SetKind | Literal["gene"] = "module",
    ) -> pd.DataFrame:
        """Test against the sample annotations, as `genefactor.traits` does, but write nothing.

        Parameters
        ----------
        trait : str or list of str
            Annotations to test, each as NAME, NAME=REFERENCE or A:B. Default: every usable one.
        adjust : str or list of str
            Annotations to adjust for. Default: none, whatever the run used.
        where : dict, or NAME=VALUE, or a list of those
            The samples to test, such as `{"lineage": "B"}`. Default: all.
        subject : str
            The annotation that names each sample's subject or donor, or "none". Default: the
            run's.
        curve : str or list of str
            Numbers to test as smooth curves. Default: the run's.
        survival : list of (time, event)
            Survival times with their events, beside those that are recognised. Default: the run's.
        kind : "module", "submodule", "program" or "gene"
            What is tested. Genes need a `trait`. Default: "module".

        Returns
        -------
        DataFrame
            As traits.tsv. `.attrs["decisions"]` says how each annotation was read.
        """
        given = {"subject": subject, "curve": curve, "survival": survival}
        options = stored_settings(self.run).changed()
        options |= {name: value for name, value in given.items() if value is not None}
        options |= {"trait": trait, "adjust": adjust, "where": where}
        expression, settings = self.fitted.expression, TraitSettings.select(options)
        if kind == "gene" and not settings.trait:
            raise InputError("Genes are tested only against named traits. Give trait=.")
        with one_blas_thread():
            traits = traits_for(expression, settings, self.samples)
            for text in traits.warnings:
                warn(text)
            if kind == "gene":
                table = gene_table(expression, traits, self.fitted.budget.threads)
            else:
                table = trait_table(self._view(kind).sets, traits)
        table.attrs["decisions"] = list(traits.decisions)
        return table

    def query(self, genes: Genes) -> Query:
        """Where a gene or a signature lies. Nothing is written.

        Parameters
        ----------
        genes : str, list of str or Path
            Ids or symbols, in any case. A `Path` is a file that lists them.

        Returns
        -------
        Query
            With the tables `sets`, `neighbors`, `scores`, `traits`, `coherence` and `missing`.
        """
        return Query(self, genes, lambda: self._geometry)

    @cached_property
    def _geometry(self) -> Geometry:
        with one_blas_thread():
            return Geometry(self.fitted)

    def _view(self, kind: SetKind) -> View:
        if kind not in KINDS:
            raise InputError(f"kind cannot be {kind!r}. Give 'module', 'submodule' or 'program'.")
        return self.views[kind]


Results.__doc__ = (Results.__doc__ or "").replace(
    "{tables}",
    "\n    ".join(
        f"{t.name} : DataFrame\n        As {t.file}. Each row: {t.rows}." for t in TABLES
    ),
)
