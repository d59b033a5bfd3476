"""The report's figures, in matplotlib.

Each function takes `Results`, draws on `ax` or else in a new figure, and returns the axes.
"""

from __future__ import annotations

from textwrap import shorten
from typing import TYPE_CHECKING, Any

import numpy as np

from genefactor.errors import InputError, examples
from genefactor.output.figures import content
from genefactor.results import Results
from genefactor.settings import SIGNIFICANT
from genefactor.store.layout import module_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "eigengene",
    "expression",
    "hub_network",
    "module_relations",
    "module_traits",
    "sample_quality",
    "top_terms",
    "trace",
    "variance_explained",
]

_BLUE, _RED, _ORANGE, _GREY = "#2166ac", "#be3228", "#d55e00", "#93a1b0"
_CHAINS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
_LITERAL: dict[str, Any] = {"parse_math": False}  # a name may hold dollar signs
_DOTS: dict[str, Any] = {"s": 12, "color": _BLUE, "alpha": 0.5, "linewidths": 0}


def hub_network(results: Results, module: int | str, *, ax: Axes | None = None) -> Axes:
    """A module's first hubs, largest first, each with its strongest edges among them."""
    module = _number(results, module)
    network, ax = content.hub_networks(results, [module])[module], _axes(ax, 5.5, 4.5)
    x, y = network.genes["x"].to_numpy(), network.genes["y"].to_numpy()
    for a, b, correlation, width in network.edges.itertuples(index=False):
        colour, style = (_ORANGE, "--") if correlation < 0 else (_GREY, "-")
        ax.plot(x[[a, b]], y[[a, b]], style, color=colour, linewidth=0.8 * width, zorder=1)
    ax.scatter(x, y, np.linspace(180, 50, len(x)), color=_BLUE, edgecolors="white", zorder=2)
    for name, across, up in zip(network.genes["name"], x, y, strict=True):
        side = "right" if across < 0 else "left"
        place = across + np.copysign(0.09, across), 1.06 * up
        ax.text(*place, name, ha=side, va="center", fontsize="small", **_LITERAL)
    ax.set(xlim=(-1.7, 1.7), ylim=(-1.2, 1.2), title=f"Module {module}")
    ax.set_axis_off()
    return ax


def expression(results: Results, module: int | str, *, ax: Axes | None = None) -> Axes:
    """A heat map of a module's first hubs, with the samples from low to high eigengene."""
    module = _number(results, module)
    values, ax = content.hub_expression(results, [module])[module], _axes(ax, 7, 4.5)
    _heat_map(ax, values.to_numpy(), content.HEAT_MAP_LIMIT, "Standard deviations")
    ax.set_yticks(range(len(values)), values.index, fontsize="small", **_LITERAL)
    ax.set(xticks=[], xlabel="Samples, by eigengene", title=f"Module {module}")
    return ax


def eigengene(
    results: Results, module: int | str, trait: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """A module's eigengene against a tested trait, by default its most significant one."""
    module, tests = _number(results, module), content.whole_traits(results)
    tests = tests[tests["module"] == module]
    chosen = tests if trait is None else tests[tests["trait"] == trait]
    if chosen.empty:
        raise _untested(trait, tests["trait"])
    name, test = chosen.iloc[0][["trait", "test"]]
    found = content.trait_values(results, name, test)
    scores = results.eigengenes.to_numpy()[content.shown_samples(results), module - 1]
    ax = _axes(ax, 5, max(3.5, 0.22 * len(found.levels)))
    if found.levels:
        rows = np.arange(len(found.levels))
        jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(scores))
        ax.scatter(scores, found.values + jitter, **_DOTS)
        ax.vlines(found.means[:, module - 1], rows - 0.4, rows + 0.4, color="black")
        labels = map("{} ({:,})".format, found.levels, found.counts)
        ax.set_yticks(rows, list(labels), **_LITERAL)
        ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Eigengene")
        ax.set_ylabel(name, **_LITERAL)
    else:
        ax.scatter(found.values, scores, **_DOTS)
        ax.set_xlabel(name, **_LITERAL)
        ax.set_ylabel("Eigengene")
    ax.set_title(f"Module {module}")
    return ax


def top_terms(results: Results, module: int | str, *, ax: Axes | None = None) -> Axes:
    """A module's best significant terms, without those that repeat a better one."""
    module, terms = _number(results, module), content.top_terms(results)
    if not results.has_enrichment:
        raise InputError(
            f"The modules in {results.path} were not tested against gene sets. "
            "Run `genefactor enrich`, or give gene_sets=."
        )
    terms, ax = terms[terms["module"] == module], _axes(ax, 7, 3)
    names = [shorten(term.name or term.term, 60) for term in terms.itertuples()]
    ax.barh(range(len(terms)), -np.log10(terms["fdr"].clip(lower=1e-300)), color=_BLUE)
    ax.set_yticks(range(len(terms)), names, **_LITERAL)
    if terms.empty:
        ax.text(0.5, 0.5, "No term is significant", ha="center", transform=ax.transAxes)
    ax.set(ylim=(content.MOST_TERMS - 0.5, -0.5), xlabel="−log10 FDR", title=f"Module {module}")
    return ax


