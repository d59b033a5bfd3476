"""Enrichment in the Gene Ontology and in other gene sets, and the genes' symbols."""

from genefactor.stages.enrich.collection import Collection, load_collection
from genefactor.stages.enrich.overrepresentation import Enrichment, empty_table, enrich

__all__ = ["Collection", "Enrichment", "empty_table", "enrich", "load_collection"]
