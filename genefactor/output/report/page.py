"""A run's report.html. Text and the tables of gene sets are written here; scripts draw the rest."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genefactor.gene_sets import SetKind
from genefactor.output import content
from genefactor.output.content import Plotted
from genefactor.output.report import rendering
from genefactor.output.report.rendering import CAUTIONS, MOST_DRAWN, first_members, packed
from genefactor.results import Results
from genefactor.results.leading import associations, leading_kind, leading_sets, with_instability
from genefactor.results.record import shareable
from genefactor.results.runs import level_of
from genefactor.results.stored import View
from genefactor.significance import SIGNIFICANT
from genefactor.stages.network.options import MEASURES
from genefactor.stages.traits.cautions import is_technical

_MOST_DATA_BYTES = 9_000_000  # the search gets what the rest leaves, to keep the file under 10 MB
_MOST_CELLS = 500  # the levels of all traits together
_TRAITS_IN_TABLE, _LINES_ON_TRAITS = 3, 4
_CANDIDATES = 100
_HEAT_MAP_GENES, _HEAT_MAP_SAMPLES = 20, 120


def write_report(results: Results, path: Path) -> None:
    """Write one file that opens offline."""
    kinds = dict.fromkeys([leading_kind(results), *results.views])
    views = {kind: results.views[kind] for kind in kinds if len(results.views[kind].sets)}
    tested, design = content.tested_traits(results)
    traits, samples = _with_room(tested), content.shown_samples(results)
    tests = {kind: content.worded_tests(view, traits) for kind, view in views.items()}
    members = {kind: _members(results, view) for kind, view in views.items()}
    expression = _hub_expression(results, list(members.values()), samples)
    matrix = rendering.correlation_matrix(results.edges, results.edge_ends, len(results.modules))
    info, leading = shareable(results.info, design.private), leading_sets(results)
    rows = {kind: _rows(view, tests[kind]) for kind, view in views.items()}
    words = {"unit": content.sample_noun(info), "design": content.design_sentence(info, design)}
    data: dict[str, Any] = {
        **rendering.gene_data(
            results.modules, results.dropped_genes, results.positions, results.regulators
        ),
        "views": {
            kind: rendering.set_data(view.summary, members[kind], matrix, view.enrichment)
            | _scores_of(view, members[kind], expression, samples)
            | _tests_of(view, tests[kind], traits)
            for kind, view in views.items()
        },
        "tables": {"findings": leading},
        "traits": [_trait(trait, samples) for trait in traits.values()],
        "testNames": content.TEST_NAMES,
        "isAdjusted": bool(design.adjust),
        "candidates": results.candidates.groupby("trait", sort=False).head(_CANDIDATES),
        "samples": list(map(str, results.samples.index[samples])),
        "subjects": design.subject.values[samples] if design.subject else [],
        "heatLimit": content.HEAT_MAP_LIMIT,
        "measure": MEASURES[info["settings"]["measure"]],
        "enriched": results.has_enrichment,
        "checks": _checks(results),
    }
    data = {key: packed(value) for key, value in (data | words).items()}
    room = _MOST_DATA_BYTES - sum(map(len, data.values()))
    data["neighbors"] = rendering.packed_neighbors(
        results.edges, results.edge_ends, len(results.modules), room
    )
    rendering.render(
        "report.html",
        path,
        data,
        info=info,
        level=level_of(results),
        results=results,
        tables=rows,
        leading=[rows[row.kind][row.set - 1] for row in leading.itertuples()],
        **_by_trait(rows, tests, traits),
        doubted=_doubted([row for own in rows.values() for row in own]),
        traits=traits,
        traits_left_out=len(tested) - len(traits),
        shown_samples=len(samples),
        most_drawn=MOST_DRAWN,
        **words,
    )


def _with_room(traits: dict[str, Plotted]) -> dict[str, Plotted]:
    kept, cells = {}, 0
    for name, trait in list(traits.items())[: content.MOST_TRAITS]:
        if cells + len(trait.cells) <= _MOST_CELLS:
            kept[name], cells = trait, cells + len(trait.cells)
    return kept


def _significant(tests: pd.DataFrame) -> pd.DataFrame:
    """The best first, but those of batches and of quality after all others."""
    found = associations(tests.assign(is_technical=is_technical(tests["trait"])))
    return found.sort_values("is_technical", kind="stable")


def _rows(view: View, tests: pd.DataFrame) -> list[dict[str, Any]]:
    """The table of sets: each with its first genes and its clearest traits."""
    kind, rows = view.sets.kind, with_instability(view.summary).to_dict("records")
    for row in rows:
        genes = row.get("hubs", row.get("top_genes")).split(", ")[:5]
        row |= {"kind": kind, "number": row[kind], "genes": genes, "traits": []}
    for test in _significant(tests).groupby("set").head(_TRAITS_IN_TABLE).itertuples():
        rows[test.set - 1]["traits"].append(test)
    return rows


def _by_trait(
    rows: dict[SetKind, list[dict[str, Any]]],
    tests: dict[SetKind, pd.DataFrame],
    traits: dict[str, Plotted],
) -> dict[str, Any]:
    """Lines on the traits: each has the tests of those that one sound set follows best.

    Also the names of the other traits that any set follows, and of those that none does.
    """
    if not traits:
        return {"by_trait": [], "other_traits": [], "unrelated": []}
    table = pd.concat(tests, names=["kind"]).reset_index("kind").dropna(subset="fdr")
    found = _significant(table)
    related = dict.fromkeys(found["trait"])
    best: dict[str, dict[str, Any]] = {}

    def doubt(test: Any) -> tuple[bool, ...]:
        row = rows[test.kind][test.set - 1]
        is_side = test.kind != next(iter(rows))
        return bool(test.explained_by), bool(row["locus"]), is_side

    for test in sorted(found[~found["is_technical"]].itertuples(), key=doubt):
        if not (row := rows[test.kind][test.set - 1])["caution"]:
            best.setdefault(test.trait, test._asdict() | {"row": row})
    lines: dict[Any, list[dict[str, Any]]] = {}
    for name, test in best.items():
        # Survival and interactions are what a study was made for, so each gets its own line.
        key = name if test["test"] in ("cox", "interaction") else (test["kind"], test["set"])
        if key in lines or sum(type(other) is type(key) for other in lines) < _LINES_ON_TRAITS:
            lines.setdefault(key, []).append(test)
            del related[name]
    return {
        "by_trait": list(lines.values()),
        "other_traits": list(related),
        "unrelated": table["trait"][~table["trait"].isin(found["trait"])].unique().tolist(),
    }


def _doubted(rows: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """The sets under each reason to distrust them."""
    found = {word: [row for row in rows if word in row["caution"]] for word in CAUTIONS}
    found |= {"locus": [row for row in rows if row["locus"]]}
    return {reason: own for reason, own in found.items() if own}


def _members(results: Results, view: View) -> pd.DataFrame:
    members = rendering.member_table(view.sets, results.modules)
    if view.sets.kind == "program":  # `programs` is in the same order
        members["probability"] = results.programs["probability"].to_numpy()
    return members


def _hub_expression(
    results: Results, members: list[pd.DataFrame], samples: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of all heat maps' genes, and genes x samples as shades. The matrix is read once."""
    hubs = [rows for table in members for rows in first_members(table, _HEAT_MAP_GENES)]
    rows = np.unique(np.concatenate([np.empty(0, np.intp), *hubs]))
    values = results.fitted.expression.columns(results.fitted.input_order[rows], samples)
    return rows, ((values.T / content.HEAT_MAP_LIMIT).clip(-1, 1) * 127).round().astype(np.int8)


