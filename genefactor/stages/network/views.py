"""Submodules and programs with their scores, as the parts that the network store keeps."""

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.gene_sets import least_squares_weights
from genefactor.posterior.fitted import Fitted
from genefactor.stages.network.edges import Edges
from genefactor.stages.network.eigengenes import eigengenes, own_membership
from genefactor.stages.network.programs import find_programs
from genefactor.stages.network.submodules import find_submodules

Parts = dict[str, pd.DataFrame | np.ndarray]
_DRAWS = 25  # enough for a standard deviation


def find_views(fitted: Fitted, edges: Edges) -> tuple[Parts, str]:
    """The parts, with genes in the input's order, and a sentence that sums them up."""
    pearson = edges.table["pearson"].to_numpy(np.float32)
    parts = _submodules(fitted, edges.pairs, pearson) | _programs(fitted, edges.pairs, pearson)
    labels, members = parts["submodules"]["submodule"], parts["programs"]["gene"]
    return parts, (
        f"{labels.max():,} submodules hold {np.count_nonzero(labels):,} genes, and "
        f"{parts['program_scores'].shape[1]:,} programs hold {len(np.unique(members)):,}."
    )


def _submodules(fitted: Fitted, pairs: np.ndarray, pearson: np.ndarray) -> Parts:
    """A row for each gene, and the submodules' eigengenes."""
    labels = find_submodules(fitted.mean, pairs, pearson, fitted.tiles)
    found = eigengenes(fitted.tiles, labels, np.ones(len(labels)))
    membership = own_membership(found.membership, labels)
    table = pd.DataFrame({"submodule": labels, "membership": membership})
    return {
        "submodules": table.iloc[fitted.input_order],
        "submodule_weights": found.weights[fitted.input_order],
        "submodule_scores": found.scores,
    }


def _programs(fitted: Fitted, pairs: np.ndarray, pearson: np.ndarray) -> Parts:
    """A row for each program and member, and activities with unit variance.

    The program that explains the most variance comes first, and in it the largest weight.
    """
    found = find_programs(fitted.mean, fitted.single_draws(_DRAWS), pairs, pearson)
    expression, count = fitted.expression, found.program.max(initial=-1) + 1
    places = found.gene, found.program
    weights = sparse.csc_array((found.weight, places), (expression.n_genes, count))
    joint = least_squares_weights(weights)
    variance = np.einsum("ij,ij->j", joint, fitted.tiles.gram_times(joint))
    spread = np.sqrt(variance / (expression.n_samples - 1)).astype(np.float32)
    weight = found.weight * spread[found.program]
    order = np.argsort(-np.bincount(found.program, weight**2), kind="stable")

    # Fitting all programs at once parts those that share genes. But a cell's type decides which
    # genes it can show, so there that fit may fall where a program's genes rise: take their mean.
    scoring = (weights * spread).toarray() if expression.single_cell else joint
    scores = fitted.tiles.scores(scoring[:, order])
    squares = np.einsum("ij,ij->j", scores, scores, dtype=np.float64)
    scales = np.sqrt((len(scores) - 1) / squares).astype(np.float32)
    scores *= scales
    number, gene = np.argsort(order)[found.program] + 1, np.argsort(fitted.input_order)[found.gene]
    table = {"program": number, "gene": gene, "weight": weight, "probability": found.probability}
    rows = np.lexsort((gene, -weight, number))
    parts = {"programs": pd.DataFrame(table).iloc[rows], "program_scores": scores}
    return parts | {"program_scales": scales} if expression.single_cell else parts
