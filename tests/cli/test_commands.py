"""The commands, called in this process."""

import io
import json
import re
import resource
import shlex
import shutil
import signal
import sys
from pathlib import Path
from unittest import mock

import anndata
import pytest

from genefactor.cli import main
from genefactor.output import console
from genefactor.progress import Advanced, Started, Warned
from tests.support import snapshot, tables

SAME = "--iterations 80 --groups 3 --min-size 5"


@pytest.fixture
def command(tiny_input, tmp_path, monkeypatch, capfd):
    """Runs a command line in a folder that has the input. Returns its status and both streams."""
    for name in ("data.h5ad", "sets.gmt"):
        shutil.copy(tiny_input / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # the command sets it; this restores it
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["genefactor", *shlex.split(line)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capfd.readouterr()

    return run


def test_the_stage_commands_equal_run(command, tiny_run, tmp_path):
    out = shlex.quote(name := "a #1: 'é'?")
    for line, first in [
        (f"prepare data.h5ad -o {out} --groups 3", None),
        (f"fit {out} --iterations 80", "fit"),
        (f"network {out} --min-size 5", "network"),
        (f"enrich {out} --gene-sets sets.gmt", None),
        (f"report {out}", None),
    ]:
        if first:
            status, _, errors = command(f"report {out}")
            assert status == 2 and f"genefactor {first}" in errors
        assert command(line)[0] == 0
    assert tables(tmp_path / name) == tables(tiny_run)
    status, summary, log = command(f"run data.h5ad -o {out} --gene-sets sets.gmt {SAME}")
    assert status == 0 and log.count("already done") == 5
    assert "planted_" in summary and "report.html" in summary
    assert "\x1b" not in summary + log


def test_one_config_file_serves_every_command_and_the_line_overrides_it(command, tiny_run):
    Path("options.toml").write_text(
        'out = "filed"\nquiet = true\ngroups = 3\niterations = 80\nmin_size = 70\n'
        'gene_sets = ["sets.gmt"]\n'
    )
    assert command("prepare data.h5ad --config options.toml") == (0, "", "")
    for line in ("fit filed", "network filed --min-size 5", "enrich filed"):
        assert command(f"{line} --config options.toml")[:2] == (0, "")
    assert tables("filed") == tables(tiny_run)


def test_a_switch_in_a_config_file_is_turned_off_on_the_line(command, finished):
    Path("options.toml").write_text("unsigned = true\n")
    assert command("network moved --config options.toml --no-unsigned")[0] == 0
    assert json.loads((finished / "run.json").read_text())["settings"]["unsigned"] is False


def test_overwriting_the_fit_redoes_the_later_stages(command, finished):
    assert command("fit moved --factors 3")[0] == 2
    assert command("fit moved --factors 3 --iterations 20 --overwrite")[0] == 0
    settings = json.loads((finished / "run.json").read_text())["settings"]
    assert (settings["factors"], settings["min_size"]) == (3, 5)
    assert (finished / "enrichment.tsv").exists()


def test_quiet_shows_only_warnings_and_no_modules_is_a_success(command, finished):
    status, summary, log = command("network moved --min-size 500 --quiet")
    assert (status, summary) == (0, "")
    assert all(line.startswith("Warning: ") for line in log.splitlines())
    assert "No modules." in command("report moved")[1]


def test_simulate_writes_anndata_or_says_that_there_is_no_room(command, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        status, _, log = command("simulate -o new.h5ad --samples 30 --genes 400")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 2 and "Free some space" in log
    assert not list(tmp_path.glob("*new.h5ad"))
    assert command("simulate -o new.h5ad --samples 30 --genes 400")[0] == 0
    assert anndata.read_h5ad(tmp_path / "new.h5ad").varm["loadings"].shape == (400, 8)


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        RuntimeError("can't start new thread"),
        ImportError("libarrow.so: failed to map segment from shared object"),
    ],
    ids=["array", "thread", "library"],
)
def test_a_full_address_space_is_not_blamed_on_the_input(command, monkeypatch, error):
    monkeypatch.setattr("genefactor.cli.address_space", lambda: 2 * 10**9)
    monkeypatch.setattr("h5py.File", mock.Mock(side_effect=error))
    status, _, log = command("run data.h5ad -o new")
    assert status == 2 and "`ulimit -v` allows 2.00 GB" in log


BAD_FOR_RUN = {
    "missing.h5ad": "missing.h5ad",
    "truncated.h5ad": "truncated.h5ad",
    "empty.tsv": "empty.tsv",
    "data.h5ad --layer none": "none",
    "data.h5ad --samples missing.csv": "missing.csv",
    "data.h5ad --genes missing.txt": "missing.txt",
    "data.h5ad --covariate age": "age",
    "data.h5ad --keep status": "--keep",
    "data.h5ad --keep status=other": "other",
    "data.h5ad --exclude nobody": "nobody",
    "data.h5ad --groups 1000": "--groups",
    "data.h5ad --remove-pcs 500": "--remove-pcs",
    "data.h5ad --model other": "--model",
    "data.h5ad --factors many": "--factors",
    "data.h5ad --iterations 1e3": "--iterations",
    "data.h5ad --burn-in 5000": "--burn-in",
    "data.h5ad --rho 0.5": "--rho",
    "data.h5ad --threshold nan": "--threshold",
    "data.h5ad --trait age": "age",
    "data.h5ad --gene-sets missing.gmt": "missing.gmt",
    "data.h5ad --gene-sets data.h5ad": "data.h5ad",
    "data.h5ad --obo sets.gmt": "--annotations",
    "data.h5ad --term-size 9 2": "--term-size",
    "data.h5ad --seed -1": "--seed",
    "data.h5ad --workers 0": "--workers",
    "data.h5ad --memory lots": "--memory",
    "data.h5ad --scheduler missing.json": "missing.json",
    "data.h5ad --scheduler sets.gmt": "sets.gmt",
    "data.h5ad --scheduler 127.0.0.1:port": "127.0.0.1:port",
}
BAD = {
    **{f"run {line} -o moved --overwrite": named for line, named in BAD_FOR_RUN.items()},
    "run truncated.h5ad -o new/out": "truncated.h5ad",
    "run truncated.h5ad -o .": "truncated.h5ad",
    "run data.h5ad -o sets.gmt": "sets.gmt",
    "run data.h5ad -o sets.gmt/out": "sets.gmt",
    "run data.h5ad -o ''": "output",
    f"run data.h5ad -o {'x' * 300}": "too long",
    "prepare data.h5ad -o moved --top-genes 30": "--overwrite",
    "run data.h5ad -o s3://bucket/out": "URL",
    "run data.h5ad": "--out",
    "run data.h5ad -o new --config missing.toml": "missing.toml",
    "run data.h5ad -o new --config sets.gmt": "neither TOML",
    "run data.h5ad -o new --config data.h5ad": "UTF-8",
    "traits moved --trait age": "age",
    "fit missing": "missing",
    "fit moved --thin 5000 --overwrite": "--thin",
    "network moved --trait age": "age",
    "enrich moved --gene-sets empty.tsv": "empty.tsv",
    "report .": "no prepared data",
    "simulate -o data.h5ad": "--overwrite",
    "simulate -o data.csv": ".h5ad",
    "simulate -o new.h5ad --genes 2": "--genes",
}


@pytest.fixture(scope="module")
def untouched(tiny_input, tiny_run, tmp_path_factory):
    """A folder with a finished run and some inputs, and its snapshot. No test may change it."""
    folder = tmp_path_factory.mktemp("untouched")
    shutil.copytree(tiny_run, folder / "moved")
    for name in ("data.h5ad", "sets.gmt"):
        shutil.copy(tiny_input / name, folder)
    (folder / "truncated.h5ad").write_bytes((folder / "data.h5ad").read_bytes()[:9000])
    (folder / "empty.tsv").touch()
    return folder, snapshot(folder)


@pytest.mark.parametrize(("line", "named"), BAD.items(), ids=[line[:50] for line in BAD])
def test_bad_input_gives_status_2_and_changes_nothing(command, untouched, monkeypatch, line, named):
    folder, before = untouched
    monkeypatch.chdir(folder)
    status, summary, log = command(line)
    message = log[log.index("Error: ") :]
    assert (status, summary) == (2, "")
    assert named in message and len(message.splitlines()) <= 5
    assert "Traceback" not in log
    assert snapshot(folder) == before


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, **environment):
    """What a slow start and then ten minutes, at an iteration a second, write to the stream."""
    monkeypatch.delenv("NO_COLOR", raising=False)
    for name, value in {"TERM": "xterm", **environment}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(sys, "stderr", stream)
    clock = [0]
    monkeypatch.setattr(console, "monotonic", lambda: clock[0])
    with console.Display() as show:
        show(Started("fit"))
        for clock[0], done in enumerate([None] * 70 + [0] * 10 + [1] * 10 + list(range(2, 600))):
            if done is not None:
                show(Advanced(done, 600))
            show.break_silence()
        show(Warned("[red]\x1b[2J"))
    return stream.getvalue()


