"""A finished comparison, and its steps in order."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from genefactor.results import Results
from genefactor.settings import CompareSettings
from genefactor.stages.compare import caveats
from genefactor.stages.compare.changes import edge_table
from genefactor.stages.compare.overlap import overlap_table
from genefactor.stages.compare.preservation import Verdict, preservation_table, verdict
from genefactor.stages.compare.profiles import profiles
from genefactor.stages.compare.sides import Side, align
from genefactor.stages.traits import with_fdr


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Two runs, called `one` and `other`, compared. Get one from `genefactor.compare`.

    Attributes
    ----------
    preservation, overlap, changed_edges : DataFrame
        As the files of those names.
    edges : DataFrame
        Every pair that was tested, changed or not, with the columns of `changed_edges`.
    info : dict
        The settings, the two runs, decisions and warnings, as in run.json.
    """

    preservation: pd.DataFrame
    overlap: pd.DataFrame
    changed_edges: pd.DataFrame
    edges: pd.DataFrame
    info: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Comparison: {' '.join(self.findings)}>"

    @property
    def warnings(self) -> list[str]:
        """What the comparison warned about."""
        return list(self.info["warnings"])

    @property
    def findings(self) -> list[str]:
        """The outcome, in a sentence for each run's modules and one for the edges."""
        names = {run: about["name"] for run, about in self.info["runs"].items()}
        texts = []
        for own, test in (("one", "other"), ("other", "one")):
            found = self.preservation.loc[self.preservation["run"] == own, "verdict"].tolist()
            counts = [f"{found.count(word)} {word}" for word in Verdict if word in found]
            texts.append(
                f"Modules of {names[own]}, tested in {names[test]}: {', '.join(counts)}."
                if found
                else f"There are no modules in {names[own]}."
            )
        texts.append(
            f"{len(self.changed_edges):,} of {len(self.edges):,} edges changed, at a false "
            f"discovery rate of {self.info['settings']['fdr']:g}."
        )
        return texts


def compare_runs(first: Results, second: Results, settings: CompareSettings) -> Comparison:
    """Overlap, changed edges, and preservation in both directions."""
    one, other, matched_by = align(first, second)
    overlap = overlap_table(one.labels, other.labels)
    edges = with_fdr(edge_table(one, other))
    changed = (edges["fdr"] <= settings.fdr) & (edges["difference"].abs() >= settings.min_change)
    modules = with_fdr(_preservation(one, other, settings))
    judged = map(verdict, modules["z_summary"], modules["fdr"] <= settings.fdr, modules["shared"])
    modules.insert(4, "verdict", np.array([word.value for word in judged], object))
    context = [
        _context(own, test, overlap[overlap["fdr"] <= settings.fdr], edges, changed)
        for own, test in ((one, other), (other, one))
    ]
    names = _names(first, second)
    info = {
        "settings": asdict(settings),
        "runs": {side.name: _about(side, names[i]) for i, side in enumerate((one, other))},
        "shared_genes": len(one.genes),
        "decisions": caveats.decisions(one, other, matched_by),
        "warnings": caveats.warnings(one, other),
    }
    modules = modules.join(pd.concat(context, ignore_index=True))
    return Comparison(modules, overlap, edges[changed].reset_index(drop=True), edges, info)


def _preservation(one: Side, other: Side, settings: CompareSettings) -> pd.DataFrame:
    vectors = {
        side.name: profiles(side.fitted.tiles, side.positions, np.random.default_rng(settings.seed))
        for side in (one, other)
    }
    tables = []
    for own, test in ((one, other), (other, one)):
        summary, labels = own.results.summary, own.labels
        members = [np.flatnonzero(labels == module) for module in summary["module"]]
        # Each direction starts the stream afresh, so swapping the runs only swaps the rows.
        rng = np.random.default_rng(settings.seed)
        found = preservation_table(
            members, vectors[own.name], vectors[test.name], settings.permutations, rng
        )
        shared = np.array([len(genes) for genes in members], np.int64)
        table = summary[["module", "size"]].assign(run=own.name, shared=shared)
        tables.append(table[["run", "module", "size", "shared"]].join(found))
    return pd.concat(tables, ignore_index=True)


def _context(
    own: Side, test: Side, overlap: pd.DataFrame, edges: pd.DataFrame, changed: pd.Series
) -> pd.DataFrame:
    """For each module of a run: its counterpart, its edges' fate, and what it is."""
    column, summary = f"module_{own.name}", own.results.summary.set_index("module")
    best = overlap.sort_values("jaccard", ascending=False, kind="stable").drop_duplicates(column)
    best = best.set_index(column).reindex(summary.index, fill_value=0)
    table = {
        "best_match": best[f"module_{test.name}"],
        "jaccard": best["jaccard"],
        "edges": edges[column].value_counts().reindex(summary.index, fill_value=0),
        "changed_edges": edges[column][changed].value_counts().reindex(summary.index, fill_value=0),
    }
    return pd.DataFrame(table).join(summary[["hubs", "label"]].astype(object))


def _names(one: Results, other: Results) -> list[str]:
    """The shortest ends of the two paths that tell them apart."""
    paths = one.path.resolve().parts, other.path.resolve().parts
    for depth in range(1, max(map(len, paths))):
        if paths[0][-depth:] != paths[1][-depth:]:
            return ["/".join(parts[-depth:]) for parts in paths]
    return [paths[0][-1], f"{paths[1][-1]} (again)"]


def _about(side: Side, name: str) -> dict[str, Any]:
    results = side.results
    return {
        "name": name,
        "path": str(results.path),
        "samples": len(results.samples),
        "genes": len(results.modules),
        "modules": len(results.summary),
        "edges": len(results.edges),
        "model": results.info["settings"]["model"],
    }
