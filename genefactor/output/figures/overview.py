"""Figures of a whole run: all modules together, the samples' quality, and the fit."""

import random
from collections.abc import Iterable
from typing import Any

import igraph
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from genefactor.errors import InputError
from genefactor.output import content
from genefactor.output.figures import choices, style
from genefactor.output.figures.choices import check_choice, documented, require_run
from genefactor.output.figures.style import BLUE, CATEGORIES, PointLabels, axes_for, em, heading
from genefactor.results import Results
from genefactor.results.runs import Consensus

_LINKED = 0.3  # the least correlation of two eigengenes that is drawn as a line
_LINKS_PER_MODULE = 3
_LINKS_PER_GENE, _EPOCHS = 5, 60


def network_layout(size: int, a: np.ndarray, b: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Nodes x 2 in the unit square, by Kamada and Kawai's method."""
    graph, full = igraph.Graph(size, np.column_stack([a, b]).tolist()), igraph.Graph.Full(size)
    far = np.array(graph.distances(weights=lengths.tolist() or None))
    far[np.isinf(far)] = 0.5 + far[np.isfinite(far)].max()
    start = np.random.default_rng(0).normal(0, 0.05, (size, 2))  # parts nodes that are alike
    if size > 2:  # from igraph's own start, a circle, the layout often stays twisted
        start += np.array(full.layout_mds(far.tolist()).coords) * size**0.5 / far.max()
    weights = far[np.triu_indices(size, 1)].tolist() or None
    points = np.array(full.layout_kamada_kawai(weights=weights, seed=start.tolist()).coords)
    return (points - points.min(axis=0)) / np.ptp(points, axis=0).clip(1e-9)


def _similarities(results: Results) -> np.ndarray:
    return np.atleast_2d(np.corrcoef(results.eigengenes.to_numpy().T))


@documented()
def module_relations(results: Results, *, ax: Axes | None = None) -> Axes:
    """The correlations of the eigengenes, with similar modules side by side."""
    choices.require_sets(results, "module")
    order = content.similar_order(matrix := _similarities(results))
    numbers = (order + 1).tolist()
    labels = choices.set_labels(results.summary, numbers)
    ax = style.grid_for(ax, labels, list(map(str, numbers)), 1.15)
    style.colour_bar(ax, style.heat_map(ax, matrix[np.ix_(order, order)], 1), "Correlation")
    heading(ax, "Correlations between modules")
    return ax


def _module_places(results: Results) -> tuple[np.ndarray, np.ndarray]:
    """The modules in the unit square, and their eigengenes' correlations with 0 on the diagonal."""
    matrix = _similarities(results)
    np.fill_diagonal(matrix, 0)
    a, b = content.strongest_links(matrix, _LINKS_PER_MODULE)
    return network_layout(len(matrix), a, b, 1.5 - matrix[a, b]), matrix


def _marked_numbers(results: Results) -> tuple[np.ndarray, str]:
    """The modules' names where there is no room for a caution, and the note that explains them."""
    marks = np.where(results.summary["caution"] == "", "", "†")
    names = np.char.add(results.summary["module"].to_numpy(str), marks)
    return names, "† has a caution" * any(marks)


@documented(trait="A tested trait, whose effects colour the discs. Default: none.")
def module_map(results: Results, trait: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The modules as discs, by their number of genes, near and joined to those most like them."""
    choices.require_sets(results, "module")
    points, matrix = _module_places(results)
    colouring: dict[str, Any] = {"color": "#a6cbe8"}
    if trait is not None:
        tested = content.tested_traits(results)[0]
        plotted = tested[choices.tested_trait(trait, tested)]
        tests = content.whole_tests(results.traits.query("trait == @plotted.name"), "module")
        effects = tests.set_index("module")["effect"].reindex(results.summary["module"])
        scale, low = ("Oranges", 0) if plotted.bends else (style.DIVERGING, -1)
        colouring = {"c": effects, "cmap": scale, "vmin": low, "vmax": 1, "plotnonfinite": True}

    side = style.COLUMN * max(1, len(points) / 40) ** 0.5
    ax = axes_for(ax, side + 4 * (trait is not None), side)
    a, b = content.strongest_links(matrix * (matrix >= _LINKED), _LINKS_PER_MODULE)
    lines = list(np.stack([points[a], points[b]], axis=1))
    widths = em(0.3 * matrix[a, b] ** 2)
    ax.add_collection(LineCollection(lines, colors=style.GREY, linewidths=widths, zorder=1))
    sizes = results.summary["size"].to_numpy()
    radii = em(1.3 * np.sqrt(sizes / sizes.max()))
    rim: dict[str, Any] = {"edgecolors": style.INK, "linewidths": em(0.04)}
    discs = ax.scatter(points[:, 0], points[:, 1], (2 * radii) ** 2, **colouring, **rim, zorder=2)
    names, doubts = _marked_numbers(results)
    PointLabels(ax, points, names.tolist(), radii, centred=True, bbox=None)
    ax.set(xlim=(-0.08, 1.08), ylim=(-0.08, 1.08))
    ax.set_axis_off()
    if trait is not None:
        style.colour_bar(ax, discs, choices.effect_label(plotted))
    marks = [Line2D([], [], color=style.GREY, linewidth=em(0.3 * r**2)) for r in (0.4, 0.8)]
    style.key(ax, zip(marks, ["Eigengenes' r = 0.4", "0.8"], strict=True), below=0)
    heading(ax, "Modules", f"Area: {sizes.min():,} to {sizes.max():,} genes", doubts)
    return ax


@documented()
def gene_map(results: Results, *, ax: Axes | None = None) -> Axes:
    """Every gene that has an edge, placed near its neighbours and coloured by its module.

    As in a UMAP, only nearness has a meaning. Colours repeat, but not among similar modules.
    """
    choices.require_sets(results, "module")
    (a, b), weights = results.edge_ends, results.edges["weight"].to_numpy()
    kept = np.unique(content.strongest_edges(a, b, weights / weights.max(), _LINKS_PER_GENE)[1])
    kept = kept[weights[kept] > 0]  # the others are joined only by copy number
    linked, ends = np.unique(np.r_[a[kept], b[kept]], return_inverse=True)
    graph = igraph.Graph(len(linked), ends.reshape(2, -1).T.tolist())
    modules = results.modules["module"].to_numpy()[linked]
    # Each gene starts where the map of modules has the module that it follows best.
    nearest = np.where(modules, modules - 1, results.membership.to_numpy()[linked].argmax(axis=1))
    start = 15 * _module_places(results)[0][nearest]
    start += np.random.default_rng(0).normal(0, 0.5, start.shape)
    igraph.set_random_number_generator(random.Random(0))
    points = np.array(graph.layout_umap(seed=start.tolist(), min_dist=0.3, epochs=_EPOCHS).coords)
    igraph.set_random_number_generator(random)
    numbers = np.unique(modules[modules > 0])
    centres = np.array([np.median(points[modules == number], axis=0) for number in numbers])
    turns = np.argsort(content.similar_order(_similarities(results)))
    palette = np.r_[[style.PALE], np.take(CATEGORIES, turns, mode="wrap")]

    ax = axes_for(ax, 48, 48)
    order = np.random.default_rng(0).permutation(len(points))
    look = style.dots(len(points), alpha=0.8, rasterized=len(points) > 5000)
    ax.scatter(points[order, 0], points[order, 1], c=palette[modules[order]], **look)
    names, doubts = _marked_numbers(results)
    PointLabels(ax, centres, names[numbers - 1].tolist(), 0, centred=True, weight="bold")
    ax.set_axis_off()
    alone = "; grey: in none" * bool((modules == 0).any())
    heading(ax, "Genes", f"{len(points):,} genes with edges, by module{alone}", doubts)
    return ax


@documented(consensus="What `genefactor.consensus` returns.")
def module_strength(
    consensus: Consensus, *, modules: Iterable[int] | None = None, ax: Axes | None = None
) -> Axes:
    """For a `Consensus`: the mean correlation of each shared module's genes in each run."""
    if not isinstance(consensus, Consensus):
        raise InputError("This figure is of several runs. Give what genefactor.consensus returns.")
    known = consensus.summary["module"].tolist()
    numbers = known if modules is None else list(modules)
    if not known:
        raise InputError("The runs share no modules, so there is none to draw.")
    if not numbers or not set(numbers) <= set(known):
        raise InputError(f"modules cannot be {modules!r}. Give numbers from 1 to {len(known)}.")
    table = consensus.module_strength.pivot(index="module", columns="run", values="mean_r")
    values = table.loc[numbers, list(consensus.runs)].to_numpy(np.float64)
    runs = [style.shown(name) for name in consensus.runs]
    ax = style.grid_for(ax, choices.set_labels(consensus.summary, numbers), runs, 3.4)
    style.colour_bar(ax, style.heat_map(ax, values, 1), "Mean correlation")
    written = np.where(np.isfinite(values), np.vectorize(style.decimal)(values), "")
    style.write_cells(ax, written, np.abs(values) > 0.7)
    heading(ax, "Shared modules in each run")
    return ax


@documented()
def sample_quality(results: Results, *, ax: Axes | None = None) -> Axes:
    """Each sample's distance from the genes' means, with the most unusual ones named."""
    require_run(results)
    (table, named), ax = content.sample_quality(results), axes_for(ax)
    points = table.to_numpy()
    ax.scatter(*points.T, color=BLUE, **style.dots(len(points)))
    ax.scatter(points[named, 0], points[named, 1], s=em(0.5) ** 2, color=style.ORANGE, linewidths=0)
    names = [style.shown(name) for name in table.index[named]]
    PointLabels(ax, np.vstack([points[named], points]), names, em(0.25))
    ax.locator_params(nbins=5)
    ax.set(xlabel=table.columns[0], ylabel=table.columns[1])
    return ax


@documented(by='"factor", of the average gene; or "module", of its own genes.')
def variance_explained(results: Results, by: str = "factor", *, ax: Axes | None = None) -> Axes:
    """The share of variance that each factor or each eigengene explains."""
    require_run(results)
    check_choice("by", by, ["factor", "module"])
    shares = (results.posterior if by == "factor" else results.summary).variance_explained
    ax = axes_for(ax, height=22)
    ax.bar(np.arange(len(shares)) + 1, 100 * shares.to_numpy(), color=BLUE)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel=by.capitalize(), ylabel="Variance explained (%)", xlim=(0.2, len(shares) + 0.8))
    return ax


@documented(quantity='"log_likelihood", "rho" or "factors".')
def trace(results: Results, quantity: str = "log_likelihood", *, ax: Axes | None = None) -> Axes:
    """Each chain over the iterations. The dashed line ends the burn-in."""
    require_run(results)
    check_choice("quantity", quantity, list(content.TRACE_TITLES))
    ax = axes_for(ax, height=22)
    for index, (chain, values) in enumerate(content.traces(results, quantity).items()):
        colour = CATEGORIES[index % len(CATEGORIES)]
        ax.plot(values, color=colour, linewidth=em(0.1), label=f"Chain {chain}")
    burn_in = results.posterior.diagnostics["burn_in"]
    ax.axvline(burn_in, color=style.INK, linestyle="--", linewidth=em(0.08), label="End of burn-in")
    style.key(ax, zip(*ax.get_legend_handles_labels(), strict=True), below=3)
    ax.set(xlabel="Iteration", ylabel=content.TRACE_TITLES[quantity])
    return ax
