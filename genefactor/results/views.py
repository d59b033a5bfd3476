"""A run's modules, submodules or programs, each with the same set of tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.gene_sets import KINDS, GeneSets, SetKind, table_name
from genefactor.results.summaries import summary_of
from genefactor.stages.enrich import empty_table
from genefactor.store.gene_sets import read_gene_sets, read_scoring
from genefactor.store.network import Stored


@dataclass(frozen=True)
class View:
    """One kind of gene set. The first column of each table but `scores` is named after it."""

    sets: GeneSets
    summary: pd.DataFrame  # one row for each set, ending with its `label`
    scores: pd.DataFrame  # samples x sets
    traits: pd.DataFrame
    enrichment: pd.DataFrame
    scoring: sparse.csc_array  # genes x sets: the standardised expression times this is `scores`


def read_views(
    network: Stored, tests: Stored, terms: Stored | None, genes: pd.DataFrame, samples: pd.Index
) -> dict[SetKind, View]:
    """All three kinds. One that the run was stored without has no sets."""
    stored, views = read_gene_sets(network), {}
    for kind in KINDS:
        if kind in stored:
            sets = stored[kind]
            scoring = read_scoring(network, sets)
        else:
            scoring = sparse.csc_array((len(genes), 0), dtype=np.float32)
            sets = GeneSets(kind, scoring, np.empty((len(samples), 0), np.float32))
        if table_name(kind, "traits") in tests:
            traits = tests.table(table_name(kind, "traits"))
        else:
            traits = tests.table("traits")[:0].rename(columns={"module": kind})
        enrichment, labels = empty_table(kind), np.full(len(sets), "", object)
        if terms is not None and table_name(kind, "table") in terms:
            enrichment = terms.table(table_name(kind, "table"))
            labels = terms.table(table_name(kind, "labels"))["label"].to_numpy()
        summary = summary_of(sets, genes).assign(label=labels)
        scores = pd.DataFrame(sets.scores, samples, sets.names, copy=False)
        views[kind] = View(sets, summary, scores, traits, enrichment, scoring)
    return views


def program_table(network: Stored, genes: pd.DataFrame) -> pd.DataFrame:
    """programs.tsv: one row for each program and member."""
    columns = {"program": np.int64, "gene": np.int64, "weight": "f", "probability": "f"}
    empty = pd.DataFrame(columns=list(columns)).astype(columns)
    table = network.table("programs") if "programs" in network else empty
    names = genes.filter(["gene", "symbol"]).iloc[table["gene"]].reset_index(drop=True)
    return table.assign(**names)
