"""Figures of gene sets and genes against traits."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from genefactor.errors import InputError
from genefactor.gene_sets import SetKind
from genefactor.names import find_name
from genefactor.output import content
from genefactor.output.content import Plotted
from genefactor.output.figures import choices, style
from genefactor.output.figures.choices import Chosen, documented, gene_set, tested_trait
from genefactor.output.figures.style import BLUE, GREY, LITERAL, axes_for, em, heading, shown
from genefactor.results import Results
from genefactor.settings.values import as_texts
from genefactor.significance import SIGNIFICANT

_MOST_LEVELS = 60
_FEWEST_FOR_BOX = 5
_DESIGNS = {"paired": ", paired", "mixed": ", partly paired"}
_A_TRAIT = "A tested trait. Default: the set's most significant."


@documented(trait=_A_TRAIT)
def eigengene(
    results: Results, module: int | str, trait: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """A set's score against a trait, with the test, in the samples that were tested.

    Levels get boxes of the median and the quartiles, of the subjects' means if those were tested.
    A time course is drawn as by `trajectory`, and a survival time as by `survival`.
    """
    chosen = gene_set(results, module)
    name = tested_trait(trait, chosen.tests.index)
    plotted, test = content.tested_traits(results)[0][name], chosen.tests.loc[name]
    score_name = chosen.score_name.capitalize()
    table = plotted.samples.assign(score=chosen.scores[plotted.samples.index])
    if plotted.plot == "survival":
        ax = _survival_curves(ax, chosen, plotted)
    elif plotted.plot == "number":
        ax = _courses(ax, chosen, plotted)
    else:
        if test["design"] in ("subjects", *_DESIGNS):
            table = table.groupby(["subject", "x"], as_index=False).mean()
            score_name += " (mean of each subject)"
        ax = _by_level(ax, table, plotted.x.levels, joined=test["design"] in _DESIGNS)
        ax.set_xlabel(score_name)
        ax.set_ylabel(shown(name), **LITERAL)
    chosen.head(ax, *_test_notes(results, plotted, test))
    return ax


def _some(table: pd.DataFrame) -> pd.DataFrame:
    """As many rows as can be told apart as points."""
    too_many = len(table) > content.MOST_SAMPLES
    return table.sample(content.MOST_SAMPLES, random_state=0) if too_many else table


def _by_level(
    ax: Axes | None, table: pd.DataFrame, levels: tuple[str, ...], *, joined: bool
) -> Axes:
    present, rows, counts = np.unique(table["x"], return_inverse=True, return_counts=True)
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(table))
    table = table.assign(row=rows, height=rows + jitter * (not joined))
    ax = axes_for(ax, height=max(22, 11 + 1.5 * min(len(present), 2 * _MOST_LEVELS)))
    some = _some(table)
    if joined:
        paths = [own[["score", "height"]].to_numpy() for _, own in some.groupby("subject")]
        ax.add_collection(LineCollection(paths, colors=GREY, linewidths=em(0.05), zorder=0))
    ax.scatter(some["score"], some["height"], color=BLUE, **style.dots(len(some)))
    quartiles = table.groupby("row")["score"].quantile(np.array([0.25, 0.5, 0.75])).unstack()
    low, median, high = quartiles.to_numpy().T
    boxed, line = np.flatnonzero(counts >= _FEWEST_FOR_BOX), em(0.07)
    ax.barh(boxed, (high - low)[boxed], 0.7, low[boxed], fill=False, linewidth=line)
    ax.vlines(median[boxed], boxed - 0.35, boxed + 0.35, color="black", linewidth=2 * line)
    ax.use_sticky_edges = False
    names = (shown(levels[int(level)]) for level in present)
    style.name_rows(
        ax, [f"{name} (n = {count:,})" for name, count in zip(names, counts, strict=True)]
    )
    ax.set_ylim(len(present) - 0.4, -0.6)
    return ax


def _test_notes(results: Results, trait: Plotted, test: pd.Series) -> list[str]:
    """The effect, its test and whatever that allowed for."""
    effect = ""
    if test["test"] == "cox":
        ratios = test[["hazard_ratio", "hazard_lower", "hazard_upper"]]
        effect = "Hazard ratio {:.2f} ({:.2f}–{:.2f}) per s.d.".format(*ratios)
    elif test["test"] == "correlation":
        effect = f"r = {style.decimal(test['effect'])}"
    elif trait.versus:
        effect = "Higher in {} than in {}".format(*map(shown, trait.versus[:: test["sign"] or 1]))
    is_plain = test["design"] in ("independent", "cells")
    unit = content.sample_noun(results.info) if is_plain else "subjects"
    events = f", {test['events']:,.0f} events" if test["test"] == "cox" else ""
    name = content.TEST_NAMES[test["test"]] + _DESIGNS.get(test["design"], "")
    notes = [f"{name}, {test['n']:,} {unit}{events}", *choices.design_notes(results)]
    numbers = f"{_stated('p', test['p_value'])}, {_stated('FDR', test['fdr'])}"
    return [effect, "; ".join(notes), numbers]


def _stated(name: str, probability: float) -> str:
    if np.isnan(probability):
        return f"no {name}"
    if probability < 1e-300:
        return f"{name} < 1e-300"
    return f"{name} = {probability:{'.1e' if probability < 0.001 else '.2g'}}"


@documented(
    trait="The column along the axis, such as a time or a dose.",
    by="A column whose levels each get a course and a colour. Default: one course for all.",
)
def trajectory(
    results: Results,
    module: int | str,
    trait: str,
    by: str | None = None,
    *,
    kind: SetKind = "module",
    ax: Axes | None = None,
) -> Axes:
    """A set's score along a number: a thin line for each subject, and each group's mean.

    Of over 20 distinct values, the means are those of up to 10 stretches. If the run tested the
    trait, or with `by` the interaction, the heading gives that test.
    """
    chosen = gene_set(results, module, kind)
    design = content.tested_traits(results)[1]
    x, groups = choices.annotation(design, trait), by and choices.annotation(design, by)
    plotted = content.course(x.name, x, groups or None, design)
    if plotted.samples.empty:
        raise InputError(f"No tested sample has a value of {trait!r}{f' and {by!r}' * bool(by)}.")
    names = [f"{groups.name}:{x.name}", f"{x.name}:{groups.name}"] if groups else [x.name]
    tests = chosen.tests[chosen.tests.index.isin(names)]
    ax = _courses(ax, chosen, plotted)
    chosen.head(ax, *(_test_notes(results, plotted, tests.iloc[0]) if len(tests) else ()))
    return ax


def _courses(ax: Axes | None, chosen: Chosen, trait: Plotted) -> Axes:
    table = trait.samples.assign(score=chosen.scores[trait.samples.index])
    colours = np.resize(style.CATEGORIES, table["group"].max() + 1)
    ax, some = axes_for(ax, height=30), _some(table)
    small = style.dots(len(some) * (1 + 4 * trait.follows))
    ax.scatter(some["x"], some["score"], c=colours[some["group"]], **small)
    if trait.follows:
        means = table.groupby(["subject", "group", "cell"])[["x", "score"]].mean()
        paths = {key: own.to_numpy() for key, own in means.groupby(["subject", "group"])}
        look: dict[str, Any] = {"colors": [colours[group] for _, group in paths], "alpha": 0.45}
        ax.add_collection(LineCollection(list(paths.values()), linewidths=em(0.06), **look))
    if trait.bends:
        cells = trait.cells.assign(mean=trait.means(chosen.scores[:, None])[:, 0])
        for group, own in cells.groupby("group"):
            ax.plot(own["x"], own["mean"], c=colours[group] if trait.by else "k", lw=em(0.22))
    elif not trait.follows:  # a line through all subjects is not the slope within them
        line = np.polynomial.Polynomial.fit(table["x"], table["score"], 1)
        ax.plot(*line.linspace(2), color="black", linewidth=em(0.12))
    if trait.by:
        marks = [Line2D([], [], color=colour, linewidth=em(0.22)) for colour in colours]
        names = [shown(level, 20) for level in trait.by.levels]
        style.key(ax, [(None, shown(trait.by.name, 20)), *zip(marks, names, strict=True)], below=3)
    if trait.x.levels:
        ax.set_xticks(range(len(trait.x.levels)), [shown(x, 16) for x in trait.x.levels], **LITERAL)
    ax.set_xlabel(shown(trait.x.name), **LITERAL)
    ax.set_ylabel(chosen.score_name.capitalize())
    return ax


def _survival_time(tests: pd.DataFrame, trait: str | None) -> str:
    """The survival time that was asked for, or else the first in these tests."""
    if not (times := tests.loc[tests["test"] == "cox", "trait"].tolist()):
        raise InputError(
            "No survival time was tested in this run. Name one and its event: "
            "`genefactor traits OUT --survival TIME EVENT`, with --trait TIME if others are named."
        )
    return tested_trait(trait, times)


@documented(trait="The column of a tested survival time. Default: the set's most significant.")
def survival(
    results: Results,
    module: int | str,
    trait: str | None = None,
    *,
    kind: SetKind = "module",
    ax: Axes | None = None,
) -> Axes:
    """Kaplan-Meier curves of the halves below and above a set's median, with the numbers at risk.

    Ticks mark censoring. The halves are only for the eye: the test is Cox's, of the score itself.
    """
    chosen = gene_set(results, module, kind)
    name = _survival_time(chosen.tests.reset_index(), trait)
    return eigengene(results, chosen.name, name, ax=ax)


def _survival_curves(ax: Axes | None, chosen: Chosen, trait: Plotted) -> Axes:
    ax, (cases, is_high) = axes_for(ax, height=33), trait.cases(chosen.scores[:, None])
    ax.set(xlim=(0, 1.02 * cases["time"].max()), ylim=(0, 1.03), ylabel="Share without the event")
    ax.set_xlabel(shown(trait.name), **LITERAL)
    ax.set_xticks(ticks := [tick for tick in ax.get_xticks() if tick <= ax.get_xlim()[1]])

    def write(words: str, x: float, row: int, colour: str, side: str = "center") -> None:
        offset, place = (-em(1.5) * (side == "right"), -em(4.2 + row)), ax.get_xaxis_transform()
        ax.annotate(words, (x, 0), offset, place, "offset points", ha=side, size="small", c=colour)

    write("At risk", 0, 0, style.INK, "right")
    for half, own in cases.groupby(is_high[:, 0].astype(int)):
        name, colour = [("Low", BLUE), ("High", style.RED)][half]
        steps = own.groupby("time")["event"].agg(["size", "sum"])
        share = (1 - steps["sum"] / steps["size"][::-1].cumsum()[::-1]).cumprod()
        ax.step([0, *share.index], [1, *share], where="post", c=colour, lw=em(0.15), label=name)
        ax.plot(share[steps["size"] > steps["sum"]], "|", c=colour, ms=em(0.45), mew=em(0.04))
        write(name, 0, half + 1, colour, "right")
        for tick in ticks:
            write(f"{(own['time'] >= tick).sum():,}", tick, half + 1, colour)
    return ax


@documented(trait="The column of a tested survival time. Default: the most significant.")
def hazard_ratios(
    results: Results,
    trait: str | None = None,
    *,
    modules: Iterable[int | str] | None = None,
    kind: SetKind = "module",
    ax: Axes | None = None,
) -> Axes:
    """A forest of the sets' hazard ratios, for one standard deviation, with their 95% intervals."""
    numbers = choices.set_numbers(results, modules, kind)
    tests = content.whole_tests(results.views[kind].traits, kind)
    name = _survival_time(tests, trait)
    tests = tests[tests["trait"] == name].set_index(kind).reindex(numbers)
    if modules is None:
        tests = tests.dropna(subset="effect").sort_values("effect", ascending=False, kind="stable")
    labels = choices.set_labels(results.views[kind].summary, tests.index.tolist())
    ax, rows = axes_for(ax, style.longest(labels) + 26, 11 + 1.15 * len(tests)), range(len(tests))
    colours = np.where(tests["fdr"] <= SIGNIFICANT, style.ORANGE, style.INK)
    ax.hlines(rows, tests["hazard_lower"], tests["hazard_upper"], colours.tolist(), lw=em(0.1))
    ax.scatter(tests["hazard_ratio"], rows, em(0.5) ** 2, colours, linewidths=0)
    ax.axvline(1, color=GREY, linestyle="--", linewidth=em(0.08))
    style.name_rows(ax, labels)
    ax.set(
        xscale="log", ylim=(len(tests) - 0.4, -0.6), xlabel="Hazard ratio per s.d. (95% interval)"
    )
    span = tests["hazard_upper"].max() / tests["hazard_lower"].min()
    steps = (1, 3) if span > 10 else (1, 2, 5) if span > 3.5 else (1, 1.25, 1.5, 2, 3, 5, 6.5, 8)
    ax.xaxis.set_major_locator(LogLocator(subs=steps))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    notes = choices.design_notes(results)
    about = [f"{tests['events'].max():,.0f} events", f"orange: FDR ≤ {SIGNIFICANT}", *notes]
    heading(ax, f"{kind.capitalize()}s and {shown(name)}", "; ".join(about))
    return ax


