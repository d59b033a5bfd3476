"""Figures and tables that are saved from a run's page."""

import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from matplotlib.image import imread

from genefactor.output.exports.tables import write_table
from tests.report.browser import read_table, saved, saved_table
from tests.results.runs import ODD_GENES, ODD_LEVEL, ODD_TRAIT


def words_of(content):
    texts = ElementTree.fromstring(content).iter("{http://www.w3.org/2000/svg}text")
    return [text.text for text in texts]


def assert_same(found, expected):
    pd.testing.assert_frame_equal(
        found, expected.reset_index(drop=True), check_dtype=False, rtol=2e-5
    )


def test_every_figure_and_table_has_its_buttons(results, visit):
    page = visit(results.path, "#genes?find=G70")
    assert page.locator("table").count() == page.locator(".table button:text('TSV')").count() >= 7
    buttons = page.locator("button:text('SVG')")
    assert page.locator(".chart").count() == buttons.count() >= 9
    assert page.locator("button:text('PNG')").count() == buttons.count()
    for button in buttons.all():
        name, content = saved(page, button)
        assert name.endswith(".svg") and len(words_of(content)) > 5
        assert b"class=" not in content and b"href=" not in content
        page.wait_for_timeout(110)  # Chromium drops downloads beyond ten a second


def test_a_figure_keeps_its_title_key_and_whole_labels(results, visit):
    page = visit(results.path, width=390)
    assert ODD_GENES[3] not in page.locator(".chart text").all_text_contents()  # it is cut short
    name, content = saved(page, page.get_by_label("Save Module 1: expression as SVG"))
    assert name == "module_1_expression.svg"
    expected = {"Module 1: expression", "2.5 standard deviations", ODD_GENES[3], r"bell\x07"}
    assert expected <= set(words_of(content))

    picture = imread(io.BytesIO(saved(page, page.get_by_label("Module 1: expression as PNG"))[1]))
    assert picture.shape[1] == 3 * int(ElementTree.fromstring(content).get("width"))
    warmth = picture[..., 0] - picture[..., 2]
    red, blue = np.nonzero(warmth > 0.2)[1], np.nonzero(warmth < -0.2)[1]
    assert len(red) > 10_000 and red.mean() > blue.mean() + 200  # from low to high eigengene
    assert (picture[[0, -1]] == 1).all() and (picture[:, [0, -1]] == 1).all()  # nothing is cut off


def test_tables_are_saved_as_their_files_have_them(results, visit):
    page = visit(results.path)

    def file(name):
        return read_table(results.path / name)

    assert_same(saved_table(page, "modules"), file("module_summary.tsv"))
    assert_same(saved_table(page, "programs"), file("program_summary.tsv"))
    genes = file("modules.tsv").query("module == 1").sort_values("hub_rank")
    assert_same(saved_table(page, "Module 1 genes"), genes)
    assert_same(saved_table(page, f"Candidates for {ODD_TRAIT}"), file("candidates.tsv")[:100])

    keys = ["module", "trait"]
    found = saved_table(page, "module traits").sort_values(keys, ignore_index=True)
    expected = file("traits.tsv").query("test != 'contrast'").sort_values(keys)
    assert_same(found.fillna(""), expected.astype(found.dtypes).fillna(""))
    assert_same(
        saved_table(page, "Module 1 terms").fillna(""),
        file("enrichment.tsv").query("module == 1")[:1].fillna(""),
    )
    assert f"Higher in “{ODD_LEVEL}” than in “control”" in " ".join(
        words_of(saved(page, page.get_by_label(f"Save Module 1 by {ODD_TRAIT} as SVG"))[1])
    )

    keys, columns = ["module", "level"], ["module", "trait", "level", "mean", "samples"]
    found = saved_table(page, "Modules by site").sort_values(keys, ignore_index=True)
    assert_same(found[columns], file("module_levels.tsv").query("trait == 'site'")[columns])


def test_text_is_guarded_as_in_the_exported_tables(results, visit, tmp_path):
    names = [
        *ODD_GENES,
        "-/-",
        "-1.5e3",
        "-1+1",
        ' "=1',
        "a;=1",
        "a, @b",
        "+",
        "a\rb",
        "\u2028",
        "😀",
    ]
    write_table(pd.DataFrame({"name": names}), tmp_path / "names.tsv")
    expected = (tmp_path / "names.tsv").read_text("utf-8").split("\n")[1:-1]
    assert visit(results.path).evaluate("names => names.map(asCell)", names) == expected
