"""Comparing two finished runs: module overlap, module preservation and changed edges."""

from genefactor.stages.compare.preservation import MODERATE, STRONG, WEAKENED_BELOW, Verdict
from genefactor.stages.compare.stage import compare_runs

__all__ = ["MODERATE", "STRONG", "WEAKENED_BELOW", "Verdict", "compare_runs"]
