"""Pages in Chromium, and the files that they save."""

import io
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")  # Playwright holds the thread's event loop while it runs
def browser():
    sync_api = pytest.importorskip("playwright.sync_api")
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (executable := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium on PATH")
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a folder's report. The test fails on any console message, dialog or network request."""
    page, faults = browser.new_page(), []
    local = ("data:", "blob:")
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda event: faults.append(event))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on(
        "request",
        lambda request: (
            request.url.startswith(local)
            or request.url.endswith("/report.html")
            or faults.append(request.url)
        ),
    )

    def visit(folder, address="", width=1200):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto((folder / "report.html").as_uri() + address)
        return page

    yield visit
    assert page.locator("img, b, h1 i, td i, th i").count() == 0
    assert not re.search(r"NaN|undefined|\[object|>(false|null)<", page.inner_html("main"))
    page.close()
    assert faults == []


def column(page, table, number):
    return page.locator(f"{table} tbody td:nth-child({number})").all_inner_texts()


def saved(page, button):
    """The name and the bytes of the file that a button saves."""
    with page.expect_download() as started:
        button.dispatch_event("click")
    return started.value.suggested_filename, Path(started.value.path()).read_bytes()


def saved_table(page, name):
    _, content = saved(page, page.get_by_label(f"Save {name} as TSV", exact=True))
    return read_table(io.BytesIO(content))


def read_table(source):
    return pd.read_csv(source, sep="\t", keep_default_na=False, na_values="")
