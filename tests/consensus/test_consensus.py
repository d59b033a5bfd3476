"""The consensus of finished runs, against planted modules and the runs' own data."""

import json
import re
import shutil
import tarfile
from pathlib import Path
from urllib.parse import unquote

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.stats import pearsonr
from sklearn.metrics import adjusted_rand_score

import genefactor as gf
from genefactor.cli.commands import genefactor
from tests.consensus.studies import IDS, PRIVATE, QUICK, SHARED, SYMBOLS, study
from tests.support import Events, tables

pytestmark = pytest.mark.usefixtures("without_files")


def run(data, out, **options):
    return gf.run(data, out, listener=Events(), **QUICK | options)


def agreement(found, truth=SHARED):
    modules = found.modules.set_index("gene")["module"]
    planted = pd.Series(truth, IDS)[modules.index]
    return adjusted_rand_score(modules, planted)


@pytest.fixture(scope="module")
def by_symbol(tmp_path_factory):
    """A study that lacks module 4 and every gene of module 3, with symbols for ids, reversed."""
    data = study(4, 80, modules=(1, 2, 3))[:, SHARED != 3][:, ::-1].to_df()
    data.columns = pd.Series(SYMBOLS, IDS)[data.columns]
    return run(ad.AnnData(data), tmp_path_factory.mktemp("by_symbol") / "symbols")


def test_the_consensus_holds_exactly_the_shared_modules(shared):
    assert shared.summary["runs"].tolist() == [3] * 4
    assert agreement(shared) >= 0.95
    assert shared.summary["label"].tolist() == [f"planted_{m}" for m in range(1, 5)]
    planted = pd.Series(SHARED, IDS)
    ends = [planted[shared.edges[end]].to_numpy() for end in ("gene_a", "gene_b")]
    assert ((ends[0] == ends[1]) & (ends[0] > 0)).mean() > 0.99


def test_a_small_study_does_not_veto_the_modules_that_it_has(shared, tmp_path):
    runs = [shared.runs["Lab"], shared.runs["lab!"], run(study(2, 24), tmp_path)]
    found = gf.consensus(runs, threads=1, listener=Events())
    assert len(found.summary) == 4 and agreement(found) >= 0.9


def test_specific_names_each_runs_private_module_and_no_other(shared):
    for name, private in zip(("Lab", "lab!", "../<b>=x"), PRIVATE, strict=True):
        own = shared.specific[shared.specific["run"] == name].set_index("status")
        assert sorted(own.index) == ["shared"] * 4 + ["specific"]
        genes = shared.runs[name].modules.query(f"module == {own['module']['specific']}")["gene"]
        assert len(set(genes) ^ set(IDS[private])) <= 3
        assert sorted(own["consensus_module"]["shared"]) == [1, 2, 3, 4]
        values = np.corrcoef(shared.runs[name].expression(genes).T)
        expected = values[np.triu_indices(len(values), 1)].mean()
        assert own["own_mean_r"]["specific"] == pytest.approx(expected, abs=1e-4)


def test_eigengenes_strengths_and_traits_are_those_of_each_runs_own_samples(shared):
    genes = shared.modules.query("module == 1").set_index("gene")
    strength = shared.module_strength.set_index(["module", "run"])["mean_r"]
    tests, memberships = (
        shared.traits.query("trait == 'status' and level == ''").set_index(["module", "run"]),
        [],
    )
    for name, results in shared.runs.items():
        values = results.expression(genes.index)
        scores = shared.eigengenes.query("run == @name")["module_001"]
        assert scores.corr(values.mean(axis=1)) == pytest.approx(1, abs=1e-5)
        pairs = values.corr().to_numpy()[np.triu_indices(len(genes), 1)]
        assert strength[1, name] == pytest.approx(pairs.mean(), abs=1e-4)
        expected = pearsonr(scores, results.samples["status"] == "case")
        assert tests.loc[(1, name), "p_value"] == pytest.approx(expected.pvalue, rel=1e-2)
        assert tests.loc[(1, name), "fdr"] < 0.01
        memberships.append(values.corrwith(scores))
    assert genes["membership"].tolist() == pytest.approx(np.mean(memberships, axis=0), abs=1e-4)


