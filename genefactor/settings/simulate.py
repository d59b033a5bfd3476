"""The options of a simulation."""

from dataclasses import dataclass

from genefactor.settings import values
from genefactor.settings.declaration import Settings, option, refusal, seed_option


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
