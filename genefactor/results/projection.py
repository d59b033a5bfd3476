"""The scores of gene sets in new samples."""

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, counted, warn
from genefactor.gene_sets import GeneSets, has_enough_genes
from genefactor.posterior.new_samples import NewSamples

_GOOD_COVERAGE = 0.9
_FEWEST_TO_STANDARDISE = 10
_FAR = np.array([1, 0.5])  # `_shifts`, in fitted standard deviations
_BEYOND = 1.5
_WIDE = 3


def project(
    sets: GeneSets, scoring: sparse.csc_array, new: NewSamples, input_order: np.ndarray
) -> pd.DataFrame:
    """See `Results.project`. Complete expression times `scoring` gives the scores."""
    present = new.present[input_order]
    found, reduced = present @ sets.members, sparse.csc_array(scoring * present[:, None])
    scored = has_enough_genes(found, sets.sizes)
    # How much of a set's signal reaches its score, through all its genes and through those present.
    whole, seen = ((sets.weights * part).sum(axis=0) for part in (scoring, reduced))
    rescaling = np.divide(whole, seen, out=np.full(len(sets), np.nan), where=scored & (seen > 0))
    own = _own_scale(new)

    def scores(rows: np.ndarray) -> np.ndarray:
        rows = np.where(rows == 0, 0, (rows - own[0]) / own[1]) if own else rows  # 0 is a gap
        return (rows[:, input_order] @ reduced * rescaling).astype(np.float32)

    table = pd.DataFrame(np.concatenate(list(map(scores, new.blocks()))), new.samples, sets.names)
    coverage = found / sets.sizes
    table.attrs["coverage"] = dict(zip(sets.names, coverage.tolist(), strict=True))
    table.attrs["standardized"] = bool(own)
    if (coverage < _GOOD_COVERAGE).any():
        warn(
            f"The new samples have {found.sum() / sets.sizes.sum():.0%} of the {sets.kind}s' "
            f"genes, and {coverage.min():.0%} of {sets.names[coverage.argmin()]}'s."
            + f" No score is given for {counted((~scored).sum(), sets.kind)} with too few."
            * (not scored.all())
        )
    return table


def _own_scale(new: NewSamples) -> tuple[np.ndarray, np.ndarray] | None:
    """Each gene's mean and standard deviation in the new samples, if they lie far off."""
    count, total, squares = sums = np.zeros((3, len(new.present)))
    for rows in new.blocks():
        sums += [
            part.sum(axis=0, dtype=float) for part in (rows != 0, rows, rows.astype(float) ** 2)
        ]
    mean = total / count.clip(1)
    spread = np.sqrt(np.maximum(squares - total * mean, 0) / (count - 1).clip(1))
    n, shifts = len(new.samples), _shifts(mean[new.present])
    # The mean of a few samples may lie as far out as a single fitted sample does.
    usual = _BEYOND * _shifts(new.fitted_values()).max(axis=1)
    shift, width = shifts[0], np.median(spread[new.present])
    if (shifts < np.clip(usual, _FAR, _FAR + 2 / n**0.5)).all() and width < _WIDE:
        return None
    text = (
        f"{new.source_name} lies far outside the fitted samples, as data from another "
        f"platform do: the typical gene's mean is {shift:.1f} of its standard deviations away"
        + f", and its spread is {width:.1f} times as wide"
        * bool(width >= _WIDE)
    )
    if n < _FEWEST_TO_STANDARDISE:
        raise InputError(
            f"{text}. Such samples are standardised among themselves, and {n} are too few. Give "
            f"{_FEWEST_TO_STANDARDISE} or more together, or normalise them like the fitted ones."
        )
    warn(
        f"{text}. So its genes were standardised among its own {n:,} samples: the scores compare "
        "these with each other, not with the fitted samples."
    )
    return mean, np.where(spread > 1e-6, spread, np.inf)


def _shifts(values: np.ndarray) -> np.ndarray:
    """How far the typical gene lies from 0, and how far all genes lie to one side."""
    return np.array([np.median(abs(values), axis=-1), abs(np.median(values, axis=-1))])
