"""Gene ids: their spellings, and the one way in which every option matches them."""

from genefactor.gene_ids.matching import Gene, Matches, genes_of, match_genes
from genefactor.gene_ids.spelling import GeneIndex, canonical, spellings, unversioned

__all__ = [
    "Gene",
    "GeneIndex",
    "Matches",
    "canonical",
    "genes_of",
    "match_genes",
    "spellings",
    "unversioned",
]
