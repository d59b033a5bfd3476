"""Finding the column that says which samples come from one subject."""

import math
import re
import shlex
from collections.abc import Callable, Iterable
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from genefactor.errors import InputError
from genefactor.inputs.samples.types import Variable, meaning

Values = Callable[[np.ndarray], np.ndarray]  # from ascending rows to those samples x some genes

_LEAST_KNOWN = 0.9
_FEWEST_REPEATS = 1.25  # samples for each subject, where the name does not say what they are
_MOST_ROWS = 4000
_AXES = 10
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d|\d\d?[-/. ]\w{1,3}[-/. ]\d\d|(19|20)\d\d[01]\d[0-3]\d$")


def find_subject(
    variables: Iterable[Variable], values: Values | None = None, *, single_cell: bool = False
) -> Variable | None:
    """The column of subjects, as levels. Raises if two unrelated columns compete.

    A name such as `patient` or `donor` is enough. Any other column must group the samples as
    subjects do, and its samples must be alike in `values`, which are read only then.
    """
    variables = [variable for variable in variables if variable.varies]
    groups = [found for found in map(_as_groups, variables) if found]
    # In bulk data, a `sample` that repeats is as often a condition.
    for sense in ("subject", "specimen") if single_cell else ("subject",):
        named = [g for g in groups if meaning(g.name) == sense and _are_names(g)]
        if named:  # donors before their biopsies
            return _unrivalled(sorted(named, key=lambda column: len(column.levels)))
    likely = [(g, trait) for g in groups if (trait := _witness(g, variables, single_cell))]
    if not likely or values is None:
        return None
    n = len(variables[0].values)
    rows = np.sort(np.random.default_rng(0).permutation(n)[:_MOST_ROWS])
    block = np.nan_to_num(np.asarray(values(rows), np.float64))
    axes, lengths, _ = np.linalg.svd(block - block.mean(axis=0), full_matrices=False)
    noise = 1.43 * (1 + min(block.shape) / max(block.shape)) * np.median(lengths)  # Gavish, Donoho
    axes = axes[:, : np.clip((lengths > noise).sum(), 3, _AXES)]
    alike = [g for g, trait in likely if _are_alike(g, trait, rows, axes, single_cell)]
    alike.sort(
        key=lambda g: (is_treatment(g, single_cell), -len(g.levels), meaning(g.name) != "id")
    )
    rivals = [g for g in alike[1:] if not is_treatment(g, single_cell)]
    return _unrivalled([alike[0], *rivals]) if alike else None


def is_treatment(groups: Variable, single_cell: bool) -> bool:
    """Whether groups of replicates are of interest themselves, as strains and conditions are."""
    sense = meaning(groups.name)
    if sense in ("subject", "specimen") or groups.name.lower().endswith(("id", "name")):
        return False
    if single_cell:  # each donor's cells are usually one library, lane or batch
        return sense == "group" or (sense != "batch" and not _are_numbered(groups))
    is_lopsided = groups.counts.max() > max(20, 3 * np.median(groups.counts))  # as studies are
    return sense in ("group", "batch") or bool(is_lopsided) or not _are_numbered(groups)


def _needs_strong_evidence(groups: Variable, single_cell: bool) -> bool:
    """Subjects are about equally sampled; the kinds of a tumour are not."""
    is_uneven = groups.counts.max() > 2 * groups.counts.min() and not single_cell
    return is_treatment(groups, single_cell) and (is_uneven or bool(meaning(groups.name)))


def _are_numbered(groups: Variable) -> bool:
    return all(len(level) == 1 or re.search(r"\d", level) for level in groups.levels)


def within_share(variable: Variable, groups: Variable) -> float:
    """The share of a variable's variance that lies within groups: 0 if each has one value."""
    rows = variable.observed & groups.observed
    values, codes = variable.values[rows], pd.factorize(groups.values[rows])[0]
    sizes = np.bincount(codes)
    if not len(values) or not np.ptp(values):
        return 0.0
    if variable.levels:
        cells, counts = np.unique(values * len(sizes) + codes, return_counts=True)
        within = len(values) - (counts**2 / sizes[(cells % len(sizes)).astype(np.intp)]).sum()
        total = len(values) - (np.bincount(values.astype(np.intp)) ** 2).sum() / len(values)
    else:
        within = ((values - (np.bincount(codes, values) / sizes)[codes]) ** 2).sum()
        total = len(values) * values.var()
    return float(within / total) if within > 1e-9 * total else 0.0


def are_dates(variable: Variable) -> bool:
    """Whether every level is written as a date."""
    return bool(variable.levels) and all(map(_DATE.match, variable.levels))


