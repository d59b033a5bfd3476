"""Figures of modules and genes against traits."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from genefactor.errors import InputError
from genefactor.names import find_name
from genefactor.output.figures import choices, content, style
from genefactor.output.figures.choices import gene_set, tested_trait
from genefactor.output.figures.labels import PointLabels, grid_for, heat_map, name_rows, write_cells
from genefactor.output.figures.style import BLUE, GREY, LITERAL, axes_for, dots, em, heading, shown
from genefactor.results import Results
from genefactor.settings.values import as_texts
from genefactor.significance import SIGNIFICANT

FEWEST_IN_LEVEL = 3
MOST_LEVELS = 60
_FEWEST_FOR_BOX = 5
_TESTS = {"correlation": "Correlation", "t-test": "t-test", "anova": "ANOVA"}
_DESIGNS = {"paired": ", paired", "mixed": ", partly paired"}


def eigengene(
    results: Results, module: int | str, trait: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """A module's eigengene against a tested trait, by default its most significant one.

    It shows the samples that were tested or, if the test counts subjects, their means. Lines join
    a subject's values in a paired test. Boxes give the median and the quartiles.
    """
    chosen = gene_set(results, module)
    name = tested_trait(trait, chosen.tests.index)
    test, design = chosen.tests.loc[name], choices.design_of(results)
    variable, kind = choices.annotation(results, name), test.get("design", "independent")
    table = pd.DataFrame({"value": variable.values, "score": chosen.scores})
    if design.subject:
        table["subject"] = design.subject.values
    table = table[design.included & variable.observed]
    averaged = kind == "subjects" or (kind != "independent" and bool(variable.levels))
    if averaged:
        groups = ["subject", "value"] if variable.levels else ["subject"]
        table = table.groupby(groups, as_index=False).mean()

    score_name = chosen.score_name.capitalize() + " (mean of each subject)" * averaged
    if variable.levels:
        ax = _by_level(ax, table, variable.levels, joined=kind in _DESIGNS)
        ax.set_xlabel(score_name)
        ax.set_ylabel(shown(name), **LITERAL)
    else:
        ax, some = axes_for(ax, height=28), _some(table)
        ax.scatter(some["value"], some["score"], color=BLUE, **dots(len(some)))
        if kind != "paired":  # a line through all subjects is not the slope within them
            line = np.polynomial.Polynomial.fit(table["value"], table["score"], 1)
            ax.plot(*line.linspace(2), color="black", linewidth=em(0.12))
        ax.set_xlabel(shown(name), **LITERAL)
        ax.set_ylabel(score_name)
    heading(ax, chosen.title, *_test_notes(results, test))
    return ax


def _some(table: pd.DataFrame) -> pd.DataFrame:
    """As many rows as can be told apart as points."""
    too_many = len(table) > content.MOST_SAMPLES
    return table.sample(content.MOST_SAMPLES, random_state=0) if too_many else table


def _by_level(
    ax: Axes | None, table: pd.DataFrame, levels: tuple[str, ...], *, joined: bool
) -> Axes:
    present, rows, counts = np.unique(table["value"], return_inverse=True, return_counts=True)
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(table))
    table = table.assign(row=rows, height=rows + jitter * (not joined))
    ax = axes_for(ax, height=max(20, 9 + 1.5 * min(len(present), 2 * MOST_LEVELS)))
    some = _some(table)
    if joined:
        paths = [own[["score", "height"]].to_numpy() for _, own in some.groupby("subject")]
        ax.add_collection(LineCollection(paths, colors=GREY, linewidths=em(0.05), zorder=0))
    ax.scatter(some["score"], some["height"], color=BLUE, **dots(len(some)))
    quartiles = table.groupby("row")["score"].quantile(np.array([0.25, 0.5, 0.75])).unstack()
    low, median, high = quartiles.to_numpy().T
    boxed, line = np.flatnonzero(counts >= _FEWEST_FOR_BOX), em(0.07)
    ax.barh(boxed, (high - low)[boxed], 0.7, low[boxed], fill=False, linewidth=line)
    ax.vlines(median[boxed], boxed - 0.35, boxed + 0.35, color="black", linewidth=2 * line)
    ax.use_sticky_edges = False
    names = (shown(levels[int(level)]) for level in present)
    name_rows(ax, [f"{name} (n = {count:,})" for name, count in zip(names, counts, strict=True)])
    ax.set_ylim(len(present) - 0.4, -0.6)
    return ax


def _test_notes(results: Results, test: pd.Series) -> list[str]:
    """The test, its result and whatever it allowed for."""
    kind, adjusted_for = test.get("design", "independent"), test.get("adjusted_for")
    notes = choices.design_notes(results, adjusted_for)
    name = _TESTS[test["test"]] + _DESIGNS.get(kind, "")
    numbers = [_stated("p", test["p_value"]), _stated("FDR", test["fdr"])]
    if test["test"] == "correlation":
        numbers.insert(0, f"r = {style.decimal(test['effect'])}")
    count = f"{test['n']:,} {choices.sample_noun(results) if kind == 'independent' else 'subjects'}"
    return [f"{name}: {', '.join(numbers)}", "; ".join([count, *notes])]


def _stated(name: str, probability: float) -> str:
    if probability < 1e-300:
        return f"{name} < 1e-300"
    return f"{name} = {probability:{'.1e' if probability < 0.001 else '.2g'}}"


def module_traits(
    results: Results,
    *,
    modules: Iterable[int | str] | None = None,
    traits: str | Iterable[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The correlation of each eigengene with each trait. A star marks FDR ≤ 0.05.

    A trait with more than two levels has no direction, and is grey. Its multiple correlation is
    adjusted for the number of levels. `modules` and `traits` choose the rows and the columns.
    """
    numbers, table = choices.module_numbers(results, modules), results.traits
    tests = table[table["test"] != "contrast"].dropna(subset="p_value")
    wanted: Any = content.shown_traits(results) if traits is None else as_texts(traits)
    names = [tested_trait(name, tests["trait"]) for name in wanted or [None]]
    unsigned = np.isin(names, tests.loc[tests["test"] == "anova", "trait"])
    is_adjusted = "strength" in tests  # format 1 lacks it
    if is_adjusted:
        adjusted = tests["effect"].where(tests["test"] != "anova", np.sqrt(tests["strength"]))
        tests = tests.assign(effect=adjusted)
    effect, fdr = (
        tests.pivot(index="module", columns="trait", values=name).reindex(numbers)[names].to_numpy()
        for name in ("effect", "fdr")
    )
    columns = [choices.effect_name(table[table["trait"] == name], "\n") for name in names]
    ax = grid_for(ax, choices.module_labels(results.summary, numbers), columns, 3.4)
    image = heat_map(ax, np.where(unsigned, np.nan, effect), 1)
    grey = np.where(unsigned, effect, np.nan)
    ax.imshow(grey, "Greys", aspect="auto", interpolation="nearest", vmin=0, vmax=1.2)
    written = np.char.add(
        np.vectorize(style.decimal)(effect), np.where(fdr <= SIGNIFICANT, "*", "")
    )
    write_cells(ax, np.where(np.isfinite(effect), written, ""), np.abs(effect) > 0.7)
    if not unsigned.all():
        style.colour_bar(ax, image, "Correlation")
    notes = "; ".join([f"* FDR ≤ {SIGNIFICANT}", *choices.design_notes(results)])
    greys = f"Grey: {'adjusted ' * is_adjusted}multiple correlation" * bool(unsigned.any())
    heading(ax, "Modules and traits", notes, greys)
    return ax


