"""What a page leads with, its answers to a gene or a list, its designs, and what it hides."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import genefactor as gf
from genefactor.output.report import write_report
from genefactor.results.leading import associations, leading_sets
from genefactor.results.record import shareable
from tests.report.browser import column, saved, saved_table
from tests.report.clinic import FALLING, LONG, cohort


def with_summary(results, kind, **columns):
    """A copy whose summary of that kind has other values."""
    changed, view = copy.copy(results), results.views[kind]
    tables = view.tables | {"summary": view.summary.assign(**columns)}
    changed.views = results.views | {kind: replace(view, tables=tables)}
    return changed


def listed(results):
    return [f"{row.kind.title()} {row.set}" for row in leading_sets(results).itertuples()]


def test_each_pattern_leads_once_with_a_locus_last_and_for_cells_as_a_program(clinic):
    assert sorted(listed(clinic)[:2]) == ["Module 1", "Module 2"]
    assert listed(clinic)[-1] == "Module 3"
    assert "Module 2" not in listed(with_summary(clinic, "module", confidence=[1, 0.4, 1]))
    doubted = with_summary(clinic, "module", caution=["", "batch", ""])  # nor as a program
    assert "risk" not in leading_sets(doubted)["label"].tolist()
    cells = copy.copy(clinic)
    cells.info = clinic.info | {"data": {"single_cell": True}}
    assert leading_sets(cells)["kind"].tolist()[:3] == ["program"] * 3


def test_a_caution_goes_with_its_set_and_keeps_it_from_the_findings(clinic, visit, tmp_path):
    doubted = with_summary(clinic, "module", caution=["", "outlier; batch", ""])
    write_report(doubted, tmp_path / "report.html")
    page = visit(tmp_path, "#module-2?find=G60+G61")
    assert column(page, "#leading", 1) == listed(doubted)
    assert page.locator("#findings a[href^='#module-2']").count() == 0
    assert page.locator("#by-trait a[href*='os_months']").count() == 1  # another set stands in
    assert page.locator("#doubts a[href='#module-2']").count() == 2
    for place in ("#module-table", "#module-panel", "#trait-table", "#forest", "#overlaps"):
        assert "outlier" in page.text_content(place)
    page = visit(tmp_path, page.get_attribute("#module-panel .note a[href^='#program']", "href"))
    assert "outlier" in page.inner_text("#module-panel .note")
    assert "outlier" in gf.plot.survival(doubted, 2, ax=Figure().subplots()).get_title()

    write_report(with_summary(clinic, "module", confidence=[1, 0.4, 1]), tmp_path / "report.html")
    page.reload()
    assert page.locator("#findings a[href^='#module-2']").count() == 0
    assert page.locator("#doubts a[href='#module-2']").count() == 1


def test_a_dropped_ensembl_id_is_found_by_its_symbol(clinic, visit, tmp_path):
    changed = copy.copy(clinic)
    changed.dropped_genes = pd.DataFrame({"gene": ["ENSG00000141510.18"], "reason": "constant"})
    write_report(changed, tmp_path / "report.html")
    for typed in ("tp53", "G1+TP53+G2"):
        assert "not analysed: constant" in visit(tmp_path, f"#genes?find={typed}").inner_text(
            "#found"
        )


def test_a_list_and_a_gene_get_the_answers_of_query(clinic, visit):
    genes = ["G1", "g2", "G41", "G42", "G43", "G60", "G100", "G170"]
    page = visit(clinic.path)
    page.fill("#search", " ".join([f'"{genes[0]}",', *genes[1:], "G2", "unknown"]))
    found, expected = saved_table(page, "Sets that overlap the list"), clinic.query(genes).sets
    pd.testing.assert_frame_equal(
        found.fillna({"label": ""}), expected[found.columns], check_dtype=False, rtol=1e-5, atol=0
    )
    first = found[found["kind"] == "module"].iloc[0]
    own = set(clinic.modules.query(f"module == {first['set']}")["gene"])
    overlap = len(own & set(map(str.upper, genes)))
    assert first["p_value"] == pytest.approx(
        stats.hypergeom.sf(overlap - 1, 180, len(own), 8), 1e-5
    )
    for gene in ("G1", "G41", "G60", "G100"):
        page.fill("#search", gene)
        expected = [f"{row.kind.title()} {row.set}" for row in clinic.query(gene).sets.itertuples()]
        assert page.locator("#places a").all_inner_texts() == expected


def test_falling_genes_are_shown_counted_and_saved_apart(clinic, visit):
    number = clinic.programs.query("gene == 'G41' and weight < 0")["program"].iloc[0]
    own = clinic.programs.query(f"program == {number}")
    page = visit(clinic.path, "#genes?find=G41")
    page.click(f"#places a[href='#program-{number}']")
    rising, falling = (own.loc[sign * own["weight"] > 0, "gene"] for sign in (1, -1))
    assert f"{len(rising)} rise with it, and {len(falling)} fall" in page.inner_text(".module")
    assert page.locator(".genes .sought").all_inner_texts() == ["G41"]
    assert set(FALLING) & set(
        page.get_by_label("Expression", exact=True).locator("text").all_text_contents()
    )
    files = {saved(page, button)[0] for button in page.locator(".wide button:text('TSV')").all()}
    assert files == {f"program_{number}_{sign}_genes.tsv" for sign in ("rising", "falling")}
    table = saved_table(page, f"Program {number} falling genes")
    assert list(table) == list(own) and set(table["gene"]) == set(falling)


def test_survival_curves_count_subjects_and_agree_with_scipy(clinic, visit):
    page = visit(clinic.path, "#module-2?trait=os_months")
    table = cohort().obs.assign(score=clinic.eigengenes["module_002"])
    table = table.groupby("patient_name")[["score", "os_months", "os_event"]].mean()
    curves, at_risk = saved_table(page, "Module 2 by os_months"), []
    ticks = page.locator(".by-trait svg > .tick[text-anchor=middle]").all_text_contents()
    for is_high, own in table.groupby(table["score"] > table["score"].median()):
        times = stats.CensoredData.right_censored(own["os_months"], own["os_event"] == 0)
        curve = curves[curves["half"] == ["Low", "High"][is_high]]
        expected = stats.ecdf(times).sf.evaluate(curve["time"])
        np.testing.assert_allclose(curve["survival"], expected, rtol=1e-5)
        at_risk += [str((own["os_months"] >= float(tick)).sum()) for tick in ticks]
    assert page.locator(".at-risk").all_text_contents() == at_risk and at_risk[0] == "20"
    assert "shorter os_months" in page.inner_text(".by-trait figcaption")

    tests = clinic.traits.query("test == 'cox'").sort_values("hazard_ratio", ascending=False)
    forest = saved_table(page, "Hazard ratios of the modules for os_months")
    assert list(forest) == list(tests)
    np.testing.assert_allclose(forest["hazard_upper"], tests["hazard_upper"], rtol=1e-5)
    assert page.locator("#forest a .flagged").count() == (tests["fdr"] <= 0.05).sum() == 1


def test_an_interaction_is_drawn_as_each_subjects_course(clinic, visit):
    page = visit(clinic.path)
    page.click("#by-trait a[href*='arm%3Ahours']")
    assert page.locator(".by-trait .subject").count() == 40
    page = visit(clinic.path, "#module-1?trait=arm:hours")
    read = "all => all.map(line => [...line.points].map(point => point.y))"
    heights = np.ravel(page.locator(".by-trait .course").evaluate_all(read))
    means = clinic.eigengenes["module_001"].groupby([cohort().obs["arm"], cohort().obs["hours"]])
    assert np.corrcoef(heights, means.mean())[0, 1] < -0.9999
    assert "hours = 24" in visit(clinic.path, "#module-1?trait=hours").inner_text(".by-trait")


def test_a_set_shows_its_locus_its_chromosomes_and_its_regulators(clinic, visit):
    page = visit(clinic.path, "#module-3")
    assert clinic.summary["locus"][2] in page.inner_text("#module-panel h3").split(": ")
    chart = page.get_by_label("Along the chromosomes", exact=True)
    places = chart.locator(".dot").evaluate_all("all => all.map(dot => dot.cx.baseVal.value)")
    seventh = float(chart.locator("text[text-anchor=middle]:text-is('7')").get_attribute("x"))
    assert len(places) == clinic.summary["size"][2] and np.quantile(places, 0.1) > seventh
    found = saved_table(visit(clinic.path, "#module-1"), "Module 1 regulators")
    assert list(found) == list(clinic.regulators) and found["regulator"].tolist() == ["G0"]


@pytest.mark.parametrize("width", [1200, 390])
def test_long_names_widen_nothing_and_a_cell_opens_a_titled_plot(clinic, visit, width):
    page = visit(clinic.path, "#genes?find=G1+G2+G60", width)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    for table in ("#leading", "#module-table", *["#trait-table"] * (width > 390)):
        assert page.locator(table).bounding_box()["width"] <= width
    assert page.locator("#trait-table td small").first.is_visible()
    page.click(f"#trait-table a[href='#module-2?trait={LONG}']")
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.inner_text(".by-trait h4").startswith("Module 2 by")
    assert 30 < page.locator("#module-panel h3").bounding_box()["y"] < 200
    assert page.locator(".by-trait .chart").bounding_box()["y"] < 700
    assert f"Higher in “{'L' * 300}” than in “short”" in page.inner_text(".by-trait figcaption")


def test_a_page_holds_no_folder_no_subject_and_no_unused_column(clinic):
    page = (clinic.path / "report.html").read_text("utf-8")
    assert "clinic.h5ad" in page and "terms.gmt" in page
    for secret in ("private", str(clinic.path.parents[1]), "Jane", "MRN77"):
        assert secret not in page


def test_options_are_hidden_wherever_they_are_quoted():
    url = "https://me:secret@example.org/secret/a.gmt?token=secret"
    settings = {"gene_sets": (url, "/secret place/b.gmt"), "drop": ["Donor=secret", "arm=x"]}
    said = [
        f"Read {url}, /secret place/b.gmt and (/secret/c.obo).",
        "Dropped 'secret' and CD4/8/x.",
    ]
    info = shareable({"settings": settings, "decisions": said}, ["donor"])
    assert info["decisions"] == ["Read a.gmt, b.gmt and (c.obo).", "Dropped … and CD4/8/x."]
    typed = {"settings": {}, "data": {"input": "../secret/d.tsv"}}
    assert shareable(typed)["data"] == {"input": "d.tsv"}
    assert info["settings"] == {"gene_sets": ["a.gmt", "b.gmt"], "drop": ["Donor=…", "arm=x"]}


def test_a_trait_is_no_finding_by_the_hits_of_another():
    p_values = np.r_[np.full(50, 1e-9), 0.01, np.linspace(0.1, 1, 49)]
    tests = pd.DataFrame({"trait": np.repeat(["msi", "sex"], 50), "p_value": p_values})
    tests = tests.assign(test="t-test", design="independent", strength=0.1)
    tests["fdr"] = stats.false_discovery_control(p_values)
    assert tests["fdr"][50] < 0.05 and associations(tests)["trait"].tolist() == ["msi"] * 50
