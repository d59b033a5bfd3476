"""What every process of `forking` would otherwise do for itself."""

import importlib

import numba

for name in ("genefactor.api", "distributed.cli.dask_scheduler", "dask.cli", "pytest"):
    importlib.import_module(name)
numba.njit(lambda: 0)()  # Numba fills its tables before its first kernel
