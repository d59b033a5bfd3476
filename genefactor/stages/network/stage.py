"""The network stage: its steps in order, and its results in the input's order of genes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import counted
from genefactor.gene_sets import least_squares_weights, table_name
from genefactor.inputs import fingerprint
from genefactor.inputs.genes.positions import COLUMNS, no_positions
from genefactor.machine import in_order
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.tiles import offload
from genefactor.progress import Decision, Said, did
from genefactor.stages.declaration import Plan, Request, Stage
from genefactor.stages.network.cautions import METHODS, cautions
from genefactor.stages.network.edges import Edges, find_edges
from genefactor.stages.network.eigengenes import eigengenes, own_membership
from genefactor.stages.network.modules import confidence, find_modules
from genefactor.stages.network.options import MEASURES, NetworkSettings
from genefactor.stages.network.positions import find_positions, loci
from genefactor.stages.network.programs import find_programs
from genefactor.stages.network.similarity import find_copy_number, gene_groups
from genefactor.stages.network.submodules import find_submodules
from genefactor.stages.network.tables import TABLES
from genefactor.store.network import NETWORK, StageResult, gene_sets_in

_PARTITION_EXCESS = 0.1  # of the way from chance to lying wholly within the groups
Parts = dict[str, pd.DataFrame | np.ndarray]
_DRAWS = 25  # enough for a standard deviation


def _plan(request: Request) -> Plan:
    settings, expression = request.settings, request.expression
    threshold = settings.threshold_for(expression.single_cell, expression.n_genes)
    resolved = {"threshold": threshold} if settings.threshold is None else {}
    file = settings.positions if settings.positions != "none" else None
    inputs: dict[str, Any] = {"positions": fingerprint(file)} if file else {}
    positions, source = _positions(request, file, inputs.get("positions"))
    inputs["genome"] = [source, int(pd.util.hash_pandas_object(positions).sum())]
    return Plan(
        lambda run: build_network(run.fitted, settings, positions, source), inputs, resolved
    )


def _positions(request: Request, file: str | None, key: str | None) -> tuple[pd.DataFrame, str]:
    """--gene-map and --organism count only when given with this stage, so `enrich` never changes
    the modules. What they gave stays until they, or other positions, are given again."""
    genes, earlier = request.expression.genes.sort_values("input_position"), request.earlier
    naming = {name: request.given.get(name) for name in ("gene_map", "organism")}
    if earlier and "positions" in earlier and not any(naming.values()):
        stored, inputs = earlier.table("positions"), earlier.provenance.inputs
        same_genes = stored["gene"].tolist() == genes["gene"].tolist()
        if same_genes and inputs.get("positions") == key and (file or "chromosome" not in genes):
            return stored[COLUMNS], inputs["genome"][0]
    return find_positions(genes, file, **naming, encoding=request.given.get("encoding"))


def build_network(
    fitted: Fitted,
    settings: NetworkSettings,
    positions: pd.DataFrame | None = None,
    source: str = "",
) -> StageResult:
    """Edges and gene sets of a fit. Genes are rows in the input's order, or their indices."""
    expression, order = fitted.expression, fitted.input_order
    positions = no_positions(len(order)) if positions is None else positions
    threshold = settings.threshold_for(expression.single_cell, expression.n_genes)
    copy_number = find_copy_number(fitted, positions) if settings.positions != "none" else None
    edges = find_edges(fitted, settings, threshold, copy_number)
    steps: list[Callable[[Fitted, Edges], Any]] = [
        partial(find_modules, settings=settings, threshold=threshold, copy_number=copy_number),
        find_views,
    ]
    modules, (views, views_in_words) = offload(
        fitted.budget, lambda step: step(fitted, edges), steps
    )
    labels, found = modules.labels, modules.eigengenes
    stability = confidence(fitted, labels, edges, settings, threshold, copy_number)
    fitted.release()

    own = own_membership(found.membership, labels)
    strength = pd.Series(np.abs(own))
    rank = strength.groupby(labels).rank(method="first", ascending=False).to_numpy(np.int64)
    table = {
        "module": labels,
        "membership": own,
        "confidence": stability,
        "hub_rank": rank * (labels > 0),
        "core": modules.core.astype(np.int64),
    }
    genes = pd.DataFrame(table).iloc[order].reset_index(drop=True)
    decisions: list[Said] = [
        *of_positions(source, copy_number.axes if copy_number else 0),
        _of_edges(edges.table, settings, threshold),
        _of_modules(genes["module"], settings, threshold),
    ]
    if modules.dissolved:
        text = (
            f"Dissolved {counted(modules.dissolved, 'module')} whose genes no longer correlated "
            "without the one to three most extreme samples."
        )
        decisions.append(did("outlier_modules", text, modules=modules.dissolved))
    warnings = []
    if fitted.settings.factor_sets(len(expression.bounds) - 1) > 1 and labels.any():
        groups = gene_groups(expression.bounds)
        measured, follows = _partition_effect(labels, edges.pairs, groups, fitted.mean.rho)
        decisions.append(measured)
        if follows:
            warnings.append(
                f"The {' and '.join(follows)} follow the partition. {measured} "
                "Fit again with --model joint --overwrite, which does not depend on it."
            )
    decisions.append(_of_other_kinds(views_in_words, expression.single_cell))
    parts = {
        "edges": _edge_table(edges, np.argsort(order)),
        "modules": genes,
        "eigengenes": found.scores,
        "membership": found.membership[order],
        "weights": found.weights[order],  # of each gene in its module's eigengene
        "positions": positions.assign(gene=fitted.ids[order]),
        **views,
    }
    marks: list[str] = []
    for kind, sets in gene_sets_in(parts).items():
        notes = {"locus": loci(sets, positions), "caution": cautions(sets, fitted.tiles)}
        parts[table_name(kind, "notes")] = pd.DataFrame(notes, dtype=object)
        marks += notes["caution"]
    if rules := [rule for word, rule in METHODS.items() if word in " ".join(marks)]:
        decisions.append(Decision("cautions", methods=" ".join(rules), heading="Cautions"))
    return StageResult(parts, decisions, warnings)


