"""The rows that the model sees: gaps predicted, replicates pooled and subjects whitened.

They are made from the stored values of bulk samples, which stay as they are and give the scores.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial, reduce

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, counted
from genefactor.inputs.samples.subjects import find_subject, is_treatment
from genefactor.inputs.samples.types import as_variable
from genefactor.machine import slices
from genefactor.normalize.dependence import (
    COPY,
    co_expression,
    completed,
    noise_correlation,
    pooled,
    replicate_groups,
    spanned,
    standardized,
    whitened,
)
from genefactor.progress import Decision, did
from genefactor.stages.prepare.cohort import FEWEST_SAMPLES
from genefactor.stages.prepare.options import Notes
from genefactor.store.arrays import Chunking
from genefactor.store.expression import Expression

Step = Callable[[np.ndarray], np.ndarray]  # linear in the rows

_COMPARED_GENES = 2000
_COMPARED_SAMPLES = 2500  # at a time; replicates tend to be listed together
_FRUITLESS_RUNS = 3  # of those samples, after which the others are not searched
_MEASURED_SAMPLES = 1000
_GROUPED = 1 / 3  # of the samples; fewer in loose groups are rare subtypes, not the design
_FEWEST_GROUPS = 10
_INFLATED = 0.02  # the share that dependence must add to the correlations' mean square, to matter
_INFLATED_UNNAMED = 0.2  # groups found in the data also join like conditions, which costs modules
_MERE_REPLICATES = 0.25  # the co-expression within groups, over that between them
_FEW_GAPS = 0.02
_NEIGHBORS = 20
_LEAST_SEEN = 0.3  # of the neighbours' weight; a mean over less of it is shrunk
_PANEL_ELEMENTS = 2**23
_IN_FULL = " Every sample keeps its own scores. --independent counts each in full."


def modelled_rows(
    stored: Expression, gaps: np.ndarray, notes: Notes, *, independent: bool
) -> tuple[np.ndarray, Iterator[np.ndarray]] | None:
    """The rows' basis and their values tile by tile, or None if the stored rows will do.

    `gaps` is the share of each stored gene's values that are missing.
    """
    steps = [] if independent else _dependence(stored, notes)
    tiles = Chunking(stored.n_samples, stored.bounds).tiles
    values = (stored.columns(np.r_[tile]) for tile in tiles)
    if gaps.max() >= _FEW_GAPS:
        values = _filled(stored, tiles, gaps > 0)
        text = (
            f"For the fit, the missing values were predicted from the {_NEIGHBORS} genes most "
            "correlated with each gene, so that gaps do not weaken correlations."
        )
        notes.decisions.append(Decision("gaps_predicted", text, text))
    elif not steps:
        return None
    basis = spanned(_applied(steps, stored.basis))
    return basis, (standardized(_applied(steps, tile), basis) for tile in values)


def _applied(steps: list[Step], rows: np.ndarray) -> np.ndarray:
    return reduce(lambda rows, step: step(rows), steps, rows)


def _dependence(stored: Expression, notes: Notes) -> list[Step]:
    """Pool near copies. Then pool or whiten the sheet's subjects, or else the data's groups."""
    by_id = np.argsort(stored.genes["gene"].to_numpy(object))  # whatever the seed
    read = partial(stored.columns, by_id[:: -(-len(by_id) // _COMPARED_GENES)])
    copies, alike = _found_groups(read, stored.n_samples)
    first, copies = np.unique(copies, return_inverse=True)
    steps: list[Step] = []
    if len(first) < len(copies):
        steps.append(partial(pooled, groups=copies))
        sizes = np.bincount(copies)
        replicates = f"{sizes[sizes > 1].sum():,} samples that are replicates (r above {COPY})"
        if _remaining(pooled(stored.basis, copies)) < FEWEST_SAMPLES:
            raise notes.refusal(
                f"too few distinct samples: it has {replicates}, which leaves {len(first):,}, and "
                f"co-expression needs at least {FEWEST_SAMPLES} after covariates. Add samples. "
                "--independent counts replicates in full, which can make false modules."
            )
        text = f"Averaged {replicates} into {np.sum(sizes > 1):,} for the fit."
        notes.decisions.append(_said("replicates_pooled", text, rows=len(first)))

    subjects = _subjects(stored, read)
    groups = pd.factorize((alike if subjects is None else subjects)[first])[0]
    sizes = np.bincount(groups)
    grouped = np.mean(np.bincount(groups[copies])[groups[copies]] > 1)
    if sizes.max() == 1 or (
        subjects is None and (grouped < _GROUPED or len(sizes) < _FEWEST_GROUPS)
    ):
        return steps

    def measured(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, basis and groups of the first of these groups' rows."""
        samples = np.flatnonzero(chosen[groups[copies]])
        samples = samples[np.argsort(groups[copies[samples]], kind="stable")[:_MEASURED_SAMPLES]]
        rows, places = np.unique(copies[samples], return_inverse=True)
        values, basis = pooled(read(samples), places), pooled(stored.basis[samples], places)
        return values, spanned(basis), pd.factorize(groups[rows])[0]

    correlation = noise_correlation(*measured(sizes > 1))
    between, within = co_expression(*measured(sizes > 0))
    added = (sizes[groups].mean() - 1) * correlation**2 / max(1 + between, 1)
    if added < (_INFLATED_UNNAMED if subjects is None else _INFLATED):
        return steps
    # Whitening makes the rows within groups count as much as the groups. If they are mere
    # replicates, they bring noise alone, and that would drown the modules.
    left = _remaining(pooled(_applied(steps, stored.basis), groups))
    pools = left >= FEWEST_SAMPLES and within < between * _MERE_REPLICATES
    whose = counted(np.sum(sizes > 1), "group" if subjects is None else "subject")
    what = f"the samples within {whose}{' of replicates' * (subjects is None)}"
    text = (
        f"Averaged {what} for the fit, as they share their noise (r = {correlation:.2f})."
        if pools
        else f"Whitened {what} for the fit, by the correlation of their noise ({correlation:.2f})."
    )
    kind = "subjects_pooled" if pools else "subjects_whitened"
    notes.decisions.append(_said(kind, text, groups=len(sizes), correlation=round(correlation, 3)))
    step = pooled if pools else partial(whitened, correlation=correlation)
    return [*steps, partial(step, groups=groups)]


