"""The traits stage."""

from genefactor.gene_sets import table_name
from genefactor.pipeline.refresh import refresh
from genefactor.pipeline.workspace import Workspace
from genefactor.settings import TraitSettings
from genefactor.stages.traits import (
    gene_table,
    level_table,
    trait_table,
    trait_warnings,
    traits_for,
)
from genefactor.store.expression import Expression
from genefactor.store.gene_sets import read_gene_sets
from genefactor.store.network import NETWORK, TRAIT_TESTS, StageResult, open_stage
from genefactor.store.provenance import request

METHOD = 2


def traits_stage(space: Workspace, expression: Expression, settings: TraitSettings) -> None:
    """Store the trait tests of the stored gene sets, and of the genes."""

    def compute() -> StageResult:
        found = read_gene_sets(open_stage(space.network_path, NETWORK))
        modules, traits = found["module"], traits_for(expression, settings)
        parts = {
            **{table_name(kind, "traits"): trait_table(found[kind], traits) for kind in found},
            "module_levels": level_table(modules, traits),
            "gene_traits": gene_table(expression, traits, space.budget.threads),
        }
        warnings = trait_warnings(
            modules, parts["traits"], traits, expression.quality, single_cell=expression.single_cell
        )
        return StageResult(parts, traits.decisions, warnings)

    refresh(space, "traits", TRAIT_TESTS, request(METHOD, settings.requested(), {}), compute)
