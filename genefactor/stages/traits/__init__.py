"""Modules and genes against sample annotations: trait tests, and warnings about confounders."""

from genefactor.stages.traits.confounders import confounder_warnings
from genefactor.stages.traits.tables import associate, with_fdr
from genefactor.stages.traits.traits import Traits, choose_traits

__all__ = ["Traits", "associate", "choose_traits", "confounder_warnings", "with_fdr"]