def test_a_pooled_correlation_lies_among_the_runs_own(shared):
    edges = shared.edges[::20]
    pairs = edges["gene_a"], edges["gene_b"]
    own = np.array([run.posterior.pairs(*pairs)["correlation"] for run in shared.runs.values()])
    assert (own.min(axis=0) > 0.2).all()
    assert edges["correlation"].between(own.min(axis=0), own.max(axis=0)).all()
    assert edges["correlation"].between(edges["lower"], edges["upper"], "neither").all()
    assert edges["heterogeneity"].corr(pd.Series(np.ptp(own, axis=0), edges.index)) > 0.6


def test_the_order_of_the_runs_changes_no_module_or_edge(shared):
    found = gf.consensus(list(shared.runs.values())[::-1], threads=1)
    pd.testing.assert_frame_equal(found.modules, shared.modules, atol=1e-5)
    pd.testing.assert_frame_equal(found.edges, shared.edges, atol=1e-5)
    assert found.path is None


def test_other_ids_missing_genes_and_a_quorum(shared, by_symbol, tmp_path):
    runs = {"a": shared.runs["Lab"], "b": shared.runs["../<b>=x"], "c": by_symbol}
    every = gf.consensus(runs, threads=1)
    assert len(every.modules) == 270
    assert agreement(every, np.where(SHARED == 4, 0, SHARED)) >= 0.95
    assert "matched by id and symbol" in " ".join(every.info["decisions"])
    assert sorted(every.specific.query("run == 'a'")["status"]) == (
        ["partly shared"] + ["shared"] * 3 + ["specific"]
    )

    most = gf.consensus(runs, tmp_path, quorum=2, threads=1)
    assert agreement(most) >= 0.95
    assert most.summary["runs"].tolist() == [3, 3, 2, 2]
    assert most.eigengenes.query("run == 'c'").isna().all().tolist()[1:] == [0, 0, 1, 0]
    lost = most.edges[most.edges["gene_a"].isin(IDS[SHARED == 4])]
    assert (lost["runs"] == 2).all()
    assert lost["heterogeneity"].median() > 0.8


def test_unsigned_runs_share_only_edges_of_one_sign(tmp_path):
    signs = np.resize([1, 1, -1], len(IDS))
    upturned = np.where((SHARED == 2) & (np.arange(len(IDS)) % 2 == 0), -signs, signs)
    runs = [
        run(study(number, 90, signs=own), tmp_path / str(number), unsigned=True)
        for number, own in enumerate((signs, upturned))
    ]
    found = gf.consensus(runs, threads=1)
    first = found.modules[SHARED == 1]
    assert (first["module"] == 1).all()
    assert (np.sign(first["membership"]) == signs[SHARED == 1]).all()
    turned = pd.Series(signs != upturned, IDS)
    assert (turned[found.edges["gene_a"]].to_numpy() == turned[found.edges["gene_b"]]).all()
    assert (found.edges["correlation"] < 0).mean() > 0.3


def test_runs_that_share_genes_and_no_edge_get_empty_tables_and_advice(shared, tmp_path):
    runs = [shared.runs["Lab"], run(study(1, 60, modules=()), tmp_path / "other")]
    with pytest.warns(gf.GenefactorWarning, match="share no module"):
        found = gf.consensus(runs, tmp_path / "out", threads=1)
    assert found.summary.empty and found.edges.empty and found.traits.empty
    assert set(found.specific["status"]) == {"specific"}
    assert tables(tmp_path / "out")["specific.tsv"].count(b"\n") == 7

    with pytest.warns(gf.GenefactorWarning, match="--quorum"):
        gf.consensus([*runs, shared.runs["lab!"]], threads=1)
    assert agreement(gf.consensus([*runs, shared.runs["lab!"]], quorum=2, threads=1)) > 0.5