def _scores_of(
    view: View,
    members: pd.DataFrame,
    expression: tuple[np.ndarray, np.ndarray],
    samples: np.ndarray,
) -> dict[str, Any]:
    """The drawn sets' scores in two bytes each, their heat maps and their correlations."""
    drawn, (rows, shades) = view.sets.scores[:, :MOST_DRAWN], expression
    scores, maps = drawn[samples].T, []
    columns = content.evenly(len(samples), _HEAT_MAP_SAMPLES)
    for own, hubs in zip(scores, first_members(members, _HEAT_MAP_GENES), strict=True):
        order = np.argsort(own, kind="stable")[columns]
        maps.append({"genes": len(hubs), "shades": shades[np.searchsorted(rows, hubs)][:, order]})
    step = float(np.abs(scores).max()) / np.iinfo(np.int16).max
    relations = drawn.T @ drawn / (len(drawn) - 1)  # the scores are standardised
    return {
        "scores": list((scores / step).round().astype(np.int16)),
        "scoreStep": step,
        "heatMaps": maps,
        "relations": rendering.correlation_codes(relations),
        "order": content.similar_order(relations),
    }


def _tests_of(view: View, tests: pd.DataFrame, traits: dict[str, Plotted]) -> dict[str, Any]:
    """For each trait, the drawn sets' means in its cells, or their halves for survival."""
    drawn, by_trait = view.sets.scores[:, :MOST_DRAWN], []
    found = view.levels.rename(columns={view.sets.kind: "set"})
    found = found[(found["fdr"] <= SIGNIFICANT) & (found["set"] <= MOST_DRAWN)]
    for trait in traits.values():
        if trait.plot == "survival":
            by_trait.append({"high": np.packbits(trait.cases(drawn)[1].T, axis=1)})
            continue
        means, own = trait.means(drawn).T, found[found["trait"] == trait.name]
        marked = np.zeros(means.shape, bool)
        if trait.plot == "levels":
            cells = pd.Index(trait.x.levels).get_indexer(own["level"])
            marked[own["set"][cells >= 0] - 1, cells[cells >= 0]] = True
        by_trait.append({"means": means.astype(np.float32), "marked": marked})
    tests = tests[tests["set"] <= MOST_DRAWN].drop(columns="mark")
    return {"tests": tests.astype({"effect": "f", "strength": "f"}), "byTrait": by_trait}


def _trait(trait: Plotted, samples: np.ndarray) -> dict[str, Any]:
    about = {"name": trait.name, "plot": trait.plot, "effect": content.effect_name(trait)}
    if trait.plot == "survival":
        cases, _ = trait.cases(np.zeros((len(trait.x.values), 1)))
        return about | {"cases": cases, "detail": "hazard ratio"}
    levels = f"{len(trait.x.levels)} levels" * (trait.plot == "levels")
    return about | {
        "detail": " vs ".join(trait.versus) or levels,
        "reference": trait.reference,
        "axis": trait.x.name,
        "ticks": trait.x.levels,
        "groups": [f"{trait.by.name}: {level}" for level in trait.by.levels] if trait.by else [],
        "values": trait.x.values[samples],
        "cells": trait.cells,
        "cellOf": trait.samples["cell"].reindex(samples, fill_value=-1).to_numpy(),
        "bends": trait.bends,
        "follows": trait.follows,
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
