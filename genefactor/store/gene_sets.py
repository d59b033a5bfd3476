"""The modules, submodules and programs in a stored network."""

import numpy as np
from scipy import sparse

from genefactor.gene_sets import GeneSets, SetKind, least_squares_weights
from genefactor.store.network import Stored

# For the kinds that do not overlap: the table with a row for each gene, and the scores.
_PARTITIONS: dict[SetKind, tuple[str, str]] = {
    "module": ("modules", "eigengenes"),
    "submodule": ("submodules", "submodule_scores"),
}


def read_gene_sets(network: Stored) -> dict[SetKind, GeneSets]:
    """Every kind of set that the network has. One of format version 1 has only modules."""
    found = {}
    for kind, (genes, scores) in _PARTITIONS.items():
        if genes in network:
            table = network.table(genes)
            labels, membership = table[kind].to_numpy(), table["membership"].to_numpy()
            found[kind] = GeneSets.from_labels(kind, labels, network.array(scores), membership)
    if "programs" in network:
        table, activities = network.table("programs"), network.array("program_scores")
        places = table["gene"].to_numpy(), table["program"].to_numpy() - 1
        shape = found["module"].weights.shape[0], activities.shape[1]
        weights = sparse.csc_array((table["weight"].to_numpy(), places), shape)
        found["program"] = GeneSets("program", weights, activities)
    return found


def read_scoring(network: Stored, sets: GeneSets) -> sparse.csc_array:
    """Genes x sets: the standardised expression times this gives the sets' scores."""
    if sets.kind == "program":
        return sparse.csc_array(least_squares_weights(sets.weights))
    own = network.array("weights" if sets.kind == "module" else "submodule_weights")
    return sparse.csc_array(sets.members * own[:, None], dtype=np.float32)
