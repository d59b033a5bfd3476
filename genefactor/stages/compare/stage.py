"""The steps of a comparison, in order."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from genefactor.significance import with_fdr
from genefactor.stages.compare.changes import edge_table
from genefactor.stages.compare.options import CompareSettings
from genefactor.stages.compare.overlap import overlap_table
from genefactor.stages.compare.preservation import preservation_table, verdict
from genefactor.stages.runs import AlignedRun, FinishedRun, align
from genefactor.stages.runs.caveats import caveats, measure_notes
from genefactor.stages.runs.profiles import WEAKENED_BELOW, profiles

_FEWEST_SHARED = 5
_DIRECTIONS = (("one", "other"), ("other", "one"))  # the modules' run, and the run that tests them


def compare_runs(
    one: FinishedRun, other: FinishedRun, settings: CompareSettings
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The tables of a comparison by name, and the content of its run.json."""
    shared = align([one, other]).in_at_least(2)
    shared.require(_FEWEST_SHARED, "to compare")
    runs = dict(zip(("one", "other"), shared.runs, strict=True))
    overlap = overlap_table(runs["one"].labels, runs["other"].labels)
    edges = with_fdr(edge_table(shared))
    changed = (edges["fdr"] <= settings.fdr) & (edges["difference"].abs() >= settings.min_change)
    modules = with_fdr(_preservation(runs, settings))
    judged = map(verdict, modules["z_summary"], modules["fdr"] <= settings.fdr, modules["shared"])
    modules.insert(4, "verdict", np.array([word.value for word in judged], object))
    matches = overlap[overlap["fdr"] <= settings.fdr]
    context = [
        _context(runs[own].run.summary, own, test, matches, edges, changed)
        for own, test in _DIRECTIONS
    ]
    modules = modules.join(pd.concat(context, ignore_index=True))
    for name in ("retained", "median_rank"):  # after the columns that programs count on
        modules[name] = modules.pop(name)
    modules["weakened"] = (modules["retained"] < WEAKENED_BELOW).astype(np.int64)
    tables = {
        "preservation": modules,
        "overlap": overlap,
        "changed_edges": edges[changed].reset_index(drop=True),
        "edges": edges,
    }
    matched = (
        f"{len(shared.genes):,} genes, matched by {shared.matched_by}, are in both runs, which "
        f"have {len(one.genes):,} and {len(other.genes):,}. Only they are compared."
    )
    return tables, {
        "settings": asdict(settings),
        "runs": {role: aligned.run.describe() for role, aligned in runs.items()},
        "shared_genes": len(shared.genes),
        "decisions": [matched, *measure_notes(shared)],
        "warnings": caveats(shared),
    }


def _preservation(runs: dict[str, AlignedRun], settings: CompareSettings) -> pd.DataFrame:
    vectors = {
        role: profiles(
            aligned.run.fitted.tiles, aligned.positions, np.random.default_rng(settings.seed)
        )
        for role, aligned in runs.items()
    }
    tables = []
    for own, test in _DIRECTIONS:
        summary, labels = runs[own].run.summary, runs[own].labels
        members = [np.flatnonzero(labels == module) for module in summary["module"]]
        # Each direction starts the stream afresh, so swapping the runs only swaps the rows.
        rng = np.random.default_rng(settings.seed)
        found = preservation_table(
            members, runs[own].signs, vectors[own], vectors[test], settings.permutations, rng
        )
        shared = np.array([len(genes) for genes in members], np.int64)
        table = summary[["module", "size"]].assign(run=own, shared=shared)
        tables.append(table[["run", "module", "size", "shared"]].join(found))
    return pd.concat(tables, ignore_index=True)


def _context(
    summary: pd.DataFrame,
    own: str,
    test: str,
    matches: pd.DataFrame,
    edges: pd.DataFrame,
    changed: pd.Series,
) -> pd.DataFrame:
    """For each module of the run `own`: its best match, its changed edges, its hubs and label."""
    column, summary = f"module_{own}", summary.set_index("module")
    best = matches.sort_values("jaccard", ascending=False, kind="stable").drop_duplicates(column)
    best = best.set_index(column).reindex(summary.index, fill_value=0)
    table = {
        "best_match": best[f"module_{test}"],
        "jaccard": best["jaccard"],
        "edges": edges[column].value_counts().reindex(summary.index, fill_value=0),
        "changed_edges": edges[column][changed].value_counts().reindex(summary.index, fill_value=0),
    }
    return pd.DataFrame(table).join(summary[["hubs", "label"]].astype(object))
