"""Figures in matplotlib.

Each function takes `Results`, draws on `ax` or else in a new figure, and returns the axes.
`matplotlib.pyplot.style.use(STYLE)` gives a journal's sizes, and text that stays editable.
"""

from genefactor.output.figures.gene_set import (
    expression,
    genome,
    hub_network,
    program_weights,
    top_terms,
)
from genefactor.output.figures.overview import (
    gene_map,
    module_map,
    module_relations,
    module_strength,
    sample_quality,
    trace,
    variance_explained,
)
from genefactor.output.figures.style import STYLE as STYLE
from genefactor.output.figures.traits import (
    eigengene,
    gene_significance,
    hazard_ratios,
    module_levels,
    module_traits,
    survival,
    trajectory,
)

__all__ = [
    "eigengene",
    "expression",
    "gene_map",
    "gene_significance",
    "genome",
    "hazard_ratios",
    "hub_network",
    "module_levels",
    "module_map",
    "module_relations",
    "module_strength",
    "module_traits",
    "program_weights",
    "sample_quality",
    "survival",
    "top_terms",
    "trace",
    "trajectory",
    "variance_explained",
]