def _edge_table(edges: Edges, input_position: np.ndarray) -> pd.DataFrame:
    a, b = np.sort(input_position[edges.pairs], axis=0).astype(np.int32)
    table = pd.concat([pd.DataFrame({"a": a, "b": b}), edges.table], axis=1)
    return table.iloc[np.lexsort((b, a))].reset_index(drop=True)


def _partition_effect(
    labels: np.ndarray, pairs: np.ndarray, groups: np.ndarray, rho: float
) -> tuple[str, list[str]]:
    """How far the network follows the random groups, in words, and which parts do so too far.

    Merging can mend modules whose edges all lie within the groups, so both are measured.
    """
    counts = np.zeros((labels.max() + 1, groups.max() + 1))
    np.add.at(counts, (labels, groups), 1)

    def together(rows: np.ndarray) -> float:
        sizes = rows.sum(axis=1)
        return float((rows * (rows - 1)).sum() / (sizes * (sizes - 1)).sum())

    chance = together(counts.sum(axis=0, keepdims=True))
    found = {"edges": np.equal(*groups[pairs]).mean(), "modules": together(counts[1:])}
    measured = (
        f"With rho = {rho:.2f}, {found['edges']:.0%} of the edges and {found['modules']:.0%} of "
        "the pairs of genes that share a module lie within one group of the random partition, "
        f"against {chance:.0%} by chance."
    )
    bar = chance + _PARTITION_EXCESS * (1 - chance)
    return measured, [part for part, share in found.items() if share > bar]


STAGE = Stage("network", NetworkSettings, 3, NETWORK, "Modules", TABLES, _plan)


def of_positions(source: str, axes: int) -> list[Decision]:
    """What was done with the genes' positions, given how many axes follow copy number."""
    if not source:
        return []
    placed = (
        f"Genes were placed by {source}. A set's locus is the stretch of a chromosome that holds "
        "over half of its placed genes."
    )
    if not axes:
        return [Decision("positions", "", placed, {"source": source}, "Positions")]
    told = (
        "Took copy number out of the modules; submodules and programs keep it, with their locus. "
        "--positions none leaves it in."
    )
    removed = (
        f" Along {axes} of the whitened loadings' axes, over 15% of the variance lay between "
        "windows of the genome, as under changes of copy number. Each gene's own region's "
        "direction in those axes was taken out of the similarity by which modules were found, but "
        "not out of the correlations. Weak modules with over 90% of their edges within chromosomes "
        "were dissolved."
    )
    facts = {"source": source, "axes": axes}
    return [Decision("copy_number", told, placed + removed, facts, "Positions")]


def _of_edges(edges: pd.DataFrame, settings: NetworkSettings, threshold: float) -> Decision:
    measure, direct = MEASURES[settings.measure], int((edges["source"] == "direct").sum())
    nearest = f", among each gene's {counted(settings.neighbors, 'nearest neighbour')}"
    return Decision(
        "edges",
        f"{len(edges):,} edges have a {measure} probably above {threshold:g}"
        f"{' in size' if settings.unsigned else ''}; {direct:,} of them are direct pairs, which no "
        "factor explains.",
        f"Each pair's {measure} and 95% interval were taken from the posterior, and widened by the "
        "jackknife where outliers make a pair less certain. Direct pairs, whose residuals "
        "still correlate after the factors (Bonferroni-corrected test), were estimated from the "
        f"data alone. Genes were joined where their {'absolute ' * settings.unsigned}{measure} "
        f"probably exceeds {threshold:g} (Bayesian false discovery rate {settings.fdr:g})"
        f"{', and Benjamini-Hochberg correction over all pairs' * (settings.measure == 'partial')}"
        f"{nearest if settings.neighbors else ''}. That gave {counted(len(edges), 'edge')}, with "
        f"{counted(direct, 'direct pair')} among them.",
        {"edges": len(edges), "direct": direct, "threshold": threshold},
        heading="Edges",
    )


