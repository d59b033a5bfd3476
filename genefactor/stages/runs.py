"""Several finished runs side by side: what `compare` and `consensus` both need."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, examples
from genefactor.gene_ids import Matches, genes_of, match_genes
from genefactor.gene_sets import GeneSets, SetKind, has_enough_genes
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.tiles import Tiles
from genefactor.progress import Decision, Said, as_records, as_told
from genefactor.settings import flag
from genefactor.stages.declaration import Run
from genefactor.stages.network.options import NetworkSettings
from genefactor.tables import Column

WEAKENED_BELOW, LOST_BELOW = 0.5, 0.25  # shares of a set's strength that another run retains
FEWEST_GENES = 5  # of a set, for any verdict
_FEW_SAMPLES = 30
_PROBED_SAMPLES, _PROBED_GENES = 50, 500
_SAME_SAMPLE = 0.7  # the correlation, over standardised genes, of a sample with itself

FROM_ITS_RUN = (
    *(Column(name, str, "As in its run") for name in ("hubs", "label", "caution")),
    Column("confidence", float, "As in its run, for a module"),
)
GENE_ENDS = tuple(Column(f"gene_{end}", str, "As the first run spells it") for end in "ab")
SYMBOL_ENDS = tuple(Column(f"symbol_{end}", str, "Where known", optional=True) for end in "ab")


class Sharing(StrEnum):
    """How a run's set fares in the other runs that have enough of its genes."""

    SHARED = "shared"  # weakened in none
    PARTLY = "partly shared"
    SPECIFIC = "specific"  # lost in all, and its strength within their thresholds
    UNTESTED = "not testable"


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """A run under a name that tells it from the other runs."""

    name: str
    stored: Run
    fitted: Fitted  # with the cluster of the present command
    settings: dict[str, Any]  # as in run.json
    summaries: dict[SetKind, pd.DataFrame]
    edges: np.ndarray  # (2, m), rows of `genes`

    @property
    def genes(self) -> pd.DataFrame:
        """As modules.tsv."""
        return self.stored.tables["modules"]

    @property
    def threshold(self) -> float:
        """The plain correlation that an edge must exceed there."""
        if self.settings["measure"] == "correlation":
            return self.settings["threshold"]
        return NetworkSettings().threshold_for(self.fitted.expression.single_cell, len(self.genes))

    def about(self, kind: SetKind) -> pd.DataFrame:
        """The number, the size and the columns `FROM_ITS_RUN` of each set."""
        summary = self.summaries[kind].rename(columns={"top_genes": "hubs"}).reset_index(drop=True)
        return summary.reindex(columns=[kind, "size", *(column.name for column in FROM_ITS_RUN)])

    def describe(self) -> dict[str, Any]:
        """The run's entry in run.json."""
        return {
            "name": self.name,
            "path": str(self.stored.path),
            "samples": self.fitted.expression.n_samples,
            "genes": len(self.genes),
            "modules": len(self.summaries["module"]),
            "edges": self.edges.shape[1],
            "model": self.settings["model"],
        }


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

    def signs(self, sets: GeneSets) -> sparse.csr_array:
        """Listed genes x these sets of the run: 1 for a member, and -1 for one that opposes it."""
        return _only(sparse.csr_array(sets.weights.sign())[self.rows], self.present)

    def as_its_own(self, sets: GeneSets) -> GeneSets:
        """Sets of the listed genes as sets of the run's genes, without those that it lacks."""
        weights = sparse.coo_array(_only(sets.weights, self.present))
        places, shape = (self.rows[weights.row], weights.col), (len(self.run.genes), len(sets))
        return replace(sets, weights=sparse.csc_array((weights.data, places), shape))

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

    def only(self, kept: np.ndarray) -> "Alignment":
        """The genes that the mask marks."""
        runs = [AlignedRun(aligned.run, aligned.rows[kept]) for aligned in self.runs]
        return Alignment(self.genes[kept].reset_index(drop=True), runs, self.matched_by)

    def require(self, fewest: float, purpose: str) -> None:
        """Refuse runs that have too few genes in common, and show each run's kind of id."""
        if len(self.genes) >= fewest:
            return
        runs = [aligned.run for aligned in self.runs]
        shown = "".join(f"  {run.name} has {examples(run.genes['gene'])}\n" for run in runs)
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


def named_ends(genes: pd.DataFrame, pairs: np.ndarray) -> dict[str, Any]:
    """The columns `GENE_ENDS` and `SYMBOL_ENDS` of pairs of rows, (2, m)."""
    return {
        f"{name}_{end}": column.to_numpy(object)[rows]
        for name, column in genes.items()
        for end, rows in zip("ab", pairs, strict=True)
    }


