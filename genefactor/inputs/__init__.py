"""Users' files, read as they were saved: matrices, sample sheets, gene lists and gene sets."""

from genefactor.inputs.files import text_lines
from genefactor.inputs.genes.ids import read_gene_info, read_gene_list, read_id_table
from genefactor.inputs.genes.sets import (
    Annotations,
    GeneSet,
    annotation_date,
    read_annotations,
    read_gene_sets,
    read_gmt,
)
from genefactor.inputs.matrix import Matrix, Reopen, with_symbols
from genefactor.inputs.opening import fingerprint, open_matrix, read_anndata
from genefactor.inputs.remote import downloads
from genefactor.inputs.samples.matching import samples_named
from genefactor.inputs.samples.sheet import read_sample_sheet
from genefactor.inputs.samples.types import settled_types
from genefactor.inputs.tables.cells import open_grids

__all__ = [
    "Annotations",
    "GeneSet",
    "Matrix",
    "Reopen",
    "annotation_date",
    "downloads",
    "fingerprint",
    "open_grids",
    "open_matrix",
    "read_anndata",
    "read_annotations",
    "read_gene_info",
    "read_gene_list",
    "read_gene_sets",
    "read_gmt",
    "read_id_table",
    "read_sample_sheet",
    "samples_named",
    "settled_types",
    "text_lines",
    "with_symbols",
]
