"""The tables and the files for other tools that a run writes."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from genefactor.gene_ids import unversioned
from genefactor.gene_sets import KINDS, GeneSets, set_name, shown_names
from genefactor.output.exports.graphml import write_graphml
from genefactor.output.exports.h5ad import write_h5ad
from genefactor.output.exports.tables import Writer, write_lines, write_table
from genefactor.results import Results
from genefactor.results.record import TABLES
from genefactor.results.stored import hub_rows, node_table

HUB_GRAPH_GENES = 30
USUAL_FILES = (
    *(table.file for table in TABLES if table.if_empty),
    *(f"gene_lists/{kind}s.gmt" for kind in KINDS),
    "gene_lists/background.txt",
    "network.graphml",
    "results.h5ad",
)


def export_files(results: Results) -> dict[str, Writer]:
    """For each file's path within the output folder, a function that writes it to a given path."""
    tables: dict[str, Writer] = {
        table.file: partial(write_table, found, index=table.index)
        for table in TABLES
        if len(found := getattr(results, table.name))
        or table.if_empty
        or (table.role == "enrichment" and results.has_enrichment)
    }
    labelled = ((view.sets, view.summary["label"]) for view in results.views.values())
    return {
        **tables,
        **gene_lists(results.modules, labelled),
        **_graphs(results),
        "results.h5ad": partial(write_h5ad, results),
    }


def _graphs(results: Results) -> dict[str, Writer]:
    nodes = node_table(results)
    files: dict[str, Writer] = {"network.graphml": partial(write_graphml, nodes, results.edges)}
    for module, (genes, edges) in hub_rows(results, HUB_GRAPH_GENES).items():
        files[f"hub_graphs/{set_name('module', module)}.graphml"] = partial(
            write_graphml, nodes.iloc[genes], results.edges.iloc[edges]
        )
    return files


def gene_lists(
    genes: pd.DataFrame, labelled: Iterable[tuple[GeneSets, Sequence[str]]]
) -> dict[str, Writer]:
    """The lists by id and, where that differs, by symbol or by id without its version.

    `genes` has the column `gene` and perhaps `symbol`. Each collection comes with its labels.
    """
    lists: dict[str, np.ndarray] = {"background": np.arange(len(genes))}
    catalogues: dict[str, dict[str, str]] = {}
    for sets, labels in labelled:
        catalogue = catalogues[f"{sets.kind}s"] = {}
        for number, name, label in zip(sets.numbers, sets.names, labels, strict=True):
            lists[name], catalogue[name] = sets.rising.ranked(number)[0], label or "na"
            members = sets.ranked(number)[0]
            if len(members) > len(lists[name]):
                lists[f"{name}_negative"] = members[~np.isin(members, lists[name])]
                catalogue[f"{name}_negative"] = "na"

    ids = genes["gene"].to_numpy(object)
    symbols = shown_names(genes.assign(gene=list(map(unversioned, ids)))).to_numpy(object)
    folders = {"gene_lists": ids} | ({"gene_lists/symbols": symbols} if any(symbols != ids) else {})
    files: dict[str, Writer] = {}
    for folder, names in folders.items():
        named = {name: pd.unique(names[rows]) for name, rows in lists.items()}  # symbols repeat
        for name, listed in named.items():
            files[f"{folder}/{name}.txt"] = partial(write_lines, listed[:, None])
        for kind, catalogue in catalogues.items():
            lines = [[name, label, *named[name]] for name, label in catalogue.items()]
            files[f"{folder}/{kind}.gmt"] = partial(write_lines, lines)
    return files
