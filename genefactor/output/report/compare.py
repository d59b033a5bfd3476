"""The page of a comparison."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genefactor.output.report.rendering import render
from genefactor.results.comparison import Comparison
from genefactor.results.names import shown_names
from genefactor.stages.compare import MODERATE, STRONG, Verdict
from genefactor.stages.runs.profiles import WEAKENED_BELOW

_EDGES_SHOWN = 200
_GENES_SHOWN = 15
_MODULES_CROSSED = 50


def write_comparison_report(comparison: Comparison, path: Path) -> None:
    """One file that opens offline."""
    info, table = comparison.info, comparison.preservation
    names = {run: about["name"] for run, about in info["runs"].items()}
    directions = []
    for own, test in (("one", "other"), ("other", "one")):
        modules = table[table["run"] == own].sort_values("retained", kind="stable")
        lost = modules["verdict"] == Verdict.NOT_PRESERVED.value
        modules = modules.assign(lost=lost, flagged=lost | (modules["weakened"] == 1))
        directions.append(
            {
                "own": names[own],
                "test": names[test],
                "modules": list(modules.itertuples()),
                "strength": _strength_chart(modules, table),
                "evidence": _evidence_chart(modules, table),
            }
        )
    changed = _with_names(comparison.changed_edges)
    render(
        "compare.html",
        path,
        info=info,
        names=names,
        findings=comparison.findings,
        directions=directions,
        bars=(MODERATE, STRONG),
        weakened_below=WEAKENED_BELOW,
        crossed=_crossed(comparison.overlap),
        changed=len(changed),
        edges=list(changed.head(_EDGES_SHOWN).itertuples()),
        busiest=list(pd.concat([changed["a"], changed["b"]]).value_counts()[:_GENES_SHOWN].items()),
    )


def _strength_chart(modules: pd.DataFrame, both: pd.DataFrame) -> dict[str, Any]:
    """The share retained against the module's own mean correlation, as shares of the axes."""
    modules, both = (table.dropna(subset="retained") for table in (modules, both))
    across = partial(_share, limits=np.r_[both["own_mean_r"], 0.2, 0.4])
    up = partial(_share, limits=np.r_[both["retained"], 0, 1])
    points = modules.assign(
        x=across(modules["own_mean_r"]), y=up(modules["retained"]), flagged=modules["weakened"]
    )
    step = 0.25 if (both["retained"] < 2).all() else 1
    return {
        "points": list(points.itertuples()),
        "x_ticks": _ticks(np.linspace(0, 1, 11), across, "{:.1f}"),
        "y_ticks": _ticks(np.arange(-1, 10, step), up, "{:z.0%}"),
        "markers": [up(WEAKENED_BELOW)],
    }


def _evidence_chart(modules: pd.DataFrame, both: pd.DataFrame) -> dict[str, Any]:
    """Zsummary against size, as shares of the axes, which both directions have in common."""
    modules, both = (table.dropna(subset="z_summary") for table in (modules, both))

    def across(sizes: Any) -> np.ndarray:
        return _share(np.log(sizes), np.log([*both["shared"], 20, 100]))

    def up(z: Any) -> np.ndarray:  # linear near 0, logarithmic beyond
        return _share(np.arcsinh(np.divide(z, 5)), np.arcsinh(np.r_[both["z_summary"], 0, 20] / 5))

    points = modules.assign(
        x=across(modules["shared"]), y=up(modules["z_summary"]), flagged=modules["lost"]
    )
    return {
        "points": list(points.itertuples()),
        "x_ticks": _ticks([5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000], across, "{:,}"),
        "y_ticks": _ticks([-10, -5, 0, MODERATE, 5, STRONG, 20, 50, 100, 200], up, "{}"),
        "markers": [up(MODERATE), up(STRONG)],
    }


def _share(values: Any, limits: np.ndarray) -> np.ndarray:
    """How far along an axis that covers `limits`, with a margin at each end."""
    return 0.05 + 0.9 * (values - limits.min()) / np.ptp(limits)


def _ticks(
    values: Iterable[float], scale: Callable[..., Any], form: str
) -> list[tuple[str, float]]:
    shown = (value for value in values if 0 <= scale(value) <= 1)
    return [(form.format(value).replace("-", "−"), scale(value)) for value in shown]


def _crossed(overlap: pd.DataFrame) -> dict[str, Any]:
    """The largest modules' overlaps, with the columns ordered to bring matches to the diagonal."""
    shown = overlap[overlap[["module_one", "module_other"]].max(axis=1) <= _MODULES_CROSSED]
    best = shown.sort_values("jaccard", ascending=False).drop_duplicates("module_other")
    return {
        "rows": sorted(set(shown["module_one"])),
        "columns": best.sort_values("module_one", kind="stable")["module_other"].tolist(),
        "cells": {(row.module_one, row.module_other): row for row in shown.itertuples()},
        "cut_at": _MODULES_CROSSED if len(shown) < len(overlap) else None,
    }


def _with_names(edges: pd.DataFrame) -> pd.DataFrame:
    def names(end: str) -> pd.Series:
        columns = {f"gene_{end}": "gene", f"symbol_{end}": "symbol"}
        return shown_names(edges.rename(columns=columns))

    return edges.assign(a=names("a"), b=names("b"))
