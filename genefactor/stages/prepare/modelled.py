"""The rows that the model sees: gaps predicted, and samples weighted, pooled or whitened.

The model takes each row for a fresh draw. Where rows share each gene's noise, chance correlations
among the few distinct ones look certain, and become modules. The stored values stay as they are,
and give the scores. `values` are samples x standardised genes, and `groups` count from 0.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial, reduce

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from scipy.linalg import null_space, orth, svdvals
from scipy.spatial.distance import squareform

from genefactor.errors import InputError, counted, examples
from genefactor.inputs.samples.subjects import find_subject, is_treatment
from genefactor.inputs.samples.types import as_variable
from genefactor.machine import slices
from genefactor.progress import Decision, did
from genefactor.stages.prepare.cohort import FEWEST_SAMPLES
from genefactor.stages.prepare.options import Notes
from genefactor.store.arrays import Chunking
from genefactor.store.expression import Expression

Step = Callable[[np.ndarray], np.ndarray]  # linear in the rows
Read = Callable[[slice | np.ndarray], np.ndarray]  # these samples x some genes

COPY = 0.9  # the correlation of near copies
_ALIKE = 0.2
_OWN = 0.35  # the correlation that a group must keep
_OWN_TO_COPIES = 0.6
_FEWEST_GENES = 50
_LARGEST_GROUP = 200
_MOST_WITNESSES = 20
_RANK = 1e-6  # the least singular value of a basis that counts
_COMPARED_GENES = 2000
_COMPARED_SAMPLES = 2500  # at a time; replicates tend to be listed together
_FRUITLESS_RUNS = 3  # of those samples, after which the others are not searched
_MEASURED_SAMPLES = 1000
_GROUPED = 1 / 3  # of the samples; fewer in loose groups are rare subtypes, not the design
_FEWEST_GROUPS = 10  # fewer are an experiment's conditions, if genes are co-expressed across them
_BEYOND_CHANCE = 0.25
_INFLATED = 0.02  # the share that dependence must add to the correlations' mean square, to matter
_INFLATED_UNNAMED = 0.2  # groups found in the data also join like conditions, which costs modules
_MERE_REPLICATES = 0.25  # the co-expression within groups, over that between them
_STRAY = 3  # a sample's distance from the medians, over the upper quartile of all samples'
_STRAY_SHARE = 1 / 8  # of the samples, which it must outweigh too
_MOST_STRAYS = 3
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
    by_id = np.argsort(stored.genes["gene"].to_numpy(object))  # whatever the seed
    read = partial(stored.columns, by_id[:: -(-len(by_id) // _COMPARED_GENES)])
    steps = (
        [] if independent else [*_strays(stored, read, notes), *_dependence(stored, read, notes)]
    )
    tiles = Chunking(stored.n_samples, stored.bounds).tiles
    values: Iterator[np.ndarray] = (stored.columns(np.r_[tile]) for tile in tiles)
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


def _strays(stored: Expression, read: Read, notes: Notes) -> list[Step]:
    """Weight down a few samples that lie far out in most genes, as a failed array does.

    They would hide the modules, or join other genes to them. A pattern in some genes is left alone.
    """
    if stored.n_samples > _MEASURED_SAMPLES or stored.n_genes < _FEWEST_GENES:
        return []
    values = np.ma.masked_equal(read(slice(None)), 0)  # the gaps
    distance = np.ma.median(abs(values - np.ma.median(values, axis=0)), axis=1).filled(0)
    usual = np.quantile(distance, 0.75)
    far = distance > usual * max(_STRAY, (_STRAY_SHARE * stored.n_samples) ** 0.5)
    if not 0 < far.sum() <= _MOST_STRAYS or not usual:
        return []
    text = f"Weighted down {counted(far.sum(), 'sample')} lying far out in most genes, for the fit"
    told = f"{text}: {examples(stored.samples.index[far])}.{_IN_FULL}"
    notes.decisions.append(Decision("strays", told, did("", f"{text}.").methods))
    return [partial(np.multiply, np.where(far, usual / distance.clip(usual), 1)[:, None])]


def _dependence(stored: Expression, read: Read, notes: Notes) -> list[Step]:
    """Pool near copies. Then pool or whiten the sheet's subjects, or else the data's groups."""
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
    is_design = subjects is not None or (grouped >= _GROUPED and len(sizes) >= FEWEST_SAMPLES)
    if sizes.max() == 1 or not is_design:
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
    are_conditions = subjects is None and len(sizes) < _FEWEST_GROUPS and between > _BEYOND_CHANCE
    if are_conditions or added < (_INFLATED_UNNAMED if subjects is None else _INFLATED):
        return steps
    # Whitening makes the rows within groups count as much as the groups. If they are mere
    # replicates, they bring noise alone, and that would drown the modules.
    left = _remaining(pooled(_applied(steps, stored.basis), groups))
    pools = left >= FEWEST_SAMPLES and within < between * _MERE_REPLICATES
    whose = counted(int(np.sum(sizes > 1)), "group" if subjects is None else "subject")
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


def _found_groups(read: Read, n: int) -> np.ndarray:
    """`replicate_groups` of all samples, a run of neighbours at a time."""
    found = np.tile(np.arange(n), (2, 1))
    for number, run in enumerate(slices(0, n, _COMPARED_SAMPLES)):
        if number == _FRUITLESS_RUNS and (found == np.arange(n)).all():
            break
        found[:, run] = run.start + np.array(replicate_groups(read(run)))
    return found


def _subjects(stored: Expression, read: Read) -> np.ndarray | None:
    """A number for each sample's subject, if a column names them. An unknown one has its own."""
    variables = [as_variable(str(name), column) for name, column in stored.samples.items()]
    with suppress(InputError):  # columns compete, which the trait tests will ask about
        found = find_subject(variables, lambda rows: read(rows)[:, ::4])
        if found and not is_treatment(found, single_cell=False):
            return np.where(found.observed, found.values, -1 - np.arange(stored.n_samples))
    return None


