"""An .h5ad file on a disk that fills."""

import errno
import subprocess
import sys

import pytest

# A limit on the size of files stands in for the disk, so it needs a process of its own.
WRITER = """
import pathlib, resource, sys
import anndata, numpy as np
from genefactor.output.exports.h5ad import save_h5ad

data = anndata.AnnData(np.arange(200_000.0).reshape(400, 500))
path, room = pathlib.Path(sys.argv[1]), resource.getrlimit(resource.RLIMIT_FSIZE)
save_h5ad(data, path)
assert (anndata.read_h5ad(path).X == data.X).all()
size = path.stat().st_size
for limit in (0, 1000, size // 2, size - 1):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, room[1]))
    try:
        save_h5ad(data, path)
    except OSError as error:
        print(error.errno)
    resource.setrlimit(resource.RLIMIT_FSIZE, room)
"""


def test_running_out_of_room_at_any_point_is_an_error_and_no_crash(tmp_path):
    pytest.importorskip("resource")
    command = [sys.executable, "-c", WRITER, tmp_path / "out.h5ad"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.split() == [str(errno.EFBIG)] * 4
