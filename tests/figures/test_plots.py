"""What each figure shows, against the data that it was made from."""

import inspect
import shutil
from functools import cache
from io import BytesIO
from itertools import combinations

import matplotlib.style
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from scipy import stats
from scipy.spatial.distance import cdist

import genefactor as gf
from tests.results.runs import ODD_LEVEL, ODD_TRAIT, cohort

OF_ONE_SET = "hub_network expression eigengene top_terms gene_significance program_weights"
OF_OTHER_RUNS = {"module_strength", "survival", "trajectory", "hazard_ratios", "genome"}


def drawn(name, *arguments, **options):
    ax = Figure().subplots()
    assert getattr(gf.plot, name)(*arguments, **options, ax=ax) is ax
    return ax


def texts(artists):
    return [text.get_text().replace("−", "-") for text in artists]


def notes(ax):
    return " ".join(texts(ax.texts)).replace("\n", " ")


@cache
def _designed(path):
    """Two sites only, adjusted for age, and with no trait named."""
    out = shutil.copytree(path, path.with_name("designed"))
    where = {"site": ["north", "south"]}
    return gf.traits(out, adjust="age", where=where, listener=lambda event: None)


@pytest.mark.parametrize("name", sorted(set(gf.plot.__all__) - OF_OTHER_RUNS))
def test_every_figure_is_drawn_whatever_the_names(results, name):
    ax = drawn(name, results, *[1] * (name in OF_ONE_SET.split()))
    assert ax.has_data()
    ax.figure.savefig(BytesIO(), format="png", dpi=30)


def test_heat_map_shows_the_hubs_and_traits_in_order_of_the_eigengene(results):
    ax = drawn("expression", results, "module_002", traits=["site", "age"])
    hubs = results.modules.query("module == 2").sort_values("hub_rank")["gene"][:20]
    order = results.eigengenes["module_002"].sort_values().index
    data = cohort().to_df().loc[order, hubs]
    expected = ((data - data.mean()) / data.std()).clip(-2.5, 2.5).T
    np.testing.assert_allclose(ax.images[0].get_array(), expected, atol=1e-4)
    assert texts(ax.get_yticklabels()) == hubs.tolist()

    (sites, ages), sheet, key = ax.images[1].get_array(), cohort().obs.loc[order], ax.get_legend()
    marks = [to_rgba(mark.get_color()) for mark in key.legend_handles]
    colours = dict(zip(texts(key.get_texts()), marks, strict=True))
    np.testing.assert_allclose(sites, [colours[site] for site in sheet["site"].fillna("Missing")])
    assert stats.spearmanr(ages[:, :3].sum(axis=1), sheet["age"]).statistic < -0.99
    assert len(drawn("expression", results, 2, traits=[]).images) == 1


def test_relations_and_traits_are_correlations(results):
    ax = drawn("module_relations", results)
    order = [int(label) - 1 for label in texts(ax.get_xticklabels())]
    expected = results.eigengenes.iloc[:, order].corr()
    np.testing.assert_allclose(ax.images[0].get_array(), expected, atol=1e-5)
    expected = results.eigengenes.corrwith(results.samples["age"]).to_numpy()
    ages = drawn("module_traits", results).images[0].get_array()[:, 1]
    np.testing.assert_allclose(ages, expected, atol=1e-5)
    ax = drawn("module_traits", results, modules=[3, 2], traits="AGE")
    np.testing.assert_allclose(ax.images[0].get_array()[:, 0], expected[[2, 1]], atol=1e-5)
    assert texts(ax.texts)[:2] == [f"{expected[2]:z.2f}", f"{expected[1]:.2f}*"]
    discs = drawn("module_map", results, "age").collections[-1]
    np.testing.assert_allclose(discs.get_array(), expected, atol=1e-5)


def test_the_eigengene_states_its_test(results):
    scores, sheet = results.eigengenes["module_001"], cohort().obs
    treated = sheet[ODD_TRAIT] == ODD_LEVEL
    p_value = results.traits.query("module == 1 and test == 't-test'")["p_value"].item()
    assert p_value < 1e-6 and scores[treated].mean() > scores[~treated].mean()
    assert f"p = {p_value:.1e}" in (said := notes(drawn("eigengene", results, 1)))
    assert f"Higher in {ODD_LEVEL} than in control" in said
    found = stats.pearsonr(results.program_scores["program_001"], sheet["age"])
    assert f"r = {found.statistic:z.2f}" in notes(drawn("eigengene", results, "program_001", "age"))


