"""The options of the network stage."""

from dataclasses import dataclass, replace
from typing import Any

from genefactor.settings import Settings, option, seed_option, values

MEASURES = {"correlation": "correlation", "partial": "partial correlation"}
BULK_THRESHOLD = 0.2
SINGLE_CELL_THRESHOLD = 0.1


def positions_option(default_means: str) -> Any:
    """The genes' positions, which a consensus takes too."""
    help = (
        "Where the genes lie: GTF, GFF3, BED, gene_info or a table. none keeps copy-number modules."
    )
    return option(None, replace(values.file("FILE|none"), choices=("none",)), help, default_means)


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
    measure: str = option("correlation", values.one_of(tuple(MEASURES)), "What edges measure.")
    positions: str | None = positions_option(
        "from var, --organism or --gene-map; human genes are known"
    )
    seed: int = seed_option()

    def threshold_for(self, single_cell: bool, genes: int) -> float:
        """The threshold in effect."""
        if self.threshold is not None:
            return self.threshold
        if self.measure == "partial":
            return 1 / genes  # in a module of m genes, partial correlations are about 1/m
        return SINGLE_CELL_THRESHOLD if single_cell else BULK_THRESHOLD