def module_traits(results: Results, *, ax: Axes | None = None) -> Axes:
    """The correlation of each eigengene with each trait. A star marks FDR ≤ 0.05.

    A trait with more than two levels has no direction, and is grey.
    """
    _require_modules(results)
    traits, tests = content.shown_traits(results), content.whole_traits(results)
    if not traits:
        raise _untested(None, [])
    effect, fdr = (
        tests.pivot(index="module", columns="trait", values=name)[list(traits)]
        for name in ("effect", "fdr")
    )
    ax = _axes(ax, 3 + 0.6 * len(traits), 2 + 0.22 * len(effect))
    unsigned = np.array([test == "anova" for test in traits.values()])
    _heat_map(ax, np.where(unsigned, np.nan, effect), 1, "Correlation")
    ax.imshow(np.where(unsigned, effect, np.nan), "Greys", aspect="auto", vmin=0, vmax=1.4)
    for (row, column), value in np.ndenumerate(effect.to_numpy()):
        if np.isfinite(value):
            text = f"{value:z.2f}{'*' if fdr.iat[row, column] <= SIGNIFICANT else ''}"
            colour = "white" if abs(value) > 0.7 else "black"
            ax.text(column, row, text, ha="center", va="center", fontsize="x-small", color=colour)
    two_levels = tests[tests["test"] == "t-test"].itertuples()
    titles = {test.trait: f"{test.trait}: {test.level} vs {test.reference}" for test in two_levels}
    labels = [titles.get(name, name) for name in traits]
    ax.set_xticks(range(len(traits)), labels, rotation=45, ha="right", **_LITERAL)
    ax.set_yticks(range(len(effect)), effect.index, fontsize="small")
    ax.set_ylabel("Module")
    return ax


def module_relations(results: Results, *, ax: Axes | None = None) -> Axes:
    """The correlations of the eigengenes, with similar modules side by side."""
    _require_modules(results)
    table = content.module_relations(results)
    side = 3 + 0.1 * len(table)
    ax = _axes(ax, side + 1, side)
    _heat_map(ax, table.to_numpy(), 1, "Correlation")
    ax.set_xticks(range(len(table)), table.columns, fontsize="x-small", rotation=90)
    ax.set_yticks(range(len(table)), table.index, fontsize="x-small")
    ax.set(xlabel="Module", ylabel="Module")
    return ax


def sample_quality(results: Results, *, ax: Axes | None = None) -> Axes:
    """Each sample's distance from the genes' means, with the most unusual ones named."""
    (table, named), ax = content.sample_quality(results), _axes(ax, 5, 3.5)
    points = table.to_numpy()
    ax.scatter(*points.T, **_DOTS)
    for row in named:
        x, y = points[row]
        ax.plot(x, y, "o", color=_ORANGE, markersize=4)
        ax.text(x, y, f" {table.index[row]}", fontsize="small", **_LITERAL)
    ax.set(xlabel=table.columns[0], ylabel=table.columns[1])
    return ax


def variance_explained(results: Results, by: str = "factor", *, ax: Axes | None = None) -> Axes:
    """By each "factor", of the average gene; or by each "module"'s eigengene, of its genes."""
    _check_choice("by", by, ["factor", "module"])
    shares = (
        results.posterior.variance_explained
        if by == "factor"
        else results.summary["variance_explained"]
    )
    ax = _axes(ax, 5, 3.5)
    ax.bar(np.arange(len(shares)) + 1, 100 * shares.to_numpy(), color=_BLUE)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=by.capitalize(), ylabel="Variance explained (%)")
    return ax


def trace(results: Results, quantity: str = "log_likelihood", *, ax: Axes | None = None) -> Axes:
    """Each chain's "log_likelihood", "rho" or "factors". The dashed line ends the burn-in."""
    _check_choice("quantity", quantity, list(content.TRACE_TITLES))
    ax = _axes(ax, 5, 3.5)
    for index, (chain, values) in enumerate(content.traces(results, quantity).items()):
        ax.plot(values, color=_CHAINS[index % len(_CHAINS)], linewidth=0.8, label=f"Chain {chain}")
    ax.axvline(results.posterior.diagnostics["burn_in"], color=_ORANGE, linestyle="--")
    ax.set(xlabel="Iteration", ylabel=content.TRACE_TITLES[quantity])
    return ax


def _axes(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # slow to import

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    return ax


def _heat_map(ax: Axes, values: np.ndarray, limit: float, unit: str) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    colours = LinearSegmentedColormap.from_list("genefactor", [_BLUE, "#fafafa", _RED])
    image = ax.imshow(
        values, colours, aspect="auto", interpolation="nearest", vmin=-limit, vmax=limit
    )
    ax.figure.colorbar(image, ax=ax, label=unit, shrink=0.6)


def _number(results: Results, module: int | str) -> int:
    """A module given as 3 or as "module_003"."""
    _require_modules(results)
    count = len(results.summary)
    for number in range(1, count + 1):
        if module in (number, str(number), module_name(number)):
            return number
    raise InputError(f"There is no module {module!r}. Give a number from 1 to {count}.")


def _require_modules(results: Results) -> None:
    if results.summary.empty:
        raise InputError(f"The run in {results.path} found no modules, so there is none to draw.")


def _check_choice(name: str, value: str, choices: list[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} cannot be {value!r}. Give one of {examples(choices)}.")


def _untested(trait: str | None, tested: Any) -> InputError:
    if not len(tested):
        return InputError("No trait was tested in this run. Give a sample sheet with samples=.")
    return InputError(f"{trait!r} is not a tested trait. Give one of {examples(tested, 20)}.")
