import re
import shutil

import numpy as np
import pytest

from tests.results.runs import ODD_GENES, ODD_LEVEL, ODD_TERM, ODD_TRAIT

sync_api = pytest.importorskip("playwright.sync_api")

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (executable := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium on PATH")
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a run's report. The test fails on any console message, dialog or other request."""
    page, faults, allowed = browser.new_page(), [], set()
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda event: faults.append(event))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url in allowed or faults.append(request.url))

    def visit(results, width=1200, fragment=""):
        address = (results.path / "report.html").as_uri()
        allowed.add(address)
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(address + fragment)
        return page

    yield visit
    assert page.locator("img, b, h1 i, td i, th i").count() == 0
    assert not re.search("NaN|undefined", page.inner_html("main"))
    page.close()
    assert faults == []


def column(page, table, number):
    return page.locator(f"{table} tbody td:nth-child({number})").all_inner_texts()


def test_search_sort_and_open_a_module(results, visit):
    page = visit(results)
    page.get_by_role("searchbox").fill("g70")
    assert "G70 is in module 2" in page.inner_text("#found")
    edges = results.edges[(results.edges[["gene_a", "gene_b"]] == "G70").any(axis=1)]
    edges = edges.sort_values("correlation", ascending=False)[:30]
    others = np.where(edges["gene_a"] == "G70", edges["gene_b"], edges["gene_a"])
    assert column(page, "#found", 1) == others.tolist()
    intervals = [list(map(float, text.split(" to "))) for text in column(page, "#found", 4)]
    np.testing.assert_allclose(intervals, edges[["lower", "upper"]], atol=0.006)

    sizes = results.summary["size"].astype(str).tolist()
    for expected in (sizes, sizes[::-1]):
        page.click("#module-table th:has-text('Genes')")
        assert column(page, "#module-table", 2) == expected

    page.get_by_label("Open module 2").click()
    panel, genes = page.locator("#module-panel"), results.modules.query("module == 2")
    genes = genes.sort_values("hub_rank")["gene"].tolist()
    assert panel.locator("h3").inner_text().startswith("Module 2")
    assert panel.locator(".genes").inner_text().split() == genes
    assert panel.locator(".gene text").all_text_contents() == genes[:16]
    assert panel.locator("canvas").evaluate("map => [map.height, map.width]") == [20, 80]
    assert panel.get_by_label("Eigengene against age").locator(".dot").count() == 80

    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    panel.get_by_role("button", name="Copy").click()
    panel.get_by_text("Copied").wait_for()
    assert page.evaluate("navigator.clipboard.readText()").splitlines() == genes


def test_a_trait_cell_opens_that_trait(results, visit):
    page = visit(results)
    page.click("#trait-table tbody tr:nth-child(3) td:nth-child(4) a")
    assert page.inner_text("#module-panel h3").startswith("Module 3")
    dots = page.get_by_label("Eigengene by site").locator(".dot")
    assert dots.count() == results.samples["site"].notna().sum()


def test_names_stay_text(results, visit):
    page = visit(results)
    for name in (ODD_TRAIT, ODD_LEVEL, ODD_TERM):
        assert name in page.inner_text("#module-table")
        assert name in page.text_content("#module-panel")
    assert set(ODD_GENES) <= set(page.locator(".genes span").all_text_contents())
    for gene in ODD_GENES[:5]:
        page.fill("#search", gene)
        assert f"{gene} is in module 1" in page.inner_text("#found")


def test_search_explains_what_it_does_not_find(results, visit):
    page = visit(results)
    for typed, answer in [
        ("G129", f"was not analysed: {results.dropped_genes['reason'][0]}"),
        ("<img src=q>", "No analysed gene matches “<img src=q>”"),
        ("G9", "Matches:"),
    ]:
        page.fill("#search", typed)
        assert answer in page.inner_text("#found")
    page.get_by_role("button", name="G95").click()
    assert "G95 is in module 3" in page.inner_text("#found")


def test_phone_width_and_print(results, visit):
    page = visit(results, width=360, fragment="#module-3")
    assert page.inner_text("#module-panel h3").startswith("Module 3")
    page.fill("#search", ODD_GENES[3])
    page.select_option("#module-choice", "0")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.emulate_media(media="print")
    assert page.locator(".module:visible").count() == 3
    assert not page.is_visible("nav")


def test_one_module_and_none(one_module, no_modules, visit):
    page = visit(one_module)
    assert "One module holds" in page.inner_text("#findings")
    assert page.locator("#module-panel .chart svg").count() == 3
    page = visit(no_modules)
    assert "No modules were found" in page.inner_text("#findings")
    assert page.locator("#checks .chart svg").count() == 3
    page.fill("#search", "G70")
    assert "G70 is in no module" in page.inner_text("#found")
