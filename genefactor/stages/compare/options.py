"""The options of a comparison."""

from dataclasses import dataclass

from genefactor.settings import Settings, option, seed_option, values


@dataclass(frozen=True)
class CompareSettings(Settings):
    """What counts as a finding when two runs are compared."""

    title = "Compare"

    fdr: float = option(0.05, values.number(0, 1, "Q"), "The false discovery rate of findings.")
    # With very many samples, any change is significant.
    min_change: float = option(
        0.1, values.number(0, 2, "R"), "The least change in an edge's correlation to list."
    )
    permutations: int = option(100, values.whole(20), "Permutations for the null of preservation.")
    seed: int = seed_option()
