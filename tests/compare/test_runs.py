"""Comparing finished runs, from Python and from the command line."""

import json
import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import genefactor as gf
from genefactor.cli.commands import genefactor
from genefactor.cluster import Cluster
from genefactor.output.report.runs import write_comparison_report
from genefactor.stages.compare.statistics import profiles

PLANTED = np.repeat([1, 2, 3, 0], [50, 40, 30, 120])  # the third is in one condition only
IDS = np.array([f"ENSG{number:011d}" for number in range(len(PLANTED))], object)
SYMBOLS = np.array(["<img src=x>", *(f"={number}+1" for number in range(1, len(IDS)))], object)
QUICK = {"permutations": 30, "threads": 1}


def condition(seed, samples, modules, ids=IDS):
    rng = np.random.default_rng(seed)
    loadings = (PLANTED[:, None] == modules) * np.linspace(0.8, 1.6, 10)[np.arange(240) % 10, None]
    values = rng.normal(size=(samples, len(modules))) @ loadings.T + rng.normal(size=(samples, 240))
    return pd.DataFrame(values, [f"s{number}" for number in range(samples)], ids)


def run(data, out, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gf.GenefactorWarning)
        settings = {"factors": 6, "iterations": 200, "threads": 1, "normalize": "none"}
        return gf.run(data, out, **settings | options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("runs")


@pytest.fixture(scope="module")
def treated(folder):
    data = ad.AnnData(condition(1, 150, [1, 2, 3]), var=pd.DataFrame({"symbol": SYMBOLS}, IDS))
    return run(data, folder / "treated")


@pytest.fixture(scope="module")
def control(folder):
    """Many more samples, versioned ids in another order, and some genes missing."""
    data = condition(2, 1200, [1, 2], IDS + ".4").iloc[:, ::-1]
    return run(data.drop(columns=data.columns[1::12]), folder / "control")


@pytest.fixture(scope="module")
def noise(folder):
    return run(ad.AnnData(condition(3, 25, [], SYMBOLS)), folder / "noise", threshold=0.9)


@pytest.fixture(scope="module")
def found(treated, control):
    return gf.compare(treated, control, **QUICK)


def test_only_the_module_planted_in_one_condition_is_not_preserved(found, treated):
    table = found.preservation.set_index(["run", "module"])
    assert set(treated.modules.query("module == 3")["gene"]) == set(IDS[PLANTED == 3])
    assert table.index[table["verdict"] == "not preserved"].tolist() == [("one", 3)]
    assert (table["z_summary"].drop(("one", 3)) > 5).all()
    assert table.index[table["weakened"] == 1].tolist() == [("one", 3)]
    assert "1 of 3 weakened" in found.findings[0]
    assert table["best_match"].tolist() == [1, 2, 0, 1, 2]
    assert found.info["shared_genes"] == 220
    assert found.warnings == []  # the sample ids are only namesakes


def test_programs_and_submodules_are_judged_like_modules(found, treated):
    for kind in ("program", "submodule"):
        table = getattr(found, f"{kind}_preservation").query("run == 'one'")
        lost = (PLANTED == 3) @ treated.views[kind].sets.members > table["size"] / 2
        assert lost.any() and (table["weakened"] == lost).all()
        assert ((table["best_match"] == 0) == lost).all()
        assert (table["changed_edges"] > table["edges"] / 2).tolist() == lost.tolist()


def test_compare_and_consensus_share_one_measure(found, treated, control):
    specific = gf.consensus([treated, control], threads=1).specific
    assert specific["status"].tolist() == found.preservation["status"].tolist()
    np.testing.assert_allclose(specific["most_retained"], found.preservation["retained"], 1e-4)
    genes = control.modules.query("module == 1")["gene"]
    pairs = control.expression(genes).corr().to_numpy()[np.triu_indices(len(genes), 1)]
    assert found.preservation["own_mean_r"][3] == pytest.approx(pairs.mean(), abs=1e-4)


def test_the_changed_edges_are_that_modules(found):
    changed, inside = found.changed_edges, found.edges["module_one"] == 3
    assert (changed["module_one"] == 3).mean() > 0.95
    assert (changed["module_one"] == 3).sum() > 0.95 * inside.sum() > 200
    assert (changed["difference"] < 0).all()
    assert (changed["edge_in"] == "one").all()


def test_swapping_the_runs_mirrors_the_result(found, treated, control):
    swapped = gf.compare(control, treated, **QUICK)
    assert swapped.edges["z"].to_numpy() == pytest.approx(-found.edges["z"].to_numpy())
    assert sorted(swapped.preservation["z_summary"]) == sorted(found.preservation["z_summary"])


def test_small_changes_are_left_out_on_request(found, treated, control):
    large = gf.compare(treated, control, min_change=0.6, **QUICK).changed_edges
    assert 0 < len(large) == (found.changed_edges["difference"] <= -0.6).sum()
    assert len(large) < len(found.changed_edges)


def test_another_model_and_measure_change_no_edge(treated, folder):
    options = {"model": "split", "rho": 0.5, "factors": 12, "measure": "partial"}
    comparison = gf.compare(treated, run(condition(4, 60, [1, 2, 3]), folder / "split", **options))
    assert len(comparison.edges) > 1000
    assert len(comparison.changed_edges) <= 2
    assert "measure" in [each["kind"] for each in comparison.info["records"]]


def test_many_samples_are_sketched_with_little_error(control):
    fitted, genes = control.fitted, np.arange(219, 0, -2)
    short = profiles(fitted.tiles, genes, np.random.default_rng(0))
    assert short.shape == (len(genes), 1000)
    assert (short @ short.T - np.corrcoef(fitted.expression.columns(genes).T)).std() < 0.03


def test_symbols_stand_in_for_ids_and_a_run_may_have_no_modules(treated, noise, tmp_path):
    with pytest.warns(gf.GenefactorWarning) as caught:
        comparison = gf.compare(treated, noise, tmp_path, **QUICK)
    assert "matched by symbol" in comparison.info["decisions"][0]
    assert comparison.preservation["verdict"].tolist() == ["not preserved"] * 3
    assert comparison.overlap.empty
    assert "'noise'" in str(caught[0].message)  # has few samples


def test_a_run_without_edges_compared_with_itself(noise, found, tmp_path):
    with pytest.warns(gf.GenefactorWarning) as caught:
        comparison = gf.compare(noise, noise, tmp_path, **QUICK)
    assert "25 samples seem to be in both" in str(caught[-1].message)
    for name in ("preservation.tsv", "overlap.tsv"):
        table = pd.read_csv(tmp_path / name, sep="\t")
        assert table.empty
        assert list(table) == list(getattr(found, name.removesuffix(".tsv")))
    assert comparison.edges.empty


def test_a_module_with_few_shared_genes_gets_no_verdict_and_common_samples_a_warning(
    treated, tmp_path
):
    data = pd.concat([condition(1, 150, [1, 2, 3])[:10], condition(5, 60, [1, 2, 3])[10:]])
    data.index = [*data.index[:10], *(f"new{number}" for number in range(50))]
    with pytest.warns(gf.GenefactorWarning, match="10 samples seem to be in both"):
        found = gf.compare(treated, run(data.iloc[:, 43:], tmp_path, iterations=40), **QUICK)
    first, second = found.preservation[:2].itertuples()
    assert (first.shared, first.verdict, first.status) == (7, "not testable", "not testable")
    assert np.isnan([first.z_summary, first.retained]).all() and not first.weakened
    assert second.status == "shared"


def test_an_unsigned_module_is_judged_by_its_oriented_genes(tmp_path):
    runs = [
        run(
            condition(seed, 80, [1]) * np.resize([1, -1], 240),
            tmp_path / str(seed),
            unsigned=True,
            iterations=40,
        )
        for seed in (6, 7)
    ]
    table = gf.compare(*runs, **QUICK).preservation
    assert (table["z_density"] > 10).all()
    assert table["retained"].tolist() == pytest.approx([1, 1], abs=0.25)


def test_runs_without_a_common_gene_show_ids_of_both(control, noise, tmp_path):
    with pytest.raises(gf.InputError, match=r"(?s)share 0 genes.*ENSG0.*<img src=x>"):
        gf.compare(control, noise, tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_the_command_repeats_exactly_and_keeps_names_as_text(found, treated, control, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    command = ["compare", str(treated.path), str(control.path), "-o", str(tmp_path)]
    contents = []
    for options in (["--permutations", "30"], []):
        done = CliRunner().invoke(genefactor, [*command, *options, "--threads", "1"])
        assert "1 not preserved" in done.stdout, done.exception
        contents.append({path.name: path.read_bytes() for path in tmp_path.glob("[!.]*")})
    assert contents[0] == contents[1]
    assert contents[0]["notes.txt"] == b"mine"
    table = pd.read_csv(tmp_path / "preservation.tsv", sep="\t")
    assert table["z_summary"].tolist() == pytest.approx(found.preservation["z_summary"].tolist())
    edges = pd.read_csv(tmp_path / "changed_edges.tsv.gz", sep="\t")
    assert edges["symbol_a"].tolist() == ("'" + found.changed_edges["symbol_a"]).tolist()
    assert str(treated.path.parent).encode() not in contents[0]["report.html"]


def test_options_stay_until_reset_also_in_an_earlier_releases_folder(treated, control, tmp_path):
    gf.compare(treated, control, tmp_path, min_change=0.6, **QUICK)
    record = json.loads((tmp_path / "run.json").read_text())
    del record["options"], record["records"]
    (tmp_path / "run.json").write_text(json.dumps(record))
    for reset, wanted in (((), 0.6), ("min-change", 0.1)):
        settings = gf.compare(treated, control, tmp_path, reset=reset, threads=1).info["settings"]
        assert (settings["min_change"], settings["permutations"]) == (wanted, 30)


def test_workers_do_the_work_and_change_nothing(found, treated, control, monkeypatch):
    sent, send = [], Cluster.map
    monkeypatch.setattr(Cluster, "map", lambda *given: sent.append(given) or send(*given))
    there = gf.compare(treated, control, workers=1, **QUICK)
    assert sent
    pd.testing.assert_frame_equal(there.preservation, found.preservation)
    pd.testing.assert_frame_equal(there.edges, found.edges)


def test_names_are_text_in_the_page(noise, treated, tmp_path):
    comparison = gf.compare(treated, noise, listener=print, **QUICK)
    comparison.preservation.loc[0, ["hubs", "label"]] = "<img src=x>"
    comparison.changed_edges.loc[0, "symbol_a"] = "<img src=y>"
    write_comparison_report(comparison, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "&lt;img src=x&gt;" in page
    assert "&lt;img src=y&gt;" in page
    assert "<img src=" not in page.replace('<img src="data:', "")


@pytest.mark.parametrize("name", ["report.html", "overlap.tsv", "run.json"])
def test_a_users_file_is_never_replaced(treated, control, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(gf.InputError, match=f"{name} was not written by genefactor"):
        gf.compare(treated, control, tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_a_runs_own_folder_is_refused(treated, control):
    before = (control.path / "report.html").read_bytes()
    with pytest.raises(gf.InputError, match="holds a run"):
        gf.compare(treated, control, control.path)
    assert (control.path / "report.html").read_bytes() == before


def test_bad_arguments_are_named(treated, tmp_path):
    with pytest.raises(gf.InputError, match="holds no genefactor run"):
        gf.compare(treated, tmp_path)
    with pytest.raises(gf.InputError, match="--permutations cannot be 1"):
        gf.compare(treated, treated, permutations=1)
