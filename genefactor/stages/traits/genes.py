"""Every gene against the named traits, and those results beside the genes' modules."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd

from genefactor.machine import in_order, slices
from genefactor.stages.traits.choice import Traits
from genefactor.stages.traits.models import fit_bands
from genefactor.stages.traits.tables import Test, models_of, tabulate, tests_of, with_fdr
from genefactor.store.expression import Expression


def gene_table(expression: Expression, traits: Traits, threads: int = 1) -> pd.DataFrame:
    """The trait table of the genes, in the input's order. It is empty unless traits are named.

    The matrix is read once, a chunk at a time, whatever the number of traits.
    """
    chosen = traits.chosen if traits.are_named else ()
    models = models_of(chosen)
    bands = slices(0, expression.n_samples, expression.row_chunk)

    def test_tile(tile: tuple[int, slice]) -> list[Test]:
        group, genes = tile
        chunks = ((rows, expression.block(group, genes, rows)) for rows in bands)
        fits = fit_bands(models, chunks, genes.stop - genes.start)
        return [test for trait in chosen for test in tests_of(trait, fits)]

    tiles = [
        (group, genes)
        for group, (start, stop) in enumerate(pairwise(expression.bounds.tolist()))
        for genes in slices(0, stop - start, expression.gene_chunk)
    ]
    order = np.argsort(expression.genes["input_position"].to_numpy())
    by_tile = in_order(test_tile, tiles if chosen else [], threads)
    tests = [_joined(parts, order) for parts in zip(*by_tile, strict=True)]
    table = with_fdr(tabulate(Test, tests, expression.n_genes))
    ids = expression.genes["gene"].to_numpy(object)[order]
    return table.assign(column=ids[table["column"]]).rename(columns={"column": "gene"})


def candidate_table(gene_traits: pd.DataFrame, modules: pd.DataFrame) -> pd.DataFrame:
    """For each trait, the genes from most to least significant, with their place in a module.

    `level` is the one whose contrast with the reference is the most significant.
    """
    is_contrast = gene_traits["test"] == "contrast"
    contrasts = gene_traits[is_contrast].sort_values("p_value", kind="stable")
    best = contrasts.drop_duplicates(["trait", "gene"])[["trait", "gene", "level", "effect", "fdr"]]
    best = best.rename(columns={"effect": "level_effect", "fdr": "level_fdr"})
    whole = gene_traits[~is_contrast].drop(columns="level")
    whole = whole.iloc[np.lexsort((whole["p_value"], pd.factorize(whole["trait"])[0]))]
    table = whole.merge(modules, "left", "gene").merge(best, "left", ["trait", "gene"])
    first = ["trait", "gene", "module", "membership", "hub_rank", "effect", "p_value", "fdr"]
    table = table.filter([*first, "level", "level_effect", "level_fdr", "symbol"])
    return table.fillna({"level": ""})


def _joined(parts: tuple[Test, ...], order: np.ndarray) -> Test:
    """One test over all tiles, with its genes put in `order`."""
    return Test._make(
        np.concatenate(entries)[order] if isinstance(entries[0], np.ndarray) else entries[0]
        for entries in zip(*parts, strict=True)
    )
