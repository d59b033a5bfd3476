"""Programs: signed gene sets that may overlap, like the components of ICA or cNMF.

The summary's axes are rotated until each rests on few genes. The draws then say how sure each
gene's weight is, and the edges whether a program's genes go together at all.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from genefactor.model.start import varimax
from genefactor.posterior.draws import LowRank
from genefactor.stages.network.communities import adjacency
from genefactor.stages.network.similarity import damping
from genefactor.stages.network.submodules import MIN_SIZE, selection_cost

_DAMPING = 0.5  # whitening fully, as ICA does, would push overlapping programs apart
_NOISE_POWER = 0.2  # genes that the factors explain well count a little more
_ROTATIONS = 15  # steps of each kind
_TAIL = 2.75  # in root mean squares of a program's weights
# Of the squared weights, the share that "member or not" explains. For a Gaussian it is 0.81.
_CLEAR_GAP = 0.84
_NEIGHBOURS_SHARE = 1 / 3
_SURE_SIGN = 3  # posterior standard deviations between a member's weight and 0
# The draws keep the summary's axes, and so understate how far another sample would move a weight.
_CAUTION = 2.5


@dataclass(frozen=True)
class Programs:
    """One entry for each program and member. Programs count from 0, in no useful order."""

    program: np.ndarray
    gene: np.ndarray
    weight: np.ndarray  # on an arbitrary scale for each program
    probability: np.ndarray  # that the weight lies beyond the program's cut


def find_programs(
    model: LowRank, draws: Iterable[LowRank], pairs: np.ndarray, pearson: np.ndarray
) -> Programs:
    """The programs that the draws and the edges, `pairs` (2, m), support."""
    emphasis = (model.noise ** -np.float32(_NOISE_POWER))[:, None]
    axes = _sparse_axes(model.loadings * emphasis)
    weights = model.loadings @ axes
    links = adjacency(len(weights), pairs, np.sign(pearson))
    margin = _beyond_cut(weights * emphasis, links) / emphasis

    rows = np.flatnonzero((margin > 0).any(axis=1))
    spread = _posterior_spread(model.loadings, draws, axes, rows)
    weights, margin = weights[rows], margin[rows]
    member = (margin > 0) & (np.abs(weights) > _SURE_SIGN * spread)
    share = np.square(weights * emphasis[rows] * member).sum(axis=0) / len(emphasis)
    member = _supported(member * weights / spread, share, links[rows][:, rows], len(emphasis))
    weights *= np.where((weights**3 * member).sum(axis=0) < 0, -1, 1)  # the heavier tail is up
    gene, axis = np.nonzero(member)
    program = np.unique(axis, return_inverse=True)[1]
    probability = special.ndtr(margin[member] / (_CAUTION * spread[member])).astype(np.float32)
    return Programs(program, rows[gene], weights[member], probability)


def _supported(z: np.ndarray, share: np.ndarray, links: sparse.csr_array, genes: int) -> np.ndarray:
    """The real programs' members. `z` is the candidates' weights in posterior standard deviations.

    Any axis has a tail of genes that agree by chance, so their evidence must outweigh the cost of
    picking them. It counts only by the members' `share` of the axis's squared weights: a diffuse
    axis may be real, but another sample turns it, and other genes are then its tail. Last, one odd
    sample can make a factor, or join genes to one. So a member needs an edge to another, and such
    members must hold half the evidence.
    """
    signs = np.sign(z)
    size = np.maximum(np.count_nonzero(z, axis=0), 1)
    evidence = (z**2).sum(axis=0)
    is_sure = share * evidence / 2 > _CAUTION * selection_cost(size, genes)
    linked = signs * (links @ signs) > 0
    is_linked = (linked.sum(axis=0) >= MIN_SIZE) & ((linked * z**2).sum(axis=0) >= evidence / 2)
    return linked & is_sure & is_linked


def _sparse_axes(loadings: np.ndarray) -> np.ndarray:
    """The map (k, k) from loadings to weights with a root mean square of 1.

    Varimax finds the axes. They are then turned towards one heavy tail each, as most programs
    raise their genes, and as varimax would split a program that holds over a third of all genes.
    """
    axes = damping(loadings, _DAMPING)
    damped = loadings @ axes
    rotation = varimax(damped, np.eye(len(axes), dtype=np.float32), _ROTATIONS)
    rotation *= np.where(((damped @ rotation) ** 3).sum(axis=0) < 0, -1, 1)
    for _ in range(_ROTATIONS):
        tails = np.square((damped @ rotation).clip(0))
        rotation = _nearest_rotation(damped.T @ tails)
    spread = np.sqrt(np.square(damped @ rotation).mean(axis=0))
    return axes @ rotation / np.maximum(spread, np.float32(1e-12))


def _nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrix.astype(np.float64), full_matrices=False)
    return (left @ right).astype(np.float32)


def _beyond_cut(weights: np.ndarray, links: sparse.csr_array) -> np.ndarray:
    """By how much each weight could shrink before its gene left the program; negative outside it.

    The members are usually a tail, in which a lone large weight is often chance. So each is drawn
    towards its neighbours'. Where a gap parts the members from the rest, the cut lies in the gap,
    and a gene's own weight is enough too.
    """
    sizes = np.abs(weights)
    cut = np.minimum(_gaps(sizes), _TAIL)
    degree = np.maximum(np.diff(links.indptr), 1)[:, None].astype(np.float32)
    neighbours = np.sign(weights) * (links @ weights) / degree
    margin = sizes + (_NEIGHBOURS_SHARE * neighbours - cut) / (1 - _NEIGHBOURS_SHARE)
    return np.where(cut < _TAIL, np.maximum(margin, sizes - cut), margin)


def _gaps(sizes: np.ndarray) -> np.ndarray:
    """For each program, half its members' mean weight; infinite if no clear gap lies there.

    A program that holds a large share of all genes has no tail, but it has such a gap.
    """
    half = np.zeros(sizes.shape[1], np.float32)
    for _ in range(8):
        above = sizes >= half
        half = (sizes * above).sum(axis=0) / above.sum(axis=0, dtype=np.float32) / 2
    explained = (2 * half) ** 2 * above.mean(axis=0) / (sizes**2).mean(axis=0)
    return np.where(explained > _CLEAR_GAP, half, np.float32(np.inf))


def _posterior_spread(
    loadings: np.ndarray, draws: Iterable[LowRank], axes: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The root mean square of the draws' weights about the summary's, for some genes."""
    weights = loadings[rows] @ axes
    squares, count = np.zeros_like(weights), 0
    for draw in draws:
        # Loadings are fixed only up to rotation, so turn each draw to face the summary.
        rotation = _nearest_rotation(draw.loadings.T @ loadings)
        squares += (draw.loadings[rows] @ (rotation @ axes) - weights) ** 2
        count += 1
    return np.maximum(np.sqrt(squares / count), np.float32(1e-12))
