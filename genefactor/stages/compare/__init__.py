"""Comparing two finished runs: module overlap, module preservation and changed edges."""

from genefactor.stages.compare.finished import Comparison, compare_runs
from genefactor.stages.compare.preservation import MODERATE, STRONG, Verdict

__all__ = ["MODERATE", "STRONG", "Comparison", "Verdict", "compare_runs"]
