"""The steps of a consensus, and its tables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import InputError, counted, examples
from genefactor.gene_sets import GeneSets, shown_names
from genefactor.progress import Decision, Said, did
from genefactor.settings import flag
from genefactor.stages.consensus.network import (
    in_one_run,
    mean_geometry,
    mean_of_best,
    shared_edges,
    shared_modules,
    specific_table,
    strength_table,
)
from genefactor.stages.consensus.options import ConsensusSettings
from genefactor.stages.enrich import stage as enrich
from genefactor.stages.enrich.collection import Collection, load_collection
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.network import tables as network
from genefactor.stages.network.cautions import cautions, mean_expression
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.network.positions import find_positions, is_placed, loci, with_loci
from genefactor.stages.network.similarity import Geometry, find_copy_number, summary_geometry
from genefactor.stages.runs import (
    FROM_ITS_RUN,
    GENE_ENDS,
    SYMBOL_ENDS,
    AlignedRun,
    Alignment,
    FinishedRun,
    align,
    described,
    named_ends,
)
from genefactor.stages.traits import stage as traits
from genefactor.stages.traits.cautions import drivers, named
from genefactor.store.expression import Expression
from genefactor.tables import Column, Table

_FEWEST_GENES = 10
VOTING_SAMPLES, VOTING_CELLS = 15, 200  # fewer would hardly show an edge, and so veto the others'
_LEAST_SHARE = 0.05  # of the smallest run's genes; less is ids that match by accident
_MOST_EDGES = 0.5  # of a module's, which must hold in a run for it to count there
_HUBS = 5


@dataclass(frozen=True)
class SharedNetwork:
    """A consensus."""

    tables: dict[str, pd.DataFrame]
    gene_sets: dict[str, GeneSets]  # the same modules, with each run's eigengenes as their scores
    info: dict[str, Any]  # as run.json


def fewest_genes(smallest_run: int) -> float:
    """How many genes the runs must have in common, given how many the smallest has."""
    return max(_FEWEST_GENES, _LEAST_SHARE * smallest_run)


def fewest_to_vote(expression: Expression) -> int:
    """The samples or cells that a run of this kind needs."""
    return VOTING_CELLS if expression.single_cell else VOTING_SAMPLES


def voters(data: Sequence[Expression], given: ConsensusSettings) -> np.ndarray:
    """Which runs decide the genes and edges: the large enough, or else the largest."""
    given.quorum_among(len(data))
    size = np.array([each.n_samples / fewest_to_vote(each) for each in data])
    return size >= min(1, np.sort(size)[-(given.quorum or 2)])


def find_consensus(
    runs: Sequence[FinishedRun], given: ConsensusSettings, enriching: EnrichSettings
) -> SharedNetwork:
    """What a quorum of the runs share."""
    settings, decisions = _network_settings(runs, given)
    votes = voters([run.fitted.expression for run in runs], given)
    quorum, voting = given.quorum_among(int(votes.sum())), list(compress(runs, votes))
    thresholds = np.array(
        [run.threshold if given.threshold is None else given.threshold for run in runs]
    )
    everything = align(runs)
    is_listed = np.sum([a.present for a in compress(everything.runs, votes)], axis=0) >= quorum
    listed = everything.only(is_listed)
    shared = replace(listed, runs=list(compress(listed.runs, votes)))
    shared.require(fewest_genes(min(len(run.genes) for run in voting)), "for a consensus")
    collection, enriching, warnings = _collection(shared.genes, runs, enriching)

    in_runs = [_positions(run, settings.positions, enriching) for run in voting]
    positions = _of_listed(shared, in_runs)

    geometries = [_geometry(*each, given.positions) for each in zip(voting, in_runs, strict=True)]
    if freed := [
        r.name for r, g in zip(voting, geometries, strict=True) if g.chromosome is not None
    ]:
        text = f"Took copy number out of the similarity in {examples(freed, 10)}, as in one run."
        decisions.append(did("copy_number", text, runs=freed))
    mean = mean_geometry(shared, geometries)
    edges = shared_edges(shared, geometries, mean, settings, thresholds[votes], quorum)
    labels, signs = shared_modules(shared, edges, mean, settings, thresholds[votes], quorum)
    found = {aligned.run.name: in_one_run(aligned, labels, signs) for aligned in listed.runs}
    in_each = np.nan_to_num([found[run.name].membership for run in voting], nan=-1)
    membership = (mean_of_best(in_each, quorum) * signs * (labels > 0)).astype(np.float32)
    sets = {
        name: GeneSets.from_labels("module", labels, own.scores, membership)
        for name, own in found.items()
    }

    tested = enrich.enriched(
        collection, enriching, [sets[runs[0].name]], positions, partial(_correlations, shared, sets)
    )
    symbols = tested.parts.get("symbols")
    genes = shared.genes if symbols is None else shared.genes.assign(symbol=symbols["symbol"])
    rank = pd.Series(np.abs(membership)).groupby(labels).rank(method="first", ascending=False)
    modules = genes.assign(
        module=labels, membership=membership, hub_rank=rank.to_numpy(np.int64) * (labels > 0)
    )
    holds = {run.name: own for run, own in zip(voting, edges.holds, strict=True)}
    strength = strength_table(labels, edges, found, holds)
    label_of_any = np.zeros(len(everything.genes), np.int64)
    label_of_any[is_listed] = labels
    tests, in_each_run = zip(*(_tested(a, sets[a.run.name]) for a in listed.runs), strict=True)
    noted = pd.concat(compress(in_each_run, votes))
    notes = _notes(sets[runs[0].name], noted, positions, tested.parts.get("labels"))
    tables = {
        "modules": modules,
        "summary": _summary(modules, strength[strength["run"].isin(holds)]).join(notes),
        "module_strength": strength,
        "edges": edges.table.assign(**named_ends(genes, edges.pairs)),
        "eigengenes": _eigengenes(runs, sets),
        "traits": pd.concat(tests).sort_values("module", kind="stable", ignore_index=True),
        "enrichment": tested.parts.get("table"),
        "regulators": tested.parts.get("regulators"),
        "specific": specific_table(everything, label_of_any, thresholds, votes),
    }
    if small := [run.name for run in compress(runs, ~votes)]:
        text = (
            f"Measured the modules in {examples(small, 10)}, but left such small runs out of the "
            f"choice of genes and edges, which takes {VOTING_SAMPLES} samples or {VOTING_CELLS} "
            "cells."
        )
        decisions.append(did("small_runs", text, runs=small))
    decisions = [*_methods(shared, settings, quorum, labels, len(edges.table)), *decisions]
    if not labels.any():
        warnings.append(
            "The runs share no module; specific.tsv says how each run's own fare in the others."
            + " A lower --quorum finds those that only some of the runs share." * (quorum > 2)
        )
    info = {
        "settings": {"quorum": quorum, **asdict(settings), **enriching.requested()},
        "runs": [
            run.describe() | {"threshold": bar, "votes": vote}
            for run, bar, vote in zip(runs, thresholds.tolist(), votes.tolist(), strict=True)
        ],
        **described(
            shared, "Consensus", [*decisions, *tested.decisions], [*warnings, *tested.warnings]
        ),
    }
    return SharedNetwork({name: t for name, t in tables.items() if t is not None}, sets, info)


def _network_settings(
    runs: Sequence[FinishedRun], given: ConsensusSettings
) -> tuple[NetworkSettings, list[Said]]:
    """Those given, or else those that the runs were made with."""
    options, decisions = given.changed(), list[Said]()
    for name in ("fdr", "neighbors", "resolution", "min_size", "unsigned"):
        if len(used := {run.settings[name] for run in runs}) == 1:
            options.setdefault(name, used.pop())
        elif name not in options:
            decisions.append(f"The runs differ in {flag(name)}; the consensus takes its default.")
    return NetworkSettings.select(options), decisions


def _positions(run: FinishedRun, file: str | None, enriching: EnrichSettings) -> pd.DataFrame:
    """Of a run's genes: from the file, or else those that the run had."""
    if file in (None, "none") and is_placed(run.stored.positions):
        return run.stored.positions
    return find_positions(run.stored.genes, file, enriching.gene_map, enriching.organism)[0]


