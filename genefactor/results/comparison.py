"""What `genefactor.compare` returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from genefactor.stages.compare.preservation import Verdict
from genefactor.stages.runs.profiles import WEAKENED_BELOW


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Two runs, called `one` and `other`, compared. Get one from `genefactor.compare`.

    Attributes
    ----------
    preservation, overlap, changed_edges : DataFrame
        As the files of those names.
    edges : DataFrame
        Every pair that was tested, changed or not, with the columns of `changed_edges`.
    info : dict
        The settings, the two runs, decisions and warnings, as in run.json.
    """

    preservation: pd.DataFrame
    overlap: pd.DataFrame
    changed_edges: pd.DataFrame
    edges: pd.DataFrame
    info: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Comparison: {' '.join(self.findings)}>"

    @property
    def warnings(self) -> list[str]:
        """What the comparison warned about."""
        return list(self.info["warnings"])

    @property
    def findings(self) -> list[str]:
        """The outcome, in a sentence for each run's modules and one for the edges."""
        names = {run: about["name"] for run, about in self.info["runs"].items()}
        texts = []
        for own, test in (("one", "other"), ("other", "one")):
            modules = self.preservation[self.preservation["run"] == own]
            texts.append(
                f"Modules of {names[own]}, tested in {names[test]}: {_outcome(modules)}"
                if len(modules)
                else f"There are no modules in {names[own]}."
            )
        texts.append(
            f"{len(self.changed_edges):,} of {len(self.edges):,} edges changed, at a false "
            f"discovery rate of {self.info['settings']['fdr']:g}."
        )
        return texts


def _outcome(modules: pd.DataFrame) -> str:
    verdicts, retained = modules["verdict"].tolist(), modules["retained"].dropna()
    counts = ", ".join(f"{verdicts.count(word)} {word}" for word in Verdict if word in verdicts)
    if retained.empty:
        return f"{counts}."
    return (
        f"{modules['weakened'].sum()} of {len(modules)} weakened to under {WEAKENED_BELOW:.0%} of "
        f"their mean correlation; the median module retains {retained.median():z.0%}. "
        f"Against random genes: {counts}."
    )
