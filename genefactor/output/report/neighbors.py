"""Each gene's strongest edges, packed for the page's search box."""

import numpy as np
import pandas as pd

from genefactor.machine import slices
from genefactor.output.report.packing import correlation_codes

_MOST_PER_GENE = 30
_FEWEST_PER_GENE = 3
_MOST_IN_ALL = 300_000
_BYTES_EACH = 11  # four numbers of two bytes, in Base64
_EDGES_AT_ONCE = 2**20

Ends = tuple[np.ndarray, np.ndarray]  # the rows of each edge's two genes


def packed_neighbors(
    edges: pd.DataFrame, ends: Ends, size: int, room: float = np.inf
) -> dict[str, np.ndarray]:
    """For `size` genes, in about `room` bytes. Gene g has entries `start[g]` to `start[g + 1]`."""
    (a, b), entries = ends, min(_MOST_IN_ALL, room / _BYTES_EACH)
    most = int(np.clip(entries // size, _FEWEST_PER_GENE, _MOST_PER_GENE))
    genes, chosen = strongest_edges(a, b, edges["correlation"].to_numpy(), most)
    packed = {
        "start": np.searchsorted(genes, np.arange(size + 1)),
        "degree": np.bincount(a, minlength=size) + np.bincount(b, minlength=size),
        "gene": a[chosen] + b[chosen] - genes,
    }
    for name in ("correlation", "lower", "upper"):
        packed[name] = correlation_codes(edges[name].to_numpy()[chosen])
    if "source" in edges:
        packed["direct"] = np.flatnonzero((edges["source"] == "direct").to_numpy()[chosen])
    return packed


def strongest_edges(
    a: np.ndarray, b: np.ndarray, values: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Genes, ascending, and for each the positions of its `most` edges of largest |value| ≤ 1."""
    genes, edges = np.empty(0, np.intp), np.empty(0, np.intp)
    for block in slices(0, len(a), _EDGES_AT_ONCE):
        new = np.arange(block.start, block.stop)
        genes, edges = np.r_[genes, a[block], b[block]], np.r_[edges, new, new]
        order = np.argsort(2.0 * genes - np.abs(values[edges]))
        genes, edges = genes[order], edges[order]
        kept = np.ones(len(genes), bool)
        kept[most:] = genes[most:] != genes[:-most]
        genes, edges = genes[kept], edges[kept]
    return genes, edges
