"""Modules against gene sets: GMT files and the Gene Ontology's release files."""

from genefactor.enrichment.collection import Collection, load_collection, source_files
from genefactor.enrichment.overrepresentation import Enrichment, empty_table, enrich

__all__ = ["Collection", "Enrichment", "empty_table", "enrich", "load_collection", "source_files"]
