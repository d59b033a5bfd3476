"""The enrich stage: the genes' symbols, and hypergeometric tests of terms and regulators."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.gene_sets import KINDS, GeneSets, table_name
from genefactor.inputs import fingerprint
from genefactor.names import file_name, listed
from genefactor.posterior.fitted import Fitted
from genefactor.progress import Decision
from genefactor.significance import SIGNIFICANT, benjamini_hochberg, upper_tail
from genefactor.stages.declaration import Plan, Request, Run, Stage
from genefactor.stages.enrich.catalogues import incidence
from genefactor.stages.enrich.collection import Collection, Source, gene_names, load_collection
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.network.positions import along_genome, has_chromosomes, loci
from genefactor.store.network import ENRICHMENT, NETWORK, StageResult
from genefactor.tables import SET, Column, Table, for_each_kind

MOST_ROWS = 50_000
LABEL_TERMS = 3
_LABEL_SHARE = 0.03  # of a set's genes; a term with fewer does not describe it
TANDEM = 5  # genes that are no more than so many analysed genes apart are one cluster
_BY_POSITION = ", and over all sets that have a locus, with a tandem cluster counted as one gene"


def _plan(request: Request) -> Plan | None:
    settings = request.settings
    if not (settings.has_source or settings.gene_map or settings.regulators):
        return None
    genes = request.expression.genes.sort_values("input_position")
    collection = load_collection(settings, pd.Index(genes["gene"]), genes.get("symbol"))
    inputs = {"files": [fingerprint(path) for path in collection.files]}
    return Plan(partial(_compute, collection, settings), inputs)


def _compute(collection: Collection, settings: EnrichSettings, run: Run) -> StageResult:
    def correlate(sets: GeneSets, genes: np.ndarray) -> np.ndarray:
        return correlations(run.fitted, run.fitted.input_order[genes], sets.scores)

    positions = run.part(NETWORK, "positions")
    result = enriched(collection, settings, run.sets.values(), positions, correlate)
    dropped = run.expression.dropped
    if len(dropped) and collection.symbols is not None and (settings.gene_map or settings.organism):
        symbols = gene_names(dropped["gene"], dropped.get("symbol"), settings).symbols
        named = pd.DataFrame({"symbol": [symbol or None for symbol in symbols]}, dtype=object)
        return replace(result, parts={**result.parts, "dropped_symbols": named})
    return result


def enriched(
    collection: Collection,
    settings: EnrichSettings,
    kinds: Iterable[GeneSets],
    positions: pd.DataFrame | None,
    correlate: Callable[[GeneSets, np.ndarray], np.ndarray],
) -> StageResult:
    """The stage's parts, for a run or a consensus. `correlate` gives some genes x the sets."""
    parts, decisions, regulators = {}, list(collection.decisions), []
    if collection.symbols is not None:
        symbols = pd.Series([symbol or None for symbol in collection.symbols], dtype=object)
        parts["symbols"] = symbols.to_frame("symbol")
    for sets in kinds:
        if collection.sources:
            found = enrich(collection, sets, positions)
            parts[table_name(sets.kind, "table")] = found.table
            parts[table_name(sets.kind, "labels")] = found.labels
            decisions += found.decisions
        if source := collection.regulators:
            regulators.append(regulator_table(source, sets, partial(correlate, sets)))
    if regulators:
        parts["regulators"] = pd.concat(regulators, ignore_index=True)
    are_placed = positions is not None and bool(has_chromosomes(positions))
    decisions = [*_methods(settings, are_placed), *dict.fromkeys(decisions)]
    return StageResult(parts, decisions, list(dict.fromkeys(collection.warnings)))


