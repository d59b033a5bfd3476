"""Figures of the genes in one module, submodule or program."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import is_color_like, to_rgba_array
from matplotlib.lines import Line2D

from genefactor.errors import InputError, examples
from genefactor.gene_sets import SetKind
from genefactor.inputs.samples.types import Variable
from genefactor.output import content
from genefactor.output.figures import choices, style
from genefactor.output.figures.choices import Chosen, check_count, documented, gene_set
from genefactor.output.figures.overview import network_layout
from genefactor.output.figures.style import BLUE, GREY, LITERAL, axes_for, em, shown
from genefactor.results import Results
from genefactor.settings.values import as_texts
from genefactor.stages.network.positions import along_genome

_MOST_GENES = 200
_NAMED_SHARE = 0.016  # of the genes: a chromosome with fewer has no room for its name
_USUAL_BARS = 2
_COLOURED_LEVELS = 7
_RAMPS = ("Greens", "Purples", "Oranges")


@documented(
    genes="How many hubs.",
    color='"membership", "confidence", a tested trait (each gene\'s effect) or a colour.',
)
def hub_network(
    results: Results,
    module: int | str,
    *,
    genes: int = 16,
    color: Any = "membership",
    ax: Axes | None = None,
) -> Axes:
    """A set's first hubs, the first largest, each with its three strongest edges among them."""
    chosen = gene_set(results, module)
    check_count("genes", genes, 2, _MOST_GENES)
    hubs = chosen.genes[:genes]
    colouring, meaning = _colouring(results, chosen, hubs, color)
    ends = [hubs.index.get_indexer(end) for end in results.edge_ends]
    inside = (ends[0] >= 0) & (ends[1] >= 0)
    matrix = np.zeros((len(hubs), len(hubs)))
    matrix[ends[0][inside], ends[1][inside]] = results.edges["correlation"].to_numpy()[inside]
    matrix += matrix.T
    a, b = content.strongest_links(np.abs(matrix), content.EDGES_PER_HUB)
    values = matrix[a, b]
    points = network_layout(len(hubs), a, b, 1.3 - np.abs(values))

    scale = max(1, len(hubs) / 20) ** 0.4
    ax = axes_for(ax, style.COLUMN * scale, 28 * scale)
    lines = np.stack([points[a], points[b]], axis=1)
    ax.add_collection(LineCollection(list(lines), **_edge_look(values), zorder=1))
    radii = em() * np.linspace(0.75, 0.4, len(hubs))
    rim: dict[str, Any] = {"edgecolors": style.INK, "linewidths": em(0.04)}
    nodes = ax.scatter(points[:, 0], points[:, 1], (2 * radii) ** 2, **colouring, **rim, zorder=2)
    style.PointLabels(ax, points, hubs["name"].tolist(), radii, style="italic")
    ax.set(xlim=(-0.12, 1.12), ylim=(-0.1, 1.1))
    ax.set_axis_off()
    if meaning:
        style.colour_bar(ax, nodes, meaning)
    if len(values):
        measure = "Partial r" if results.info["settings"]["measure"] == "partial" else "r"
        extremes = {
            f"{measure} = {style.decimal(value)}": value for value in (values.min(), values.max())
        }
        look = _edge_look(np.array([*extremes.values()]))
        marks = (
            Line2D([], [], color=colour, linewidth=width)
            for colour, width in zip(look["colors"], look["linewidths"], strict=True)
        )
        style.key(ax, zip(marks, extremes, strict=True), below=0)
    chosen.head(ax, f"{len(hubs)} of {len(chosen.genes):,} genes; first hubs are largest")
    return ax


def _edge_look(correlations: np.ndarray) -> dict[str, Any]:
    strength = np.abs(correlations) / np.abs(correlations).max(initial=0)
    colours = np.where(correlations < 0, style.ORANGE, GREY).tolist()
    return {"colors": colours, "linewidths": em(0.04 + 0.16 * strength**4)}


def _colouring(
    results: Results, chosen: Chosen, hubs: pd.DataFrame, color: Any
) -> tuple[dict[str, Any], str]:
    """The nodes' arguments to `scatter`, and what their colour means."""
    name = color if isinstance(color, str) else None
    if name in chosen.tests.index:
        tests = choices.gene_tests(results, str(name))
        effects = (
            content.whole_tests(tests, "gene").set_index("gene")["effect"].reindex(hubs["gene"])
        )
        trait = content.tested_traits(results)[0][str(name)]
        scale = {"cmap": style.DIVERGING, "vmin": -effects.abs().max(), "vmax": effects.abs().max()}
        if trait.bends:
            scale = {"cmap": "viridis"}
        return {"c": effects, "plotnonfinite": True, **scale}, choices.effect_label(trait)
    if name == "membership":
        meaning = "Weight" if chosen.kind == "program" else "Membership"
        return {"c": hubs["weight"], "cmap": "viridis"}, meaning
    if name == "confidence":
        return {"c": hubs["confidence"], "cmap": "viridis", "vmin": 0, "vmax": 1}, "Confidence"
    if is_color_like(color):
        return {"color": color}, ""
    known = examples(["membership", "confidence", *chosen.tests.index], 20)
    raise InputError(f"color cannot be {color!r}. Give a colour, or one of {known}.")


