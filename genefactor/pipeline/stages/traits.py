"""The traits stage."""

import numpy as np
import pandas as pd

from genefactor.machine import slices
from genefactor.pipeline.refresh import refresh
from genefactor.pipeline.workspace import Workspace
from genefactor.settings import TraitSettings
from genefactor.stages.traits import Traits, associate, choose_traits, confounder_warnings, with_fdr
from genefactor.store.expression import Expression
from genefactor.store.network import NETWORK, TRAIT_TESTS, Outcome, open_stage
from genefactor.store.provenance import request

METHOD = 2
_TESTED_ELEMENTS = 2**21


def traits_for(expression: Expression, settings: TraitSettings) -> Traits:
    """The traits to test. Raises for a wrong name, so it is worth calling before other work."""
    return choose_traits(expression.samples, settings.trait, expression.covariates)


def traits_stage(space: Workspace, expression: Expression, settings: TraitSettings) -> None:
    """Store the trait tests of the stored modules."""

    def compute() -> Outcome:
        network, traits = open_stage(space.network_path, NETWORK), traits_for(expression, settings)
        eigengenes = network.array("eigengenes")
        sizes = np.bincount(network.table("modules")["module"])[1:]
        warnings = confounder_warnings(
            pd.DataFrame(eigengenes, expression.samples.index, range(1, len(sizes) + 1)),
            sizes,
            expression.samples,
            expression.quality,
            named_traits=settings.trait,
            covariates=expression.covariates,
            single_cell=expression.single_cell,
        )
        parts = {
            "traits": _module_traits(expression, eigengenes, traits),
            "gene_traits": _gene_traits(expression, traits if settings.trait else Traits((), ())),
        }
        return Outcome(parts, traits.decisions, warnings)

    refresh(space, "traits", TRAIT_TESTS, request(METHOD, settings.requested(), {}), compute)


def _module_traits(expression: Expression, eigengenes: np.ndarray, traits: Traits) -> pd.DataFrame:
    table = with_fdr(associate(eigengenes, traits, expression.basis))
    return table.assign(column=table["column"] + 1).rename(columns={"column": "module"})


def _gene_traits(expression: Expression, traits: Traits) -> pd.DataFrame:
    tables, width = [], max(_TESTED_ELEMENTS // expression.n_samples, 8)
    for genes in slices(0, expression.n_genes if traits.chosen else 1, width):
        values = expression.columns(np.arange(genes.start, genes.stop))
        table = associate(values, traits, expression.basis)
        tables.append(table.assign(column=table["column"] + genes.start))
    table = with_fdr(pd.concat(tables, ignore_index=True))
    place = expression.genes["input_position"].to_numpy()[table["column"]]
    ids = expression.genes["gene"].to_numpy(object)[table["column"]]
    table = table.assign(column=ids).rename(columns={"column": "gene"})
    return table.iloc[np.argsort(place, kind="stable")]
