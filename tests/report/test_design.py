"""The page under a study design, with small levels, and for a run of the first release."""

import tarfile
from pathlib import Path

import numpy as np
import pytest

import genefactor as gf
from genefactor.output.report import write_report
from tests.report.browser import saved_table
from tests.results.runs import cohort
from tests.support import Events

DESIGN = (
    "use the 60 samples with ward=A, are adjusted for “age”, and take the 30 subjects in “donor”"
)


@pytest.fixture(scope="module")
def designed(tmp_path_factory):
    """Module 1 is high in the level `big`, and higher still in `rare`, which has two samples."""
    data = cohort()[:, 11:].copy()
    donor = np.arange(80) // 2
    first = data[:, data.var["planted"] == 1].X.mean(axis=1).reshape(40, 2).mean(axis=1)[:30]
    kind = np.array(["rare", *["big"] * 9, *["mid", "low"] * 10])[np.argsort(np.argsort(-first))]
    data.obs = data.obs[["age"]].assign(
        donor=[f"d{number}" for number in donor],
        ward=np.where(donor < 30, "A", "B"),
        kind=np.r_[kind, ["big"] * 10][donor],
    )
    options = {"trait": "kind", "where": "ward=A", "adjust": "age", "subject": "donor"}
    out = tmp_path_factory.mktemp("designed")
    return gf.run(data, out, factors=4, iterations=40, listener=Events(), **options)


def test_the_design_is_stated_with_every_test_and_plots_show_only_tested_samples(designed, visit):
    page = visit(designed.path)
    for place in (
        "#findings",
        "#modules",
        ".by-trait",
        "#traits",
        "#levels",
        "#candidates",
    ):
        assert DESIGN in page.inner_text(place)
    assert "ANOVA on 30 subjects" in page.inner_text(".by-trait")
    assert page.locator(".by-trait svg > .dot").count() == 60
    tested = designed.samples["ward"] == "A"
    means = designed.eigengenes["module_001"][tested].groupby(designed.samples["kind"].astype(str))
    found = saved_table(page, "Modules by kind").query("module == 1").set_index("level")["mean"]
    assert found.to_dict() == pytest.approx(means.mean().drop("rare").to_dict(), rel=1e-4)


def test_a_tiny_level_does_not_stand_out(designed, visit):
    page = visit(designed.path)
    page.click("#trait-table a[href='#module-1?trait=kind']")
    assert "high in “big”" in page.inner_text(".by-trait")
    levels = page.locator(".by-trait .level").all_text_contents()
    means = page.locator(".by-trait svg > .mean").evaluate_all(
        "all => all.map(m => m.x1.baseVal.value)"
    )
    assert len(means) == len(levels) == 3 and levels[np.argmax(means)] == "big (18)"
    assert "under 3 samples: not ranked" in page.text_content(".by-trait")


def test_a_run_of_the_first_release_gets_a_page_with_its_own_methods(tmp_path, visit):
    with tarfile.open(Path(__file__).parents[1] / "stored" / "format-1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    results = gf.open(tmp_path / "run")
    write_report(results, tmp_path / "report.html")
    page = visit(tmp_path)
    assert "first principal component" in page.inner_text("#methods")
    assert "jackknife" not in page.inner_text("#methods")
    assert page.locator(".tabs").count() == 0 and page.locator("#module-panel .chart").count() == 3
    expected = results.test_traits("status").query("test == 't-test'")["strength"]
    found = saved_table(page, "module traits").sort_values("module")["strength"]
    np.testing.assert_allclose(found, expected, atol=1e-4)
