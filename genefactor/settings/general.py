"""The options that belong to no stage."""

from dataclasses import dataclass
from typing import Any

from genefactor.errors import InputError
from genefactor.settings import Settings, option, refusal, seed_option, values

READER_MEMORY = 2**30  # bytes, for reading outside a run
FORMATS = ("pdf", "svg", "png")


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


@dataclass(frozen=True)
class FigureSettings(Settings):
    """Which figures are written, and as what."""

    title = "Figures"

    format: str = option("pdf", values.one_of(FORMATS), "Text stays editable in PDF and SVG.")
    module: tuple[str, ...] = option(
        (),
        values.texts("N"),
        "Draw only this module; or a set such as submodule_003 or program_003; or all.",
        "the whole run and its leading sets",
    )


@dataclass(frozen=True)
class SimulateSettings(Settings):
    """The shape and kind of simulated data."""

    title = "Data"

    samples: int = option(200, values.whole(1), "The number of samples.")
    genes: int = option(1000, values.whole(1), "The number of genes.")
    factors: int = option(8, values.whole(1, "K"), "The number of factors, or planted modules.")
    design: str = option(
        "modules",
        values.one_of(("modules", "paper", "dense")),
        "The kind of loadings: planted modules that hold four fifths of the genes, the sparse "
        "ones of Sabnis et al., or dense.",
    )
    seed: int = seed_option()

    def check(self) -> None:
        if self.genes < self.factors:
            raise refusal("genes", self.genes, f"a whole number of at least {self.factors}")
