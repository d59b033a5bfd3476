"""The pages of `run --by`, of its consensus and of a comparison, in a browser."""

import numpy as np

import genefactor as gf
from tests.report.browser import browser, column, read_table, saved, saved_table, visit  # noqa: F401
from tests.support import Events


def test_the_index_leads_to_each_level_and_to_the_consensus(shared, visit):  # noqa: F811
    page, levels = visit(shared.path.parent), read_table(shared.path.parent / "runs.tsv")
    assert column(page, "#runs", 1) == levels["level"].tolist()
    assert saved_table(page, "runs")[levels.columns].equals(levels)
    page.get_by_role("link", name="../<b>=x").click()
    assert page.url == (shared.runs["../<b>=x"].path / "report.html").as_uri()
    page.go_back()
    page.get_by_text("Open the consensus").click()
    assert page.url == (shared.path / "report.html").as_uri()


def test_a_consensus_has_a_panel_a_search_and_tables_to_save(shared, visit):  # noqa: F811
    page = visit(shared.path, width=390)
    genes = shared.modules.query("module == 2").sort_values("hub_rank")
    page.get_by_label("Open module 2").click()
    assert saved_table(page, "Module 2 genes")["gene"].tolist() == genes["gene"].tolist()
    hub = genes["symbol"].iloc[0]
    assert hub.encode() in saved(page, page.get_by_label("hub network as SVG"))[1]
    page.locator(".gene circle").first.click()
    assert "is in module 2 (planted_2): hub rank 1" in page.inner_text("#found")
    page.go_back()
    assert page.url.endswith("#module-2")
    strength = shared.module_strength.query("run == 'lab!'")["mean_r"]
    np.testing.assert_allclose(saved_table(page, "modules")["mean_r lab!"], strength, rtol=1e-5)
    assert set(saved_table(page, "traits")["run"]) == set(shared.runs)
    assert page.locator("table").count() == page.locator("button:text('TSV')").count() - 1
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_comparison_saves_its_figures_and_tables(shared, visit, tmp_path):  # noqa: F811
    found = gf.compare(shared.runs["Lab"], shared.runs["lab!"], tmp_path, listener=Events())
    page, own = visit(tmp_path), found.preservation.query("run == 'one'").sort_values("retained")
    table = saved_table(page, "preservation_one")
    np.testing.assert_allclose(table["retained"], own["retained"], rtol=1e-5)
    assert page.locator("table").count() == page.locator("button:text('TSV')").count()
    assert page.locator(".chart").first.locator("svg > .flagged").count() == own["weakened"].sum()
    assert page.locator("button:text('SVG')").count() == 4
    assert b"weakened" in saved(page, page.locator("button:text('SVG')").first)[1]
