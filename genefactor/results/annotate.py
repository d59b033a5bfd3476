"""Results written into an AnnData, as scanpy's tools write theirs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, examples, warn
from genefactor.gene_ids import genes_of, match_genes
from genefactor.gene_sets import SetKind, score_column_key, table_name
from genefactor.inputs import with_symbols
from genefactor.results.record import shareable
from genefactor.results.stored import StoredRun
from genefactor.significance import SIGNIFICANT
from genefactor.stages.traits.stage import stored_traits

if TYPE_CHECKING:
    from anndata import AnnData

_SCORES = {"module": "eigengenes", "submodule": "submodule_scores", "program": "program_scores"}


def annotate(
    results: StoredRun,
    adata: AnnData,
    key: str,
    *,
    copy: bool = False,
    obs: bool = False,
    own: bool = False,
) -> AnnData | None:
    """See `Results.annotate`. `own` says that the AnnData has the run's own genes and samples, in
    order, and may share the results' memory."""
    from anndata import AnnData  # slow to import

    if not isinstance(adata, AnnData):
        raise InputError(
            f"Cannot annotate a {type(adata).__name__}. Give an AnnData; genefactor.read makes one."
        )
    if not isinstance(key, str) or not key or "/" in key:
        raise InputError(f"key_added cannot be {key!r}. Give a name without a slash.")
    genes = np.arange(adata.n_vars) if own else _gene_rows(results, adata.var)
    if copy:
        adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    _annotate_genes(results, adata, key, genes)
    _annotate_samples(results, adata, key, own)
    if obs:
        _scores_to_obs(adata, key)
    adata.uns[key] = _unstructured(results)
    return adata if copy else None


def _gene_rows(results: StoredRun, var: pd.DataFrame) -> np.ndarray:
    """The row in `results.modules` for each of the AnnData's genes, or -1."""
    ids, names = results.modules["gene"], var.index
    symbols = with_symbols(var.rename(columns=str), None)[0].get("symbol")
    ours = genes_of(ids, results.modules.get("symbol"))
    # With --id-column, the analysed ids are a column of var.
    column = next(
        (c for _, c in var.items() if ids.isin(c).all() and not ids.isin(names).all()), names
    )
    rows = match_genes(genes_of(column, symbols), ours).rows
    if (rows < 0).all():
        raise InputError(
            f"The AnnData has none of the {len(ids):,} analysed genes. Its var_names are "
            f"{examples(names)}; the analysed genes are {examples(ids)}. Give the same kind of id."
        )
    return rows


def _annotate_genes(results: StoredRun, adata: AnnData, key: str, rows: np.ndarray) -> None:
    table, found = results.modules, rows >= 0

    def numbers(kind: SetKind) -> pd.Categorical:
        codes = np.where(found, table[kind].to_numpy()[rows], -1)
        return pd.Categorical.from_codes(codes, range(len(results.views[kind].sets) + 1))

    adata.var[f"{key}_module"] = numbers("module")
    for name in ("membership", "confidence"):
        adata.var[f"{key}_{name}"] = _aligned(table[name], rows)
    adata.var[f"{key}_hub_rank"] = table["hub_rank"].to_numpy()[rows] * found
    adata.var[f"{key}_core"] = (table["core"].to_numpy()[rows] > 0) & found
    adata.varm[f"{key}_membership"] = _named(results.membership, rows, adata.var_names)
    adata.varm[f"{key}_loadings"] = _aligned(results.posterior.loadings, rows)
    adata.var[f"{key}_submodule"] = numbers("submodule")
    programs = results.views["program"].sets
    weights = pd.DataFrame(programs.weights.toarray(), columns=programs.names)
    adata.varm[f"{key}_program_weights"] = _named(weights, rows, adata.var_names)

    ones = np.ones(found.sum(), np.float32)
    places = (np.flatnonzero(found), rows[found])
    chosen = sparse.csr_matrix((ones, places), (len(rows), len(table)))
    for name, column in (("correlations", "correlation"), ("connectivities", "weight")):
        values = results.edges[column].to_numpy(np.float32)
        half = sparse.csr_matrix((values, results.edge_ends), (len(table), len(table)))
        half = chosen @ half @ chosen.T
        adata.varp[f"{key}_{name}"] = (half + half.T).sorted_indices()


def _annotate_samples(results: StoredRun, adata: AnnData, key: str, own: bool) -> None:
    scores = {f"{key}_{_SCORES[kind]}": view.scores for kind, view in results.views.items()}
    if own:
        for name, table in scores.items():
            values = table.to_numpy()
            adata.obsm[name] = pd.DataFrame(values, adata.obs_names, table.columns, copy=False)
        adata.obsm[f"X_{key}"] = results.posterior.scores.to_numpy(np.float32)
        return
    rows = results.samples.index.get_indexer(adata.obs_names.astype(str))
    if (rows < 0).all():
        warn(
            f"None of the AnnData's obs_names ({examples(adata.obs_names, 3)}) is an analysed "
            f"sample ({examples(results.samples.index, 3)}), so its obsm entries are NaN. "
            "Results.project scores new samples."
        )
    for name, table in scores.items():
        adata.obsm[name] = _named(table, rows, adata.obs_names)
    adata.obsm[f"X_{key}"] = _aligned(results.posterior.scores, rows)


def _scores_to_obs(adata: AnnData, key: str) -> None:
    """Copy every set's scores from `obsm`, in place of all that an earlier call left."""
    earlier = [name for name in adata.obs if score_column_key(str(name)) == key]
    scores = [adata.obsm[f"{key}_{name}"].add_prefix(f"{key}_") for name in _SCORES.values()]
    adata.obs = pd.concat([adata.obs.drop(columns=earlier), *scores], axis=1)


def _aligned(table: pd.DataFrame | pd.Series, rows: np.ndarray) -> np.ndarray:
    values = table.to_numpy(np.float32)[rows]
    values[rows < 0] = np.nan
    return values


def _named(table: pd.DataFrame, rows: np.ndarray, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(_aligned(table, rows), index, table.columns, copy=False)


def _unstructured(results: StoredRun) -> dict[str, Any]:
    info = shareable(results.info, stored_traits(results.run).design.private)
    entries = {
        "params": _plain(info["settings"]),
        "versions": dict(info["versions"]),
        "warnings": np.array(info["warnings"], dtype=object),
        "variance_ratio": results.posterior.variance_explained.to_numpy(copy=True),
    }
    for kind, view in results.views.items():
        entries[f"{kind}s"] = view.summary.copy()
        entries[table_name(kind, "traits")] = view.traits.copy()
        if results.has_enrichment:
            significant = view.enrichment[view.enrichment["fdr"] <= SIGNIFICANT]
            entries[table_name(kind, "enrichment")] = significant.reset_index(drop=True)
    return entries


def _plain(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that were given a value, in types that an .h5ad file holds."""
    return {
        name: np.array(value, dtype=object if isinstance(value[0], str) else None)
        if isinstance(value, list | tuple)
        else value
        for name, value in settings.items()
        if value not in (None, [], ())
    }