@documented(
    genes="How many hubs.",
    traits="Columns of the sample sheet, for bars above. Default: the two most significant.",
)
def expression(
    results: Results,
    module: int | str,
    *,
    genes: int = 20,
    traits: str | Iterable[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A heat map of a set's first hubs, with the samples from low to high score."""
    chosen = gene_set(results, module)
    check_count("genes", genes, 1, _MOST_GENES)
    plain = chosen.tests.index[~chosen.tests["test"].isin(["cox", "interaction"])]
    names = plain[:_USUAL_BARS] if traits is None else as_texts(traits)
    design = content.tested_traits(results)[1]
    variables = [choices.annotation(design, name) for name in names]
    hubs = chosen.genes[:genes].sort_values("weight", key=lambda w: w < 0, kind="stable")
    samples = content.shown_samples(results)
    order = np.argsort(chosen.scores[samples], kind="stable")
    values = results.expression(hubs["gene"], samples).to_numpy()[order].T
    bars, entries = _trait_bars(variables, samples[order])

    height = 8.5 + max(1.05 * (len(hubs) + len(bars)), 1.15 * len(entries) - 3)
    ax = axes_for(ax, style.COLUMN + 10 * bool(bars), height)
    limit = content.HEAT_MAP_LIMIT
    image = style.heat_map(ax, values.clip(-limit, limit), limit)
    style.name_rows(ax, hubs["name"].tolist(), style="italic")
    if bars:
        top = -0.9 - len(bars)
        extent = (-0.5, len(samples) - 0.5, -0.9, top)
        ax.imshow(np.array(bars), aspect="auto", interpolation="nearest", extent=extent)
        labels = [shown(variable.name, 20) for variable in variables]
        ax.set_yticks(top + 0.5 + np.arange(len(bars)), labels, minor=True, size="small", **LITERAL)
        ax.tick_params(axis="y", which="minor", length=0, pad=rcParams["ytick.major.pad"])
        style.CellTexts(ax, ax.get_yticklabels(minor=True), height=1.05)
        ax.set_ylim(len(hubs) - 0.5, top)
        style.key(ax, entries)
    style.colour_bar(ax, image, "Expression (z-score)", below=True)
    total = len(results.samples)
    count = f"{len(samples):,} of {total:,}" if len(samples) < total else f"{total:,}"
    ax.set(xticks=[], xlabel=f"{count} {content.sample_noun(results.info)}, by {chosen.score_name}")
    chosen.head(ax)
    return ax


def _trait_bars(
    variables: list[Variable], samples: np.ndarray
) -> tuple[list[np.ndarray], list[tuple[Artist | None, str]]]:
    """For each trait a colour for each sample, and the key. Traits take turns in the palettes."""
    bars, palettes, ramps = [], cycle(np.reshape(style.CATEGORIES, (2, -1))), cycle(_RAMPS)
    entries: list[tuple[Artist | None, str]] = []
    for variable in variables:
        values = variable.values[samples]
        known, bar = ~np.isnan(values), np.ones((len(values), 4))
        legend: list[tuple[Any, str]] = []
        if variable.levels:
            largest = np.sort(np.argsort(-variable.counts, kind="stable")[:_COLOURED_LEVELS])
            palette = to_rgba_array([GREY] * len(variable.levels))
            palette[largest] = to_rgba_array(next(palettes)[: len(largest)])
            bar[known] = palette[values[known].astype(np.intp)]
            legend = [(palette[level], shown(variable.levels[level], 24)) for level in largest]
            if others := len(variable.levels) - len(largest):
                legend.append((GREY, f"{others:,} more"))
        elif known.any():
            ramp = colormaps[next(ramps)]
            low, span = values[known].min(), np.ptp(values[known]) or 1
            bar[known] = ramp(0.15 + 0.85 * (values[known] - low) / span)
            legend = [
                (ramp(0.15 + 0.85 * part), f"{low + part * span:.3g}") for part in (0, 0.5, 1)
            ]
        entries += [(None, shown(variable.name, 24))]
        entries += [(style.swatch(colour, "s", 0.7), label) for colour, label in legend]
        if not known.all():
            blank = style.swatch("white", "s", 0.65)
            blank.set(markeredgecolor=GREY, markeredgewidth=em(0.05))
            entries.append((blank, "Missing"))
        bars.append(bar)
    return bars, entries


@documented()
def top_terms(results: Results, module: int | str, *, ax: Axes | None = None) -> Axes:
    """A module's best significant terms, without those that repeat a better one.

    Beside each bar are the module's genes in the term, out of all the term's analysed genes.
    """
    chosen = gene_set(results, module)
    if not results.has_enrichment:
        raise InputError(
            f"The modules in {results.path} were not tested against gene sets. "
            "Run `genefactor enrich`, or give gene_sets=."
        )
    terms = chosen.terms
    ax = axes_for(ax, height=8 + 2.3 * max(len(terms), 2))
    names = [style.phrase(term.name or term.term, 36, 2) for term in terms.itertuples()]
    heights = -np.log10(terms["fdr"].to_numpy(np.float64).clip(1e-300))
    bars = ax.barh(range(len(terms)), heights, 0.7, color=BLUE)
    shares = [f"{term.overlap}/{term.term_size}" for term in terms.itertuples()]
    counts = ax.bar_label(bars, shares, padding=em(0.3), size="small", color=style.INK)
    ax.set_yticks(range(len(terms)), names, size="small", **LITERAL)
    ax.tick_params(axis="y", length=0)
    style.CellTexts(ax, [*ax.get_yticklabels(), *counts], height=2.3)
    if terms.empty:
        ax.set_xticks([])
    ax.margins(x=0.25)
    ax.set(ylim=(max(len(terms), 2) - 0.4, -0.6), xlabel="−log10 FDR")
    chosen.head(ax, "Genes here / in the term" if len(terms) else "No term is significant")
    return ax


@documented(program="A program's number.", genes="How many genes.")
def program_weights(
    results: Results, program: int | str, *, genes: int = 20, ax: Axes | None = None
) -> Axes:
    """A program's largest weights.

    Genes with a negative weight fall as the program rises. They get at least a quarter of the
    bars, if there are so many.
    """
    chosen = gene_set(results, program, "program")
    check_count("genes", genes, 1, _MOST_GENES)
    falling = chosen.genes[chosen.genes["weight"] < 0][: genes // 4]
    top = pd.concat([falling, chosen.genes.drop(falling.index)])[:genes]
    top = top.sort_values("weight", ascending=False, kind="stable")
    ax = axes_for(ax, 24, 7 + 1.05 * len(top))
    colours = np.where(top["weight"] > 0, style.RED, BLUE)
    ax.barh(range(len(top)), top["weight"], 0.75, color=colours)
    ax.axvline(0, color=style.INK, linewidth=em(0.07))
    style.name_rows(ax, top["name"].tolist(), style="italic")
    ax.spines["left"].set_visible(False)
    ax.set(ylim=(len(top) - 0.3, -0.7), xlabel="Weight")
    chosen.head(ax, f"{len(top)} of {len(chosen.genes):,} genes")
    return ax


@documented()
def genome(
    results: Results, module: int | str, *, kind: SetKind = "module", ax: Axes | None = None
) -> Axes:
    """A set's weights along the chromosomes, on which the analysed genes are evenly spaced.

    A change of copy number is one block, and a pathway is scattered.
    """
    chosen, order = gene_set(results, module, kind), along_genome(results.positions)
    if not len(order):
        raise InputError(
            "The genes' positions are not known. Give them with genefactor network --positions."
        )
    places = pd.Index(order).get_indexer(chosen.genes.index)
    x, weights = places[places >= 0], chosen.genes["weight"].to_numpy()[places >= 0]
    sizes = results.positions.iloc[order].groupby("chromosome", sort=False, observed=True).size()
    ends = sizes.cumsum() - 0.5
    ax = axes_for(ax, 2 * style.COLUMN, 17)
    stripes = list(zip(ends - sizes, sizes, strict=True))[1::2]
    ax.broken_barh(stripes, (0, 1), color="#f0f0f0", transform=ax.get_xaxis_transform())
    colours = np.where(weights > 0, style.RED, BLUE).tolist()
    ax.scatter(x, weights, em(0.3) ** 2, colours, linewidths=0)
    ax.axhline(0, color=style.INK, linewidth=em(0.07))
    named = (ends - sizes / 2)[sizes >= _NAMED_SHARE * len(order)]
    ax.set_xticks(named, [shown(name, 8) for name in named.index], size="small", **LITERAL)
    ax.tick_params(axis="x", length=0)
    meaning = "Weight" if chosen.kind == "program" else "Membership"
    ax.set(xlim=(-0.5, len(order) - 0.5), xlabel="Chromosome", ylabel=meaning)
    chosen.head(ax, f"{len(x):,} of {len(places):,} genes placed")
    return ax
