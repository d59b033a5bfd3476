"""Gene lists and gene sets."""
