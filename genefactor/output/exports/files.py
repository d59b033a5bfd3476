"""Which files a run writes."""

from functools import partial

from genefactor.gene_sets import KINDS, set_name
from genefactor.output.exports.gene_lists import gene_lists
from genefactor.output.exports.graphml import write_graphml
from genefactor.output.exports.h5ad import write_h5ad
from genefactor.output.exports.tables import Writer, write_table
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
