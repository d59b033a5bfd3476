"""Which files a run writes."""

from functools import partial

from genefactor.gene_sets import KINDS, set_name, table_name
from genefactor.output.exports.gene_lists import gene_lists
from genefactor.output.exports.graphml import write_graphml
from genefactor.output.exports.h5ad import write_h5ad
from genefactor.output.exports.tables import Writer, write_table
from genefactor.results import Results
from genefactor.results.graph import node_table
from genefactor.results.hubs import hub_rows

HUB_GRAPH_GENES = 30
_VIEW_FILES = {
    "module": ("module_summary.tsv", "eigengenes.tsv"),
    "submodule": ("submodules.tsv", "submodule_scores.tsv"),
    "program": ("program_summary.tsv", "program_scores.tsv"),
}
USUAL_FILES = (
    *(name for names in _VIEW_FILES.values() for name in names),
    *(table_name(kind, "traits.tsv") for kind in KINDS),
    *(f"gene_lists/{kind}s.gmt" for kind in KINDS),
    "programs.tsv",
    "modules.tsv",
    "module_levels.tsv",
    "membership.tsv.gz",
    "dropped_genes.tsv",
    "edges.tsv.gz",
    "gene_lists/background.txt",
    "network.graphml",
    "results.h5ad",
)


def export_files(results: Results) -> dict[str, Writer]:
    """For each file's path within the output folder, a function that writes it to a given path."""
    tables = {
        "modules.tsv": results.modules,
        "dropped_genes.tsv": results.dropped_genes,
        "edges.tsv.gz": results.edges,
        "module_levels.tsv": results.module_levels,
    }
    if len(results.gene_traits):
        tables["gene_traits.tsv.gz"] = results.gene_traits
        tables["candidates.tsv"] = results.candidates
    if not results.modules_only:
        tables["programs.tsv"] = results.programs
    files: dict[str, Writer] = {}
    views = [results.views["module"]] if results.modules_only else [*results.views.values()]
    for view in views:
        kind = view.sets.kind
        summary, scores = _VIEW_FILES[kind]
        files[scores] = partial(write_table, view.scores, index="sample")
        tables |= {summary: view.summary, table_name(kind, "traits.tsv"): view.traits}
        if results.has_enrichment:
            tables[table_name(kind, "enrichment.tsv")] = view.enrichment
    return {
        **files,
        **{name: partial(write_table, table) for name, table in tables.items()},
        "membership.tsv.gz": partial(write_table, results.membership, index="gene"),
        **gene_lists(results.modules, ((view.sets, view.summary["label"]) for view in views)),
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
