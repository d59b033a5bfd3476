"""Which gene sets a summary leads with."""

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.gene_sets import SetKind
from genefactor.results.stored import StoredRun, View
from genefactor.significance import SIGNIFICANT, benjamini_hochberg
from genefactor.stages.traits.cautions import is_technical

_UNSTABLE = 0.5  # the confidence below which a module is not to be relied on
_REPEATED = 0.5  # of the smaller set's genes
_STRONG = 0.1  # of a score's variance
_GENES_NAMED, _TRAITS_NAMED = 5, 3


def leading_kind(results: StoredRun) -> SetKind:
    """Programs for cells, which mix several states, and otherwise modules."""
    has_programs = len(results.views["program"].sets) > 0
    return "program" if results.info["data"]["single_cell"] and has_programs else "module"


def with_instability(sets: pd.DataFrame) -> pd.DataFrame:
    """With `unstable` among the cautions of the modules that are so, as the pages show them."""
    marked = (sets["caution"] + "; unstable").str.removeprefix("; ")
    is_unstable = sets.reindex(columns=["confidence"])["confidence"] < _UNSTABLE
    return sets.assign(caution=sets["caution"].mask(is_unstable, marked))


def associations(tests: pd.DataFrame) -> pd.DataFrame:
    """The significant tests of whole traits, best first; then strong effects with no p-value.

    A table's FDR is lenient to a trait with no true hit, if another trait brings many. So a test
    must pass among those of its own trait too.
    """
    tests = tests[tests["test"] != "contrast"]
    own = np.ones(len(tests))
    for rows in tests.groupby("trait", observed=True).indices.values():
        own[rows] = benjamini_hochberg(tests["p_value"].to_numpy(float)[rows])
    is_strong = (tests["design"] == "cells") & (tests["strength"] >= _STRONG)
    found = tests[(np.maximum(tests["fdr"], own) <= SIGNIFICANT) | is_strong]
    return found.iloc[np.lexsort((-found["strength"], found["p_value"]))]


def leading_sets(results: StoredRun, count: int = 8) -> pd.DataFrame:
    """The best-supported sets of any kind: `kind`, `set`, `size`, `label`, `genes` and `traits`.

    The sets with the best terms and those with the best traits take turns, and the rest follow by
    the variance that they hold. Chromosomal regions come last, and for cells programs come first.
    A set is passed over if it has a caution, is unstable, or repeats the genes of another: of one
    of the leading kind, or of one that is listed before it.
    """
    views = results.views.values()
    table = pd.concat([_evidence(view) for view in views], ignore_index=True)
    members = sparse.hstack([view.sets.rising.members for view in views], format="csc")
    is_main = table["kind"] == leading_kind(results)
    main = table.index[is_main & table["is_stable"]].tolist()  # with a caution too: parts share it
    table = table[table["is_stable"] & (table["caution"] == "")]
    is_main = is_main[table.index]
    # Small sets are many, so one of them nearly always has the best p-value for a trait.
    has_turn = is_main | (table["label"] != "") | (not results.has_enrichment)
    ranks = table[["term_p", "trait_p"]].where(has_turn, axis=0).rank(method="min")
    keys = (
        -table["variance"],
        ranks.max(axis=1, skipna=False),
        ranks.min(axis=1),
        table["is_region"],
        ~is_main & results.info["data"]["single_cell"],
    )
    sizes = members.sum(axis=0)
    chosen: list[int] = []
    for row in table.index[np.lexsort(keys)]:
        others = chosen if is_main[row] else chosen + main
        shared = (members[:, others].T @ members[:, [row]]).toarray()[:, 0]
        if (shared <= _REPEATED * np.minimum(sizes[others], sizes[row])).all():
            chosen.append(row)
        if len(chosen) == count:
            break
    columns = ["kind", "set", "size", "label", "genes", "traits"]
    return table.loc[chosen, columns].reset_index(drop=True)


def _evidence(view: View) -> pd.DataFrame:
    kind = view.sets.kind
    summary = view.summary.set_index(kind)
    tests = associations(view.traits)
    tests = tests[(tests["explained_by"] == "") & ~is_technical(tests["trait"])].groupby(kind)
    terms = view.enrichment[view.enrichment["fdr"] <= SIGNIFICANT].groupby(kind)
    first = summary["top_genes" if kind == "program" else "hubs"]
    traits = {number: ", ".join(own.unique()[:_TRAITS_NAMED]) for number, own in tests["trait"]}
    return summary[["size", "label", "caution"]].assign(
        kind=kind,
        set=summary.index,
        genes=[", ".join(names.split(", ")[:_GENES_NAMED]) for names in first],
        traits=[traits.get(number, "") for number in summary.index],
        term_p=terms["p_value"].min().reindex(summary.index[summary["label"] != ""]).astype(float),
        trait_p=tests["p_value"].min().reindex(summary.index).astype(float),
        variance=(view.sets.weights**2).sum(axis=0),
        is_region=summary.get("locus", "") != "",
        is_stable=summary.get("confidence", 1) >= _UNSTABLE,
    )