@documented(traits="Tested traits, in order. Default: the 40 most significant.")
def module_traits(
    results: Results,
    *,
    modules: Iterable[int | str] | None = None,
    traits: str | Iterable[str] | None = None,
    kind: SetKind = "module",
    ax: Axes | None = None,
) -> Axes:
    """The correlation of each set's score with each trait. A star marks FDR ≤ 0.05.

    Several levels, a curve or an interaction have no direction, and are grey: their multiple
    correlation is adjusted for their number of terms. A survival time shows its hazard ratio.
    """
    numbers = choices.set_numbers(results, modules, kind)
    view, tested = results.views[kind], content.tested_traits(results)[0]
    clearest = list(tested)[: content.MOST_TRAITS]
    usual = [name for name in view.traits["trait"].unique() if name in clearest]
    wanted: Any = usual if traits is None else as_texts(traits)
    names = [tested_trait(name, tested) for name in wanted or [None]]
    tests = content.whole_tests(view.traits, kind)
    is_cox, root = tests["test"] == "cox", np.sqrt(tests["strength"])
    tests["shade"] = (
        tests["effect"].mask(is_cox, root * tests["sign"]).where(tests["sign"] != 0, root)
    )
    tests["number"] = tests["shade"].mask(is_cox, tests["hazard_ratio"])
    shade, number, sign, fdr = (
        tests.pivot(index=kind, columns="trait", values=name)
        .reindex(numbers, columns=names)
        .to_numpy(float)
        for name in ("shade", "number", "sign", "fdr")
    )
    columns = [
        choices.trait_label(tested[name], "\n")
        + "\nhazard ratio" * (tested[name].plot == "survival")
        for name in names
    ]
    ax = style.grid_for(ax, choices.set_labels(view.summary, numbers), columns, 3.4)
    image = style.heat_map(ax, np.where(sign == 0, np.nan, shade), 1)
    grey = np.where(sign == 0, shade, np.nan)
    ax.imshow(grey, "Greys", aspect="auto", interpolation="nearest", vmin=0, vmax=1.2)
    written = np.char.add(
        np.vectorize(style.decimal)(number), np.where(fdr <= SIGNIFICANT, "*", "")
    )
    style.write_cells(ax, np.where(np.isfinite(number), written, ""), np.abs(shade) > 0.7)
    if not (sign == 0).all():
        style.colour_bar(ax, image, "Correlation")
    notes = "; ".join([f"* FDR ≤ {SIGNIFICANT}", *choices.design_notes(results)])
    greys = "Grey: adjusted multiple correlation" * bool((sign == 0).any())
    heading(ax, f"{kind.capitalize()}s and traits", notes, greys)
    return ax


