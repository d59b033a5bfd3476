"""What a folder remembers of the options that it was asked for."""

import shutil
from dataclasses import dataclass, replace

import anndata
import pandas as pd
import pytest

import genefactor as gf
from genefactor.pipeline import commands
from genefactor.settings import option, values
from genefactor.stages.network.options import NetworkSettings
from genefactor.store.provenance import request
from tests.support import FIT, Events, interrupt, tables

SHORT = {"iterations": 40, "listener": Events()}
QUIET = {"listener": Events()}


def settings_of(results, *names):
    found = results.info["settings"]
    return [list(found[name]) if isinstance(found[name], tuple) else found[name] for name in names]


def test_a_new_option_makes_nothing_stale():
    @dataclass(frozen=True)
    class Grown(NetworkSettings):
        novel: int = option(3, values.whole(0), "A later release's.")

    old, new = (request(1, kind(min_size=5).requested(), {}) for kind in (NetworkSettings, Grown))
    assert old.matches(new) and not old.matches(request(1, Grown(novel=4).requested(), {}))


def test_a_new_method_redoes_its_stage_and_the_run_keeps_the_warning(finished, repeat, monkeypatch):
    network, *others = commands.LATER
    newer = replace(network, method=network.method + 1)
    monkeypatch.setattr(commands, "LATER", (newer, *others))
    monkeypatch.setattr("genefactor.pipeline.runner.NETWORK", newer)
    monkeypatch.setattr(
        "genefactor.pipeline.requests.STAGES", (commands.PREPARE, commands.FIT, newer, *others)
    )
    assert repeat(finished).redone == ["network", "traits", "enrich", "report"]
    assert "Another release" in " ".join(gf.open(finished).warnings)
    assert "Another release" in (finished / "report.html").read_text()


def test_a_stopped_overwrite_ends_as_if_never_stopped(finished, tmp_path):
    whole = shutil.copytree(finished, tmp_path / "whole")
    gf.fit(whole, prior="mgp", overwrite=True, **SHORT)
    with pytest.raises(KeyboardInterrupt):
        gf.fit(finished, prior="mgp", overwrite=True, iterations=40, listener=Events(interrupt))
    assert not (finished / "modules.tsv").exists()
    gf.fit(finished, prior="mgp", **SHORT)
    assert "enrichment.tsv" in tables(finished) and tables(finished) == tables(whole)


def test_new_data_get_a_threshold_of_their_own_and_lose_traits_they_lack(finished, tiny_input):
    asked = {"measure": "partial", "min_size": 5, "trait": "status", **QUIET}
    assert gf.network(finished, **asked).info["settings"]["threshold"] == 1 / 75
    fewer = anndata.read_h5ad(tiny_input / "data.h5ad")[:, :50].copy()
    del fewer.obs["status"]
    gf.fit(fewer, out=finished, overwrite=True, iterations=40, listener=(events := Events()))
    assert settings_of(gf.open(finished), "threshold", "measure") == [1 / 50, "partial"]
    assert "--trait status" in events.text


@pytest.mark.usefixtures("without_files")
class TestStoredOptions:
    def test_they_stay_until_given_again_or_reset(self, finished):
        names = "min_size", "unsigned", "resolution", "trait"
        gf.network(finished, unsigned=True, trait="status", **QUIET)
        found = gf.network(finished, resolution=2, listener=(events := Events()))
        assert settings_of(found, *names) == [5, True, 2, ["status"]]
        assert "--unsigned" in events.text and found.has_enrichment
        found = gf.network(finished, reset=["min-size", "trait"], unsigned=False, **QUIET)
        assert settings_of(found, *names) == [20, False, 2, []]

    def test_a_question_is_replaced_whole_and_the_design_stays(self, finished, tiny_run):
        ids = gf.open(tiny_run).samples.index
        sheet = pd.DataFrame({"person": [f"p{i // 2}" for i in range(60)], "x": range(60)}, ids)
        sheet.to_csv(path := finished.with_name("sheet.csv"))
        gf.traits(finished, samples=path, subject="person", trait="status", adjust="x", **QUIET)
        found = gf.traits(finished, trait="x", **QUIET)
        assert settings_of(found, "trait", "adjust", "subject") == [["x"], [], "person"]
        assert gf.network(finished, resolution=2, **QUIET).info["settings"]["subject"] == "person"

    def test_symbols_and_gene_sets_outlive_later_commands(self, finished, tiny_input, repeat):
        genes = gf.open(finished).modules["gene"]
        symbols = pd.DataFrame({"gene_id": genes, "symbol": [f"SYM{j}A" for j in range(75)]})
        symbols.to_csv(path := finished.with_name("ids.tsv"), sep="\t", index=False)
        gf.enrich(finished, gene_map=path, **QUIET)
        other = shutil.copy(tiny_input / "sets.gmt", finished.with_name("other.gmt"))
        gf.enrich(finished, gene_sets=other, **QUIET)
        assert repeat(finished, gene_sets=None).redone == ["report"]
        found = gf.open(finished)
        assert found.modules["symbol"].tolist() == symbols["symbol"].tolist()
        assert set(found.enrichment["source"]) == {"other.gmt"}

    @pytest.mark.parametrize(
        ("options", "named"),
        [({"reset": "min_sise"}, "min_size"), ({"reset": "fdr", "fdr": 0.1}, "--fdr")],
    )
    def test_a_wrong_reset_is_refused(self, tiny_run, options, named):
        with pytest.raises(gf.InputError, match=named):
            gf.network(tiny_run, **options)


def test_a_prepared_folder_takes_no_options_for_preparing(finished):
    with pytest.raises(gf.InputError, match="top_genes= has no effect"):
        gf.fit(finished, top_genes=20)
    assert gf.fit(finished, listener=Events()).trace["iteration"].max() == FIT["iterations"]
