"""What `genefactor.compare` and `genefactor.consensus` return."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from genefactor.errors import counted
from genefactor.gene_sets import GeneSets, table_name
from genefactor.results import Results
from genefactor.results.stored import StoredRun
from genefactor.stages.compare import stage as comparing
from genefactor.stages.compare.statistics import Verdict
from genefactor.stages.consensus import stage as sharing
from genefactor.stages.runs import WEAKENED_BELOW, Sharing
from genefactor.store.layout import written_record
from genefactor.tables import Table

_RUNS_NAMED = 8


class Outcome:
    """An attribute for each declared table, and `info`: the content of run.json."""

    TABLES: ClassVar[tuple[Table, ...]]

    if TYPE_CHECKING:

        def __getattr__(self, table: str) -> pd.DataFrame: ...

    def __init__(self, tables: Mapping[str, pd.DataFrame], info: dict[str, Any]) -> None:
        self.info = info
        for table in self.TABLES:
            found = tables[table.name] if table.name in tables else table.empty()
            setattr(self, table.name, table.checked(found) if table.columns else found)

    @property
    def warnings(self) -> list[str]:
        """What the command warned about. Each run has its own warnings too."""
        return list(self.info["warnings"])


class Comparison(Outcome):
    """Two runs, called `one` and `other`, compared. Get one from `genefactor.compare`.

    Attributes
    ----------
    preservation, overlap, changed_edges : DataFrame
        As the files of those names, as are `submodule_preservation`, `program_overlap` and so on.
    edges : DataFrame
        Every pair that was tested, changed or not, with the columns of `changed_edges`.
    info : dict
        The settings, the two runs, decisions and warnings, as in run.json.
    """

    TABLES = comparing.TABLES

    def __repr__(self) -> str:
        return f"<Comparison: {' '.join(self.findings)}>"

    @property
    def findings(self) -> list[str]:
        """The outcome, in a sentence for each run's modules, its programs, and the edges."""
        names, texts = {run: about["name"] for run, about in self.info["runs"].items()}, []
        for kind in ("module", "program"):
            table = getattr(self, table_name(kind, "preservation"))
            for own, test in (comparing.ROLES, comparing.ROLES[::-1]):
                outcome = _outcome(table[table["run"] == own])
                texts.append(f"{kind.title()}s of {names[own]}, tested in {names[test]}: {outcome}")
        texts.append(
            f"{len(self.changed_edges):,} of {len(self.edges):,} edges changed, at a false "
            f"discovery rate of {self.info['settings']['fdr']:g}."
        )
        return texts


class Consensus(Outcome):
    """What several runs share. Get one from `genefactor.consensus`, or `genefactor.run` with `by`.

    Attributes
    ----------
    runs : dict of str to Results
        The runs, under the names that the `run` columns use: with `by`, the levels.
    path : Path or None
        The folder of the files, if they were written.
    modules, edges, traits, enrichment, regulators, specific, module_strength : DataFrame
        As the files of those names. `enrichment` is empty if there were no gene sets.
    summary : DataFrame
        As module_summary.tsv.
    eigengenes : DataFrame
        The samples of all runs x `run` and the modules, standardised within each run.
    info : dict
        The settings, the runs, decisions and warnings, as in run.json.
    """

    TABLES = sharing.TABLES

    def __init__(
        self, found: sharing.SharedNetwork, runs: Mapping[str, Results], path: Path | None
    ) -> None:
        super().__init__(found.tables, found.info)
        self.runs, self.path = dict(runs), path
        self.gene_sets: dict[str, GeneSets] = found.gene_sets  # for genefactor's own code

    def __repr__(self) -> str:
        return f"<Consensus: {self.findings[0]}>"

    @property
    def findings(self) -> list[str]:
        """The outcome: a sentence on what is shared, and one on each run's own modules."""
        quorum, sizes = self.info["settings"]["quorum"], self.summary["size"]
        voting = sum(run["votes"] for run in self.info["runs"])
        who = "The" if quorum == voting else f"At least {quorum} of the"
        shared = (
            f"{who} {voting} {'larger ' * (voting < len(self.runs))}runs share "
            f"{counted(len(sizes), 'module')}, with {sizes.sum():,} of {len(self.modules):,} "
            f"genes, and {len(self.edges):,} edges."
        )
        status = self.specific["status"]
        own = {name: status[self.specific["run"] == name] for name in self.runs}
        if len(own) > _RUNS_NAMED:
            own = {"the single runs": status}
        return [
            shared,
            *(f"Modules of {name}: {_tally(its, Sharing)}." for name, its in own.items()),
        ]


def _tally(found: pd.Series, words: Iterable[str]) -> str:
    counts = found.value_counts()
    return (
        ", ".join(f"{counts[word]} {word}" for word in map(str, words) if word in counts) or "none"
    )


def _outcome(sets: pd.DataFrame) -> str:
    counts, retained = _tally(sets["verdict"], Verdict), sets["retained"].dropna()
    if retained.empty:
        return f"{counts}."
    return (
        f"{sets['weakened'].sum()} of {len(retained)} weakened to under {WEAKENED_BELOW:.0%} of "
        f"their mean correlation; the median one retains {retained.median():z.0%}. "
        f"Against random genes: {counts}."
    )


def level_of(run: StoredRun) -> tuple[str, str] | None:
    """The column and the level of a run that lies in the folder of its `run --by`."""
    folder, keep = run.path.parent, run.info["settings"]["keep"]
    if not (
        keep and folder.name == "runs" and "by" in written_record(folder.parent).get("settings", ())
    ):
        return None
    column, _, level = keep[-1].partition("=")
    return column, level


def short_names(runs: Sequence[StoredRun]) -> list[str]:
    """The shortest ends of the runs' paths that tell them apart."""
    parts, depth = [run.path.resolve().parts[1:] for run in runs], 1
    while len({path[-depth:] for path in parts}) < len(set(parts)):
        depth += 1
    names = [Path(*path[-depth:]).as_posix() for path in parts]
    return [f"{name} (again)" if name in names[:i] else name for i, name in enumerate(names)]