def _geometry(run: FinishedRun, positions: pd.DataFrame, given: str | None) -> Geometry:
    """Free of copy number, unless --positions none is given, or else was given to the run."""
    keeps = (given or run.settings.get("positions")) == "none"
    copy_number = None if keeps else find_copy_number(run.fitted, positions)
    return summary_geometry(run.fitted, "correlation", copy_number)


def _of_listed(shared: Alignment, positions: list[pd.DataFrame]) -> pd.DataFrame:
    """Those of the one run that places most of the genes, as the runs may differ in species."""
    found = (own.reindex(a.rows) for own, a in zip(positions, shared.runs, strict=True))
    filled = (own.fillna({"chromosome": "", "band": ""}).reset_index(drop=True) for own in found)
    return max(filled, key=lambda own: (own["chromosome"] != "").sum())


def _collection(
    genes: pd.DataFrame, runs: Sequence[FinishedRun], given: EnrichSettings
) -> tuple[Collection, EnrichSettings, list[str]]:
    """What is given, and else the first run's that has any. A run's files may be gone by now."""
    load = partial(load_collection, genes=pd.Index(genes["gene"]), symbols=genes.get("symbol"))
    warnings = []
    for run in runs:
        own = EnrichSettings.select(run.settings)
        if own.has_source or own.regulators:
            kept = {"regulators": own.regulators} if given.has_source else own.changed()
            try:
                both = EnrichSettings.select(kept | given.changed())
                return load(both), both, []
            except InputError:
                warnings.append(
                    f"The modules are not tested against the files that {run.name} was: they are "
                    "gone, or do not match these genes. Give --gene-sets or --regulators."
                )
                break
    return load(given), given, warnings


