"""Which files a run writes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from genefactor.output.exports.graphml import write_graphml
from genefactor.output.exports.h5ad import write_h5ad
from genefactor.output.exports.tables import write_lines, write_table
from genefactor.results import Results
from genefactor.results.hubs import hub_rows, ranked_members
from genefactor.store.layout import module_name

HUB_GRAPH_GENES = 30
USUAL_FILES = (
    "modules.tsv",
    "module_summary.tsv",
    "membership.tsv.gz",
    "dropped_genes.tsv",
    "edges.tsv.gz",
    "eigengenes.tsv",
    "traits.tsv",
    "gene_lists/background.txt",
    "gene_lists/modules.gmt",
    "network.graphml",
    "results.h5ad",
)

Writer = Callable[[Path], None]


def export_files(results: Results) -> dict[str, Writer]:
    """For each file's path within the output folder, a function that writes it to a given path."""
    tables = {
        "modules.tsv": results.modules,
        "module_summary.tsv": results.summary,
        "dropped_genes.tsv": results.dropped_genes,
        "edges.tsv.gz": results.edges,
        "traits.tsv": results.traits,
    }
    if results.has_enrichment:
        tables["enrichment.tsv"] = results.enrichment
    if len(results.gene_traits):
        tables["gene_traits.tsv.gz"] = results.gene_traits
    return {
        **{name: partial(write_table, table) for name, table in tables.items()},
        "membership.tsv.gz": partial(write_table, results.membership, index="gene"),
        "eigengenes.tsv": partial(write_table, results.eigengenes, index="sample"),
        **_gene_lists(results),
        **_graphs(results),
        "results.h5ad": partial(write_h5ad, results),
    }


def _gene_lists(results: Results) -> dict[str, Writer]:
    ids, labels = results.modules["gene"].to_numpy(object), results.summary["label"]
    members = {module_name(module): ids[rows] for module, rows in ranked_members(results).items()}
    sets = [
        [name, label or "na", *genes]
        for (name, genes), label in zip(members.items(), labels, strict=True)
    ]
    return {
        f"gene_lists/{name}.txt": partial(write_lines, genes[:, None])
        for name, genes in {**members, "background": ids}.items()
    } | {"gene_lists/modules.gmt": partial(write_lines, sets)}


def _graphs(results: Results) -> dict[str, Writer]:
    files: dict[str, Writer] = {
        "network.graphml": partial(write_graphml, results.modules, results.edges)
    }
    for module, (genes, edges) in hub_rows(results, HUB_GRAPH_GENES).items():
        files[f"hub_graphs/{module_name(module)}.graphml"] = partial(
            write_graphml, results.modules.iloc[genes], results.edges.iloc[edges]
        )
    return files
