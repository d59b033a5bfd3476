"""The pages of several runs: a comparison, a consensus, and the index of `run --by`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from genefactor.gene_sets import KINDS, SetKind, shown_names, table_name
from genefactor.output.content import design_sentence
from genefactor.output.report import rendering
from genefactor.output.report.rendering import render
from genefactor.results.leading import with_instability
from genefactor.results.record import shareable
from genefactor.results.runs import Comparison, Consensus, level_of
from genefactor.significance import SIGNIFICANT
from genefactor.stages.compare.statistics import MODERATE, STRONG, Verdict
from genefactor.stages.runs import LOST_BELOW, WEAKENED_BELOW, Sharing
from genefactor.stages.traits.stage import stored_traits
from genefactor.store.layout import REPORT

_EDGES_SHOWN = 200
_GENES_SHOWN = 15
_SETS_CROSSED = 50
_TESTS_SHOWN = 100
_QUESTION = ["module", "trait", "level", "reference", "test"]
_LIMITS = {"weakened": WEAKENED_BELOW, "lost": LOST_BELOW, "moderate": MODERATE, "strong": STRONG}


def write_comparison_report(comparison: Comparison, path: Path) -> None:
    """One file that opens offline."""
    info, changed = shareable(comparison.info), comparison.changed_edges
    changed = changed.assign(a=_end_names(changed, "a"), b=_end_names(changed, "b"))
    names = {run: about["name"] for run, about in info["runs"].items()}
    runs = {run: about | {"cautions": {}} for run, about in info["runs"].items()}
    tables = {"changed edges": _named(comparison.changed_edges[:_EDGES_SHOWN], names)}
    kinds, charted = {}, {}
    for kind in KINDS:
        table, directions = getattr(comparison, table_name(kind, "preservation")), []
        for own, test in (("one", "other"), ("other", "one")):
            rows = table[table["run"] == own].sort_values("retained", kind="stable")
            if len(rows):
                name = f"{kind}s of {names[own]} in {names[test]}"
                tables[name] = _named(rows, names)
                is_lost = rows["verdict"] == Verdict.NOT_PRESERVED
                rows = with_instability(rows).assign(set=rows[kind], lost=is_lost)
                runs[own]["cautions"][kind] = dict(zip(rows[kind], rows["caution"], strict=True))
                about = {"name": name, "own": runs[own], "test": runs[test]}
                directions.append(about | {"rows": list(rows.itertuples())})
        if directions:
            overlap = getattr(comparison, table_name(kind, "overlap"))
            tables[f"overlap of {kind}s"] = _named(overlap, names)
            charted[kind] = [each["name"] for each in directions]
            kinds[kind] = {"directions": directions, "crossed": _crossed(overlap, kind)}
    render(
        "compare.html",
        path,
        {"tables": tables, "kinds": charted, "limits": _LIMITS, "lost": Verdict.NOT_PRESERVED},
        info=info,
        names=names,
        runs=runs,
        findings=comparison.findings,
        kinds=kinds,
        limits=_LIMITS,
        changed=len(changed),
        edges=list(changed.head(_EDGES_SHOWN).itertuples()),
        busiest=list(pd.concat([changed["a"], changed["b"]]).value_counts()[:_GENES_SHOWN].items()),
    )


def _named(table: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    """With the runs' names in place of `one` and `other`: a saved table has no run.json."""
    ends = {column: column.rpartition("_") for column in table}
    columns = {c: f"{stem}_{names[end]}" for c, (stem, _, end) in ends.items() if end in names}
    roles = table.filter(["run", "edge_in"]).astype(object).replace(names)
    return table.assign(**roles).rename(columns=columns)


def _crossed(overlap: pd.DataFrame, kind: SetKind) -> dict[str, Any]:
    """The first sets' overlaps, with the columns ordered to bring matches to the diagonal."""
    overlap = overlap.rename(columns={f"{kind}_one": "one", f"{kind}_other": "other"})
    shown = overlap[overlap[["one", "other"]].max(axis=1) <= _SETS_CROSSED]
    best = shown.sort_values("jaccard", ascending=False).drop_duplicates("other")
    return {
        "rows": sorted(set(shown["one"])),
        "columns": best.sort_values("one", kind="stable")["other"].tolist(),
        "cells": {(row.one, row.other): row for row in shown.itertuples()},
        "cut_at": _SETS_CROSSED if len(shown) < len(overlap) else None,
    }


def _end_names(edges: pd.DataFrame, end: str) -> pd.Series:
    return shown_names(edges.rename(columns={f"gene_{end}": "gene", f"symbol_{end}": "symbol"}))


def write_consensus_report(consensus: Consensus, path: Path) -> None:
    """One file that opens offline."""
    designs = [stored_traits(run.run).design for run in consensus.runs.values()]
    private = {name for design in designs for name in design.private}
    info, first = shareable(consensus.info, private), next(iter(consensus.runs.values()))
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
        info=info,
        limits=_LIMITS,
        runs={
            about["name"]: about
            | {
                "warnings": len(run.warnings),
                "design": design_sentence(shareable(run.info, private), design),
            }
            for about, run, design in zip(
                info["runs"], consensus.runs.values(), designs, strict=True
            )
        },
        names=list(consensus.runs),
        has_index=path.resolve().is_relative_to(first.path.resolve().parents[1] / "consensus")
        and level_of(first),
        findings=consensus.findings,
        modules=list(consensus.summary.itertuples()),
        strength={(row.module, row.run): row for row in strength.itertuples()},
        tested=not consensus.traits.empty,
        tests=questions[:_TESTS_SHOWN],
        all_tests=len(questions),
        unshared=list(with_instability(unshared).itertuples()),
    )


def _genes_and_modules(consensus: Consensus) -> dict[str, Any]:
    """What the panel and the search need, as for a run."""
    genes, edges = consensus.modules, consensus.edges
    a, b = (pd.Index(genes["gene"]).get_indexer(edges[end]) for end in ("gene_a", "gene_b"))
    members = rendering.member_table(next(iter(consensus.gene_sets.values())), genes)
    members["weight"] = genes["membership"].to_numpy()[members["row"]]
    matrix, views = rendering.correlation_matrix(edges, (a, b), len(genes)), {}
    if len(members):
        views["module"] = rendering.set_data(
            consensus.summary, members, matrix, consensus.enrichment
        )
    runs = consensus.runs
    positions = pd.concat(run.positions for run in runs.values())
    positions = positions[~positions.index.duplicated()].reindex(genes["gene"])
    positions = positions.fillna({"chromosome": "", "band": ""})
    dropped = pd.concat(
        run.dropped_genes.assign(reason=run.dropped_genes["reason"].astype(str) + f", in {name}")
        for name, run in runs.items()
    )
    dropped = dropped[~dropped["gene"].isin(genes["gene"])].drop_duplicates("gene")
    return {
        **rendering.gene_data(genes, dropped, positions, consensus.regulators),
        "neighbors": rendering.packed_neighbors(edges, (a, b), len(genes)),
        "views": views,
        "measure": "correlation, pooled over the runs",
        "enriched": not consensus.enrichment.empty,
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
    by_question = rows.groupby(_QUESTION, dropna=False, sort=False, observed=True).ngroup()
    questions = [question | {"runs": {}} for question in order.to_dict("records")]
    for position, row in zip(by_question, rows.itertuples(), strict=True):
        questions[position]["runs"][row.run] = row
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
        limits=_LIMITS,
        levels=list(table.itertuples()),
        findings=consensus.findings,
        warnings=shareable({**next(iter(runs.values())).info, "own": warnings})["own"],
        report=REPORT,
    )
