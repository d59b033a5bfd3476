"""What `genefactor.open` returns."""

from genefactor.results.finished import Results

__all__ = ["Results"]
