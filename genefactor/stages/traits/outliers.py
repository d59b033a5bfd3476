"""Warn about modules that exist because of one sample, or two or three."""

from __future__ import annotations

import shlex

import numpy as np
import pandas as pd
from scipy import special

from genefactor.errors import examples

MOST_OUTLIERS = 3
SAMPLES_PER_OUTLIER = 20  # in a smaller study, two or three samples are a treatment group
FALSE_ALARM = 0.01
MOST_WARNINGS = 5


def outlier_warnings(eigengenes: pd.DataFrame, spare: int) -> list[str]:
    """One warning for each sample, or small set of samples, that holds most of a module's variance.

    A run could lose `spare` samples and still have enough.
    """
    by_outliers: dict[tuple[int, ...], list[tuple[object, float]]] = {}
    for module, scores in eigengenes.items():
        if found := _outliers(scores.to_numpy(np.float64), eigengenes.size):
            by_outliers.setdefault(found[0], []).append((module, found[1]))

    ranked = sorted(by_outliers.items(), key=lambda item: -len(item[1]))
    warnings = []
    for rows, modules in ranked[:MOST_WARNINGS]:
        names = [str(eigengenes.index[row]) for row in rows]
        who = "Sample {} is an outlier: it holds" if len(rows) == 1 else "Samples {} hold"
        exclude = " ".join(f"--exclude {shlex.quote(name)}" for name in names)
        options = f"{exclude}, or --normalize rank" if len(rows) <= spare else "--normalize rank"
        warnings.append(
            f"{who.format(', '.join(map(repr, names)))} "
            f"{percent_range([share for _, share in modules])} of the variance of "
            f"{list_modules([module for module, _ in modules])}. "
            f"Check {'it' if len(rows) == 1 else 'them'}, then use {options}."
        )
    if others := [eigengenes.index[row] for rows, _ in ranked[MOST_WARNINGS:] for row in rows]:
        warnings.append(
            f"More outlying samples dominate modules: {examples(dict.fromkeys(others), 10)}. "
            "The data have heavy tails: check that they are logged, or use --normalize rank."
        )
    return warnings


def list_modules(modules: list[object], most: int = 8) -> str:
    """Such as "modules 2, 5 and 3 more"."""
    shown = ", ".join(str(module) for module in modules[:most])
    rest = f" and {len(modules) - most} more" if len(modules) > most else ""
    return f"module{'s' if len(modules) > 1 else ''} {shown}{rest}"


def percent_range(shares: list[float]) -> str:
    """Such as "32% to 74%", or "32%" if the ends agree."""
    return " to ".join(dict.fromkeys(f"{share:.0%}" for share in (min(shares), max(shares))))


def _outliers(scores: np.ndarray, comparisons: int) -> tuple[tuple[int, ...], float] | None:
    """The fewest samples, k, that hold over k / (k + 1) of the variance, and their share."""
    squares = (scores - scores.mean()) ** 2
    if MOST_OUTLIERS * squares.max() <= squares.sum() / 2:  # spares most modules the sorting
        return None
    farthest = np.argsort(-squares)
    for count in range(1, int(np.clip(len(scores) // SAMPLES_PER_OUTLIER, 1, MOST_OUTLIERS)) + 1):
        rows = farthest[:count]
        share = squares[rows].sum() / squares.sum()
        if share <= count / (count + 1):
            continue
        # Among few samples one often holds half by chance, so each must also pass Grubbs' test.
        rest = scores[farthest[count:]]
        limit = -special.stdtrit(len(rest) - 1, FALSE_ALARM / 2 / comparisons)
        spread = rest.std(ddof=1) * np.sqrt(1 + 1 / len(rest))
        if (np.abs(scores[rows] - rest.mean()) > limit * spread).all():
            return tuple(sorted(rows.tolist())), float(share)
    return None