def correlations(fitted: Fitted, positions: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Of the genes at these stored positions x the scores. Both have a mean of 0."""
    products, squares = np.zeros((len(positions), scores.shape[1])), np.zeros(len(positions))
    for band in fitted.tiles.bands:
        values = fitted.expression.columns(positions, band)
        products += values.T @ scores[band]
        squares += np.square(values).sum(axis=0)
    return (products / np.sqrt(np.outer(squares, np.square(scores).sum(axis=0)))).clip(-1, 1)


def _methods(settings: EnrichSettings, are_placed: bool) -> Iterator[Decision]:
    files = [*settings.gene_sets, settings.obo, settings.annotations]
    sources = [file_name(file) for file in files if file]
    if settings.organism:
        sources.append(f"the Gene Ontology for {settings.organism}")
    smallest, largest = settings.term_size
    test = (
        "by the hypergeometric test against the analysed genes that the source annotates, with "
        "Benjamini-Hochberg correction over all tests of each kind of set"
    )
    if sources:
        text = (
            "The genes that rise in each set were tested for over-representation of terms of "
            f"{smallest} to {largest} analysed genes, from {listed(sources)}, {test}. A set's "
            f"label is its best terms that hold {_LABEL_SHARE:.0%} of its genes and pass "
            "Bonferroni's correction within the set"
            f"{_BY_POSITION * are_placed}."
        )
        yield Decision("enrichment", methods=text, facts={"sources": sources}, heading="Enrichment")
    if settings.regulators:
        text = (
            f"The targets of each regulator in {file_name(settings.regulators)} that has "
            f"{smallest} or more among the analysed genes were sought in each set, {test}."
        )
        yield Decision("regulators", methods=text, heading="Enrichment")
    if settings.gene_map:
        yield Decision("symbols", methods=f"Genes were named by {file_name(settings.gene_map)}.")


@dataclass(frozen=True)
class Enrichment:
    """The first column of both tables numbers the sets, and is named after their kind."""

    table: pd.DataFrame  # by set, best term first
    labels: pd.DataFrame  # `label`, for every set
    decisions: tuple[str, ...] = ()


def enrich(
    collection: Collection,
    sets: GeneSets,
    positions: pd.DataFrame | None = None,
    *,
    most_rows: int = MOST_ROWS,
) -> Enrichment:
    """Test each set against each term. The sets' genes are the collection's, in its order.

    The FDR counts every pair of set and term. The table lists those that share a gene or, if they
    number over `most_rows`, those with p <= 0.05.
    """
    kind, members = sets.kind, sparse.csr_array(sets.rising.members.T, dtype=bool)
    labels = pd.DataFrame({kind: sets.numbers, "label": np.full(len(sets), "", object)})
    terms = sum(len(source.terms) for source in collection.sources)
    if not (terms and members.nnz):
        return Enrichment(_TERM_TABLES[KINDS.index(kind)].empty(), labels)

    table = _tests(collection.sources, members, most_rows)
    shared = _shared_genes(table, collection, members)
    hits = table[table["fdr"] <= SIGNIFICANT]
    table["genes"] = _joined(shared, collection.genes)
    table["redundant_with"] = _redundancy(hits, shared).reindex(table.index, fill_value="")
    best = hits[hits["p_value"] <= SIGNIFICANT / terms]
    best = best[best["overlap"] >= _LABEL_SHARE * np.diff(members.indptr)[best["set"] - 1]]
    if positions is not None and has_chromosomes(positions):  # a bacterium's operons are exempt
        best = _beyond_position(best, shared, sets, positions, SIGNIFICANT / terms)
    for number, names in best[_redundancy(best, shared) == ""].groupby("set")["name"]:
        labels.loc[number - 1, "label"] = "; ".join(names.unique()[:LABEL_TERMS])
    table = table[["set", *_TYPES]].astype(_TYPES).rename(columns={"set": kind})
    if collection.symbols is not None:
        names = zip(collection.symbols, collection.genes, strict=True)
        table["symbols"] = _joined(shared, [symbol or gene for symbol, gene in names])
    decision = (
        f"{len(hits):,} pairs of {kind} and term pass FDR {SIGNIFICANT}, and the terms label "
        f"{best['set'].nunique():,} of {len(sets):,} {kind}s."
    )
    return Enrichment(table, labels, (decision,))


def regulator_table(
    regulators: Source, sets: GeneSets, correlate: Callable[[np.ndarray], np.ndarray]
) -> pd.DataFrame:
    """The rows of regulators.tsv. `correlate` gives some genes' correlations with each score."""
    members = sparse.csr_array(sets.rising.members.T, dtype=bool)
    if not (len(regulators.terms) and members.nnz):
        return _REGULATORS.empty()
    table = _tests((regulators,), members, MOST_ROWS)
    known = table[table["gene"] >= 0]
    genes, rows = np.unique(known["gene"], return_inverse=True)
    correlation = pd.Series(correlate(genes)[rows, known["set"] - 1], known.index, float)
    table = table.assign(kind=sets.kind, regulator=table["term"], correlation=correlation)
    return table[[column.name for column in _REGULATORS.columns]]


def _tests(sources: tuple[Source, ...], members: sparse.csr_array, most_rows: int) -> pd.DataFrame:
    """The pairs to list, by set and best first, with the columns of their terms."""
    tests = np.count_nonzero(np.diff(members.indptr)) * sum(len(each.terms) for each in sources)
    parts = [_overlaps(source, members) for source in sources]
    table = pd.concat(parts, keys=range(len(parts)), names=["origin", None]).reset_index(level=0)
    table["fdr"] = benjamini_hochberg(table["p_value"].to_numpy(), int(tests))
    if len(table) > most_rows:
        table = table[table["p_value"] <= SIGNIFICANT]
    terms = pd.concat([source.terms for source in sources], keys=range(len(parts)))
    table = table.join(terms, on=["origin", "row"])
    return table.sort_values(["set", "p_value", "term_size", "term", "origin"], ignore_index=True)


def _overlaps(source: Source, members: sparse.csr_array) -> pd.DataFrame:
    """A row for each pair of set and term that share a gene."""
    background = source.members.shape[1]
    placed = np.flatnonzero(source.places >= 0)
    pairs = np.column_stack([placed, source.places[placed]])
    in_set = (members @ incidence(pairs, (len(source.places), background))).astype(np.int32)
    counts = (source.members.astype(np.int32) @ in_set.T).tocoo()
    set_size = np.diff(in_set.indptr)[counts.col].astype(np.int64)
    term_size = np.diff(source.members.indptr)[counts.row].astype(np.int64)
    columns = {
        "row": counts.row,
        "set": counts.col.astype(np.int64) + 1,
        "overlap": counts.data,
        "module_size": set_size,
        "term_size": term_size,
        "background_size": background,
        "fold": counts.data / set_size * background / term_size,
        "p_value": upper_tail(counts.data, set_size, term_size, background),
    }
    return pd.DataFrame(columns)


def _shared_genes(
    table: pd.DataFrame, collection: Collection, members: sparse.csr_array
) -> list[list[int]]:
    """The genes behind each row, sorted by id, with one for each place in the background."""
    rank = np.argsort(np.argsort(collection.genes))
    by_place = [source.members.tocsc() for source in collection.sources]
    shared: list[list[int]] = [[] for _ in range(len(table))]
    term_rows = table["row"].to_numpy()
    for (origin, number), rows in table.groupby(["origin", "set"]).indices.items():
        places = collection.sources[origin].places
        genes = members[[number - 1]].indices
        genes = genes[places[genes] >= 0]
        genes = genes[np.argsort(rank[genes])]
        genes = genes[np.sort(np.unique(places[genes], return_index=True)[1])]
        held = by_place[origin][:, places[genes]].tocsr()[term_rows[rows]]
        flat = genes[held.indices].tolist()
        for row, (start, stop) in zip(rows.tolist(), pairwise(held.indptr.tolist()), strict=True):
            shared[row] = flat[start:stop]
    return shared


def _joined(shared: list[list[int]], names: list[str]) -> list[str]:
    return [",".join([names[gene] for gene in genes]) for genes in shared]


def _redundancy(hits: pd.DataFrame, shared: list[list[int]]) -> pd.Series:
    """For each term, the first earlier one, not itself redundant, with over half of its genes."""
    redundant_with, kept = [], dict[int, list[tuple[str, set[int]]]]()
    for row, number, term in zip(hits.index, hits["set"], hits["term"], strict=True):
        genes, earlier = set(shared[row]), kept.setdefault(number, [])
        better = next((name for name, its in earlier if 2 * len(genes & its) > len(genes)), "")
        redundant_with.append(better)
        if not better:
            earlier.append((term, genes))
    return pd.Series(redundant_with, hits.index, object)


def _beyond_position(
    hits: pd.DataFrame, shared: list[list[int]], sets: GeneSets, positions: pd.DataFrame, bar: float
) -> pd.DataFrame:
    """The terms with a p-value within `bar` when each tandem cluster counts as one gene.

    Copies of a gene lie side by side and share its terms, so they enter a region's set together.
    Sets with a locus need no function to explain them, so they share one `bar` among them.
    """
    placed, order, hits = along_genome(positions), np.full(len(positions), np.nan), hits.copy()
    chromosomes = pd.factorize(positions["chromosome"].to_numpy()[placed])[0]
    order[placed] = np.arange(len(placed)) + len(positions) * chromosomes
    for background, rows in hits.groupby("background_size"):
        surplus = [(np.diff(np.sort(order[shared[row]])) <= TANDEM).sum() for row in rows.index]
        both, in_set, in_term = rows[["overlap", "module_size", "term_size"]].to_numpy().T - surplus
        hits.loc[rows.index, "p_value"] = upper_tail(both, in_set, in_term, background)
    is_region = np.array(loci(sets, positions)) != ""
    bars = bar / np.where(is_region, is_region.sum(), 1)[hits["set"] - 1]
    return hits[hits["p_value"] <= bars].sort_values(["set", "p_value"], kind="stable")


_COLUMNS = (
    Column("term", str, "The term's id; a set's rows are sorted by p-value"),
    Column("name", str, "Its name"),
    Column("overlap", int, "Genes in both the set and the term"),
    Column("module_size", int, "Genes of the set within the background"),
    Column("term_size", int, "Likewise of the term"),
    Column("background_size", int, "The analysed genes that the source annotates"),
    Column("fold", float, "`overlap` over its expectation"),
    Column("p_value", float, "Hypergeometric"),
    Column("fdr", float, "Benjamini-Hochberg over all pairs of set and term, listed or not"),
    Column("genes", str, "The shared genes, separated by commas"),
    Column("namespace", str, "GO's namespace"),
    Column("source", str, "`GO`, or the file's name"),
    Column("redundant_with", str, "A better significant term that holds over half of `genes`"),
)
_TYPES = {column.name: object if column.type is str else column.type for column in _COLUMNS}
_TERM_TABLES = for_each_kind(
    Table(
        "enrichment",
        "enrichment.tsv",
        "Pair of {kind} and term",
        (
            Column(SET, int, "The set's number"),
            *_COLUMNS,
            Column("symbols", str, "`genes` by symbol, where known", optional=True),
        ),
        part="table",
        if_empty=False,
    )
)
_REGULATORS = Table(
    "regulators",
    "regulators.tsv",
    "Pair of set and regulator",
    (
        Column("kind", str, "`module`, `submodule` or `program`"),
        Column("set", int, "The set's number; its rows are sorted by p-value"),
        Column("regulator", str, "As the file names it"),
        Column("overlap", int, "Its targets in the set"),
        *(column for column in _COLUMNS if column.name in ("fold", "p_value")),
        Column("fdr", float, "Benjamini-Hochberg over all pairs of this kind, listed or not"),
        Column("correlation", float, "Of the regulator's own expression with the set's score"),
    ),
    part="regulators",
    if_empty=False,
)
TABLES = (*_TERM_TABLES, _REGULATORS)
STAGE = Stage("enrich", EnrichSettings, 4, ENRICHMENT, "Enrichment", TABLES, _plan)
