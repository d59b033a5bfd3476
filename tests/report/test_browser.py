"""What a run's page shows."""

import copy
import re

import numpy as np

from genefactor.output import content
from genefactor.output.report import write_report
from tests.report.browser import column, saved_table
from tests.results.runs import ODD_GENES, ODD_LEVEL, ODD_TERM, ODD_TRAIT


def test_sort_and_open_a_module(results, visit):
    page = visit(results.path)
    sizes = results.summary["size"].astype(str).tolist()
    for expected in (sizes, sizes[::-1]):
        page.click("#module-table th:has-text('Genes')")
        assert column(page, "#module-table", 2) == expected

    page.get_by_label("Open module 2").click()
    panel, genes = page.locator("#module-panel"), results.modules.query("module == 2")
    genes = genes.sort_values("hub_rank")["gene"].tolist()
    assert panel.locator("h3").inner_text().startswith("Module 2")
    assert panel.locator(".genes").first.inner_text().split() == genes
    assert panel.locator(".gene text").all_text_contents() == genes[:16]
    heat = panel.get_by_label("Expression", exact=True).locator("> .cells path")
    assert heat.evaluate_all("paths => paths.map(p => p.outerHTML).join('').split('z').length") == (
        20 * 80 + 1
    )
    assert panel.get_by_label("Eigengene against age").locator(".dot").count() == 80

    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    panel.get_by_role("button", name="Copy Module 2 genes").click()
    panel.get_by_text("Copied").wait_for()
    assert page.evaluate("navigator.clipboard.readText()").splitlines() == genes


def test_a_modules_core_is_saved_apart_from_the_whole(results, visit, tmp_path):
    changed = copy.copy(results)
    changed.modules = results.modules.assign(core=(results.modules["hub_rank"] <= 5).astype(int))
    write_report(changed, tmp_path / "report.html")
    page = visit(tmp_path, "#module-2")
    assert len(saved_table(page, "Module 2 core genes")) == 5
    page.click("#next")
    assert len(saved_table(page, "Module 3 genes")) == results.summary["size"][2]


def test_submodules_and_programs_open_as_modules_do(results, visit):
    page = visit(results.path)
    assert not page.is_visible("#program-table")
    for kind in ("submodule", "program"):
        view = results.views[kind]
        page.locator("#modules .tabs").get_by_text(f"{kind}s").click()
        assert column(page, f"#{kind}-table", 2) == view.summary["size"].astype(str).tolist()
        assert not page.is_visible("#module-table")
        assert page.inner_text("#traits h2") == f"{kind.title()}s and traits"
        page.get_by_label(f"Open {kind} {len(view.sets)}").click()
        rows, _ = view.sets.rising.ranked(len(view.sets))
        listed = page.locator(".genes").first.locator("span").all_text_contents()
        assert listed == results.modules["gene"][rows].tolist()
        assert page.locator("#module-panel .chart").count() == 3


def test_a_gene_has_a_place_in_each_kind_and_edges_rounded_once(results, visit):
    page = visit(results.path, "#genes?find=g70")
    found, own = page.inner_text("#found"), results.modules.set_index("gene")["submodule"]["G70"]
    assert "Module 2 (second)" in found
    assert (f"Submodule {own} " if own else "in no submodule") in found
    programs = results.programs.query("gene == 'G70'")
    assert len(programs)
    for row in programs.itertuples():
        assert re.search(f"Program {row.program} .*weight {row.weight:.2f}", found)

    edges = results.edges[(results.edges[["gene_a", "gene_b"]] == "G70").any(axis=1)]
    edges = edges.sort_values("correlation", ascending=False)[:30]
    others = np.where(edges["gene_a"] == "G70", edges["gene_b"], edges["gene_a"])
    assert column(page, "#found", 1) == others.tolist()
    intervals = [f"{row.lower:.2f} to {row.upper:.2f}" for row in edges.itertuples()]
    assert column(page, "#found", 4) == intervals


def test_search_finds_lists_terms_and_sets_and_explains_the_rest(results, visit):
    page = visit(results.path)
    page.fill("#search", "g70, G95 nothing\tG129")
    assert column(page, "#found > div > .table .tall", 1) == ["G70", "G95"]
    assert [text[0] for text in column(page, "#found > div > .table .tall", 2)] == ["2", "3"]
    assert "Not among the analysed genes: nothing." in page.inner_text("#found")
    assert "G129 was not analysed" in page.inner_text("#found")
    for typed in ("Second", "set:1"):
        page.fill("#search", typed)
        assert column(page, "#found", 1)[0] == "module 2"
        assert "module 1" not in column(page, "#found", 1)
    for typed, answer in [
        ("G129", f"was not analysed: {results.dropped_genes['reason'][0]}"),
        ("<svg onload=q>", "matches “<svg onload=q>”"),
        ("program 2", "Open program 2"),
        ("G9", "Matches:"),
    ]:
        page.fill("#search", typed)
        assert answer in page.inner_text("#found")
    page.locator("#found").get_by_role("link", name="G95").click()
    assert "Module 3" in page.inner_text("#places")


