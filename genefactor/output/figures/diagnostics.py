"""Figures of the samples' quality, and of the fit."""

import numpy as np
from matplotlib.axes import Axes

from genefactor.output.figures import content
from genefactor.output.figures.choices import check_choice, require_run
from genefactor.output.figures.labels import PointLabels
from genefactor.output.figures.style import (
    BLUE,
    CATEGORIES,
    INK,
    ORANGE,
    axes_for,
    dots,
    em,
    key,
    shown,
)
from genefactor.results import Results


def sample_quality(results: Results, *, ax: Axes | None = None) -> Axes:
    """Each sample's distance from the genes' means, with the most unusual ones named."""
    require_run(results)
    (table, named), ax = content.sample_quality(results), axes_for(ax)
    points = table.to_numpy()
    ax.scatter(*points.T, color=BLUE, **dots(len(points)))
    ax.scatter(points[named, 0], points[named, 1], s=em(0.5) ** 2, color=ORANGE, linewidths=0)
    names = [shown(name) for name in table.index[named]]
    PointLabels(ax, np.vstack([points[named], points]), names, em(0.25))
    ax.locator_params(nbins=5)
    ax.set(xlabel=table.columns[0], ylabel=table.columns[1])
    return ax


def variance_explained(results: Results, by: str = "factor", *, ax: Axes | None = None) -> Axes:
    """By each "factor", of the average gene; or by each "module"'s eigengene, of its genes."""
    require_run(results)
    check_choice("by", by, ["factor", "module"])
    shares = (
        results.posterior.variance_explained
        if by == "factor"
        else results.summary["variance_explained"]
    )
    ax = axes_for(ax, height=22)
    ax.bar(np.arange(len(shares)) + 1, 100 * shares.to_numpy(), color=BLUE)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel=by.capitalize(), ylabel="Variance explained (%)", xlim=(0.2, len(shares) + 0.8))
    return ax


def trace(results: Results, quantity: str = "log_likelihood", *, ax: Axes | None = None) -> Axes:
    """Each chain's "log_likelihood", "rho" or "factors". The dashed line ends the burn-in."""
    require_run(results)
    check_choice("quantity", quantity, list(content.TRACE_TITLES))
    ax = axes_for(ax, height=22)
    for index, (chain, values) in enumerate(content.traces(results, quantity).items()):
        colour = CATEGORIES[index % len(CATEGORIES)]
        ax.plot(values, color=colour, linewidth=em(0.1), label=f"Chain {chain}")
    burn_in = results.posterior.diagnostics["burn_in"]
    ax.axvline(burn_in, color=INK, linestyle="--", linewidth=em(0.08), label="End of burn-in")
    key(ax, zip(*ax.get_legend_handles_labels(), strict=True), below=3)
    ax.set(xlabel="Iteration", ylabel=content.TRACE_TITLES[quantity])
    return ax
