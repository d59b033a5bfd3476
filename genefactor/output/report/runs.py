"""The pages of several runs: a comparison, a consensus, and the index of `run --by`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from genefactor.gene_sets import shown_names
from genefactor.output.report import sets
from genefactor.output.report.rendering import render
from genefactor.output.report.sets import packed_neighbors
from genefactor.output.report.traits import design_of, design_sentence
from genefactor.results.runs import Comparison, Consensus
from genefactor.significance import SIGNIFICANT
from genefactor.stages.compare.statistics import MODERATE, STRONG, Verdict
from genefactor.stages.runs import WEAKENED_BELOW, Sharing
from genefactor.store.layout import REPORT

_EDGES_SHOWN = 200
_GENES_SHOWN = 15
_MODULES_CROSSED = 50
_TESTS_SHOWN = 100
_QUESTION = ["module", "trait", "level", "reference", "test"]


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


def write_consensus_report(consensus: Consensus, path: Path) -> None:
    """One file that opens offline."""
    specific = consensus.specific.sort_values("most_retained", kind="stable")
    unshared = specific[specific["status"].isin([Sharing.SPECIFIC.value, Sharing.PARTLY.value])]
    questions, tests = _significant_questions(consensus.traits)
    strength = consensus.module_strength
    across = strength.pivot(index="module", columns="run", values="mean_r").add_prefix("mean_r ")
    tables = {
        "modules": consensus.summary.join(across, on="module"),
        "traits": tests,
        "specific": unshared,
    }
    render(
        "consensus.html",
        path,
        _genes_and_modules(consensus) | {"strength": strength, "tables": tables},
        info=consensus.info,
        runs=_runs(consensus, path.parent),
        names=list(consensus.runs),
        findings=consensus.findings,
        modules=list(consensus.summary.itertuples()),
        strength={(row.module, row.run): row for row in strength.itertuples()},
        tested=not consensus.traits.empty,
        tests=questions[:_TESTS_SHOWN],
        all_tests=len(questions),
        unshared=list(unshared.itertuples()),
    )


def _genes_and_modules(consensus: Consensus) -> dict[str, Any]:
    """What the panel and the search need, as for a run."""
    genes, edges = consensus.modules, consensus.edges
    a, b = (pd.Index(genes["gene"]).get_indexer(edges[end]) for end in ("gene_a", "gene_b"))
    members = sets.member_table(next(iter(consensus.gene_sets.values())), genes)
    members["weight"] = genes["membership"].to_numpy()[members["row"]]
    modules = {
        "summary": consensus.summary,
        "members": members,
        "networks": sets.hub_correlations(
            members, sets.correlation_matrix(edges, (a, b), len(genes))
        ),
        **sets.term_tables(consensus.enrichment, "module"),
    }
    return {
        "genes": genes,
        "dropped": [],
        "significant": SIGNIFICANT,
        "neighbors": packed_neighbors(edges, (a, b), len(genes)),
        "views": {"module": modules} if len(members) else {},
        "measure": "correlation, pooled over the runs",
        "enriched": not consensus.enrichment.empty,
    }


def _runs(consensus: Consensus, folder: Path) -> dict[str, dict[str, Any]]:
    """The way from the page to each run's own, how many warnings are there, and its design."""
    return {
        name: {
            "link": Path(os.path.relpath(run.path / REPORT, folder)).as_posix(),
            "warnings": len(run.warnings),
            "design": design_sentence(run, design_of(run)),
        }
        for name, run in consensus.runs.items()
    }


def _significant_questions(traits: pd.DataFrame) -> tuple[list[dict[str, Any]], pd.DataFrame]:
    """The tests that any run finds significant, the most replicated first, and all their rows.

    Effects against different reference levels cannot be compared, so they are separate questions.
    """
    two_levels = traits["test"].eq("t-test").groupby([traits["run"], traits["trait"]])
    traits = traits[~(two_levels.transform("any") & traits["test"].eq("contrast"))]  # a repeat
    groups = traits.assign(found=traits["fdr"] <= SIGNIFICANT).groupby(_QUESTION, dropna=False)
    order = groups.agg(found=("found", "sum"), p_value=("p_value", "min")).query("found > 0")
    order = order.sort_values(["found", "p_value"], ascending=[False, True]).reset_index()
    rows = order[_QUESTION].merge(traits, on=_QUESTION)[traits.columns]
    by_run: dict[tuple[Any, ...], dict[str, Any]] = {}
    for row in rows.itertuples():
        by_run.setdefault(tuple(getattr(row, name) for name in _QUESTION), {})[row.run] = row
    questions = [
        dict(zip(_QUESTION, key, strict=True)) | {"found": found, "runs": runs}
        for (key, runs), found in zip(by_run.items(), order["found"], strict=True)
    ]
    return questions, rows


def write_levels_report(
    by: str, levels: pd.DataFrame, consensus: Consensus, warnings: Sequence[str], path: Path
) -> None:
    """`levels` is runs.tsv, and `warnings` concern the choice of levels."""
    runs = consensus.runs
    counts = {
        name: [len(run.modules), len(run.summary), len(run.warnings)] for name, run in runs.items()
    }
    found = pd.DataFrame.from_dict(counts, "index", columns=["genes", "modules", "warnings"])
    table = levels.join(found.astype("Int64"), on="level")
    render(
        "levels.html",
        path,
        {"tables": {"runs": table}},
        by=by,
        levels=list(table.itertuples()),
        findings=consensus.findings,
        warnings=warnings,
        report=REPORT,
    )
