"""Gene sets and genes against sample annotations: trait tests, and warnings about confounders."""

from genefactor.stages.traits.choice import Traits, choose_traits
from genefactor.stages.traits.design import study_design
from genefactor.stages.traits.genes import candidate_table, gene_table
from genefactor.stages.traits.stage import (
    LEVEL_COLUMNS,
    design_warnings,
    level_table,
    trait_table,
    trait_warnings,
    traits_for,
)
from genefactor.stages.traits.tables import associate, with_fdr

__all__ = [
    "LEVEL_COLUMNS",
    "Traits",
    "associate",
    "candidate_table",
    "choose_traits",
    "design_warnings",
    "gene_table",
    "level_table",
    "study_design",
    "trait_table",
    "trait_warnings",
    "traits_for",
    "with_fdr",
]