def _of_modules(labels: pd.Series, settings: NetworkSettings, threshold: float) -> Decision:
    modules, held = int(labels.max()), int((labels > 0).sum())
    return Decision(
        "modules",
        f"{modules:,} modules hold {held:,} of {len(labels):,} genes.",
        f"Modules of at least {settings.min_size} genes were found by the vote of 20 Louvain "
        f"clusterings (modularity, resolution {settings.resolution:g}) of random shares of the "
        "edges, weighted by a similarity that damps the broadest patterns. In each, near-identical "
        "communities were merged, and genes moved to the nearest centre. "
        "A module's eigengene is the mean of its standardised genes"
        f"{', those that oppose it reversed' * settings.unsigned}, a gene's membership is its "
        "correlation with the eigengene, and hubs are the genes of highest membership. Genes whose "
        f"membership was at most {threshold:g} left their module. A gene's confidence is the share "
        "of rebuilds of the network, from single posterior draws that are widened to mimic new "
        "data, in which it stays with its module.",
        {"modules": modules, "genes": held},
    )


def _of_other_kinds(told: str, single_cell: bool) -> Decision:
    scores = "weighted means of those genes" if single_cell else "least-squares scores"
    return Decision(
        "submodules_and_programs",
        told,
        "Submodules are tight branches of an average-linkage tree along the edges, on whitened "
        "loadings, kept if their genes correlate beyond what they share with their neighbours; "
        "they are scored like modules, and need not lie within one. Programs are the factors "
        "rotated to rest on few genes, kept if the posterior and the edges support them. Their "
        "members are the genes with a large weight of certain sign and an edge to another member, "
        f"and their activities are {scores}.",
        heading="Submodules and programs",
    )


def find_views(fitted: Fitted, edges: Edges) -> tuple[Parts, str]:
    """The parts, with genes in the input's order, and a sentence that sums them up."""
    pearson = edges.table["pearson"].to_numpy(np.float32)
    steps = _submodules, _programs  # each is mostly serial
    one, two = in_order(
        lambda step: step(fitted, edges.pairs, pearson), steps, fitted.tiles.threads
    )
    parts = one | two
    labels, members = parts["submodules"]["submodule"], parts["programs"]["gene"]
    return parts, (
        f"{labels.max():,} submodules hold {np.count_nonzero(labels):,} genes, and "
        f"{parts['program_scores'].shape[1]:,} programs hold {len(np.unique(members)):,}."
    )


def _submodules(fitted: Fitted, pairs: np.ndarray, pearson: np.ndarray) -> Parts:
    """A row for each gene, and the submodules' eigengenes."""
    labels = find_submodules(fitted.mean, pairs, pearson, fitted.tiles)
    found = eigengenes(fitted.tiles, labels, np.ones(len(labels)))
    membership = own_membership(found.membership, labels)
    table = pd.DataFrame({"submodule": labels, "membership": membership})
    return {
        "submodules": table.iloc[fitted.input_order],
        "submodule_weights": found.weights[fitted.input_order],
        "submodule_scores": found.scores,
    }


def _programs(fitted: Fitted, pairs: np.ndarray, pearson: np.ndarray) -> Parts:
    """A row for each program and member, and activities with unit variance.

    The program that explains the most variance comes first, and in it the largest weight.
    """
    found = find_programs(fitted.mean, fitted.single_draws(_DRAWS), pairs, pearson)
    expression, count = fitted.expression, found.program.max(initial=-1) + 1
    places = found.gene, found.program
    weights = sparse.csc_array((found.weight, places), (expression.n_genes, count))
    joint = least_squares_weights(weights)
    variance = np.einsum("ij,ij->j", joint, fitted.tiles.gram_times(joint))
    spread = np.sqrt(variance / (expression.n_samples - 1)).astype(np.float32)
    weight = found.weight * spread[found.program]
    order = np.argsort(-np.bincount(found.program, weight**2), kind="stable")

    # Fitting all programs at once parts those that share genes. But a cell's type decides which
    # genes it can show, so there that fit may fall where a program's genes rise: take their mean.
    scoring = (weights * spread).toarray() if expression.single_cell else joint
    scores = fitted.tiles.scores(scoring[:, order])
    squares = np.einsum("ij,ij->j", scores, scores, dtype=np.float64)
    scales = np.sqrt((len(scores) - 1) / squares).astype(np.float32)
    scores *= scales
    number, gene = np.argsort(order)[found.program] + 1, np.argsort(fitted.input_order)[found.gene]
    table = {"program": number, "gene": gene, "weight": weight, "probability": found.probability}
    rows = np.lexsort((gene, -weight, number))
    parts = {"programs": pd.DataFrame(table).iloc[rows], "program_scores": scores}
    return parts | {"program_scales": scales} if expression.single_cell else parts