def strengths(runs: Sequence[AlignedRun], kind: SetKind) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each run, two arrays of runs x its sets: a set's mean correlation in its own samples and
    in that run's, over the genes that both have. NaN where those are too few to stand for it."""
    sets = [aligned.run.stored.sets[kind] for aligned in runs]
    signs = [aligned.signs(own) for aligned, own in zip(runs, sets, strict=True)]
    both = [[_only(own, other.present) for other in runs] for own in signs]

    def task(number: int) -> tuple[Tiles, sparse.csr_array]:
        aligned = runs[number]
        asked = sparse.hstack([*both[number], *(row[number] for row in both)], format="coo")
        places, tiles = (aligned.positions[asked.row], asked.col), aligned.run.fitted.modelled
        shape = tiles.expression.n_genes, asked.shape[1]
        return tiles, sparse.csr_array((asked.data, places), shape)

    ends, numbers = np.cumsum([len(own) for own in sets]), range(len(runs))
    measured = list(runs[0].run.fitted.budget.map(_mean_correlations, map(task, numbers)))
    found = []
    for number, own in enumerate(sets):
        theirs = slice(ends[number] - len(own), ends[number])
        home = measured[number][: len(runs) * len(own)].reshape(len(runs), len(own))
        away = np.array([row[len(row) - ends[-1] :][theirs] for row in measured])
        shared = np.array([abs(part).sum(axis=0) for part in both[number]])
        enough = has_enough_genes(shared, own.sizes) & (shared >= FEWEST_GENES)
        found.append((np.where(enough, home, np.nan), np.where(enough, away, np.nan)))
    return found


def _only(signs: sparse.sparray, genes: np.ndarray) -> sparse.csr_array:
    kept = sparse.csr_array(signs * genes[:, None], dtype=np.float32)
    kept.eliminate_zeros()
    return kept


def _mean_correlations(task: tuple[Tiles, sparse.csr_array]) -> np.ndarray:
    """Within each column's genes, from the variance of their sum."""
    tiles, signs = task
    sums = (tiles.project(band, signs) for band in tiles.bands)
    squares = sum(np.square(part, dtype=np.float64).sum(axis=0) for part in sums)
    sizes = abs(signs).sum(axis=0)
    return (squares / tiles.expression.dof - sizes) / np.maximum(sizes * (sizes - 1), 1)


def sharing(own: np.ndarray, test: np.ndarray, thresholds: np.ndarray) -> pd.DataFrame:
    """Each set's `status` and what it rests on, from `strengths` that are other runs x sets."""
    retained = test / np.where(own > 0, own, np.nan)
    tested, holds = np.isfinite(retained), retained >= WEAKENED_BELOW
    remains = (retained >= LOST_BELOW) | (test > thresholds[:, None])
    status = np.select(
        [~tested.any(axis=0), (holds == tested).all(axis=0), remains.any(axis=0)],
        [Sharing.UNTESTED.value, Sharing.SHARED.value, Sharing.PARTLY.value],
        Sharing.SPECIFIC.value,
    )
    columns = {
        "status": status.astype(object),
        "runs": 1 + holds.sum(axis=0),
        "own_mean_r": pd.DataFrame(own).mean(),
        "others_mean_r": pd.DataFrame(test).mean(),
        "least_retained": pd.DataFrame(retained).min(),
        "most_retained": pd.DataFrame(retained).max(),
    }
    return pd.DataFrame(columns)


def described(
    shared: Alignment, heading: str, decisions: Iterable[Said], warnings: Iterable[str] = ()
) -> dict[str, Any]:
    """What run.json says of a comparison or a consensus, with what holds for any set of runs."""
    partial = [a.run.name for a in shared.runs if a.run.settings["measure"] == "partial"]
    text = (
        f"The edges of {examples(partial)} are partial correlations, which depend on a run's other "
        "genes. Their pairs were compared by plain correlation."
    )
    records = as_records([*decisions, *[Decision("measure", text, text)] * bool(partial)])
    return {
        "decisions": as_told(records),
        "warnings": [*_caveats(shared.runs), *warnings],
        "records": [asdict(replace(each, heading=each.heading or heading)) for each in records],
    }


def _caveats(runs: Sequence[AlignedRun]) -> list[str]:
    """Reasons why a difference between the runs, or the lack of one, may not be biology."""
    texts = [
        f"The runs differ in {flag(name)}, which changes correlations by itself."
        for name in ("covariate", "remove_pcs")
        if len({_unordered(aligned.run.settings[name]) for aligned in runs}) > 1
    ]
    if small := [a.run.name for a in runs if a.run.fitted.expression.n_samples < _FEW_SAMPLES]:
        texts.append(
            f"With under {_FEW_SAMPLES} samples, a module or an edge can be missed for lack of "
            f"data in {examples(small)}."
        )
    for one, other in combinations(runs, 2):
        if common := _common_samples(one, other):
            texts.append(
                f"{common:,} samples seem to be in both {one.run.name} and {other.run.name}, so "
                "the runs agree more than separate samples would. Leave them out of one run with "
                "--exclude or --keep."
            )
    return texts


def _unordered(setting: list[str] | int) -> frozenset[str] | int:
    return setting if isinstance(setting, int) else frozenset(map(str.casefold, setting))


def _common_samples(one: AlignedRun, other: AlignedRun) -> int:
    """How many sample ids both runs have, unless the values show them to be different samples."""
    data = [aligned.run.fitted.expression for aligned in (one, other)]
    ids = data[0].samples.index.intersection(data[1].samples.index)
    genes = np.flatnonzero(one.present & other.present)[:_PROBED_GENES]
    if ids.empty or not genes.size:
        return 0
    first, second = (
        own.columns(aligned.positions[genes], own.samples.index.get_indexer(ids[:_PROBED_SAMPLES]))
        for own, aligned in zip(data, (one, other), strict=True)
    )
    alike = np.vdot(first, second) > _SAME_SAMPLE * np.linalg.norm(first) * np.linalg.norm(second)
    return len(ids) if alike else 0
