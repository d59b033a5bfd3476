"""Compiled kernels are kept where that is possible, and never when they are out of date."""

import errno
import importlib
import os
import pickle
import sys
import tempfile

import numba
import pytest

INNER = """
from genefactor.model.simd import inlined
@inlined
def scaled(x):
    return {scale} * x
"""
OUTER = """
from genefactor.model.simd import kernel
from cached_constants import SHIFT
from cached_inner import scaled
@kernel
def outer(x):
    return scaled(x) + SHIFT
"""


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Writes a kernel and what it uses, and imports them as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "cached_outer.py").write_text(OUTER)

    def install(scale=2, shift=0):
        (tmp_path / "cached_inner.py").write_text(INNER.format(scale=scale))
        (tmp_path / "cached_constants.py").write_text(f"SHIFT = {shift}")
        importlib.invalidate_caches()
        for name in ("outer", "inner", "constants"):
            sys.modules.pop(f"cached_{name}", None)
        return importlib.import_module("cached_outer").outer

    return install


def test_an_upgrade_of_another_file_renews_a_kernel(installed):
    assert installed()(10) == 20
    again = installed()
    assert again(10) == 20 and again.compiled.stats.cache_hits
    assert installed(scale=3)(10) == 30
    assert installed(scale=3, shift=1)(10) == 31


def refuse(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_kernels_run_where_nothing_can_be_written(installed, monkeypatch):
    imported_in_time = installed()
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)  # how Numba tries a folder
    assert imported_in_time(10) == 20
    assert installed()(10) == 20


def test_a_write_that_fails_halfway_never_revives_old_code(installed, monkeypatch):
    assert installed()(10) == 20
    replace = os.replace
    with monkeypatch.context() as patch:  # the index is written, and the code is not
        patch.setattr(os, "replace", lambda a, b: (refuse if b.endswith("nbc") else replace)(a, b))
        assert installed(scale=3)(10) == 30
    assert installed(scale=3)(10) == 30


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("content", [b"", b"cno\nsuch\n."])
def test_a_damaged_cache_is_a_miss_and_is_mended(installed, tmp_path, pattern, content):
    assert installed()(10) == 20
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(content)
    assert installed()(10) == 20 and installed()(10) == 20
    mended = installed()
    assert mended(10) == 20 and mended.compiled.stats.cache_hits


def test_a_kernel_travels_by_name_and_leaves_numba_as_it_was(installed):
    outer = installed()
    assert pickle.loads(pickle.dumps(outer)) is outer
    assert numba.config.CACHE_DIR == ""
