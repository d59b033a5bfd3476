"""What `compare` and `consensus` read of a finished run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genefactor.posterior.fitted import Fitted


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """A run's fit and network, under a name that tells it from the other runs."""

    name: str
    path: Path
    fitted: Fitted
    settings: dict[str, Any]  # as in run.json
    genes: pd.DataFrame  # as modules.tsv
    summary: pd.DataFrame  # as module_summary.tsv
    edges: np.ndarray  # (2, m), rows of `genes`
    direct: np.ndarray  # which edges no factor explains

    @property
    def samples(self) -> pd.DataFrame:
        """The samples' annotations."""
        return self.fitted.expression.samples

    def describe(self) -> dict[str, Any]:
        """The run's entry in run.json."""
        return {
            "name": self.name,
            "path": str(self.path),
            "samples": len(self.samples),
            "genes": len(self.genes),
            "modules": len(self.summary),
            "edges": self.edges.shape[1],
            "model": self.settings["model"],
        }