def test_traits_are_compared_by_strength(results, visit):
    page = visit(results.path)
    headers = page.locator("#trait-table th").all_inner_texts()
    place = 1 + next(i for i, text in enumerate(headers) if text.startswith("site"))
    tests = results.traits.query("trait == 'site' and test == 'anova'")
    assert column(page, "#trait-table", place) == [f"{s:.0%}" for s in tests["strength"]]
    page.click(f"#trait-table tbody tr:nth-child(3) td:nth-child({place}) a")
    assert page.inner_text("#module-panel h3").startswith("Module 3")
    dots = page.get_by_label("Eigengene by site").locator("> .dot")
    assert dots.count() == results.samples["site"].notna().sum()


def test_candidates_follow_the_chosen_trait(results, visit):
    page = visit(results.path)
    page.get_by_label("Trait of the candidates").select_option("age")
    best = results.candidates.query("trait == 'age'")[:10]
    assert column(page, "#candidates", 1)[:10] == best["gene"].tolist()


def test_names_stay_text(results, visit):
    page = visit(results.path)
    for name in (ODD_TRAIT, ODD_LEVEL, ODD_TERM):
        assert name in page.inner_text("#findings")
        assert name in page.inner_text("#module-table")
        assert name in page.text_content("#module-panel")
    assert set(ODD_GENES) <= set(page.locator(".genes span").all_text_contents())
    for gene in ODD_GENES[:5]:
        page.fill("#search", gene)
        assert f"{gene} is in" in page.inner_text("#found")


def test_on_a_phone_the_menu_and_a_tapped_plot_are_in_view(results, visit):
    page = visit(results.path, width=390)
    menu = page.locator("nav").get_by_text("Methods").bounding_box()
    assert menu["x"] + menu["width"] <= 390
    page.locator("#trait-table a[href*='trait=age']").first.click()
    plot = page.get_by_label("Eigengene against age").bounding_box()
    assert menu["y"] >= 0 and 60 < plot["y"] < plot["y"] + plot["height"] <= 800
    page.fill("#search", ODD_GENES[3])
    assert page.locator("#candidates").get_by_text("Scrolls sideways").is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_print_shows_what_was_searched_for_and_chosen(results, visit):
    page = visit(results.path, "#module-all")
    page.emulate_media(media="print")
    assert page.locator(".module:visible").count() == 3
    assert not page.is_visible("nav") and not page.is_visible("#genes")
    visit(results.path, "#genes?find=G70")
    assert page.is_visible("#search") and page.get_by_text("G70 is in").is_visible()


def test_an_address_of_another_run_says_so(results, visit):
    for address, name in [
        ("#module-99?trait=x", "module 99"),
        ("#genes?set=program-0", "program 0"),
    ]:
        page = visit(results.path, address)
        assert f"no {name}" in page.inner_text("#module-panel") and not page.is_visible(".module")
    assert visit(results.path, "#%").inner_text("#module-panel h3").startswith("Module 1")


def test_a_tab_returns_to_its_open_set_and_its_sort(results, visit):
    page = visit(results.path, "#module-3")
    page.click("#trait-table th:has-text('age')")
    before = column(page, "#trait-table", 1)
    for kind in ("Programs", "Modules"):
        page.locator("#traits .tabs").get_by_role("link", name=re.compile(f"^{kind}")).click()
    assert column(page, "#trait-table", 1) == before and before[0].startswith("2")
    assert page.inner_text("#module-panel h3").startswith("Module 3")


def test_one_module_and_none(one_module, no_modules, visit):
    page = visit(one_module.path)
    assert "Module 1" in page.inner_text("#leading")
    assert page.locator("#module-panel .chart svg").count() == 3
    page = visit(no_modules.path)
    assert "No modules were found" in page.inner_text("#findings")
    assert page.locator("#checks .chart svg").count() == 3
    page.fill("#search", "G70")
    assert "Submodule" in page.inner_text("#places") and "Module" not in page.inner_text("#places")


def test_the_hub_network_draws_each_hubs_strongest_edges(results, visit):
    page = visit(results.path, "#module-2")
    hubs = results.modules.query("module == 2 and hub_rank <= 16").sort_values("hub_rank")["gene"]
    edges = results.edges[results.edges[["gene_a", "gene_b"]].isin(list(hubs)).all(axis=1)]
    expected = set()
    for hub in hubs:
        own = edges[(edges["gene_a"] == hub) | (edges["gene_b"] == hub)].nlargest(3, "correlation")
        expected |= {frozenset(pair) for pair in zip(own["gene_a"], own["gene_b"], strict=True)}
    network = page.get_by_label("Hub network", exact=True)
    read = "(all, names) => all.map(shape => names.map(name => shape.getAttribute(name)))"
    places = map(tuple, network.locator(".node").evaluate_all(read, ["cx", "cy"]))
    at = dict(zip(places, hubs, strict=True))
    lines = network.locator("> .edge").evaluate_all(read, ["x1", "y1", "x2", "y2"])
    assert {frozenset([at[x1, y1], at[x2, y2]]) for x1, y1, x2, y2 in lines} == expected


def test_a_large_cohort_is_plotted_in_part_but_keeps_its_means(
    results, visit, monkeypatch, tmp_path
):
    monkeypatch.setattr(content, "MOST_SAMPLES", 10)
    write_report(results, tmp_path / "report.html")
    page = visit(tmp_path, "#module-2")
    assert page.locator(".by-trait svg > .dot").count() == 10
    means = results.eigengenes.groupby(results.samples["site"], observed=True).mean()
    found = saved_table(page, "Modules by site").pivot(
        index="level", columns="module", values="mean"
    )
    np.testing.assert_allclose(found, means, atol=1e-5)
