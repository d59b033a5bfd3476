"""What a folder remembers of the options that it was asked for."""

import json
import shutil
from dataclasses import dataclass

import anndata
import pytest
from genefactor.pipeline.stages import network

import genefactor as gf
from genefactor.pipeline import commands
from genefactor.progress import Warned
from genefactor.settings import option, values
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.prepare.options import PrepareSettings
from tests.support import FIT, Events, interrupt, tables

SHORT = {"iterations": 40, "listener": Events()}


def test_a_new_option_makes_nothing_stale(finished, repeat, monkeypatch):
    for kind in (PrepareSettings, NetworkSettings):

        @dataclass(frozen=True)
        class Grown(kind):
            novel: int = option(3, values.whole(0), "A later release's.")

        monkeypatch.setattr(commands, kind.__name__, Grown)
    assert repeat(finished).redone == ["report"]


def test_a_new_method_redoes_its_stage_only_when_that_is_run(finished, repeat, monkeypatch):
    monkeypatch.setattr(network, "METHOD", network.METHOD + 1)
    gf.report(finished, listener=(events := Events()))
    assert events.redone == ["report"]
    assert repeat(finished).redone == ["network", "traits", "enrich", "report"]


def test_a_stopped_overwrite_ends_as_if_never_stopped(finished, tmp_path):
    whole = shutil.copytree(finished, tmp_path / "whole")
    gf.fit(whole, prior="mgp", overwrite=True, **SHORT)
    with pytest.raises(KeyboardInterrupt):
        gf.fit(finished, prior="mgp", overwrite=True, iterations=40, listener=Events(interrupt))
    assert not (finished / "modules.tsv").exists()
    gf.fit(finished, prior="mgp", **SHORT)
    assert "enrichment.tsv" in tables(finished) and tables(finished) == tables(whole)
    assert "pending" not in json.loads((finished / "run.json").read_text())


def test_new_data_get_a_threshold_of_their_own_and_lose_traits_they_lack(finished, tiny_input):
    asked = {"measure": "partial", "min_size": 5, "trait": "status", "listener": Events()}
    assert gf.network(finished, **asked).info["settings"]["threshold"] == 1 / 75
    fewer = anndata.read_h5ad(tiny_input / "data.h5ad")[:, :50].copy()
    del fewer.obs["status"]
    gf.fit(fewer, out=finished, overwrite=True, iterations=40, listener=(events := Events()))
    settings = gf.open(finished).info["settings"]
    assert (settings["threshold"], settings["measure"]) == (1 / 50, "partial")
    assert "traits do not suit the new data" in events.text


def test_network_warns_of_what_it_puts_back_and_both_remedies_work(finished, tmp_path):
    def warnings_of(function, **options):
        folder = shutil.copytree(finished, tmp_path / str(len(list(tmp_path.iterdir()))))
        results = function(folder, trait="status", listener=(events := Events()), **options)
        said = [e.text for e in events if isinstance(e, Warned) and "last network" in e.text]
        return said, results.modules.equals(before)

    before = gf.network(finished, resolution=1, min_size=30, listener=Events()).modules
    (text,), same = warnings_of(gf.network)
    assert "--resolution 1 --min-size 30" in text and "genefactor traits" in text and not same
    assert warnings_of(gf.traits) == ([], True)
    assert warnings_of(gf.network, resolution=1, min_size=30) == ([], True)
    assert warnings_of(gf.network, resolution=2.5, min_size=20) == ([], False)


def test_a_prepared_folder_takes_no_options_for_preparing(finished):
    with pytest.raises(gf.InputError, match="top_genes= has no effect"):
        gf.fit(finished, top_genes=20)
    assert gf.fit(finished, listener=Events()).trace["iteration"].max() == FIT["iterations"]
