"""A reader for each format of expression matrix."""
