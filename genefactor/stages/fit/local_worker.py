"""A local worker process: `python -m genefactor.stages.fit.local_worker ADDRESS THREADS`.

Unlike `multiprocessing`, this never imports the user's script, which so needs no main guard.
"""

import asyncio
import logging
import os
import sys
import threading

import dask
from distributed import Worker

# Dask's profilers sample every thread, and take the GIL from the samplers to do it.
DASK_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-ttl": None,  # a suspended run has not lost its workers
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://"}
# Dask serves HTTP on every interface unless it is given an address, even with no dashboard.
NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


def _exit_with_parent() -> None:
    """The parent holds our standard input open for as long as it lives, however it dies."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def _serve(address: str, threads: int) -> None:
    options = {**LOOPBACK, **NO_DASHBOARD, "memory_limit": 0, "death_timeout": 60}
    async with Worker(address, nthreads=threads, name=os.getpid(), **options) as worker:  # type: ignore[arg-type]
        await worker.finished()


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    logging.disable(logging.CRITICAL)  # errors reach the user through the run's futures
    with dask.config.set(DASK_SETTINGS):
        asyncio.run(_serve(sys.argv[1], int(sys.argv[2])))
