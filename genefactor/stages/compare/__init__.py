"""Comparing two finished runs: module overlap, module preservation and changed edges."""
