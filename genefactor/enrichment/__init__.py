"""Modules against gene sets: GMT files and the Gene Ontology's release files."""

from genefactor.enrichment.collection import Collection, load_collection, source_files
from genefactor.enrichment.overrepresentation import Enrichment, enrich

__all__ = ["Collection", "Enrichment", "enrich", "load_collection", "source_files"]