@documented(
    trait="A tested trait with levels. Default: the most significant.",
    modules="The numbers of the sets to draw, in order. Default: all, by their highest level.",
)
def module_levels(
    results: Results,
    trait: str | None = None,
    *,
    modules: Iterable[int | str] | None = None,
    kind: SetKind = "module",
    ax: Axes | None = None,
) -> Axes:
    """Each set's mean score in each level of a trait, such as cell types or subtypes.

    A dot marks a level that differs from the rest.
    """
    numbers = choices.set_numbers(results, modules, kind)
    view, tested = results.views[kind], content.tested_traits(results)[0]
    with_levels = [name for name, each in tested.items() if each.plot == "levels"]
    if tested and not with_levels:
        raise InputError("No tested trait has levels. `module_traits` draws numeric ones.")
    plotted = tested[name := tested_trait(trait, with_levels)]
    kept = plotted.cells[plotted.cells["large"]].nlargest(_MOST_LEVELS, "size").sort_index()
    means = plotted.means(view.sets.scores)[kept.index].T[np.array(numbers) - 1]
    if modules is None:
        order = np.lexsort((-means.max(axis=1), means.argmax(axis=1)))
        numbers, means = [numbers[row] for row in order], means[order]

    columns = [
        f"{shown(level)} (n = {size:,})" for level, size in kept[["name", "size"]].to_numpy()
    ]
    ax = style.grid_for(
        ax, choices.set_labels(view.summary, numbers), columns, 1.3 + (len(kept) < 16)
    )
    limit = min(np.abs(means).max(), content.HEAT_MAP_LIMIT)  # a rare level would pale the rest
    style.colour_bar(ax, style.heat_map(ax, means, limit), "Mean score")
    tests = view.levels[view.levels["trait"] == name]
    fdr = tests.pivot(index=kind, columns="level", values="fdr").reindex(
        numbers, columns=kept["name"]
    )
    marked = fdr.to_numpy(np.float64) <= SIGNIFICANT
    style.write_cells(ax, np.where(marked, "•", ""), np.abs(means) > 0.7 * limit)
    notes = [f"• differs from the rest, FDR ≤ {SIGNIFICANT}"] * len(tests[:1])
    hidden = len(plotted.cells) - len(kept)
    small = f"Not shown: the {hidden:,} smallest of {len(plotted.cells):,} levels" * bool(hidden)
    notes += choices.design_notes(results)
    heading(ax, f"{kind.capitalize()}s by {shown(name)}", "; ".join(notes), small)
    return ax


