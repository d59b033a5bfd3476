"""The options of the network stage."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from genefactor.settings import values
from genefactor.settings.declaration import Settings, option, seed_option

MEASURES = ("correlation", "partial")
BULK_THRESHOLD = 0.2
SINGLE_CELL_THRESHOLD = 0.1


@dataclass(frozen=True)
class NetworkSettings(Settings):
    """How draws become edges and modules."""

    title = "Network"

    threshold: float | None = option(
        None,
        values.number(0, 0.999, "R"),
        "The correlation an edge must exceed.",
        f"{BULK_THRESHOLD}; single cells {SINGLE_CELL_THRESHOLD}; partial 1/genes",
    )
    fdr: float = option(0.05, values.number(0, 1, "Q"), "The expected share of false edges.")
    neighbors: int = option(30, values.whole(0), "Edges per gene; 0 keeps all.")
    resolution: float = option(
        2.5, values.number(0.001, 1000, "X"), "Higher gives smaller modules."
    )
    min_size: int = option(20, values.whole(2), "The fewest genes in a module.")
    unsigned: bool = option(False, values.SWITCH, "Let negative correlations be edges too.")
    measure: str = option("correlation", values.one_of(MEASURES), "What edges measure.")
    seed: int = seed_option()

    def threshold_for(self, single_cell: bool, genes: int) -> float:
        """The threshold in effect."""
        if self.threshold is not None:
            return self.threshold
        if self.measure == "partial":
            return 1 / genes  # in a module of m genes, partial correlations are about 1/m
        return SINGLE_CELL_THRESHOLD if single_cell else BULK_THRESHOLD


def resolved_in_version_1(
    recorded: Mapping[str, Any], single_cell: bool, genes: int
) -> dict[str, float]:
    """The threshold, if it was left to the data. Version 1 recorded only the value in effect."""
    usual = NetworkSettings(measure=recorded["measure"]).threshold_for(single_cell, genes)
    return {"threshold": usual} if recorded["threshold"] == usual else {}
