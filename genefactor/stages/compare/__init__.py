"""Comparing two finished runs: module overlap, module preservation and changed edges."""

from genefactor.stages.compare.preservation import MODERATE, STRONG, Verdict
from genefactor.stages.compare.stage import compare_runs

__all__ = ["MODERATE", "STRONG", "Verdict", "compare_runs"]
