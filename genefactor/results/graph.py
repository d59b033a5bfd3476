"""What a graph of a run says about each gene."""

import numpy as np
import pandas as pd

from genefactor.results.stored import StoredRun

_STATISTICS = ["effect", "p_value", "fdr"]


def node_table(results: StoredRun) -> pd.DataFrame:
    """`results.modules`, with the labels of each gene's sets and its tests of the named traits."""
    nodes = results.modules.copy()
    for kind, view in results.views.items():
        if kind in nodes and results.has_enrichment:
            nodes[f"{kind}_label"] = np.array(["", *view.summary["label"]], object)[nodes[kind]]
    # A trait's first row is its test as a whole; those of its levels follow.
    tests = results.gene_traits.drop_duplicates(["gene", "trait"])
    for trait, rows in tests.groupby("trait", sort=False, observed=True):
        statistics = rows.set_index("gene")[_STATISTICS].add_prefix(f"{trait}_")
        nodes = nodes.join(statistics, on="gene")
    return nodes