def _correlations(
    shared: Alignment, sets: dict[str, GeneSets], _: GeneSets, genes: np.ndarray
) -> np.ndarray:
    """Of some genes x the modules' scores: the mean over the runs that have both."""
    found = []
    for aligned in shared.runs:
        positions, run = aligned.positions[genes], aligned.run
        own = enrich.correlations(run.fitted, positions.clip(0), sets[run.name].scores)
        found.append(np.where(positions[:, None] >= 0, own, np.nan))
    return np.ma.masked_invalid(found).mean(axis=0).filled(np.nan)


def _summary(modules: pd.DataFrame, strength: pd.DataFrame) -> pd.DataFrame:
    genes = modules[modules["module"] > 0].sort_values(["module", "hub_rank"])
    names, strength = shown_names(genes).groupby(genes["module"]), strength.set_index("module")
    columns = {
        "size": names.size(),
        "runs": (strength["edges_holding"] >= _MOST_EDGES).groupby("module").sum(),
        "mean_r": strength["mean_r"].groupby("module").mean(),
        "hubs": names.agg(lambda own: ", ".join(own.iloc[:_HUBS])),
    }
    return pd.DataFrame(columns).reset_index()


def _tested(aligned: AlignedRun, sets: GeneSets) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The modules that a run has scores of: their trait tests under its own design and FDR, and
    their `mean_expression` and `caution` there."""
    run, kept = aligned.run, np.flatnonzero(~np.isnan(sets.scores[0]))
    own = aligned.as_its_own(GeneSets("module", sets.weights[:, kept], sets.scores[:, kept]))
    design, expression = traits.stored_traits(run.stored), run.fitted.expression
    tests = traits.trait_table(own, design)
    both = cautions(own, run.fitted.tiles), named(own, drivers(own, design, expression.quality))
    notes = {
        "mean_expression": mean_expression(own, expression),
        "caution": ["; ".join(each) for each in zip(*both, strict=True)],
    }
    tests = tests.assign(module=kept[tests["module"] - 1] + 1, run=run.name)
    return tests, pd.DataFrame(notes, kept)


def _notes(
    modules: GeneSets, in_runs: pd.DataFrame, positions: pd.DataFrame, labels: pd.DataFrame | None
) -> pd.DataFrame:
    """The columns `OF_EVERY_SET`. A module has the cautions that most runs give it."""

    def usual(said: pd.Series) -> str:
        counts = Counter(filter(None, "; ".join(said).split("; ")))
        return "; ".join(word for word, count in counts.items() if 2 * count > len(said))

    found = loci(modules, positions)
    terms = [""] * len(found) if labels is None else list(labels["label"])
    texts = pd.DataFrame({"label": with_loci(terms, found), "locus": found}, dtype=object)
    notes = in_runs.groupby(level=0).agg({"mean_expression": "mean", "caution": usual})
    return texts.join(notes).fillna({"caution": ""})


def _eigengenes(runs: Sequence[FinishedRun], sets: dict[str, GeneSets]) -> pd.DataFrame:
    tables = {
        run.name: pd.DataFrame(own.scores, run.fitted.expression.samples.index, own.names)
        for run, own in zip(runs, sets.values(), strict=True)
    }
    return pd.concat(tables, names=["run", "sample"]).reset_index("run")


def _methods(
    shared: Alignment, settings: NetworkSettings, quorum: int, labels: np.ndarray, edges: int
) -> list[Decision]:
    count = len(shared.runs)
    where = f"{'each' if quorum == count else f'at least {quorum}'} of {count} runs"
    genes = f"Took the {len(labels):,} genes, matched by {shared.matched_by}, that are in {where}."
    bar = "the run's own threshold" if settings.threshold is None else f"{settings.threshold:g}"
    of_edges = (
        "Each run was normalised and fitted alone, with no batch correction between them. A pair "
        f"of genes is an edge if its correlation probably exceeds {bar}"
        f"{' in size, with one sign,' * settings.unsigned} in {where}"
        f"{f', among the {settings.neighbors} nearest of either gene' * bool(settings.neighbors)} "
        f"(Bayesian false discovery rate {settings.fdr:g}). Correlations were pooled on Fisher's z "
        "by DerSimonian and Laird's random-effects model, with Hartung and Knapp's interval."
    )
    of_modules = (
        f"Modules of at least {settings.min_size} genes were found as in one run (resolution "
        f"{settings.resolution:g}, seed {settings.seed}). An eigengene is the mean of a module's "
        f"standardised genes within a run, and a gene stays only if it follows it in {where}. "
        "Traits were tested within each run, as that run tested them."
    )
    held = f"{counted(labels.max(), 'module')} hold {np.count_nonzero(labels):,} of the genes."
    return [
        did("genes", genes),
        Decision("edges", f"{counted(edges, 'edge')} probably hold in {where}.", of_edges),
        Decision("modules", held, of_modules),
    ]


_OF_A_RUN = {t.name: t for t in (*network.TABLES, *traits.STAGE.tables, *enrich.TABLES)}
_RUN, _MODULE = Column("run", str, "The run's name"), Column("module", int, "Its number")


def _like(name: str, *columns: str | Column) -> Table:
    """A run's table with other columns, of which those that it has are given by name."""
    own = {column.name: column for column in _OF_A_RUN[name].columns}
    chosen = (own[each] if isinstance(each, str) else each for each in columns)
    return replace(_OF_A_RUN[name], columns=tuple(chosen))


