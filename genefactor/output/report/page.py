"""A run's report.html. Text and the tables of gene sets are written here; scripts draw the rest."""

from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.inputs.samples.types import Variable
from genefactor.output.figures import content
from genefactor.output.report import sets
from genefactor.output.report.findings import UNSTABLE, findings
from genefactor.output.report.rendering import correlation_codes, packed, render
from genefactor.output.report.sets import packed_neighbors
from genefactor.output.report.traits import (
    ShownTraits,
    large_levels,
    level_means,
    shown_traits,
    trait_tests,
)
from genefactor.results import Results
from genefactor.results.record import methods
from genefactor.results.stored import View
from genefactor.significance import SIGNIFICANT
from genefactor.stages.network.options import MEASURES

_MOST_DATA_BYTES = 9_000_000  # the search gets what the rest leaves, to keep the file under 10 MB
_MOST_DROPPED_GENES = 30_000
_TRAITS_IN_TABLE = 3
_CANDIDATES = 100
_HEAT_MAP_GENES, _HEAT_MAP_SAMPLES = 20, 120
_HEAT_MAP_LIMIT = 2.5  # standard deviations
_TEST_COLUMNS = ["set", "trait", "test", "effect", "strength", "p_value", "fdr", "n", "design"]


def write_report(results: Results, path: Path) -> None:
    """Write one file that opens offline."""
    views = {kind: view for kind, view in results.views.items() if len(view.sets)}
    traits, samples = shown_traits(results), content.shown_samples(results)
    tests = {kind: trait_tests(view, traits) for kind, view in views.items()}
    members = {kind: _members(results, view) for kind, view in views.items()}
    expression = _hub_expression(results, list(members.values()), samples)
    matrix = sets.correlation_matrix(results.edges, results.edge_ends, len(results.modules))
    unit = "cells" if results.info["data"]["single_cell"] else "samples"
    data: dict[str, Any] = {
        "genes": results.modules,
        "dropped": results.dropped_genes.head(_MOST_DROPPED_GENES),
        "views": {
            kind: _genes_of(view, members[kind], matrix)
            | _scores_of(view, members[kind], expression, samples)
            | _tests_of(view, tests[kind], traits)
            for kind, view in views.items()
        },
        "traits": [_trait(results, variable, samples) for variable in traits.variables.values()],
        "design": traits.design,
        "candidates": results.candidates.groupby("trait", sort=False).head(_CANDIDATES),
        "samples": list(map(str, results.samples.index[samples])),
        "unit": unit,
        "significant": SIGNIFICANT,
        "heatLimit": _HEAT_MAP_LIMIT,
        "measure": MEASURES[results.info["settings"]["measure"]],
        "enriched": results.has_enrichment,
        "checks": _checks(results),
    }
    data = {key: packed(value) for key, value in data.items()}
    room = _MOST_DATA_BYTES - sum(map(len, data.values()))
    data["neighbors"] = packed_neighbors(
        results.edges, results.edge_ends, len(results.modules), room
    )
    render(
        "report.html",
        path,
        data,
        title=PurePath(results.info["data"]["input"]).name,
        info=results.info,
        results=results,
        findings=findings(results, tests.get("module"), traits),
        methods=methods(results.info),
        tables={kind: _rows(view, tests[kind]) for kind, view in views.items()},
        traits=traits,
        unit=unit,
        shown_samples=len(samples),
        most_drawn=sets.MOST_DRAWN,
        unstable=UNSTABLE,
        explained=results.posterior.variance_explained.sum(),
    )


def _rows(view: View, tests: pd.DataFrame) -> list[dict[str, Any]]:
    """The table of sets: each with its clearest traits."""
    rows = [row | {"traits": []} for row in view.summary.to_dict("records")]
    found = tests[tests["fdr"] <= SIGNIFICANT].groupby("set").head(_TRAITS_IN_TABLE)
    for test in found.itertuples():
        rows[test.set - 1]["traits"].append(test)
    return rows


def _members(results: Results, view: View) -> pd.DataFrame:
    members = sets.member_table(view.sets, results.modules)
    if view.sets.kind == "program":  # `programs` is in the same order
        members["probability"] = results.programs["probability"].to_numpy()
    return members


