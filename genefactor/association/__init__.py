"""Modules and genes against sample annotations: trait tests, and warnings about confounders."""

from genefactor.association.confounders import confounder_warnings
from genefactor.association.tables import associate, with_fdr
from genefactor.association.traits import Traits, choose_traits

__all__ = ["Traits", "associate", "choose_traits", "confounder_warnings", "with_fdr"]