_STRENGTH = (
    *(_MODULE, _RUN),
    Column("genes", int, "The module's genes that the run has"),
    Column("mean_r", float, "Their mean correlation there"),
    Column("edges_holding", float, "The share of the module's edges that hold there"),
)
_SPECIFIC = (
    *(_RUN, _MODULE),
    Column("size", int, "Its number of genes"),
    Column("status", str, "`shared`, `partly shared`, `specific` or `not testable`"),
    Column("runs", int, "Its own, and those that retain at least half of its strength"),
    Column("own_mean_r", float, "Its strength in its run"),
    Column("others_mean_r", float, "The mean of that in the others"),
    Column("least_retained", float, "The smallest share that another run retains"),
    Column("most_retained", float, "The largest"),
    Column("consensus_module", int, "The consensus module that holds most of its genes, or 0"),
    Column("overlap", float, "The share of them that it holds"),
    *FROM_ITS_RUN,
)
TABLES = (
    _like("modules", "gene", "module", "membership", "hub_rank", "symbol"),
    _like(
        "summary",
        *("module", "size"),
        Column("runs", int, "Those in which at least half of its edges hold"),
        Column("mean_r", float, "Its genes' mean correlation, averaged over the runs"),
        *("hubs", *network.OF_EVERY_SET),
    ),
    Table("module_strength", "module_strength.tsv", "Module and run", _STRENGTH),
    _like(
        "edges",
        *GENE_ENDS,
        *("correlation", "lower", "upper"),
        Column("runs", int, "Those in which it holds"),
        Column("heterogeneity", float, "I², the share of their scatter that is not sampling"),
        Column("probability", float, "That it holds in a quorum"),
        "weight",
        *SYMBOL_ENDS,
    ),
    _like("traits", "module", _RUN, *_OF_A_RUN["traits"].columns[1:]),
    replace(_OF_A_RUN["enrichment"], if_empty=True),
    *(_OF_A_RUN[name] for name in ("eigengenes", "regulators")),
    Table("specific", "specific.tsv", "Module of a run", _SPECIFIC),
)
