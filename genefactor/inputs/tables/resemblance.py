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
_MANY = 0.2  # of a sample's values


@dataclass(frozen=True)
class Resemblance:
    """How one column compares with the samples."""

    samples_agree: bool
    follows: bool
    unrelated: bool
    other_kind: bool  # whole numbers among fractions or the reverse, or alone in being positive
    other_scale: bool  # that, or another centre or spread
    central: bool  # far nearer the samples' median than any sample is, as their average would be


class Samples:
    """Some columns that are taken for samples, by their positions in the table."""

    def __init__(self, columns: Mapping[int, np.ndarray]) -> None:
        self._table = pd.DataFrame({j: v for j, v in columns.items() if _shows_anything(v)})
        self._agreements = [self._agreement(j, columns[j]) for j in self._table]
        self._scales = pd.DataFrame([_scale(columns[j]) for j in self._table])

    def compare(self, position: int, values: np.ndarray) -> Resemblance | None:
        """None if the column or the samples show too little."""
        if len(self._agreements) < 2 or not _shows_anything(values):
            return None
        typical, agreement = float(np.median(self._agreements)), self._agreement(position, values)
        agree = typical >= _AGREEING
        own, usual = _scale(values), self._scales.median()
        # Among log ratios, the controls follow nothing and hardly vary.
        are_ratios = usual["negative"] > _MANY
        other_kind = abs(self._scales["whole"].mean() - own["whole"]) > 0.75 or (
            own["not positive"] == 0 and usual["not positive"] > _MANY
        )
        usual_offset = (self._scales["centre"] - usual["centre"]).abs().median()
        other_scale = (
            abs(own["centre"] - usual["centre"]) > max(1, 2 * usual["spread"], 6 * usual_offset)
            or own["spread"] > usual["spread"] * _SPREAD_RATIO
            or (own["spread"] < usual["spread"] / _SPREAD_RATIO and not are_ratios)
        )
        return Resemblance(
            samples_agree=agree,
            follows=agree and agreement >= _FOLLOWING * typical,
            unrelated=agree and agreement < _UNRELATED * typical and not are_ratios,
            other_kind=other_kind,
            other_scale=other_kind or other_scale,
            central=1 - agreement < (1 - max(self._agreements)) * 0.7,
        )

    def _agreement(self, position: int, values: np.ndarray) -> float:
        others = self._table.drop(columns=position, errors="ignore").median(axis=1)
        ranks = pd.DataFrame({"own": values, "others": others}).dropna().rank()
        return float(np.nan_to_num(ranks.corr().iloc[0, 1]))


def is_calculated(values: np.ndarray, samples: list[np.ndarray]) -> bool:
    """Whether a column is a weighted sum of samples, as the mean of a group is."""
    table = np.column_stack([values, *samples])
    table = table[~np.isnan(table).any(axis=1)]
    if len(samples) < 2 or len(table) < 2 * table.shape[1]:
        return False
    # Each row counts alike, or the highest genes would decide.
    table /= np.maximum(abs(table[:, 1:]).max(axis=1, keepdims=True), 1)
    # Rounding leaves a little of it, but far less than the other samples leave of a real one.
    return bool(_unexplained(table) + 1e-9 < _unexplained(table[:, 1:]) / 20)


def _unexplained(table: np.ndarray) -> float:
    """The share of the first column that least squares on the others leaves."""
    first, others = table[:, 0], table[:, 1:]
    left = first - others @ np.linalg.lstsq(others, first)[0]
    return float(abs(left).mean() / abs(first).mean()) if first.any() else 1


def _scale(values: np.ndarray) -> dict[str, float]:
    """A column's distribution. The centre and spread are of arcsinh, a logarithm that allows 0."""
    values = values[~np.isnan(values)]
    logs = np.arcsinh(values)
    return {
        "centre": logs.mean(),
        "spread": logs.std(),
        "whole": float(not (values % 1).any()),
        "negative": np.mean(values < 0),
        "not positive": np.mean(values <= 0),
    }


def _shows_anything(values: np.ndarray) -> bool:
    present = values[~np.isnan(values)]
    return len(present) >= _FEWEST_ROWS and bool(present.any())
