"""File systems without hard links, locks or modes: exFAT, SMB, FUSE, some NFS and Lustre."""

import errno
import os

import h5py
import pytest

import genefactor as gf
from genefactor.errors import InputError
from genefactor.machine import locked
from genefactor.stages.enrich import download
from tests.support import tables


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def fail_hdf5(monkeypatch, number):
    """As HDF5 does when its own call of `flock` fails."""
    opened = h5py.File.__init__

    def open_file(self, name, *arguments, **options):
        if isinstance(name, os.PathLike) and options.get("locking") is not False:
            failing(number)()
        opened(self, name, *arguments, **options)

    monkeypatch.setattr(h5py.File, "__init__", open_file)


def test_a_run_needs_no_links_or_locks(repeat, tiny_run, tmp_path, monkeypatch):
    for name in ("link", "symlink"):
        monkeypatch.setattr(os, name, failing(errno.EPERM))
    for name in ("flock", "lockf"):
        monkeypatch.setattr(f"fcntl.{name}", failing(errno.ENOLCK))
    fail_hdf5(monkeypatch, errno.ENOLCK)
    assert "has no locks" in repeat(tmp_path).text
    assert tables(tmp_path) == tables(tiny_run)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_what_a_killed_job_left_does_not_lock_out_the_next(tmp_path, monkeypatch, number):
    monkeypatch.setattr("fcntl.flock", failing(number))
    (tmp_path / "lock").write_text("4321\nanother-node\n")
    with locked(tmp_path / "lock", wait=False) as is_held:
        assert not is_held


def test_the_cache_needs_no_locks_or_modes(tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", failing(errno.ENOLCK))
    monkeypatch.setattr("pathlib.Path.chmod", failing(errno.EPERM))
    source, target = tmp_path / "mirrored", tmp_path / "cache/fetched"
    source.write_text("terms")
    target.parent.mkdir()
    (under_way := target.with_name("tmp-of-another-job")).touch()
    download._fetch([source.as_uri()], target, lambda _: None, "")
    assert target.read_text() == "terms" and under_way.exists()


def test_a_failing_mount_is_not_called_a_damaged_file(tiny_input, monkeypatch):
    fail_hdf5(monkeypatch, errno.ESTALE)
    with pytest.raises(InputError, match=f"{os.strerror(errno.ESTALE)}.*disk"):
        gf.read(tiny_input / "data.h5ad")