def test_too_few_common_genes_are_refused_until_a_gene_map_gives_symbols(by_symbol, tmp_path):
    other = run(study(0, 60).to_df(), tmp_path / "ids")
    with pytest.raises(gf.InputError, match=r"(?s)share 0 genes.*ENSG0.*--gene-map"):
        gf.consensus([by_symbol, other], tmp_path / "out")
    assert not (tmp_path / "out").exists()
    pd.DataFrame({"ensembl": IDS, "symbol": SYMBOLS}).to_csv(tmp_path / "map.csv", index=False)
    other = gf.enrich(other.path, gene_map=tmp_path / "map.csv", listener=Events())
    assert len(gf.consensus([by_symbol, other], threads=1).summary) == 2


def test_gene_sets_that_are_gone_cost_only_the_enrichment(shared, studies, tmp_path):
    first = shutil.copytree(shared.runs["lab!"].path, tmp_path / "first")
    gf.enrich(first, gene_sets=shutil.copy(studies / "sets.gmt", tmp_path), listener=Events())
    (tmp_path / "sets.gmt").unlink()
    runs = [first, shared.runs["Lab"]]
    with pytest.warns(gf.GenefactorWarning, match="not tested against.*--gene-sets"):
        assert gf.consensus(runs, threads=1).enrichment.empty
    found = gf.consensus(runs, gene_sets=studies / "sets.gmt", threads=1)
    assert found.warnings == [] and len(found.enrichment)


def test_runs_stored_by_the_first_release_have_a_consensus(tmp_path):
    for name in "ab":
        with tarfile.open(Path(__file__).parents[1] / "stored" / "format-1.tar.gz") as archive:
            archive.extractall(tmp_path / name, filter="data")
    runs = [gf.open(store.parent) for store in sorted(tmp_path.rglob("expression.zarr"))]
    events = Events()
    found = gf.consensus(runs, tmp_path / "out", listener=events)
    assert len(found.summary) == len(runs[0].summary) > 0
    assert (found.edges["heterogeneity"] == 0).all()
    assert "seem to be in both" in events.text


def test_the_command_writes_every_file_and_repeats_exactly(shared, tmp_path):
    command = ["consensus", *(str(run.path) for run in shared.runs.values()), "-o", str(tmp_path)]
    done = CliRunner().invoke(genefactor, [*command, "--threads", "1"])
    assert "The 3 runs share 4 modules" in done.stdout, done.exception
    first = tables(tmp_path)
    assert first["modules.tsv"] == (shared.path / "modules.tsv").read_bytes()
    assert first["module_002.txt"].decode().split() == (
        shared.modules.query("module == 2").sort_values("hub_rank")["gene"].tolist()
    )
    edges = pd.read_csv(tmp_path / "edges.tsv.gz", sep="\t")
    assert " ".join(edges).startswith("gene_a gene_b correlation lower upper runs heterogeneity")
    assert json.loads((tmp_path / "run.json").read_text())["settings"]["quorum"] == 3
    replayed = [*command, "--config", str(tmp_path / "run.json"), "--threads", "2"]
    assert CliRunner().invoke(genefactor, replayed).exit_code == 0
    assert tables(tmp_path) == first


def test_the_page_keeps_names_as_text_and_links_each_runs_own(shared):
    page = (shared.path / "report.html").read_text("utf-8")
    assert "../&lt;b&gt;=x" in page and r"\u003cimg src=x>" in page
    assert "<b>=x" not in page and "<img src=x" not in page
    assert "3 of 3" in page  # the planted trait
    links = re.findall(r'href="([^"]+)">its report', page)
    assert [(shared.path / unquote(link)).resolve() for link in links] == [
        (run.path / "report.html").resolve() for run in shared.runs.values()
    ]


def test_bad_arguments_are_named(shared, tmp_path):
    one, other = shared.runs["Lab"], shared.runs["lab!"]
    for runs, options, message in (
        (one.path, {}, "two runs or more"),
        ([one, one.path], {}, "given twice"),
        ([one, other], {"quorum": 3}, "at most the number of runs, 2"),
        ([one, other], {"out": one.path}, "holds a run"),
    ):
        with pytest.raises(gf.InputError, match=message):
            gf.consensus(runs, **options)
    (tmp_path / "modules.tsv").write_text("mine")
    with pytest.raises(gf.InputError, match="was not written by genefactor"):
        gf.consensus([one, other], tmp_path)
    assert (tmp_path / "modules.tsv").read_text() == "mine"
