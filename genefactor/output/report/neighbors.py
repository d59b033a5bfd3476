"""Each gene's strongest edges, packed for the page's search box."""

import numpy as np

from genefactor.machine import slices
from genefactor.results import Results

_MOST_PER_GENE = 30
_FEWEST_PER_GENE = 3
_MOST_IN_ALL = 300_000
_EDGES_AT_ONCE = 2**20


def packed_neighbors(results: Results) -> dict[str, np.ndarray]:
    """Gene g's entries are `start[g]` to `start[g + 1]`; values are in thousandths."""
    size, (a, b) = len(results.modules), results.edge_ends
    most = int(np.clip(_MOST_IN_ALL // size, _FEWEST_PER_GENE, _MOST_PER_GENE))
    genes, edges = strongest_edges(a, b, results.edges["correlation"].to_numpy(), most)
    degree = np.bincount(a, minlength=size) + np.bincount(b, minlength=size)
    chosen = results.edges.iloc[edges]
    return {
        "start": np.searchsorted(genes, np.arange(size + 1)).astype(np.uint32),
        "degree": degree.astype(np.uint32),
        "gene": (a[edges] + b[edges] - genes).astype(np.min_scalar_type(size)),
        "direct": (chosen["source"] == "direct").to_numpy(np.uint8),
        **{
            name: (1000 * chosen[name].to_numpy()).round().astype(np.int16)
            for name in ("correlation", "lower", "upper")
        },
    }


def strongest_edges(
    a: np.ndarray, b: np.ndarray, values: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Genes, ascending, and for each the positions of its `most` edges of largest |value| ≤ 1."""
    genes, edges = np.empty(0, np.intp), np.empty(0, np.intp)
    for block in slices(0, len(a), _EDGES_AT_ONCE):
        new = np.arange(block.start, block.stop)
        genes, edges = np.r_[genes, a[block], b[block]], np.r_[edges, new, new]
        order = np.argsort(2.0 * genes - np.abs(values[edges]), kind="stable")
        genes, edges = genes[order], edges[order]
        kept = np.arange(len(genes)) - np.searchsorted(genes, genes) < most
        genes, edges = genes[kept], edges[kept]
    return genes, edges
