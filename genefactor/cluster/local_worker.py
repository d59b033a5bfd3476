"""A local worker process: `python -m genefactor.cluster.local_worker`, with its orders as input.

Unlike `multiprocessing`, this never imports the user's script, which so needs no main guard.
"""

import asyncio
import logging
import os
import pickle
import sys
import threading
from typing import Any

import dask
from distributed import Security, Worker

from genefactor.machine.limits import save_address_space

# Dask's profilers sample every thread, and take the GIL from the samplers to do it.
DASK_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-ttl": None,  # a suspended run has not lost its workers
    "distributed.scheduler.idle-timeout": None,
    "distributed.worker.lifetime.duration": None,  # a user's is meant for batch jobs
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
# Dask serves HTTP on every interface unless it is given an address, even with no dashboard.
NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


def on_loopback(security: Security) -> dict[str, Any]:
    """The options that keep a scheduler or a worker to this machine."""
    protocol = "tls://" if security.require_encryption else "tcp://"
    return {"host": "127.0.0.1", "protocol": protocol, "security": security}


def _exit_with_parent(pipe: int) -> None:
    """The parent holds our standard input open for as long as it lives, however it dies."""
    os.read(pipe, 1)
    os._exit(0)


async def _serve(address: str, name: str, threads: int, security: Security) -> None:
    options = {**on_loopback(security), **NO_DASHBOARD, "memory_limit": 0, "death_timeout": 60}
    async with Worker(address, nthreads=threads, name=name, **options) as worker:
        await worker.finished()


if __name__ == "__main__":
    orders = pickle.load(sys.stdin.buffer)  # a key among them must not show in the command line
    save_address_space()
    # On Windows, loading SciPy looks at the standard input, and waits while that is being read.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_exit_with_parent, args=(pipe,), daemon=True).start()
    logging.disable(logging.CRITICAL)  # errors reach the user through the run's futures
    with dask.config.set(DASK_SETTINGS):
        asyncio.run(_serve(*orders))
