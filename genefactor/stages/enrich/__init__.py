"""Enrichment in the Gene Ontology and in other gene sets, and the genes' symbols."""
