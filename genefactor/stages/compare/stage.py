"""The steps of a comparison, and its tables."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.gene_sets import KINDS, SetKind, table_name
from genefactor.progress import Decision, did
from genefactor.significance import benjamini_hochberg
from genefactor.stages.compare import statistics
from genefactor.stages.compare.options import CompareSettings
from genefactor.stages.compare.statistics import Evidence
from genefactor.stages.runs import (
    FEWEST_GENES,
    FROM_ITS_RUN,
    GENE_ENDS,
    SYMBOL_ENDS,
    WEAKENED_BELOW,
    AlignedRun,
    Alignment,
    FinishedRun,
    align,
    described,
    named_ends,
    sharing,
    strengths,
)
from genefactor.tables import SET, Column, Table, for_each_kind

ROLES = ("one", "other")


def compare_runs(
    one: FinishedRun, other: FinishedRun, settings: CompareSettings
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The tables of a comparison by name, and the content of its run.json."""
    everything = align([one, other])
    shared = everything.only(everything.runs[0].present & everything.runs[1].present)
    shared.require(FEWEST_GENES, "to compare")
    edges, ends = _edges(shared)
    changed = (edges["fdr"] <= settings.fdr) & (edges["difference"].abs() >= settings.min_change)
    tables = {"edges": edges, "changed_edges": edges[changed].reset_index(drop=True)}
    vectors = [
        statistics.profiles(
            a.run.fitted.modelled, a.positions, np.random.default_rng(settings.seed)
        )
        for a in shared.runs
    ]
    for kind in KINDS:
        signs = [aligned.signs(aligned.run.stored.sets[kind]) for aligned in shared.runs]
        listed = (each > 0 if kind == "program" else each != 0 for each in signs)
        overlap = statistics.overlap_table(*listed)
        matches = overlap[overlap["fdr"] <= settings.fdr]
        context = [_context(signs[i], i, matches, ends, changed.to_numpy()) for i in (0, 1)]
        found = _preservation(shared, kind, signs, vectors, settings)
        tables[table_name(kind, "preservation")] = found.join(pd.concat(context, ignore_index=True))
        names = {role: f"{kind}_{role}" for role in ROLES}
        tables[table_name(kind, "overlap")] = overlap.rename(columns=names)
    matched = (
        f"Compared the {len(shared.genes):,} genes, matched by {shared.matched_by}, that are in "
        f"both runs, which have {len(one.genes):,} and {len(other.genes):,}."
    )
    return tables, {
        "settings": asdict(settings),
        "runs": dict(zip(ROLES, (one.describe(), other.describe()), strict=True)),
        "shared_genes": len(shared.genes),
        **described(shared, "Comparison", [did("genes", matched), _method(settings)]),
    }


def _preservation(
    shared: Alignment,
    kind: SetKind,
    signs: list[sparse.csr_array],
    vectors: list[np.ndarray],
    settings: CompareSettings,
) -> pd.DataFrame:
    """Each run's sets of one kind, in the other. Swapping the runs only swaps the rows."""
    runs, tables, tasks = [aligned.run for aligned in shared.runs], [], []
    for i, (own, test) in enumerate(strengths(shared.runs, kind)):
        found = sharing(own[[1 - i]], test[[1 - i]], np.array([runs[1 - i].threshold]))
        names = {"others_mean_r": "test_mean_r", "most_retained": "retained"}
        found = found.rename(columns=names)[["status", "own_mean_r", *names.values()]]
        counts = np.diff(signs[i].tocsc().indptr).astype(np.int64)
        found = found.assign(run=ROLES[i], run_name=runs[i].name, shared=counts)
        tables.append(runs[i].about(kind).join(found))
        testable = signs[i].tocsc()[:, np.flatnonzero(found["own_mean_r"].notna())]
        tasks.append((testable, vectors[i], vectors[1 - i], settings.permutations, settings.seed))
    tests = runs[0].fitted.budget.map(lambda task: statistics.preservation_table(*task), tasks)
    table = pd.concat(tables, ignore_index=True)
    table = table.join(pd.concat(tests).set_axis(table.index[table["own_mean_r"].notna()]))
    fdr = benjamini_hochberg(table["p_value"].to_numpy())
    verdicts = map(statistics.verdict, table["z_summary"], fdr <= settings.fdr, table["shared"])
    return table.assign(
        fdr=fdr,
        verdict=np.array([word.value for word in verdicts], object),
        weakened=(table["retained"] < WEAKENED_BELOW).astype(np.int64),
    )


def _context(
    signs: sparse.csr_array, side: int, matches: pd.DataFrame, ends: np.ndarray, changed: np.ndarray
) -> pd.DataFrame:
    """For each set of one run: its best match in the other, and the edges within it."""
    best = matches.sort_values("jaccard", ascending=False, kind="stable")
    best = best.drop_duplicates(ROLES[side]).set_index(ROLES[side])
    best = best.reindex(range(1, signs.shape[1] + 1), fill_value=0)
    within = (signs[ends[0]] * signs[ends[1]]) != 0
    table = {"best_match": best[ROLES[1 - side]], "jaccard": best["jaccard"]}
    return pd.DataFrame(table).assign(
        edges=within.sum(axis=0), changed_edges=within[changed].sum(axis=0)
    )


