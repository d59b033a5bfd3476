"""Making sure that a cluster can do the work, and explaining why it cannot."""

import hashlib
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from distributed import Client

import genefactor
from genefactor.cluster.connection import scheduler_of
from genefactor.errors import ClusterError


@cache
def software() -> str:
    """This genefactor's version, with a hash of its code."""
    package, code = Path(genefactor.__file__).parent, hashlib.sha256()
    for source in sorted(package.rglob("*.py"), key=Path.as_posix):
        code.update(source.read_text(encoding="utf-8").encode())
    return f"{genefactor.__version__} (code {code.hexdigest()[:8]})"


def check_pythons(client: Client) -> None:
    """Refuse another Python before any code is sent: foreign bytecode crashes its receiver."""
    with scheduler_of(client):
        versions: Any = client.get_versions()
    found = {f"worker {address}": about for address, about in versions["workers"].items()}
    ours = "{}.{}".format(*sys.version_info)
    for name, about in {"scheduler": versions["scheduler"], **found}.items():
        theirs = ".".join(about["host"]["python"].split(".")[:2])
        if theirs != ours:
            raise ClusterError(
                f"The Dask {name} runs Python {theirs}, and this is Python {ours}. Start the "
                "scheduler and every worker from this environment, or from a copy of it."
            )


def check_cluster(client: Client, workers: list[str], folder: Path) -> None:
    """Refuse a scheduler or workers that lack this genefactor, and workers that cannot use OUT."""
    check_pythons(client)
    with tempfile.NamedTemporaryFile(dir=folder, prefix=".probe-") as marker, scheduler_of(client):
        probe = _probe(marker.name)
        found = {"scheduler": (client.run_on_scheduler(probe)[0], True)}
        for address, answer in client.run(probe, workers=workers, on_error="ignore").items():
            found[f"worker {address}"] = answer
    for name, (theirs, sees) in found.items():
        if theirs != software():
            raise ClusterError(
                f"The Dask {name} has {theirs}, and this is genefactor {software()}. Install the "
                "same genefactor for the scheduler and every worker, and restart them."
            )
        if not sees:
            raise ClusterError(
                f"The Dask {name} cannot see, or cannot write to, {folder}. Put OUT (in Python, "
                "out=) on a file system that every worker has at the same path."
            )


def _probe(marker: str) -> Callable[[], tuple[str, bool]]:
    # A local function travels by value, so it runs where genefactor is missing.
    def probe() -> tuple[str, bool]:
        import importlib
        import os

        try:
            theirs = importlib.import_module("genefactor.cluster.checks").software()
        except Exception as error:
            theirs = f"no usable genefactor ({error})"
        folder = os.path.dirname(marker)  # noqa: PTH120
        return theirs, os.access(marker, os.F_OK) and os.access(folder, os.W_OK)

    return probe
