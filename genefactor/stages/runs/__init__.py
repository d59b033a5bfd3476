"""Several finished runs side by side: what `compare` and `consensus` both need."""

from genefactor.stages.runs.alignment import AlignedRun, Alignment, align
from genefactor.stages.runs.finished import FinishedRun

__all__ = ["AlignedRun", "Alignment", "FinishedRun", "align"]
