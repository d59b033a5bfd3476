"""The page of a comparison."""

from pathlib import Path
from typing import Any

import pandas as pd

from genefactor.gene_sets import shown_names
from genefactor.output.report.rendering import render
from genefactor.results.comparison import Comparison
from genefactor.stages.compare.preservation import MODERATE, STRONG, Verdict
from genefactor.stages.runs.profiles import WEAKENED_BELOW

_EDGES_SHOWN = 200
_GENES_SHOWN = 15
_MODULES_CROSSED = 50


def write_comparison_report(comparison: Comparison, path: Path) -> None:
    """One file that opens offline."""
    info, table = comparison.info, comparison.preservation
    names = {run: about["name"] for run, about in info["runs"].items()}
    changed = _with_names(comparison.changed_edges)
    tables = {
        "overlap": comparison.overlap,
        "changed_edges": comparison.changed_edges.head(_EDGES_SHOWN),
    }
    directions = []
    for own, test in (("one", "other"), ("other", "one")):
        modules = table[table["run"] == own].sort_values("retained", kind="stable")
        tables[f"preservation_{own}"] = modules
        lost = modules["verdict"] == Verdict.NOT_PRESERVED.value
        rows = list(
            modules.assign(lost=lost, flagged=lost | (modules["weakened"] == 1)).itertuples()
        )
        directions.append({"key": own, "own": names[own], "test": names[test], "modules": rows})
    limits = {"weakened": WEAKENED_BELOW, "moderate": MODERATE, "strong": STRONG}
    render(
        "compare.html",
        path,
        {"tables": tables, "names": names, "limits": limits, "lost": Verdict.NOT_PRESERVED.value},
        info=info,
        names=names,
        findings=comparison.findings,
        directions=directions,
        limits=limits,
        crossed=_crossed(comparison.overlap),
        changed=len(changed),
        edges=list(changed.head(_EDGES_SHOWN).itertuples()),
        busiest=list(pd.concat([changed["a"], changed["b"]]).value_counts()[:_GENES_SHOWN].items()),
    )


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