def test_figures_follow_the_design(results):
    designed, sheet = _designed(results.path), cohort().obs
    tested = sheet["site"].isin(["north", "south"])
    ax, scores = drawn("eigengene", designed, 1), results.eigengenes[tested]
    assert f"{tested.sum()} samples; adjusted for age; only site=north, site=south" in notes(ax)
    np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 0], scores["module_001"])

    ax = drawn("module_levels", designed, ODD_TRAIT, modules=[1, 2, 3])
    means = scores.groupby(sheet[ODD_TRAIT]).mean().T
    np.testing.assert_allclose(ax.images[0].get_array(), means, atol=1e-5)
    assert [text.get_position() for text in ax.texts if text.get_text() == "•"] == [(0, 0), (1, 0)]

    # No trait was named, so the genes are tested now, under the same design.
    genes = results.modules.query("module == 1")["gene"]
    table = cohort().to_df()[genes].assign(arm=sheet[ODD_TRAIT] == ODD_LEVEL)[tested].astype(float)
    ages = np.vander(sheet["age"][tested], 2)
    partial = (table - ages @ np.linalg.lstsq(ages, table)[0]).corr()["arm"][genes]
    effects = drawn("gene_significance", designed, 1).collections[0].get_offsets()[:, 1]
    np.testing.assert_allclose(np.sort(effects), np.sort(partial), atol=1e-4)


def test_a_paired_test_shows_its_subjects(results, tmp_path):
    out = shutil.copytree(results.path, tmp_path / "paired")
    paired = gf.traits(out, trait=ODD_TRAIT, subject="site", listener=lambda event: None)
    ax = drawn("eigengene", paired, 1, ODD_TRAIT)
    sheet = cohort().obs
    means = results.eigengenes["module_001"].groupby([sheet["site"], sheet[ODD_TRAIT]]).mean()
    lines = np.array(ax.collections[0].get_segments())
    np.testing.assert_allclose(lines[:, :, 0], means.unstack(), atol=1e-5)
    assert "t-test, paired" in notes(ax) and "3 subjects" in notes(ax)


def test_survival_curves_and_the_forest(clinic):
    ax = drawn("survival", clinic, 2, "os_months")
    table = clinic.samples.assign(score=clinic.eigengenes["module_002"])
    table = table.groupby("patient_name", observed=True)[["score", "os_months", "os_event"]].mean()
    for is_high, own in table.groupby(table["score"] > table["score"].median()):
        [curve] = [line for line in ax.lines if line.get_label() == ["Low", "High"][is_high]]
        times = stats.CensoredData.right_censored(own["os_months"], own["os_event"] == 0)
        np.testing.assert_allclose(
            curve.get_ydata(), stats.ecdf(times).sf.evaluate(curve.get_xdata())
        )
        at_risk = " ".join(str((own["os_months"] >= tick).sum()) for tick in ax.get_xticks())
        assert f"{curve.get_label()} {at_risk}" in notes(ax)
    tests = clinic.traits.query("test == 'cox'").set_index("module")
    assert f"Hazard ratio {tests['hazard_ratio'][2]:.2f}" in notes(ax)
    intervals = drawn("hazard_ratios", clinic, modules=[3, 2]).collections[0].get_segments()
    expected = tests.loc[[3, 2], ["hazard_lower", "hazard_upper"]]
    np.testing.assert_allclose(np.array(intervals)[:, :, 0], expected)


def test_a_trajectory_has_each_subjects_line_and_each_groups_mean(clinic):
    ax, scores = drawn("trajectory", clinic, 1, "hours", by="arm"), clinic.eigengenes["module_001"]
    lines = np.array(ax.collections[1].get_segments())[:, :, 1]
    np.testing.assert_allclose(np.sort(lines, 0), np.sort(scores.to_numpy().reshape(40, 4), 0))
    means = scores.groupby([clinic.samples["arm"], clinic.samples["hours"]], observed=True).mean()
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], means.unstack(), atol=1e-5)
    assert "interaction" in notes(ax) and "40 subjects" in notes(ax)


def test_every_figure_documents_its_parameters():
    for function in (getattr(gf.plot, name) for name in gf.plot.__all__):
        described = function.__doc__.partition("Parameters")[2]
        assert all(name in described for name in inspect.signature(function).parameters)


