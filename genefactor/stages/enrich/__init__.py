"""Modules against gene sets: GMT files and the Gene Ontology's release files."""

from genefactor.stages.enrich.collection import Collection, load_collection, source_files
from genefactor.stages.enrich.overrepresentation import Enrichment, empty_table, enrich

__all__ = ["Collection", "Enrichment", "empty_table", "enrich", "load_collection", "source_files"]