def _hub_expression(
    results: Results, members: list[pd.DataFrame], samples: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of all heat maps' genes, and genes x samples as shades. The matrix is read once."""
    hubs = [rows for table in members for rows in sets.first_members(table, _HEAT_MAP_GENES)]
    rows = np.unique(np.concatenate([np.empty(0, np.intp), *hubs]))
    values = results.fitted.expression.columns(results.fitted.input_order[rows], samples)
    return rows, ((values.T / _HEAT_MAP_LIMIT).clip(-1, 1) * 127).round().astype(np.int8)


def _genes_of(view: View, members: pd.DataFrame, matrix: sparse.csr_array) -> dict[str, Any]:
    return {
        "summary": view.summary,
        "members": members,
        "networks": sets.hub_correlations(members, matrix),
        **sets.term_tables(view.enrichment, view.sets.kind),
    }


def _scores_of(
    view: View,
    members: pd.DataFrame,
    expression: tuple[np.ndarray, np.ndarray],
    samples: np.ndarray,
) -> dict[str, Any]:
    """The drawn sets' scores in two bytes each, their heat maps and their correlations."""
    drawn, (rows, shades) = view.sets.scores[:, : sets.MOST_DRAWN], expression
    scores, maps = drawn[samples].T, []
    columns = np.linspace(0, len(samples) - 1, min(len(samples), _HEAT_MAP_SAMPLES)).round()
    for own, hubs in zip(scores, sets.first_members(members, _HEAT_MAP_GENES), strict=True):
        order = np.argsort(own, kind="stable")[columns.astype(np.intp)]
        maps.append({"genes": len(hubs), "shades": shades[np.searchsorted(rows, hubs)][:, order]})
    step = float(np.abs(scores).max()) / np.iinfo(np.int16).max
    return {
        "scores": list((scores / step).round().astype(np.int16)),
        "scoreStep": step,
        "heatMaps": maps,
        "relations": correlation_codes(drawn.T @ drawn / (len(drawn) - 1)),  # they are standardised
    }


def _tests_of(view: View, tests: pd.DataFrame, traits: ShownTraits) -> dict[str, Any]:
    tests = tests[tests["set"] <= sets.MOST_DRAWN].astype({"effect": "f", "strength": "f"})
    drawn = view.sets.scores[:, : sets.MOST_DRAWN]
    return {
        "tests": tests[[*_TEST_COLUMNS, "highest", "lowest", "explained_by"]],
        "means": [level_means(v, drawn) if v.levels else None for v in traits.variables.values()],
    }


def _trait(results: Results, variable: Variable, samples: np.ndarray) -> dict[str, Any]:
    """`marked` holds the modules and levels that differ from the other levels."""
    trait = {"name": variable.name, "values": variable.values[samples], "levels": []}
    if not variable.levels:
        return trait
    levels = {"name": variable.levels, "size": variable.counts, "large": large_levels(variable)}
    tests = results.module_levels
    tests = tests[(tests["trait"] == variable.name) & (tests["fdr"] <= SIGNIFICANT)]
    references = results.traits["reference"][results.traits["trait"] == variable.name]
    return trait | {
        "levels": pd.DataFrame(levels),
        "reference": next(iter(references), ""),
        "marked": tests[["module", "level"]],
    }


def _checks(results: Results) -> dict[str, Any]:
    quality, named = content.sample_quality(results)
    traces = {}
    for quantity, title in content.TRACE_TITLES.items():
        table = content.traces(results, quantity)
        chains = list(table.to_numpy(np.float64).T)
        traces[quantity] = {"title": title, "x": table.index.tolist(), "chains": chains}
    points = quality.set_axis(["x", "y"], axis=1).assign(sample=quality.index.astype(str))
    return {
        "quality": {
            "titles": quality.columns.tolist(),
            "points": points.assign(unusual=np.isin(np.arange(len(points)), named)),
        },
        "variance": results.posterior.variance_explained.to_numpy(np.float32),
        "traces": traces,
        "burnIn": results.posterior.diagnostics["burn_in"],
    }