def _said(kind: str, text: str, **facts: float) -> Decision:
    return Decision(kind, text + _IN_FULL, did(kind, text).methods, facts)


def _remaining(basis: np.ndarray) -> int:
    """The rows that are left after the covariates."""
    return len(basis) - spanned(basis).shape[1] + 1


def _found_groups(read: Callable[[slice], np.ndarray], n: int) -> np.ndarray:
    """`replicate_groups` of all samples, a run of neighbours at a time."""
    found = np.tile(np.arange(n), (2, 1))
    for number, run in enumerate(slices(0, n, _COMPARED_SAMPLES)):
        if number == _FRUITLESS_RUNS and (found == np.arange(n)).all():
            break
        found[:, run] = run.start + np.array(replicate_groups(read(run)))
    return found


def _subjects(stored: Expression, read: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | None:
    """A number for each sample's subject, if a column names them. An unknown one has its own."""
    variables = [as_variable(str(name), column) for name, column in stored.samples.items()]
    with suppress(InputError):  # columns compete, which the trait tests will ask about
        found = find_subject(variables, lambda rows: read(rows)[:, ::4])
        if found and not is_treatment(found, single_cell=False):
            return np.where(found.observed, found.values, -1 - np.arange(stored.n_samples))
    return None


def _filled(stored: Expression, tiles: list[slice], has_gaps: np.ndarray) -> Iterator[np.ndarray]:
    """Each tile, with its gaps predicted from a weighted mean of each gene's nearest genes."""
    width = int(np.clip(_PANEL_ELEMENTS // stored.n_samples // stored.gene_chunk, 1, 32))
    parts = [tiles[part] for part in slices(0, len(tiles), width)]
    panels = [slice(part[0].start, part[-1].stop) for part in parts]
    read = lru_cache(2)(lambda start, stop: stored.columns(np.arange(start, stop)))
    for panel, part in zip(panels, parts, strict=True):
        values, genes = read(panel.start, panel.stop).copy(), np.flatnonzero(has_gaps[panel])
        if len(genes):
            own = values[:, genes]
            others = ((other, read(other.start, other.stop)) for other in panels)
            weights = _neighbors(own / stored.dof, panel.start + genes, others)
            sums, shares = np.zeros((2, *own.shape), np.float32)
            for other in panels:
                sums += read(other.start, other.stop) @ weights[other]
                shares += (read(other.start, other.stop) != 0) @ abs(weights[other])
            values[:, genes] = completed(own, sums / shares.clip(_LEAST_SEEN))
        yield from (values[:, t.start - panel.start : t.stop - panel.start] for t in part)


def _neighbors(
    own: np.ndarray, positions: np.ndarray, panels: Iterator[tuple[slice, np.ndarray]]
) -> sparse.csr_array:
    """All genes x these: weights on the nearest others, far the greatest on a tight partner."""
    nearest, best = (np.zeros((len(positions), _NEIGHBORS), kind) for kind in (int, np.float32))
    for panel, values in panels:
        for at in slices(0, len(positions), 256):
            found = (own[:, at].T @ values) * (positions[at, None] != np.r_[panel])
            found = np.hstack([best[at], found])
            top = np.argpartition(-np.abs(found), _NEIGHBORS - 1, axis=1)[:, :_NEIGHBORS]
            earlier = np.take_along_axis(nearest[at], top.clip(max=_NEIGHBORS - 1), axis=1)
            nearest[at] = np.where(top < _NEIGHBORS, earlier, top - _NEIGHBORS + panel.start)
            best[at] = np.take_along_axis(found, top, axis=1)
    weights = best / (1.01 - best**2) ** 2
    weights /= np.abs(weights).sum(axis=1, keepdims=True).clip(1e-30)
    places = nearest.ravel(), np.arange(len(positions)).repeat(_NEIGHBORS)
    return sparse.csr_array((weights.ravel(), places), (panel.stop, len(positions)))
