"""The page of a consensus."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from genefactor.output.report import sets
from genefactor.output.report.neighbors import packed_neighbors
from genefactor.output.report.rendering import render
from genefactor.output.report.traits import design_of, design_sentence
from genefactor.results.consensus import Consensus
from genefactor.significance import SIGNIFICANT
from genefactor.stages.consensus.specific import Sharing
from genefactor.store.layout import REPORT

_TESTS_SHOWN = 100
_QUESTION = ["module", "trait", "level", "reference", "test"]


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
