"""Options from a file."""

import json

import numpy as np
import pandas as pd
import pytest

import genefactor as gf
from genefactor.pipeline.config import with_config
from tests.support import Events, tables


def test_run_json_replays_a_run(tiny_input, tiny_run, tmp_path):
    gf.run(tiny_input / "data.h5ad", tmp_path, config=tiny_run / "run.json", listener=Events())
    assert tables(tmp_path) == tables(tiny_run)


def test_a_replay_leaves_to_the_new_data_what_was_left_to_the_old(tiny_run, finished):
    replayed = with_config("network", {"config": tiny_run / "run.json"})
    assert replayed["min_size"] == 5 and "threshold" not in replayed
    gf.network(finished, threshold=0.2, min_size=5)
    assert with_config("network", {"config": finished / "run.json"})["threshold"] == 0.2


def test_what_was_given_in_memory_is_asked_for_again(tiny_input, tmp_path):
    sheet = pd.DataFrame({"x": range(60)}, [f"sample_{i:02d}" for i in range(1, 61)])
    gf.prepare(tiny_input / "data.h5ad", tmp_path / "one", samples=sheet)
    record = tmp_path / "one" / "run.json"
    with pytest.raises(gf.InputError, match="Give --samples again"):
        gf.prepare(tiny_input / "data.h5ad", tmp_path / "two", config=record)
    out = gf.prepare(tiny_input / "data.h5ad", tmp_path / "two", config=record, samples=sheet)
    assert json.loads((out / "run.json").read_text())["data"]["samples"] == 60


def test_stages_with_different_seeds_are_not_replayed_with_one(tiny_run, tmp_path):
    record = json.loads((tiny_run / "run.json").read_text())
    record["seeds"]["network"] = record["settings"]["seed"] = 5
    (tmp_path / "run.json").write_text(json.dumps(record))
    with pytest.raises(gf.InputError, match="Give --seed again"):
        with_config("fit", {"config": tmp_path / "run.json"})
    assert with_config("fit", {"config": tmp_path / "run.json", "seed": 0})["seed"] == 0


def test_the_fdr_of_edges_is_not_that_of_a_comparison(tmp_path):
    config = {"config": tmp_path / "a.toml"}
    config["config"].write_text("fdr = 0.01\nmin_size = 5\n")
    assert (with_config("network", config)["fdr"], with_config("compare", config)) == (0.01, {})
    config["config"].write_text("fdr = 0.01\nmin_size = 5\n[compare]\nfdr = 0.2\n")
    assert [with_config(name, config)["fdr"] for name in ("network", "compare")] == [0.01, 0.2]


def test_a_config_file_does_not_hide_an_option_that_has_no_effect(tiny_run):
    with pytest.raises(gf.InputError, match="top_genes= has no effect"):
        gf.fit(tiny_run, config=tiny_run / "run.json", top_genes=50)


def test_options_as_iterators_and_numpy_numbers(tiny_input, tmp_path):
    keep = (f"status={level}" for level in ["case"])
    out = gf.prepare(tiny_input / "data.h5ad", tmp_path, keep=keep, memory=np.int64(2**30))
    assert json.loads((out / "run.json").read_text())["data"]["samples"] == 30


def test_a_misspelt_option_for_new_samples(tiny_input, tiny_run):
    with pytest.raises(gf.InputError, match="Did you mean layer="):
        gf.open(tiny_run).project(tiny_input / "data.h5ad", layr="counts")


def test_toml_as_windows_saves_it(tmp_path):
    text = '# é\r\ngenes = 40\r\nsamples = 12\r\nkeep = {site = "a"}\r\n'
    (tmp_path / "a.toml").write_bytes(text.encode("utf-8-sig"))
    assert gf.simulate(config=tmp_path / "a.toml", samples=9).shape == (9, 40)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("resolutoin = 3", "'resolutoin'.*Did you mean resolution"),
        ("min-size = 3", "Did you mean min_size"),
        ("[modules]\nmin_size = 3", r"\[heading\] must be a command"),
        ("prior = mgp", "line 1"),
        ('{"settings": 3}', "neither TOML nor"),
        ('genes = "many"', "--genes cannot be 'many'"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(gf.InputError, match=message):
        gf.simulate(config=tmp_path / "a.toml")