def _edges(shared: Alignment) -> tuple[pd.DataFrame, np.ndarray]:
    """Each pair that is an edge in either run, the most changed first, and its genes, (2, m)."""
    count = len(shared.genes)
    keys = [(a * count + b)[a >= 0] for a, b in (run.edge_ends() for run in shared.runs)]
    union = np.union1d(*keys)
    ends = np.array(np.divmod(union, count))
    sides = [_evidence(aligned, ends) for aligned in shared.runs]
    z, p_values = statistics.change_test(sides[0], sides[1], len(union) / math.comb(count, 2))
    found_in = np.isin(union, keys[0]) + 2 * np.isin(union, keys[1]) - 1
    columns = named_ends(shared.genes, ends) | {
        "difference": sides[1].correlation - sides[0].correlation,
        "z": z,
        "p_value": p_values,
        "fdr": benjamini_hochberg(p_values),
        "edge_in": pd.Categorical.from_codes(found_in, [*ROLES, "both"]),
    }
    for role, aligned, side in zip(ROLES, shared.runs, sides, strict=True):
        a, b = aligned.run.genes["module"].to_numpy(np.int64)[aligned.rows][ends]
        columns |= {f"correlation_{role}": side.correlation, f"pearson_{role}": side.pearson}
        columns[f"module_{role}"] = a * (a == b)
    order = np.lexsort((-np.abs(z), p_values))
    return pd.DataFrame(columns).iloc[order].reset_index(drop=True), ends[:, order]


def _evidence(aligned: AlignedRun, ends: np.ndarray) -> Evidence:
    """Always plain correlations: partial ones depend on which other genes a run had."""
    fitted, threshold = aligned.run.fitted, aligned.run.settings["threshold"]
    a, b = aligned.positions[ends]
    if not len(a):
        nothing = np.empty(0, np.float32)
        return Evidence(nothing, nothing, nothing, threshold)
    found = fitted.estimate(a, b)
    fitted.release()
    # The test rests on the sample correlations too, so it takes the largest of their errors.
    sampling = np.maximum(found.pearson_error, (fitted.expression.modelled.dof - 2) ** -0.5)
    spread = np.maximum(found.model_spread, sampling)
    return Evidence(found.correlation, found.pearson, spread, threshold)


def _method(settings: CompareSettings) -> Decision:
    text = (
        "The overlap of sets was tested by Fisher's exact test. Preservation was measured in both "
        "directions, for the sets with enough genes in both runs, by the share of a set's mean "
        "correlation that the other run retains, and by the medianRank and Zsummary of Langfelder, "
        "Luo, Oldham and Horvath (2011; doi:10.1371/journal.pcbi.1001057), against "
        f"{settings.permutations:,} permutations of the genes (seed {settings.seed}). Each pair "
        "that is an edge in either run was tested for a difference in Fisher's z between the two "
        "posteriors, limited to the difference in sample correlations, with standard errors no "
        "smaller than the jackknife's, and allowing for its selection as an edge. An edge counts "
        f"as changed at a Benjamini-Hochberg FDR of {settings.fdr:g} and a difference in "
        f"correlation of at least {settings.min_change:g}."
    )
    return Decision("comparison", methods=text)


def _of_each_run(name: str, kind: type, meaning: str) -> list[Column]:
    return [Column(f"{name}_{role}", kind, meaning) for role in ROLES]


_FDR = Column("fdr", float, "Benjamini-Hochberg within the table")
_PRESERVATION = (
    Column("run", str, "`one` or `other`"),
    Column(SET, int, "The set's number in that run"),
    Column("size", int, "Its number of genes"),
    Column("shared", int, "Those that are in both runs"),
    Column("verdict", str, "What Zsummary comes to"),
    Column("z_summary", float, "The mean of the next two"),
    Column("z_density", float, "Whether the genes are still correlated"),
    Column("z_connectivity", float, "Whether their pattern is the same"),
    Column("p_value", float, "The normal tail of Zsummary"),
    _FDR,
    Column("own_mean_r", float, "The shared genes' mean correlation in the set's own run"),
    Column("test_mean_r", float, "The same in the other run"),
    Column("best_match", int, "The other run's set with the largest significant overlap, or 0"),
    Column("jaccard", float, "Of that overlap"),
    Column("edges", int, "The pairs within the set that were tested"),
    Column("changed_edges", int, "Those that changed"),
    *FROM_ITS_RUN[:2],
    Column("retained", float, "`test_mean_r` over `own_mean_r`"),
    Column("median_rank", float, "WGCNA's medianRank; 1 is the best preserved"),
    Column("weakened", int, "1 if `retained` is below 0.5"),
    *FROM_ITS_RUN[2:],
    Column("status", str, "As in a consensus's specific.tsv"),
    Column("run_name", str, "The name of `run`"),
)
_OVERLAP = (
    *_of_each_run(SET, int, "The set's number"),
    Column("overlap", int, "The genes in both"),
    *_of_each_run("size", int, "Among the shared genes"),
    Column("jaccard", float, "`overlap` over the genes in either"),
    Column("p_value", float, "Fisher's exact test, one-sided"),
    _FDR,
)
_CHANGES = (
    *GENE_ENDS,
    *_of_each_run("correlation", float, "The posterior estimate"),
    Column("difference", float, "The second minus the first"),
    Column("z", float, "That difference on Fisher's z, over its error"),
    Column("p_value", float, "Allowing for the pair's selection as an edge"),
    _FDR,
    Column("edge_in", str, "`one`, `other` or `both`"),
    *_of_each_run("pearson", float, "The sample correlation"),
    *_of_each_run("module", int, "The module that holds both genes, or 0"),
    *SYMBOL_ENDS,
)
TABLES = (
    *for_each_kind(Table("preservation", "preservation.tsv", "A run's {kind}", _PRESERVATION)),
    *for_each_kind(Table("overlap", "overlap.tsv", "Two {kind}s with a common gene", _OVERLAP)),
    Table("changed_edges", "changed_edges.tsv.gz", "Edge that changed", _CHANGES),
    Table("edges", "", "Pair that was tested", _CHANGES),
)
