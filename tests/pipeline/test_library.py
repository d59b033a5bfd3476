"""The library's manners."""

import asyncio
import gc
import subprocess
import sys
import tempfile

import anndata
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, default_client

import genefactor as gf
from tests.support import PATIENCE, Events, snapshot

QUICK = {"iterations": 8, "factors": 3}

SCRIPT = """
import copy, logging, os, signal, sys, threading, warnings
logging.basicConfig(level=logging.INFO)
warnings.simplefilter("ignore")
environment = dict(os.environ)
import dask, distributed, psutil, threadpoolctl, scipy.linalg
import genefactor as gf

def state():
    loggers = map(logging.getLogger, ("", "distributed", "distributed.client", "genefactor"))
    return (
        copy.deepcopy(dask.config.config), list(sys.path), os.getcwd(),
        [(logger.level, logger.propagate, list(logger.handlers)) for logger in loggers],
        signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM),
        {p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"},
    )

print("top")
data, before = gf.simulate(samples=30, genes=40, factors=2), state()
posterior = gf.fit(data, iterations=8, factors=3, workers=2)
assert len(posterior.genes) == 40
assert state() == before
assert dict(os.environ) == environment
assert not psutil.Process().children()
assert not [c for c in psutil.Process().net_connections() if c.status == "LISTEN"]
"""


def test_a_script_without_a_main_guard_is_left_as_it_was(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    line = [sys.executable, tmp_path / "script.py"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, "top\n", "")


def test_a_notebook_with_a_running_loop_keeps_its_default_client(tiny_input):
    async def cell():
        return gf.fit(tiny_input / "data.h5ad", listener=Events(), **QUICK)

    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, **loopback) as idle, Client(idle) as theirs:
        assert len(asyncio.run(cell()).genes) == 75
        assert default_client() is theirs and theirs.status == "running"
    with pytest.raises(ValueError, match="No clients"):
        default_client()


def test_every_kind_of_input_gives_the_same_fit_and_is_unchanged(tiny_input):
    path = tiny_input / "data.h5ad"
    data, backed = anndata.read_h5ad(path), anndata.read_h5ad(path, backed="r")
    frame, original = data.to_df().copy(), data.copy()
    first, *others = (
        gf.fit(source, listener=Events(), **QUICK).covariance() for source in (data, backed, frame)
    )
    for other in others:
        pd.testing.assert_frame_equal(other, first, check_exact=True)
    for values in (data.X, frame.to_numpy(), backed.X[:]):
        np.testing.assert_array_equal(values, original.X)
    pd.testing.assert_frame_equal(data.obs, original.obs)
    pd.testing.assert_frame_equal(data.var, original.var)
    assert not data.uns
    backed.file.close()


def test_a_fit_warns_from_the_callers_line_and_tidies_up(tiny_input, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.warns(gf.GenefactorWarning) as caught:
        posterior = gf.fit(tiny_input / "data.h5ad", **QUICK)
    assert {w.filename for w in caught if w.category is gf.GenefactorWarning} == {__file__}
    assert capfd.readouterr() == ("", "")
    assert len(list(tmp_path.glob("genefactor-*"))) == 1
    del posterior
    gc.collect()
    with pytest.raises(gf.InputError):
        gf.fit(tmp_path / "missing.h5ad")
    assert not list(tmp_path.glob("genefactor-*"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"iteration": 10}, "Did you mean iterations="),
        ({"threshold": 0.3}, "no option threshold="),
        ({"iterations": 10.5}, "whole number"),
        ({"client": "tcp://127.0.0.1"}, "distributed.Client"),
        ({"memory": 4}, "such as 500MB"),
        ({"out": 3}, "Give a path"),
    ],
)
def test_wrong_arguments_raise_input_errors(tiny_input, options, message):
    with pytest.raises(gf.InputError, match=message):
        gf.fit(tiny_input / "data.h5ad", **options)


def test_opening_changes_nothing(finished):
    before = snapshot(finished)
    assert len(gf.open(finished).modules) == 75
    assert snapshot(finished) == before
    with pytest.raises(gf.InputError, match="holds no genefactor run"):
        gf.open(finished.parent)


def test_warnings_come_as_they_arise_and_outlive_an_error(tmp_path):
    few = gf.simulate(samples=12, genes=40, factors=2)
    with pytest.warns(gf.GenefactorWarning, match="12 samples"), pytest.raises(gf.InputError):
        gf.run(few, tmp_path, trait="absent")


def test_progress_shows_a_bar_off_a_terminal_too(tiny_input, capfd):
    gf.fit(tiny_input / "data.h5ad", progress=True, listener=(events := Events()), **QUICK)
    shown = capfd.readouterr()
    assert not shown.out and "\r  iterations" in shown.err and "/8" in shown.err
    assert events.redone == ["prepare", "fit"] and "Warning" not in shown.err
