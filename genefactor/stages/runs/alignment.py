"""Lining up the genes of several runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.gene_ids import Matches, genes_of, match_genes
from genefactor.stages.runs.finished import FinishedRun


@dataclass(frozen=True, eq=False)
class AlignedRun:
    """A run seen through a list of genes that is the same for all runs."""

    run: FinishedRun
    rows: np.ndarray  # each listed gene's row in `run.genes`, or -1 if the run lacks it

    @cached_property
    def present(self) -> np.ndarray:
        """Which listed genes the run analysed."""
        return self.rows >= 0

    @cached_property
    def positions(self) -> np.ndarray:
        """Each listed gene's stored position in the run's fit, or -1."""
        return np.where(self.present, self.run.fitted.input_order[self.rows], -1)

    @cached_property
    def labels(self) -> np.ndarray:
        """Each listed gene's module in the run, or 0."""
        return self.run.genes["module"].to_numpy(np.int64)[self.rows] * self.present

    @cached_property
    def signs(self) -> np.ndarray:
        """-1 for each listed gene that opposes its unsigned module's eigengene, and else 1."""
        opposed = self.run.genes["membership"].to_numpy()[self.rows] < 0
        return np.where(opposed & self.run.settings["unsigned"], -1, 1).astype(np.float32)

    def edge_ends(self) -> np.ndarray:
        """The run's edges as places in the list, (2, m), the lower first; -1 if not listed."""
        places = np.full(len(self.run.genes), -1)
        places[self.rows[self.present]] = np.flatnonzero(self.present)
        return np.sort(places[self.run.edges], axis=0)


@dataclass(frozen=True, eq=False)
class Alignment:
    """Genes in the order of their ids, so that the inputs' order of genes changes no result."""

    genes: pd.DataFrame  # `gene`, and `symbol` where known, from the first run that has them
    runs: list[AlignedRun]
    matched_by: str  # such as "id", "symbol", or "id and symbol"

    @property
    def coverage(self) -> np.ndarray:
        """How many of the runs analysed each gene."""
        return np.sum([aligned.present for aligned in self.runs], axis=0)

    def in_at_least(self, count: int) -> "Alignment":
        """Only the genes that so many of the runs analysed."""
        kept = self.coverage >= count
        runs = [AlignedRun(aligned.run, aligned.rows[kept]) for aligned in self.runs]
        return Alignment(self.genes[kept].reset_index(drop=True), runs, self.matched_by)

    def require(self, fewest: float, purpose: str) -> None:
        """Refuse runs that have too few genes in common, and show each run's kind of id."""
        if len(self.genes) >= fewest:
            return
        runs = [aligned.run for aligned in self.runs]
        shown = "".join(f"  {run.path} has {examples(run.genes['gene'])}\n" for run in runs)
        raise InputError(
            f"The runs share {len(self.genes)} genes, which is too few {purpose}.\n{shown}"
            "Give the matrices the same kind of gene id (for two species, the orthologues' ids), "
            "or the genes their symbols with --gene-map, and repeat the runs that differ."
        )


def align(runs: Sequence[FinishedRun]) -> Alignment:
    """Every gene of any run. Each run is matched to those before it, by id or else by symbol."""
    genes, places, keys = _names(runs[0]), [np.arange(len(runs[0].genes))], set[str]()
    for run in runs[1:]:
        own = _names(run)
        earlier, later = (genes_of(side["gene"], side["symbol"]) for side in (genes, own))
        matches = match_genes(earlier, later)
        known, found = matched_rows(matches)
        new = np.setdiff1d(np.arange(len(own)), found)
        place = np.empty(len(own), np.intp)
        place[found], place[new] = known, len(genes) + np.arange(len(new))
        genes = pd.concat([genes, own.iloc[new]], ignore_index=True)
        genes["symbol"] = genes["symbol"].combine_first(own["symbol"].set_axis(place))
        places.append(place)
        routes = Counter(matches.routes[row] for row in known)
        keys.update(route.removeprefix("by ") for route, _ in routes.most_common(1))

    order = np.argsort(genes["gene"].to_numpy(), kind="stable")
    aligned = [
        AlignedRun(run, pd.Index(place).get_indexer(order))
        for run, place in zip(runs, places, strict=True)
    ]
    genes = genes.iloc[order].reset_index(drop=True)
    named = genes if genes["symbol"].notna().any() else genes[["gene"]]
    return Alignment(named, aligned, " and ".join(sorted(keys)))


def matched_rows(matches: Matches) -> np.ndarray:
    """The rows, (2, m), that name the same gene, one to one.

    Of several genes that match one, only that with the very same id is kept.
    """
    here = np.flatnonzero(matches.rows >= 0)
    there = matches.rows[here]
    same = [
        matches.wanted[a].ids == matches.available[b].ids
        for a, b in zip(here.tolist(), there.tolist(), strict=True)
    ]
    return np.array([here, there])[:, np.array(same, bool) | (np.bincount(there)[there] == 1)]


def _names(run: FinishedRun) -> pd.DataFrame:
    names = run.genes.reindex(columns=["gene", "symbol"]).astype(object)
    return names.assign(symbol=names["symbol"].where(names["symbol"] != ""))