def replicate_groups(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each sample, the first of its near copies, and the first of its looser group.

    Unrelated samples with like scores on a few strong factors correlate highly too. Replicates also
    share what no other sample has, so a group must stay correlated once the samples that are most
    like it are regressed out. A part of a true group loses that correlation to the rest of the
    group, so along the samples' tree it peaks at the whole.
    """
    n, genes = values.shape
    copies, groups = np.arange(n), np.arange(n)
    if genes < _FEWEST_GENES or n < 3:
        return copies, groups
    unit = values - values.mean(axis=1, keepdims=True)
    unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), 1e-30)
    correlation = unit @ unit.T
    tree = linkage(np.maximum(1 - squareform(correlation, checks=False), 0), "average")
    members, peak = [[sample] for sample in range(n)], [_OWN] * n
    largest = np.clip(n // 4, 3, _LARGEST_GROUP)
    for one, two, distance, size in tree[tree[:, 2] < 1 - _ALIKE]:
        members.append(group := members[int(one)] + members[int(two)])
        peak.append(max(peak[int(one)], peak[int(two)]))
        own = _own_correlation(correlation, group, genes) if size <= largest else 0
        if own > _OWN_TO_COPIES and distance < 1 - COPY:
            copies[group] = min(group)
        if own > peak[-1]:
            groups[group], peak[-1] = min(group), own
    return copies, groups[copies]


def _own_correlation(correlation: np.ndarray, group: list[int], genes: int) -> float:
    """The group's mean correlation, given the other samples that are most like it."""
    likeness = np.abs(correlation[group]).sum(axis=0)
    likeness[group] = -1
    # Centred samples sum to zero, so all the others together would explain the group.
    count = min(_MOST_WITNESSES, (len(correlation) - len(group)) // 2, genes // 5)
    witnesses = np.argsort(-likeness)[:count]
    across = correlation[witnesses][:, group]
    among = correlation[np.ix_(witnesses, witnesses)] + 1e-5 * np.eye(count)
    left = correlation[np.ix_(group, group)] - across.T @ np.linalg.solve(among, across)
    return float((left.sum() - left.trace()) / (len(group) - 1) / max(left.trace(), 1e-4))


def pooled(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each group's mean."""
    shares = 1 / np.bincount(groups)[groups]
    return sparse.csr_array((shares, (groups, np.arange(len(groups))))) @ values


def whitened(values: np.ndarray, groups: np.ndarray, correlation: float) -> np.ndarray:
    """Uncorrelated rows, from rows that have this correlation within each group."""
    kept = (1 + np.bincount(groups) * correlation / (1 - correlation)) ** -0.5
    return values - ((1 - kept)[:, None] * pooled(values, groups))[groups]


def spanned(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of what pooling or whitening left of one."""
    return orth(columns, _RANK)


def standardized(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The residuals after an orthonormal basis, with variance 1."""
    residuals = values - basis @ (basis.T @ values)
    variance = np.sum(residuals**2, axis=0) / (basis.shape[0] - basis.shape[1])
    return residuals / np.sqrt(np.maximum(variance, 1e-30))


def noise_correlation(values: np.ndarray, basis: np.ndarray, groups: np.ndarray) -> float:
    """The correlation within groups of the genes' own noise, apart from modules and `basis`.

    Modules that differ between subjects are no reason to whiten. So the noise between and within
    groups is compared by the lower eigenvalues of equally many contrasts of each kind.
    """
    kinds = _contrasts(values, basis, groups)
    if not (count := min(*map(len, kinds), values.shape[1] // 2)):
        return 0.0
    spaced = (rows[np.arange(count) * len(rows) // count] for rows in kinds)
    between, within = (np.quantile(svdvals(rows), 0.25) ** 2 for rows in spaced)
    excess = max(between / max(within, 1e-4 * between, 1e-30) - 1, 0)
    return float(excess / (excess + np.exp(np.log(np.bincount(groups)).mean())))


def co_expression(values: np.ndarray, basis: np.ndarray, groups: np.ndarray) -> list[float]:
    """The evidence of correlations between and within groups: a pair's mean χ², less chance's 1."""
    genes, evidence = values.shape[1], []
    for rows in _contrasts(values, basis, groups):
        unit = rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-30)
        squares = np.sum((unit @ unit.T) ** 2) - genes
        evidence.append(float(len(rows) * squares / (genes * (genes - 1)) - 1))
    return evidence


def _contrasts(values: np.ndarray, basis: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """Orthonormal contrasts of the rows, between and within the groups, free of `basis`."""
    sizes = np.bincount(groups)
    means = (groups == np.arange(len(sizes))[:, None]) / np.sqrt(sizes)[:, None]
    between = null_space((means @ basis).T, _RANK).T @ (means @ values)
    return [between, null_space(np.vstack([means, basis.T]), _RANK).T @ values]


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


def completed(values: np.ndarray, predictors: np.ndarray) -> np.ndarray:
    """Centred samples x genes, with each gap (a 0) predicted from the gene's own predictor.

    A prediction lacks noise, so it would raise the correlations that a 0 lowers. So the residuals
    of the observed values are stretched by as much as the predictions add to the fit.
    """
    seen = values != 0
    predictors = predictors - (predictors * seen).sum(axis=0) / seen.sum(axis=0)
    squares = ((predictors * seen) ** 2).sum(axis=0).clip(1e-12)
    fitted = predictors * ((values * predictors).sum(axis=0) / squares)
    stretch = np.clip((predictors**2).sum(axis=0) / squares, 1, 1 / seen.mean(axis=0))
    return fitted + (values - fitted) * seen * np.sqrt(stretch)
