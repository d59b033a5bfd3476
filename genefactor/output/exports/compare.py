"""The tables of a comparison."""

from functools import partial

from genefactor.output.exports.tables import Writer, write_table
from genefactor.results.comparison import Comparison

COMPARISON_FILES = ("preservation.tsv", "overlap.tsv", "changed_edges.tsv.gz")


def comparison_files(comparison: Comparison) -> dict[str, Writer]:
    """For each file's name, a function that writes it to a given path."""
    tables = comparison.preservation, comparison.overlap, comparison.changed_edges
    return {
        name: partial(write_table, table)
        for name, table in zip(COMPARISON_FILES, tables, strict=True)
    }
