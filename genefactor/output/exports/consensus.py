"""The tables and gene lists of a consensus."""

from functools import partial

from genefactor.output.exports.gene_lists import gene_lists
from genefactor.output.exports.tables import Writer, write_table
from genefactor.results.consensus import Consensus

CONSENSUS_TABLES = {  # the attribute behind each file
    "modules.tsv": "modules",
    "module_summary.tsv": "summary",
    "module_strength.tsv": "module_strength",
    "edges.tsv.gz": "edges",
    "traits.tsv": "traits",
    "enrichment.tsv": "enrichment",
    "specific.tsv": "specific",
}


def consensus_files(consensus: Consensus) -> dict[str, Writer]:
    """For each file's path within the folder, a function that writes it to a given path."""
    files: dict[str, Writer] = {
        name: partial(write_table, getattr(consensus, attribute))
        for name, attribute in CONSENSUS_TABLES.items()
    }
    files["eigengenes.tsv"] = partial(write_table, consensus.eigengenes, index="sample")
    modules = next(iter(consensus.gene_sets.values()))
    return files | gene_lists(consensus.modules, [(modules, consensus.summary["label"])])
