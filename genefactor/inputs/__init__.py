"""Users' files, read as they were saved: matrices, sample sheets, gene lists and gene sets."""

from genefactor.inputs.fingerprints import fingerprint
from genefactor.inputs.gmt import GeneSet, read_gmt
from genefactor.inputs.lists import read_gene_list
from genefactor.inputs.matrix import Matrix
from genefactor.inputs.opening import open_matrix, read_anndata
from genefactor.inputs.sheets import read_sample_sheet
from genefactor.inputs.small_tables import read_text_table
from genefactor.inputs.text import text_lines

__all__ = [
    "GeneSet",
    "Matrix",
    "fingerprint",
    "open_matrix",
    "read_anndata",
    "read_gene_list",
    "read_gmt",
    "read_sample_sheet",
    "read_text_table",
    "text_lines",
]
