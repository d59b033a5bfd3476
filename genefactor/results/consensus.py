"""What `genefactor.consensus` returns."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from genefactor.errors import counted
from genefactor.gene_sets import GeneSets, shown_names
from genefactor.results.finished import Results
from genefactor.stages.consensus.specific import Sharing

_HUBS_NAMED = 5
_MOST_EDGES = 0.5  # of a module's, which must hold in a run for it to count there


@dataclass(frozen=True, eq=False, repr=False)
class Consensus:
    """What several runs share. Get one from `genefactor.consensus`, or `genefactor.run` with `by`.

    Attributes
    ----------
    runs : dict of str to Results
        The runs, under the names that the `run` columns use: with `by`, the levels.
    path : Path or None
        The folder of the files, if they were written.
    modules, edges, traits, enrichment, specific, module_strength : DataFrame
        As the files of those names. `enrichment` is empty if there were no gene sets.
    info : dict
        The settings, the runs, decisions and warnings, as in run.json.
    """

    runs: dict[str, Results]
    path: Path | None
    modules: pd.DataFrame
    edges: pd.DataFrame
    traits: pd.DataFrame
    enrichment: pd.DataFrame
    specific: pd.DataFrame
    module_strength: pd.DataFrame
    info: dict[str, Any]
    # For genefactor's own code: the modules with each run's scores, and their best terms.
    gene_sets: dict[str, GeneSets]
    labels: dict[int, str]

    def __repr__(self) -> str:
        return f"<Consensus: {self.findings[0]}>"

    @property
    def warnings(self) -> list[str]:
        """What the consensus warned about. Each run has its own warnings too."""
        return list(self.info["warnings"])

    @cached_property
    def eigengenes(self) -> pd.DataFrame:
        """The samples of all runs x `run` and the modules, standardised within each run."""
        tables = []
        for name, sets in self.gene_sets.items():
            samples = self.runs[name].samples.index.rename("sample")
            tables.append(pd.DataFrame(sets.scores, samples, sets.names))
            tables[-1].insert(0, "run", name)
        return pd.concat(tables)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each module: `module`, `size`, `runs` (in which most of its edges hold),
        `mean_r` (averaged over the runs), `hubs` and `label` (its best terms)."""
        genes = self.modules[self.modules["module"] > 0].sort_values(["module", "hub_rank"])
        names = shown_names(genes).groupby(genes["module"])
        strength = self.module_strength.set_index("module")
        table = pd.DataFrame(
            {
                "size": names.size(),
                "runs": (strength["edges_holding"] >= _MOST_EDGES).groupby("module").sum(),
                "mean_r": strength["mean_r"].groupby("module").mean(),
                "hubs": names.agg(lambda own: ", ".join(own.iloc[:_HUBS_NAMED])),
            }
        )
        return table.assign(label=[self.labels.get(m, "") for m in table.index]).reset_index()

    @property
    def findings(self) -> list[str]:
        """The outcome: a sentence on what is shared, and one on each run's own modules."""
        quorum, sizes = self.info["settings"]["quorum"], self.summary["size"]
        who = "The" if quorum == len(self.runs) else f"At least {quorum} of the"
        texts = [
            f"{who} {len(self.runs)} runs share {counted(len(sizes), 'module')}, with "
            f"{sizes.sum():,} of {len(self.modules):,} genes, and {len(self.edges):,} edges."
        ]
        for name in self.runs:
            found = self.specific.loc[self.specific["run"] == name, "status"].tolist()
            counts = [f"{found.count(word)} {word}" for word in Sharing if word in found]
            texts.append(f"Modules of {name}: {', '.join(counts) or 'none'}.")
        return texts
