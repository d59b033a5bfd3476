"""The address follows every way of changing what is open, and Back undoes it."""

from tests.results.runs import ODD_GENES, ODD_TRAIT


def opened(page):
    return page.inner_text("#module-panel h3 >> nth=0").split(":")[0]


def plotted(page):
    return page.inner_text(".by-trait h4").split(" by ", 1)[1]


def test_every_way_to_another_set_is_in_the_address_and_in_the_history(results, visit):
    page = visit(results.path, "#module-1")

    def click(selector):
        return lambda: page.locator(selector).first.dispatch_event("click")

    def pick(index):
        return lambda: page.select_option("#module-choice", index=index)

    def search_and_click():
        page.evaluate("location.hash = 'genes?find=G95'")
        page.click("#found a[href='#module-3']")
        page.go_back()
        assert "G95" in page.input_value("#search")
        page.go_forward()

    ways = [
        (click("#module-table a[href='#module-3']"), "#module-3", "Module 3"),
        (pick(1), "#module-2", "Module 2"),
        (click("#previous"), "#module-1", "Module 1"),
        (click("#previous"), "#module-3", "Module 3"),
        (click("#next"), "#module-1", "Module 1"),
        (click("#leading a[href^='#module-2'][href*='age']"), "#module-2?trait=age", "Module 2"),
        (click("#trait-table a[href='#module-3?trait=site']"), "#module-3?trait=site", "Module 3"),
        (click("#module-table .chip[href*='age']"), "#module-2?trait=age", "Module 2"),
        (click("#levels a[href^='#module-1']"), "#module-1?trait=site", "Module 1"),
        (click("#relations a[href='#module-3']"), "#module-3", "Module 3"),
        (click("#candidates a[href='#module-1']"), "#module-1", "Module 1"),
        (click("#module-panel .note a[href^='#program']"), "#program-1", "Program 1"),
        (click("#traits .tabs a[href*=submodule]"), "#traits?set=submodule-1", "Submodule 1"),
        (lambda: page.evaluate("location.hash = 'module-2'"), "#module-2", "Module 2"),
        (pick(3), "#module-all", "Module 1"),
    ]
    for act, address, title in ways:
        act()
        assert page.evaluate("location.hash") == address
        assert opened(page) == title
    for _, address, title in [*ways[-2::-1], (None, "#module-1", "Module 1")]:
        page.go_back()
        assert page.evaluate("location.hash") == address
        assert opened(page) == title
    search_and_click()
    assert opened(page) == "Module 3"


def test_a_reload_keeps_the_module_its_trait_and_the_search(results, visit):
    page = visit(results.path, "#module-3")
    page.select_option("#module-choice", index=1)
    options = page.get_by_label("Trait", exact=True).locator("option").all_inner_texts()
    wanted = next(i for i, text in enumerate(options) if text.startswith(ODD_TRAIT))
    page.get_by_label("Trait", exact=True).select_option(index=wanted)
    page.fill("#search", ODD_GENES[4])
    page.click("nav >> text=Methods")
    page.reload()
    assert (opened(page), plotted(page)) == ("Module 2", ODD_TRAIT)
    assert f"{ODD_GENES[4]} is in" in page.inner_text("#found")
    assert page.input_value("#module-choice").startswith("Module 2")


def test_back_from_a_hub_or_a_search_returns_to_the_module(results, visit):
    page = visit(results.path, "#module-3")
    hub = page.locator(".gene text").first.text_content()
    page.locator(".gene circle").first.click()
    assert f"{hub} is in" in page.inner_text("#found")
    page.go_back()
    assert page.url.endswith("#module-3") and not page.inner_text("#found")
    page.wait_for_function("Math.abs(byId('module').getBoundingClientRect().top) < 100")
    page.locator("#search").press_sequentially("G70")
    page.go_back()
    assert page.url.endswith("#module-3") and opened(page) == "Module 3"