def _as_groups(variable: Variable) -> Variable | None:
    """The column as levels, if some repeat and it holds no measurements, dates or types of cell."""
    sense = meaning(variable.name)
    if sense in ("amount", "quality", "cluster") or not variable.is_whole or variable.is_declared:
        return None
    known = variable.observed.sum()
    if known < (0.5 if sense == "subject" else _LEAST_KNOWN) * len(variable.values):
        return None
    groups = variable.grouped()
    return groups if len(groups.levels) < known and not are_dates(groups) else None


def _are_names(groups: Variable) -> bool:
    """Not `patient` with yes and no, or `sample` with tumour and normal."""
    is_flag = set(groups.levels) in ({"0", "1"}, {"Y", "N"})
    return len(groups.levels) > 3 or (_are_numbered(groups) and not is_flag)


def _unrivalled(ranked: list[Variable]) -> Variable:
    first = ranked[0]
    for other in ranked[1:]:
        if min(within_share(first, other), within_share(other, first)) > 0.2:
            raise InputError(
                f"Both {first.name!r} and {other.name!r} look like the samples' subjects, and "
                f"neither lies within the other.\nGive --subject {shlex.quote(first.name)} or "
                f"--subject {shlex.quote(other.name)}, or --subject none if the samples are "
                "independent."
            )
    return first


def _witness(groups: Variable, variables: list[Variable], single_cell: bool) -> Variable | None:
    """The simplest trait that is constant within the groups, or else is balanced across them."""
    count, known = len(groups.levels), int(groups.observed.sum())
    fewest = 12 if _needs_strong_evidence(groups, single_cell) else 4 if single_cell else 6
    if count < fewest or known < _FEWEST_REPEATS * count or (single_cell and count > known / 20):
        return None
    traits = [v for v in variables if v.name != groups.name and len(v.levels) < count]
    shares = [(t, within_share(t, groups)) for t in traits if meaning(t.name) != "cluster"]
    shares = [(t, share) for t, share in shares if t.observed.mean() > 0.5]
    constant = [t for t, share in shares if share <= (0.1 if t.levels else 0)]
    constant.sort(key=lambda t: len(t.levels) or count)
    factors = [t.grouped() for t in constant if t.levels or t.is_stepped][:8]
    for crossed in (*combinations(factors, 2), *combinations(factors, 3)):
        cells = len(np.unique(np.nan_to_num([t.values for t in crossed]), axis=1).T)
        is_factorial = cells == count == math.prod(len(t.levels) for t in crossed)
        if is_factorial and meaning(groups.name) != "id":  # each group is a treatment
            return None
    if constant:
        return constant[0]
    for trait, share in shares:
        # A trait given at random would differ more between the groups, 99 times in 100.
        is_balanced = special.betainc((count - 1) / 2, (known - count) / 2, abs(1 - share)) < 0.01
        if (bool(trait.levels) if single_cell else is_balanced) and meaning(groups.name) != "group":
            return trait
    return None


def _are_alike(
    groups: Variable, trait: Variable, rows: np.ndarray, axes: np.ndarray, single_cell: bool
) -> bool:
    """Whether a group's samples are correlated, beyond the trait, along half of the axes."""
    known = (groups.observed & trait.observed)[rows]
    codes, by = pd.factorize(groups.values[rows][known])[0], trait.values[rows][known]
    sizes, scores = np.bincount(codes), pd.DataFrame(axes[known] - axes[known].mean(axis=0))
    if not 2 < len(sizes) < len(codes):
        return False
    if trait.levels:
        scores -= scores.groupby(by).transform("mean")
    else:
        scores -= np.outer(
            by - by.mean(), (by - by.mean()) @ scores / max(by.var() * len(by), 1e-30)
        )
    share = ((scores.groupby(codes).sum().T ** 2 / sizes).T.sum() / (scores**2).sum()).to_numpy()
    df, left = len(sizes) - 1, len(codes) - len(sizes)
    correlation = 1 - (1 - share) * (df + left) / left
    is_clear = special.betainc(left / 2, df / 2, (1 - share).clip(0, 1)) < 0.01
    if single_cell and (correlation > 0.5).any():  # types of cell have axes of their own
        return False
    if _needs_strong_evidence(groups, single_cell):
        is_large = correlation >= 0.5
    else:  # or enough to quarter the effective number of samples
        is_large = (correlation >= 0.2) | (correlation * (sizes.mean() - 1) >= 3)
    return bool(2 * (is_clear & is_large).sum() >= max(min(df - 1, axes.shape[1]), 3))
