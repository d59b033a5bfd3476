"""Compiled kernels are kept where that is possible, and never when they are out of date."""

import errno
import importlib
import sys
import tempfile
from pathlib import Path

import pytest

import genefactor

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
    assert again(10) == 20 and again.stats.cache_hits
    assert installed(scale=3)(10) == 30
    assert installed(scale=3, shift=1)(10) == 31


def test_kernels_run_where_nothing_can_be_written(installed, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    imported_in_time = installed()
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)  # how Numba tries a folder
    assert imported_in_time(10) == 20
    assert installed()(10) == 20


def test_no_kernel_uses_numbas_own_cache():
    sources = Path(genefactor.__file__).parent.rglob("*.py")
    assert [s.name for s in sources if "njit" in s.read_text("utf-8")] == ["compiling.py"]
