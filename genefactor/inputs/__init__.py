"""Users' files, read as they were saved: matrices, sample sheets, gene lists and gene sets."""

from genefactor.inputs.fingerprints import fingerprint
from genefactor.inputs.genes.gmt import GeneSet, read_gmt
from genefactor.inputs.genes.lists import read_gene_list
from genefactor.inputs.matrix import Matrix, Reopen
from genefactor.inputs.opening import open_matrix, read_anndata
from genefactor.inputs.samples.matching import samples_named
from genefactor.inputs.samples.sheet import read_sample_sheet
from genefactor.inputs.samples.types import declared_types, settled_types
from genefactor.inputs.tables.in_memory import read_text_table
from genefactor.inputs.text import text_lines

__all__ = [
    "GeneSet",
    "Matrix",
    "Reopen",
    "declared_types",
    "fingerprint",
    "open_matrix",
    "read_anndata",
    "read_gene_list",
    "read_gmt",
    "read_sample_sheet",
    "read_text_table",
    "samples_named",
    "settled_types",
    "text_lines",
]