@pytest.mark.parametrize(("stream", "terminal"), [(io.StringIO, "xterm"), (Terminal, "dumb")])
def test_a_log_gets_occasional_plain_lines(monkeypatch, stream, terminal):
    text = shown(monkeypatch, stream(), TERM=terminal)
    assert text.splitlines()[1:3] == ["  working: 0 min 30 s", "  working: 1 min 0 s"]
    assert "iteration 32 of 600; 9 min 28 s left" in text
    assert len(text.splitlines()) == 2 + 687 // 30
    assert "[red]" in text and "\x1b" not in text and "\r" not in text


def test_a_terminal_gets_a_bar_and_no_color_is_respected(monkeypatch):
    colour = re.compile(r"\x1b\[[0-9;]*(3[0-8]|9[0-7])(;[0-9;]+)?m")
    text = shown(monkeypatch, Terminal())
    assert "0/600" in text and "left" in text and colour.search(text)
    assert not colour.search(shown(monkeypatch, Terminal(), NO_COLOR="1"))


@pytest.mark.parametrize(
    "line", ["{}", "report out {}", "report out --config {}", "fit o --thin {}"]
)
def test_a_misplaced_url_is_quoted_without_its_secrets(command, line):
    status, _, said = command(line.format("https://me:hidden@127.0.0.1/a.toml?token=hidden"))
    assert status == 2 and "a.toml" in said and "hidden" not in said