def module_levels(
    results: Results,
    trait: str | None = None,
    *,
    modules: Iterable[int | str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each module's mean eigengene in each level of a trait, such as cell types or subtypes.

    The default trait is the most significant that has levels. Modules are sorted by their highest
    level, unless `modules` lists them. A dot marks a level that differs from the rest.
    """
    numbers = choices.module_numbers(results, modules)
    tested = traits_with_levels(results)
    if not tested and len(results.traits):
        raise InputError("No tested trait has levels. `module_traits` draws numeric ones.")
    name = tested_trait(trait, tested)
    variable, design = choices.annotation(results, name), choices.design_of(results)
    groups = results.eigengenes.groupby(np.where(design.included, variable.values, np.nan))
    counts = groups.size()
    # The mean of one or two samples is noise, and would take the strongest colours.
    fewest = min(FEWEST_IN_LEVEL, counts.nlargest(2).min())
    kept = counts[counts >= fewest].nlargest(MOST_LEVELS).sort_index()
    means = groups.mean().loc[kept.index].to_numpy().T[np.array(numbers) - 1]
    if modules is None:
        order = np.lexsort((-means.max(axis=1), means.argmax(axis=1)))
        numbers, means = [numbers[row] for row in order], means[order]
    levels = [variable.levels[int(level)] for level in kept.index]

    columns = [f"{shown(level)} (n = {count:,})" for level, count in zip(levels, kept, strict=True)]
    ax = grid_for(
        ax, choices.module_labels(results.summary, numbers), columns, 1.3 + (len(kept) < 16)
    )
    style.colour_bar(ax, heat_map(ax, means, np.abs(means).max()), "Mean eigengene")
    tests = results.module_levels[results.module_levels["trait"] == name]
    fdr = tests.pivot(index="module", columns="level", values="fdr").reindex(
        numbers, columns=levels
    )
    marked = fdr.to_numpy(np.float64) <= SIGNIFICANT
    write_cells(ax, np.where(marked, "•", ""), np.abs(means) > 0.7 * np.abs(means).max())
    notes = [f"• differs from the rest, FDR ≤ {SIGNIFICANT}"] if len(tests) else []
    hidden = len(counts) - len(kept)
    small = f"Not shown: the {hidden:,} smallest of {len(counts):,} levels" * bool(hidden)
    heading(
        ax, f"Modules by {shown(name)}", "; ".join(notes + choices.design_notes(results)), small
    )
    return ax


def traits_with_levels(results: Results) -> list[str]:
    """The tested traits that are not numeric, the most significant first."""
    tests = results.traits[results.traits["test"].isin(["t-test", "anova"])].dropna(
        subset="p_value"
    )
    return tests.sort_values("p_value", kind="stable")["trait"].unique().tolist()


def gene_significance(
    results: Results,
    module: int | str,
    trait: str | None = None,
    *,
    level: str | None = None,
    labels: int = 8,
    ax: Axes | None = None,
) -> Axes:
    """Each gene's association with a trait, against its membership in its module.

    The default trait is the module's most significant. With `level`, the association is that
    level's difference from the reference. The `labels` most significant genes are named.
    """
    chosen = choices.one_module(results, module)
    choices.check_count("labels", labels, 0, 100)
    name = tested_trait(trait, chosen.tests.index)
    tests = choices.gene_tests(results, name)
    is_contrast = tests["test"] == "contrast"
    if level is None:
        meaning, tests = choices.effect_label(tests), tests[~is_contrast]
    else:
        levels = tests.loc[is_contrast, "level"].unique().tolist()
        if not levels:
            raise InputError(f"{name!r} is numeric, and has no level {level!r}. Leave level= out.")
        level = find_name(str(level), levels) or level
        choices.check_choice("level", level, levels)
        tests = tests[is_contrast & (tests["level"] == level)]
        versus = f"{shown(level, 20)} vs {shown(tests['reference'].iloc[0], 20)}"
        meaning = f"Difference (s.d.) by\n{shown(name)}: {versus}"
    genes = chosen.genes.merge(tests.dropna(subset="effect"), on="gene")
    genes = genes.sort_values("p_value", kind="stable")
    points, passes = genes[["membership", "effect"]].to_numpy(), genes["fdr"] <= SIGNIFICANT

    ax = axes_for(ax, height=31)
    ax.scatter(*points.T, color=np.where(passes, BLUE, GREY), **dots(len(genes), alpha=0.85))
    PointLabels(ax, points, genes["name"][:labels].tolist(), em(0.2), style="italic")
    ax.margins(0.1)
    ax.set_xlabel("Module membership")
    ax.set_ylabel(meaning, **LITERAL)
    entries = [(style.swatch(BLUE), f"FDR ≤ {SIGNIFICANT}"), (style.swatch(GREY), "Other genes")]
    style.key(ax, entries, below=3)
    # No p-value: the genes of a module are not independent.
    about = f"{len(genes):,} genes, r = {style.decimal(genes['membership'].corr(genes['effect']))}"
    heading(ax, chosen.title, "; ".join([about, *choices.design_notes(results)]))
    return ax
