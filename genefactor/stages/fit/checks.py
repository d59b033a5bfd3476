"""Making sure that a cluster can run this fit, and explaining why it cannot."""

import hashlib
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from distributed import Client
from distributed.client import ClosedClientError

import genefactor
from genefactor.errors import ClusterError

ANSWER_SECONDS = 120  # after which a scheduler counts as lost


@cache
def software() -> str:
    """This genefactor's version, with a hash of the code that runs on a cluster."""
    package, code = Path(genefactor.__file__).parent, hashlib.sha256()
    for name in ("model", "posterior", "stages", "store"):
        for source in sorted((package / name).rglob("*.py")):
            code.update(source.read_text(encoding="utf-8").encode())
    return f"{genefactor.__version__} (code {code.hexdigest()[:8]})"


@contextmanager
def scheduler_of(client: Client) -> Iterator[Any]:
    """For calls that need the scheduler: its loss becomes a message with a remedy."""
    try:
        if client.status != "running":
            raise ConnectionError("the connection has closed")
        yield client.scheduler
    except (OSError, ClosedClientError) as error:
        raise ClusterError(
            f"The Dask scheduler was lost ({str(error) or 'no answer'}). Start it again and repeat "
            "the command: the fit resumes from its last checkpoint."
        ) from error


def check_cluster(client: Client, workers: list[str], folder: Path) -> None:
    """Refuse a scheduler or workers that lack this genefactor, and workers that cannot use OUT."""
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
            theirs = importlib.import_module("genefactor.stages.fit.checks").software()
        except Exception as error:
            theirs = f"no usable genefactor ({error})"
        folder = os.path.dirname(marker)  # noqa: PTH120
        return theirs, os.access(marker, os.F_OK) and os.access(folder, os.W_OK)

    return probe
