"""The command as a process: its help, and being stopped."""

import signal
import subprocess
import sys

import psutil
import pytest

import genefactor as gf
from genefactor.store.fit import read_ledger
from tests.support import PATIENCE, Events, draws_digest, has_ended, tables, wait_for

# The last window is long enough to be stopped in; its draws are few, to keep the rest quick.
OPTIONS = {"iterations": 500, "groups": 3, "factors": 4, "thin": 20, "min_size": 5}


def test_help_is_grouped_and_imports_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "genefactor", "run", "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    for text in ("Prepare:", "Fit:", "Network:", "Enrich:", "[default:", "Examples:"):
        assert text in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported and not imported & {"numpy", "dask", "pandas", "rich", "zarr"}


@pytest.fixture(scope="module")
def undisturbed(tiny_input, tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    gf.run(tiny_input / "data.h5ad", out, listener=Events(), **OPTIONS)
    return out


@pytest.mark.parametrize(
    ("number", "workers", "status"),
    [(signal.SIGINT, 0, 130), (signal.SIGTERM, 0, 143), (signal.SIGKILL, 1, -9)],
)
def test_a_stopped_run_resumes_and_leaves_no_process(
    tiny_input, undisturbed, tmp_path, number, workers, status
):
    source = tiny_input / "data.h5ad"
    line = [sys.executable, "-m", "genefactor", "run", source, "-o", tmp_path, "--quiet"]
    line += [f"--{name.replace('_', '-')}={value}" for name, value in OPTIONS.items()]
    with subprocess.Popen(line + ["--workers=1"] * workers, stderr=subprocess.PIPE) as process:
        try:
            wait_for(
                lambda: process.poll() or any(tmp_path.glob("posterior.zarr/chain-0-000000-*"))
            )
            children = psutil.Process(process.pid).children(recursive=True)
            wait_for(
                lambda: process.poll() or any(tmp_path.glob("posterior.zarr/chain-0-000500-*"))
            )
            process.send_signal(number)
            log = process.communicate(timeout=PATIENCE)[1].decode().strip()
        finally:
            process.kill()
    assert process.returncode == status
    assert log == "" if status < 0 else log.startswith("Stopped.") and "\n" not in log
    assert len(children) == workers
    wait_for(lambda: all(map(has_ended, children)))
    assert read_ledger(tmp_path / "posterior.zarr").chains[0][-1].stop >= 250

    events = Events()
    gf.run(source, tmp_path, listener=events, **OPTIONS)
    assert "prepare" not in events.redone
    assert draws_digest(tmp_path) == draws_digest(undisturbed)
    assert tables(tmp_path) == tables(undisturbed)
