"""`genefactor figures`: its files, and whose they are."""

import re
import shutil
import tarfile
from io import BytesIO
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import genefactor as gf
from genefactor.cli.commands import genefactor
from genefactor.pipeline import figures as files
from genefactor.pipeline.figure_folder import FigureFolder
from tests.figures.test_plots import OF_OTHER_RUNS
from tests.results.runs import ODD_LEVEL, ODD_TRAIT
from tests.support import Events

pytestmark = pytest.mark.filterwarnings("ignore::genefactor.GenefactorWarning")


def svg_texts(content):
    return {element.text for element in ElementTree.fromstring(content).findall(".//{*}text")}


def names_in(out):
    return {path.name for path in (out / "figures").glob("[!.]*")}


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of the folder, to which the drawing adds only time."""
    monkeypatch.setattr(files, "rendered", lambda drawing, format: (b"figure", set()))


def test_every_figure_is_written_and_names_stay_text(results, tmp_path):
    out = shutil.copytree(results.path, tmp_path / "out")
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path"}):  # the user's own
        written = gf.figures(out, format="svg") + gf.figures(
            out, format="svg", module="program_001"
        )
    assert set(written) == set((out / "figures").glob("[!.]*"))
    assert all(re.fullmatch(r"[\w+-]+\.svg", path.name) for path in written)
    found = {path.stem: svg_texts(path.read_bytes()) for path in written}
    for name in set(gf.plot.__all__) - OF_OTHER_RUNS:
        assert any(name.removeprefix("program_") in stem for stem in found), name
    assert {"$\\bad{$", "bell\\x07", "αβ/γ", "<img src=x>"} <= found["module_001_hub_network"]
    assert {ODD_TRAIT, ODD_LEVEL} <= found["module_001_expression"]
    assert f"Modules by {ODD_TRAIT}" in found["module_levels_i_arm_i_x"]


def test_pdf_has_fonts_and_png_has_nothing_cut_off(results):
    drawing = files.drawings(results)["module_001_expression"]
    pdf, _ = files.rendered(drawing, "pdf")
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"CreationDate" not in pdf
    image = imread(BytesIO(files.rendered(drawing, "png")[0]))
    assert (image[[0, -1]] == 1).all() and (image[:, [0, -1]] == 1).all()


def test_letters_that_no_font_has_are_named_and_svg_keeps_them(finished, monkeypatch):
    monkeypatch.setattr(files, "drawings", lambda *_: {"title": lambda ax: ax.set_title("肝臓")})
    gf.figures(finished, listener=(events := Events()))
    assert "'肝'" in events.text and "--format svg" in events.text
    [path] = gf.figures(finished, format="svg", listener=(events := Events()))
    assert "肝臓" in svg_texts(path.read_bytes()) and "lack" not in events.text


def test_runs_get_the_figures_that_they_can_have(one_module, no_modules):
    assert "sample_quality" in files.drawings(no_modules)
    assert not [name for name in files.drawings(no_modules) if name.startswith("module")]
    lone = files.drawings(one_module)
    assert not [name for name in lone if "terms" in name or "significance" in name]
    for name in ("gene_map", "module_traits", "module_levels_site"):
        assert "Module" in str(svg_texts(files.rendered(lone[name], "svg")[0])).title()


def test_the_leading_sets_are_drawn_unless_all_are_asked_for(clinic):
    usual, every = files.drawings(clinic), files.drawings(clinic, ["all"])
    own = {"module_002_survival_os_months", "module_001_trajectory_arm_hours", "module_003_genome"}
    assert own | {"module_hazard_ratios_os_months"} <= usual.keys() < every.keys()
    assert "program_001_weights" in every.keys() - usual.keys()
    for name in own:
        assert "Module" in str(svg_texts(files.rendered(usual[name], "svg")[0]))


def test_a_run_of_the_first_format_is_drawn(tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).parents[1] / "stored" / "format-1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    every = files.drawings(gf.open(tmp_path / "run"))
    some = {name: drawing for name, drawing in every.items() if not name.startswith("module_001")}
    monkeypatch.setattr(files, "drawings", lambda *_: some)  # one module's figures are enough
    gf.figures(tmp_path / "run", format="svg", listener=(events := Events()))
    expected = {"module_traits", "module_levels_status", "module_002_gene_significance"}
    assert {f"{name}.svg" for name in expected} <= names_in(tmp_path / "run")
    assert "--module all" in events.text


def test_stale_figures_go_and_the_users_files_stay(finished, undrawn):
    figures = finished / "figures"
    written = gf.figures(finished, module=1) + gf.figures(finished, module=[2], format="png")
    gf.report(finished)
    assert names_in(finished) == {path.name for path in written}

    edited = written[0]
    edited.write_bytes(b"retouched")
    (figures / "mine.pdf").write_bytes(b"figure")
    with pytest.raises(gf.InputError, match=f"{edited.name}.*Move or rename"):
        gf.figures(finished)
    gf.traits(finished, trait="status", listener=(events := Events()))
    assert "Removed the old figures" in events.text
    assert names_in(finished) == {edited.name, "mine.pdf"}
    assert edited.read_bytes() == b"retouched"

    edited.rename(figures / "retouched.pdf")
    assert edited in gf.figures(finished)


def test_new_data_take_the_figures_away(finished, tiny_input, undrawn):
    gf.figures(finished)
    gf.prepare(tiny_input / "data.h5ad", finished, overwrite=True)
    assert not (finished / "figures").exists()


def test_an_edited_ledger_removes_nothing_outside_the_folder(finished, undrawn):
    [first, *_] = gf.figures(finished, module=1)
    shutil.copy(first, finished / first.name)
    ledger = finished / "figures" / ".drawn"
    ledger.write_text(ledger.read_text().replace(first.name, f"../{first.name}"))
    FigureFolder(finished).withdraw()
    assert (finished / first.name).exists()


def test_mistakes_are_refused_before_anything_is_written(finished, tmp_path):
    for out, options, message in [
        (finished, {"format": "gif"}, "pdf, svg, png"),
        (finished, {"module": [1, 99]}, "no module '99'"),
        (tmp_path / "nothing", {}, "no prepared data"),
    ]:
        with pytest.raises(gf.InputError, match=message):
            gf.figures(out, **options)
    assert not (finished / "figures").exists()
    (finished / "figures").write_text("mine")
    with pytest.raises(gf.InputError, match="figures"):
        gf.figures(finished)


def test_the_command_says_where_it_wrote(finished, undrawn):
    words = ["figures", str(finished), "--module", "program_001", "--format", "SVG"]
    said = CliRunner().invoke(genefactor, words, catch_exceptions=False).stdout
    assert said == f"Wrote {len(names_in(finished))} figures to {finished / 'figures'}.\n"
    assert "program_001_weights.svg" in names_in(finished)