def test_gene_significance_is_each_genes_correlation(results):
    ax = drawn("gene_significance", results, 2, "age", labels=3)
    data = cohort().to_df()[results.modules.query("module == 2")["gene"]]
    columns = data.corrwith(results.eigengenes["module_002"]), data.corrwith(cohort().obs["age"])
    tests = results.gene_traits.query("trait == 'age'").set_index("gene").loc[data.columns]
    expected = pd.concat(columns, axis=1).loc[tests["p_value"].sort_values().index]
    np.testing.assert_allclose(ax.collections[0].get_offsets(), expected, atol=1e-4)
    assert texts(ax.texts)[:3] == expected.index[:3].tolist()

    ax = drawn("gene_significance", results, 2, "site", level="west")
    means = (data / data.std()).groupby(cohort().obs["site"]).mean()
    found = np.sort(ax.collections[0].get_offsets()[:, 1])
    np.testing.assert_allclose(found, np.sort(means.loc["west"] - means.loc["north"]), atol=1e-4)


def test_a_programs_largest_weights(results):
    ax, own = drawn("program_weights", results, 2, genes=5), results.programs.query("program == 2")
    top = own.loc[own["weight"].abs().nlargest(5).index].sort_values("weight", ascending=False)
    assert texts(ax.get_yticklabels()) == top["gene"].tolist()
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], top["weight"])


def test_a_hub_network_has_true_edges_and_colours(results):
    ax = drawn("hub_network", results, 2, genes=10, color="age")
    (lines, nodes), names = ax.collections, texts(ax.texts)[:10]
    assert names == results.modules.query("module == 2").nsmallest(10, "hub_rank")["gene"].tolist()
    expected = cohort().to_df()[names].corrwith(cohort().obs["age"])
    np.testing.assert_allclose(nodes.get_array(), expected, atol=1e-4)
    ends = (cdist(line, nodes.get_offsets()).argmin(axis=1) for line in lines.get_segments())
    pairs = {frozenset((names[a], names[b])) for a, b in ends}
    assert 15 <= len(pairs) <= 30
    assert pairs <= set(map(frozenset, results.edges[["gene_a", "gene_b"]].to_numpy()))
    plain = drawn("hub_network", results, 2, color="red").collections[1]
    assert plain.get_facecolor().tolist() == [[1, 0, 0, 1]]


def test_the_gene_map_keeps_modules_together(results):
    genes = drawn("gene_map", results).collections[0]
    points, colours = genes.get_offsets(), genes.get_facecolor()
    nearest = np.argsort(cdist(points, points), axis=1)[:, 1]
    assert len(np.unique(colours, axis=0)) >= 3
    assert (colours[nearest] == colours).all(axis=1).mean() > 0.95
    np.testing.assert_array_equal(drawn("gene_map", results).collections[0].get_offsets(), points)


@pytest.mark.parametrize(
    ("name", "options", "size"),
    [
        ("hub_network", {"genes": 25}, (3.3, 2.8)),
        ("gene_significance", {}, (2.4, 2.4)),
        ("expression", {"genes": 30, "traits": []}, (2.4, 2)),
    ],
)
def test_labels_do_not_overlap_in_a_small_panel(results, name, options, size):
    with matplotlib.style.context(gf.plot.STYLE):
        figure = Figure(size, layout="constrained")
        ax = getattr(gf.plot, name)(results, 2, **options, ax=figure.subplots())
        FigureCanvasAgg(figure).draw()
    labels = [t for t in [*ax.texts, *ax.get_yticklabels()] if t.get_text().startswith("G")]
    assert len(labels) == options.get("genes", 8) and all(t.get_visible() for t in labels)
    boxes = [matplotlib.text.Text.get_window_extent(text).padded(-0.3) for text in labels]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_wrong_arguments_say_what_would_do(results, one_module, no_modules):
    for name, arguments, options, message in [
        ("hub_network", (results, 0), {}, "from 1 to 3"),
        ("hub_network", (results, 1), {"color": "height"}, "'membership'.*'age'"),
        ("hub_network", (results, 1), {"genes": 10**6}, "from 2 to 200"),
        ("hub_network", ("folder", 1), {}, "genefactor.open"),
        ("expression", (results, 1), {"traits": "height"}, "'site'"),
        ("eigengene", (results, 1, "height"), {}, "'age'"),
        ("gene_significance", (results, 1, "site"), {"level": "east"}, "'west'"),
        ("gene_significance", (results, "program_001"), {}, "a module's number"),
        ("module_levels", (results, "age"), {}, "'site'"),
        ("survival", (results, 1), {}, "--survival"),
        ("trajectory", (results, 1, "age"), {"by": "ward"}, "'site'"),
        ("top_terms", (one_module, 1), {}, "genefactor enrich"),
        ("trace", (results, "speed"), {}, "'rho'"),
        ("module_traits", (no_modules,), {}, "no modules"),
        ("module_strength", (results,), {}, "genefactor.consensus"),
    ]:
        with pytest.raises(gf.InputError, match=message):
            drawn(name, *arguments, **options)
