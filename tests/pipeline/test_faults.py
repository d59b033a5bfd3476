"""Kills, full disks and damaged files. The same command must give the same tables."""

import errno
import os
import re
import shutil
from pathlib import Path

import pytest

import genefactor as gf
from tests.support import Events, interrupt, snapshot, tables, windows


def assert_tidy(out):
    assert [path.name for path in out.rglob(".*")] == [".genefactor.lock"]
    assert {path.name for path in out.glob("posterior.zarr/chain-*")} == set(windows(out))


def copies_before_renames(monkeypatch, out, targets):
    """Copy `out` just before each target is put in place: what `kill -9` would leave there."""
    copies, waiting = [], list(targets)

    def watching(rename):
        def watched(path, target):
            if waiting and Path(target).match(waiting[0]):
                waiting.pop(0)
                copies.append(shutil.copytree(out, out.with_name(f"killed-{len(copies)}")))
            return rename(path, target)

        return watched

    monkeypatch.setattr(Path, "rename", watching(Path.rename))
    monkeypatch.setattr(Path, "replace", watching(Path.replace))
    return copies


def test_a_kill_in_any_stage_is_resumed(repeat, tiny_run, tmp_path, monkeypatch):
    targets = [".new.expression.zarr", "chain-0-000080-*/coordinator", "traits.tsv"]
    with monkeypatch.context() as patch:
        copies = copies_before_renames(patch, tmp_path / "out", targets)
        repeat(tmp_path / "out")
    assert len(copies) == len(targets)
    for out in copies:
        repeat(out)
        assert tables(out) == tables(tiny_run)
        assert_tidy(out)


def test_a_killed_network_command_remembers_the_gene_sets(finished, monkeypatch):
    with monkeypatch.context() as patch:
        copies = copies_before_renames(patch, finished, ["enrichment"])
        gf.network(finished, threshold=0.3, min_size=5, listener=Events())
    gf.network(copies[0], threshold=0.3, min_size=5, listener=Events())
    assert tables(copies[0]) == tables(finished)


def test_a_full_disk_in_any_stage_is_resumed(repeat, tiny_run, tmp_path, monkeypatch):
    rename = Path.rename
    for target in (".new.expression.zarr", "draws-0", "network.zarr"):

        def full(path, to, target=target):
            if Path(to).name == target:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
            return rename(path, to)

        with monkeypatch.context() as patch, pytest.raises(gf.InputError, match="Free some space"):
            patch.setattr(Path, "rename", full)
            repeat(tmp_path)
    repeat(tmp_path)
    assert tables(tmp_path) == tables(tiny_run)
    assert_tidy(tmp_path)


def test_a_partial_fit_is_neither_opened_nor_discarded(repeat, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        repeat(tmp_path, midway=interrupt)
    before = snapshot(tmp_path)
    with pytest.raises(gf.InputError, match="not finished"):
        gf.open(tmp_path)
    with pytest.raises(gf.InputError, match="not finished"):
        gf.network(tmp_path)
    with pytest.raises(gf.InputError, match="--overwrite"):
        repeat(tmp_path, factors=4)
    assert snapshot(tmp_path) == before


def truncate(path):
    path.write_bytes(path.read_bytes()[:-1])


def blank(path):
    path.write_bytes(bytes([1]) * path.stat().st_size)


@pytest.mark.parametrize(
    ("pattern", "damage", "redone"),
    [
        ("expression.zarr/values/1/c.0.0", Path.unlink, "prepare"),
        ("posterior.zarr/*/draws-0/1_steps/c.0.0.0", truncate, "fit"),
        ("posterior.zarr/summary/loadings/zarr.json", blank, "fit"),
        ("network.zarr/edges/0/c.0", truncate, "network"),
    ],
)
def test_a_damaged_file_is_named_and_made_again(
    finished, repeat, tiny_run, pattern, damage, redone
):
    (path,) = finished.glob(pattern)
    damage(path)
    with pytest.raises(gf.InputError, match=rf"{path.parent}.* is damaged.*without --overwrite"):
        gf.open(finished)
    assert repeat(finished).redone[0] == redone
    assert tables(finished) == tables(tiny_run)


@pytest.mark.parametrize("pattern", ["expression.zarr/values/1/c.0.0", "network.zarr/edges/0/c.0"])
def test_a_failed_checksum_is_mended_without_losing_the_fit(finished, repeat, tiny_run, pattern):
    blank(finished / pattern)
    assert "fit" not in repeat(finished).redone
    assert tables(finished) == tables(tiny_run)


def test_a_damaged_checkpoint_falls_back_to_the_one_before(repeat, tiny_run, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("genefactor.stages.fit.stage.summarize", lambda *_: interrupt())
        repeat(tmp_path)
    blank(next(tmp_path.glob("posterior.zarr/chain-0-000080-*/state-0/2/c.0")))
    assert "a checksum fails. Sampling again from iteration 40." in repeat(tmp_path).text
    assert tables(tmp_path) == tables(tiny_run)
    assert_tidy(tmp_path)


@pytest.mark.parametrize("damage", [truncate, Path.unlink])
def test_a_fit_with_a_damaged_ledger_is_not_discarded_unasked(finished, repeat, damage):
    damage(finished / "posterior.zarr" / "zarr.json")
    before = snapshot(finished)
    with pytest.raises(gf.InputError, match=r"zarr\.json is damaged.*with --overwrite"):
        repeat(finished)
    assert snapshot(finished) == before


@pytest.mark.parametrize("store", ["expression.zarr", "posterior.zarr", "network.zarr"])
def test_a_newer_format_is_left_alone(finished, repeat, store):
    path = finished / store / "zarr.json"
    path.write_text(re.sub(r'"format_version": \d+', '"format_version": 99', path.read_text()))
    before = snapshot(finished)
    with pytest.raises(gf.InputError, match=r"version 99.*reads up to version \d"):
        repeat(finished)
    assert snapshot(finished) == before
