"""report.html. Text and tables are written here; the browser draws the figures from packed data."""

from pathlib import Path, PurePath
from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd

from genefactor.output.figures import content
from genefactor.output.report.neighbors import packed_neighbors
from genefactor.output.report.prose import MEASURES, UNSTABLE, findings, methods
from genefactor.output.report.rendering import number, p_value, render
from genefactor.results import Results
from genefactor.results.names import shown_names
from genefactor.settings import SIGNIFICANT

_MOST_DRAWN_MODULES = 150
_MOST_DROPPED_GENES = 50_000
_TRAITS_IN_TABLE = 3


def write_report(results: Results, path: Path) -> None:
    """Write one file that opens offline."""
    traits, tests = content.shown_traits(results), content.whole_traits(results)
    values = {name: content.trait_values(results, name, test) for name, test in traits.items()}
    by_module = {module: rows.to_dict("records") for module, rows in tests.groupby("module")}
    modules = results.summary.to_dict("records")
    for row in modules:
        own = [test for test in by_module.get(row["module"], []) if test["trait"] in traits]
        row["tests"] = {test["trait"]: test for test in own}
        row["traits"] = [test for test in own if test["fdr"] <= SIGNIFICANT][:_TRAITS_IN_TABLE]
    data = {
        "genes": _genes(results),
        "dropped": _dropped(results.dropped_genes),
        "neighbors": packed_neighbors(results),
        "modules": _modules(results, modules),
        "traits": [_trait(name, test, values[name]) for name, test in traits.items()],
        "samples": results.samples.index[content.shown_samples(results)].tolist(),
        "heatLimit": content.HEAT_MAP_LIMIT,
        "measure": MEASURES[results.info["settings"]["measure"]],
        "enriched": results.has_enrichment,
        **_overview(results),
    }
    render(
        "report.html",
        path,
        data,
        title=PurePath(results.info["data"]["input"]).name,
        info=results.info,
        results=results,
        findings=findings(results),
        methods=methods(results),
        modules=modules,
        traits=traits,
        trait_values=values,
        hidden_traits=tests["trait"].nunique() - len(traits),
        compared={test.trait: (test.level, test.reference) for test in tests.itertuples()},
        most_drawn=_MOST_DRAWN_MODULES,
        limits=content,
        significant=SIGNIFICANT,
        unstable=UNSTABLE,
        explained=results.posterior.variance_explained.sum(),
    )


def _genes(results: Results) -> dict[str, Any]:
    table = results.modules
    return {
        "id": table["gene"].tolist(),
        "name": shown_names(table).tolist() if "symbol" in table else None,
        **{name: table[name].to_numpy(np.uint32) for name in ("module", "hub_rank")},
        **{name: table[name].to_numpy(np.float32) for name in ("membership", "confidence")},
        "core": table["core"].to_numpy(np.uint8),
    }


def _dropped(table: pd.DataFrame) -> list[list[Any]]:
    """Each reason with its genes, so that a search can say why one is absent."""
    groups = table.head(_MOST_DROPPED_GENES).groupby("reason", observed=True)["gene"]
    return [[reason, genes.tolist()] for reason, genes in groups]


def _modules(results: Results, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    drawn = [row["module"] for row in rows[:_MOST_DRAWN_MODULES]]
    networks, maps = content.hub_networks(results, drawn), content.hub_expression(results, drawn)
    scores = results.eigengenes.to_numpy()[content.shown_samples(results)]
    terms = content.top_terms(results)
    entries = []
    for row in rows:
        module = row["module"]
        entry = {"label": row["label"], "confidence": number(row["confidence"])}
        entry["terms"] = [_term(term) for term in terms[terms["module"] == module].itertuples()]
        if module in networks:
            entry["tests"] = [
                [name, test["effect"], p_value(test["fdr"])] for name, test in row["tests"].items()
            ]
            genes, edges = networks[module].genes, networks[module].edges
            entry["hubs"] = {"row": genes.index.tolist(), **_columns(genes[["x", "y"]])}
            entry["edges"] = _columns(edges)
            shades = maps[module].to_numpy() * (127 / content.HEAT_MAP_LIMIT)
            entry["heat"] = {"genes": len(shades), "values": shades.round().astype(np.int8)}
            entry["eigengene"] = scores[:, module - 1].astype(np.float32)
        entries.append(entry)
    return entries


def _term(term: Any) -> dict[str, Any]:
    named = {name: getattr(term, name) for name in ("term", "name", "overlap", "term_size", "fold")}
    genes = shorten(term.genes.replace(",", ", "), 200, placeholder=" …")
    return {**named, "fdr": p_value(term.fdr), "genes": genes}


def _trait(name: str, test: str, trait: content.TraitValues) -> dict[str, Any]:
    return {
        "name": name,
        "test": test,
        "levels": trait.levels,
        "counts": trait.counts.tolist(),
        "values": trait.values.astype(np.float32),
        "means": trait.means[:, :_MOST_DRAWN_MODULES].T.astype(np.float32),
    }


def _overview(results: Results) -> dict[str, Any]:
    relations, (quality, named) = content.module_relations(results), content.sample_quality(results)
    drawn = relations.index <= _MOST_DRAWN_MODULES
    relations = relations.loc[drawn, drawn]
    traces = {}
    for quantity, title in content.TRACE_TITLES.items():
        table = content.traces(results, quantity)
        chains = list(table.to_numpy(np.float64).T)
        traces[quantity] = {"title": title, "x": table.index.tolist(), "chains": chains}
    return {
        "relations": {
            "modules": relations.index.tolist(),
            "values": (100 * relations.to_numpy()).round().astype(np.int8),
        },
        "quality": {
            "titles": quality.columns.tolist(),
            "samples": quality.index.tolist(),
            "named": named.tolist(),
            **_columns(quality.set_axis(["x", "y"], axis=1)),
        },
        "variance": results.posterior.variance_explained.to_numpy(np.float32),
        "moduleVariance": results.summary["variance_explained"].to_numpy(np.float32),
        "traces": traces,
        "burnIn": results.posterior.diagnostics["burn_in"],
    }


def _columns(table: pd.DataFrame) -> dict[str, np.ndarray]:
    return {str(name): column.to_numpy(np.float32) for name, column in table.items()}
