"""The command as a process: its help, its limits, and being stopped."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

import genefactor as gf
from genefactor.store.fit import read_ledger
from tests import forking
from tests.support import PATIENCE, Events, draws_digest, has_ended, tables, wait_for

# The last window is long enough to be stopped in; its draws are few, to keep the rest quick.
OPTIONS = {"iterations": 500, "groups": 3, "factors": 4, "thin": 20, "min_size": 5}


def test_help_is_grouped_and_imports_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "genefactor", "run", "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    for text in ("Prepare:", "Fit:", "Network:", "Enrich:", "[default:", "Examples:"):
        assert text in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported and not imported & {"numpy", "dask", "pandas", "zarr"}


def run_line(tiny_input, out):
    options = [f"--{name.replace('_', '-')}={value}" for name, value in OPTIONS.items()]
    return ["run", tiny_input / "data.h5ad", "-o", out, "--quiet", *options]


def under_ulimit(kibibytes, *arguments):
    line = ["sh", "-c", f'ulimit -v {kibibytes}; exec "$@"', "sh", sys.executable]
    line += ["-m", "genefactor", *arguments]
    return subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE)


@pytest.fixture(scope="module")
def undisturbed(tiny_input, tmp_path_factory):
    """A whole run in 1.2 GB of address space, where that limit can be set."""
    out = tmp_path_factory.mktemp("undisturbed")
    done = under_ulimit(1_200_000, *run_line(tiny_input, out))
    assert done.returncode == 0, done.stderr
    return out


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_too_little_address_space_is_named_before_the_imports(tiny_input, tmp_path):
    done = under_ulimit(400_000, *run_line(tiny_input, tmp_path))
    assert done.returncode == 2 and done.stderr.startswith("Error: `ulimit -v` allows 0.41 GB")


@pytest.mark.parametrize(
    ("number", "workers", "status"),
    [(signal.SIGINT, 0, 130), (signal.SIGTERM, 0, 143), (signal.SIGKILL, 1, -9)],
)
def test_a_stopped_run_resumes_and_leaves_no_process(
    tiny_input, undisturbed, tmp_path, number, workers, status
):
    out, line = tmp_path / "out", run_line(tiny_input, tmp_path / "out")
    process = forking.start("genefactor", *line, *["--workers=1"] * workers, log=tmp_path / "log")
    try:
        wait_for(lambda: process.exitcode or any(out.glob("posterior.zarr/chain-0-000000-*")))
        children = psutil.Process(process.pid).children(recursive=True)
        wait_for(lambda: process.exitcode or any(out.glob("posterior.zarr/chain-0-000500-*")))
        os.kill(process.pid, number)
        process.join(PATIENCE)
    finally:
        process.kill()
    log = (tmp_path / "log").read_text().strip()
    assert process.exitcode == status
    assert log == "" if status < 0 else log.startswith("Stopped.") and "\n" not in log
    assert len(children) == workers
    wait_for(lambda: all(map(has_ended, children)))
    assert read_ledger(out / "posterior.zarr").chains[0][-1].stop >= 250

    events = Events()
    gf.run(tiny_input / "data.h5ad", out, listener=events, **OPTIONS)
    assert "prepare" not in events.redone
    assert draws_digest(out) == draws_digest(undisturbed)
    assert tables(out) == tables(undisturbed)
