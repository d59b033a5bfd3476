"""Whether a column of numbers behaves like a table's samples, judged by the first rows.

Samples usually agree on which genes are high and which are low; lengths, coordinates and p-values
do not follow them. Where the samples do not agree either, as after centring, the scale decides.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

_FEWEST_ROWS = 10
# Rank correlations with the other samples' median: the least at which samples agree, and the shares
# of theirs above which a column follows them and below which it is unrelated. Read counts rise with
# gene length, so lengths can fall between the two.
_AGREEING = 0.5
_FOLLOWING = 0.8
_UNRELATED = 0.3
_SPREAD_RATIO = 2.5
_ROUNDING = 1e-3  # what is left of a column that was calculated from the others


@dataclass(frozen=True)
class Resemblance:
    """How one column compares with the samples."""

    samples_agree: bool
    follows: bool
    unrelated: bool
    other_scale: bool
    closest: bool  # nearer the samples' median than any sample is, as their average would be


class Samples:
    """Some columns that are taken for samples, by their positions in the table."""

    def __init__(self, columns: Mapping[int, np.ndarray]) -> None:
        self._table = pd.DataFrame({j: v for j, v in columns.items() if _shows_anything(v)})
        self._agreements = [self._agreement(j, v.to_numpy()) for j, v in self._table.items()]

    def compare(self, position: int, values: np.ndarray) -> Resemblance | None:
        """None if the column or the samples show too little."""
        if len(self._agreements) < 2 or not _shows_anything(values):
            return None
        typical, own = float(np.median(self._agreements)), self._agreement(position, values)
        agree = typical >= _AGREEING
        return Resemblance(
            samples_agree=agree,
            follows=agree and own >= _FOLLOWING * typical,
            unrelated=agree and own < _UNRELATED * typical,
            other_scale=self._has_other_scale(position, values),
            closest=own > max(self._agreements),
        )

    def _agreement(self, position: int, values: np.ndarray) -> float:
        others = self._table.drop(columns=position, errors="ignore").median(axis=1)
        ranks = pd.DataFrame({"own": values, "others": others}).dropna().rank()
        return float(np.nan_to_num(ranks.corr().iloc[0, 1]))

    def _has_other_scale(self, position: int, values: np.ndarray) -> bool:
        others = [_Scale.of(v.to_numpy()) for j, v in self._table.items() if j != position]
        own = _Scale.of(values)
        centres = np.array([each.centre for each in others])
        centre, spread = np.median(centres), np.median([each.spread for each in others])
        usual_offset = np.median(abs(centres - centre))
        return bool(
            abs(own.centre - centre) > max(1, 2 * spread, 6 * usual_offset)
            or not spread / _SPREAD_RATIO <= own.spread <= spread * _SPREAD_RATIO
            or np.mean([each.whole != own.whole for each in others]) > 0.75
            or (own.not_positive == 0 and np.median([each.not_positive for each in others]) > 0.2)
        )


@dataclass(frozen=True)
class _Scale:
    """A column's distribution. The centre and spread are of arcsinh, a logarithm that allows 0."""

    centre: float
    spread: float
    whole: bool
    not_positive: float  # a share

    @classmethod
    def of(cls, values: np.ndarray) -> "_Scale":
        values = values[~np.isnan(values)]
        logs = np.arcsinh(values)
        return cls(logs.mean(), logs.std(), not (values % 1).any(), float(np.mean(values <= 0)))


def is_calculated(values: np.ndarray, others: list[np.ndarray]) -> bool:
    """Whether a column is a weighted sum of others, as the mean of a group of samples is."""
    table = np.column_stack([values, *others])
    table = table[~np.isnan(table).any(axis=1)]
    if not others or len(table) < 2 * table.shape[1] or not table[:, 0].any():
        return False
    # Each row counts alike, or the highest genes would decide.
    table /= np.maximum(abs(table).max(axis=1, keepdims=True), 1)
    left = table[:, 0] - table[:, 1:] @ np.linalg.lstsq(table[:, 1:], table[:, 0])[0]
    return bool(np.median(abs(left)) < _ROUNDING * abs(table[:, 0]).mean())


def _shows_anything(values: np.ndarray) -> bool:
    present = values[~np.isnan(values)]
    return len(present) >= _FEWEST_ROWS and bool(present.any())
