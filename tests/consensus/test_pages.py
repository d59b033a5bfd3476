"""The pages of `run --by`, of its consensus and of a comparison, in a browser."""

import re

import numpy as np
import pytest

import genefactor as gf
from genefactor.output.report.runs import write_comparison_report
from tests.report.browser import browser, column, read_table, saved, saved_table, visit  # noqa: F401
from tests.support import Events


def test_the_index_leads_to_each_level_and_to_the_consensus(shared, visit):  # noqa: F811
    page, levels = visit(shared.path.parent), read_table(shared.path.parent / "runs.tsv")
    assert column(page, "#runs", 1) == levels["level"].tolist()
    assert saved_table(page, "runs")[levels.columns].equals(levels)
    page.get_by_role("link", name="../<b>=x").click()
    assert page.url == (shared.runs["../<b>=x"].path / "report.html").as_uri()
    assert "../<b>=x" in page.title() and "../<b>=x" in page.inner_text("h1")
    page.get_by_role("link", name="All levels").click()
    page.get_by_text("Open the consensus").click()
    assert page.url == (shared.path / "report.html").as_uri()
    page.get_by_role("link", name="All levels").click()
    assert page.locator("#runs").is_visible()


@pytest.mark.parametrize("width", [1200, 390])
def test_a_consensus_has_a_panel_a_search_and_tables_to_save(shared, visit, width):  # noqa: F811
    page = visit(shared.path, width=width)
    genes = shared.modules.query("module == 2").sort_values("hub_rank")
    page.get_by_label("Open module 2").click()
    assert saved_table(page, "Module 2 genes")["gene"].tolist() == genes["gene"].tolist()
    hub = genes["symbol"].iloc[0]
    assert hub.encode() in saved(page, page.get_by_label("hub network as SVG"))[1]
    page.locator(".gene circle").first.click()
    assert "Module 2 (planted_2): hub rank 1" in page.inner_text("#found")
    page.go_back()
    assert page.url.endswith("#module-2")
    strength = shared.module_strength.query("run == 'lab!'")["mean_r"]
    np.testing.assert_allclose(saved_table(page, "modules")["mean_r lab!"], strength, rtol=1e-5)
    assert set(saved_table(page, "traits")["run"]) == set(shared.runs)
    assert len(shared.runs) == 3 and page.locator("#traits tbody strong").count() >= 3
    assert "partly shared" in page.inner_text("#findings")
    assert str(shared.path.parents[1]) not in page.content()
    page.fill("#search", " ".join(genes["gene"][:5]))
    assert saved_table(page, "Sets that overlap the list")[["set", "overlap"]].iloc[0].tolist() == [
        2,
        5,
    ]
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_a_comparison_names_links_and_saves_each_kind(shared, studies, visit):  # noqa: F811
    out = studies / "compared"
    found = gf.compare(shared.runs["Lab"], shared.runs["lab!"], out, listener=Events())
    one, other = (run["name"] for run in found.info["runs"].values())
    page = visit(out, width=390)
    for kind, table in (("module", found.preservation), ("program", found.program_preservation)):
        page.locator("#preservation .tabs").get_by_text(f"{kind.title()}s", exact=True).click()
        own = table.query("run == 'one'").sort_values("retained")
        rows = saved_table(page, f"{kind}s of {one} in {other}")
        np.testing.assert_allclose(rows["retained"], own["retained"], rtol=1e-5)
        flagged = page.locator(".chart:visible").first.locator("svg > .flagged")
        assert flagged.count() == own["weakened"].sum()
    assert f"module_{one}" in saved_table(page, "overlap of modules")
    assert b"weakened" in saved(page, page.locator("button:text('SVG'):visible").first)[1]
    for width in (390, 1200):
        page.set_viewport_size({"width": width, "height": 800})
        page.wait_for_function(f"document.documentElement.scrollWidth === {width}")
    page.locator("#preservation tbody a:visible").first.click()
    assert page.url.startswith((shared.runs["Lab"].path / "report.html").as_uri())
    assert page.inner_text("#module-panel h3").startswith(f"Program {own['program'].iloc[0]}")


def test_a_comparison_headlines_no_doubtful_set(shared, visit, tmp_path):  # noqa: F811
    found = gf.compare(shared.runs["Lab"], shared.runs["lab!"], listener=Events(), permutations=20)
    found.preservation["weakened"] = 1
    found.preservation["caution"] = np.where(found.preservation["module"] > 2, "outlier", "")
    found.preservation["confidence"] = np.where(found.preservation["module"] == 2, 0.4, 0.9)
    write_comparison_report(found, tmp_path / "report.html")
    page = visit(tmp_path)
    assert re.findall(r"Module (\d+) of", page.inner_text("#findings")) == ["1", "1"]
    own = page.locator("#preservation td:first-child .caution:visible")
    assert own.count() == len(found.preservation) - 2
    assert page.locator("#overlap .caution:visible").count() > 0