@documented(
    module="A module's number.",
    trait=_A_TRAIT,
    level="One of its levels, to show its difference from the reference. Default: the whole trait.",
    labels="How many of the most significant genes are named.",
)
def gene_significance(
    results: Results,
    module: int | str,
    trait: str | None = None,
    *,
    level: str | None = None,
    labels: int = 8,
    ax: Axes | None = None,
) -> Axes:
    """Each gene's association with a trait, against its membership in its module."""
    chosen = choices.of_kind(results, module, "module")
    choices.check_count("labels", labels, 0, 100)
    name = tested_trait(trait, chosen.tests.index)
    tests, tested = choices.gene_tests(results, name), content.tested_traits(results)[0]
    is_contrast = tests["test"] == "contrast"
    if level is None:
        meaning, tests = choices.effect_label(tested[name]), content.whole_tests(tests, "gene")
    else:
        levels = tests.loc[is_contrast, "level"].unique().tolist()
        if not levels:
            raise InputError(f"{name!r} has no level {level!r}. Leave level= out.")
        level = find_name(str(level), levels) or level
        choices.check_choice("level", level, levels)
        tests = tests[is_contrast & (tests["level"] == level)]
        versus = f"{shown(level, 20)} vs {shown(tests['reference'].iloc[0], 20)}"
        meaning = f"Difference (s.d.) by\n{shown(name)}: {versus}"
    genes = chosen.genes.merge(tests.dropna(subset="effect"), on="gene")
    genes = genes.sort_values("p_value", kind="stable")
    points, passes = genes[["membership", "effect"]].to_numpy(), genes["fdr"] <= SIGNIFICANT

    ax = axes_for(ax, height=31)
    ax.scatter(*points.T, color=np.where(passes, BLUE, GREY), **style.dots(len(genes), alpha=0.85))
    style.PointLabels(ax, points, genes["name"][:labels].tolist(), em(0.2), style="italic")
    ax.margins(0.1)
    ax.set_xlabel("Module membership")
    ax.set_ylabel(meaning, **LITERAL)
    entries = [(style.swatch(BLUE), f"FDR ≤ {SIGNIFICANT}"), (style.swatch(GREY), "Other genes")]
    style.key(ax, entries, below=3)
    # No p-value: the genes of a module are not independent.
    about = f"{len(genes):,} genes, r = {style.decimal(genes['membership'].corr(genes['effect']))}"
    chosen.head(ax, "; ".join([about, *choices.design_notes(results)]))
    return ax
