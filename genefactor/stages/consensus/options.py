"""The options of a consensus, and of the `run --by` that ends in one."""

from dataclasses import dataclass
from typing import Any

from genefactor.errors import InputError
from genefactor.settings import Settings, option, refusal, seed_option, values
from genefactor.stages.network.options import positions_option

_AS_THE_RUNS = "as in the runs"


def _quorum_option() -> Any:
    return option(None, values.whole(2), "The number of runs in which an edge must hold.", "all")


@dataclass(frozen=True)
class ConsensusSettings(Settings):
    """What the runs must agree on, and how their shared edges become modules."""

    title = "Consensus"

    quorum: int | None = _quorum_option()
    threshold: float | None = option(
        None, values.number(0, 0.999, "R"), "The correlation an edge must exceed.", "each run's own"
    )
    resolution: float | None = option(
        None, values.number(0.001, 1000, "X"), "Higher gives smaller modules.", _AS_THE_RUNS
    )
    min_size: int | None = option(
        None, values.whole(2), "The fewest genes in a module.", _AS_THE_RUNS
    )
    positions: str | None = positions_option(_AS_THE_RUNS)
    seed: int = seed_option()

    def quorum_among(self, runs: int) -> int:
        """The quorum in effect."""
        if (self.quorum or runs) > runs:
            raise refusal("quorum", self.quorum, f"at most the number of runs, {runs}")
        return self.quorum or runs


@dataclass(frozen=True)
class LevelSettings(Settings):
    """Whether the samples are analysed in groups."""

    title = "Levels"

    by: str | None = option(
        None, values.text("NAME"), "Run each level of this annotation, then find their consensus."
    )
    quorum: int | None = _quorum_option()

    def check(self) -> None:
        if self.quorum is not None and self.by is None:
            raise InputError("--quorum counts the levels of --by. Add --by NAME or drop it.")
