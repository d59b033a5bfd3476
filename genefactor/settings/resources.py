"""The options that say where a command computes."""

from dataclasses import dataclass
from typing import Any

from genefactor.errors import InputError
from genefactor.settings import values
from genefactor.settings.declaration import Settings, option, refusal

READER_MEMORY = 2**30  # bytes, for reading outside a run


@dataclass(frozen=True)
class Resources(Settings):
    """Where a run computes and how much it may hold. None of it changes a result."""

    title = "Compute (never changes a result)"

    threads: int | None = option(None, values.whole(1), "Threads in all.", "every core allowed")
    workers: int | None = option(None, values.whole(1), "Local worker processes.", "none")
    scheduler: str | None = option(
        None, values.text("ADDRESS|FILE"), "Join a Dask cluster, by its address or scheduler file."
    )
    client: Any = option(
        None,
        values.ValueType("", values.as_is),
        "Compute on this client's cluster.",
        python_only=True,
    )
    memory: int | str | None = option(
        None,
        values.ValueType("SIZE", values.as_is),
        "Memory for each process, such as 4GB.",
        "half of what there is",
    )

    def check(self) -> None:
        if sum(way is not None for way in (self.workers, self.scheduler, self.client)) > 1:
            raise InputError("--workers, --scheduler and client= each choose a cluster. Give one.")
        if self.workers and self.threads and self.threads < self.workers:
            raise refusal("threads", self.threads, f"at least one per worker ({self.workers})")
