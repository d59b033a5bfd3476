"""The options of the fit stage."""

import math
from dataclasses import dataclass

from genefactor.errors import InputError
from genefactor.settings import values
from genefactor.settings.declaration import Settings, option, seed_option

MODELS = ("joint", "split")
PRIORS = ("mgp", "horseshoe", "spike-slab")
MOST_AUTO_FACTORS = 100
KEPT_DRAWS = 100


@dataclass(frozen=True)
class FitSettings(Settings):
    """The model and the length of its chains."""

    title = "Fit"

    model: str = option("joint", values.one_of(MODELS), "joint is exact; split is the paper's.")
    prior: str = option("horseshoe", values.one_of(PRIORS), "The prior on the loadings.")
    factors: int | str = option("auto", values.auto_or_whole(1, "K"), "Factors in all.")
    iterations: int = option(1000, values.whole(4), "Per chain; more lengthens a fit.")
    burn_in: int | None = option(None, values.whole(0), "Iterations to discard.", "half")
    thin: int | None = option(
        None, values.whole(1), "Keep one draw in so many.", f"to keep {KEPT_DRAWS} or more"
    )
    chains: int = option(1, values.whole(1), "Chains, from dispersed starts.")
    rho: float | None = option(
        None, values.number(0, 0.99, "R"), "Fix the split model's coupling.", "learned"
    )
    seed: int = seed_option()

    def check(self) -> None:
        if self.rho is not None and self.model != "split":
            raise InputError("--rho belongs to the split model. Add --model split or drop it.")
        if len(self.kept_iterations) < 2:
            raise InputError(
                f"--iterations {self.iterations} leaves fewer than 2 draws after a burn-in of "
                f"{self.warm_up} and thinning by {self.thin or 1}. "
                "Raise --iterations, or lower --burn-in or --thin."
            )

    @property
    def warm_up(self) -> int:
        """The burn-in in effect."""
        return self.iterations // 2 if self.burn_in is None else self.burn_in

    @property
    def kept_iterations(self) -> range:
        """The iterations, counted from 1, whose draws each chain keeps.

        They are multiples of the thinning, by default a power of two, so a longer fit only ever
        wants early draws that the shorter one has stored.
        """
        wanted = max(KEPT_DRAWS // self.chains, KEPT_DRAWS // 2)
        spare = max((self.iterations - self.warm_up) // wanted, 1)
        thin = self.thin or 2 ** (int(spare).bit_length() - 1)
        return range((self.warm_up // thin + 1) * thin, self.iterations + 1, thin)


def starting_factors(settings: FitSettings, dof: int, genes: int, groups: int) -> int:
    """How many factors each group starts with. `auto` is generous: spare ones cost only time."""
    sharing = groups if settings.model == "split" else 1
    if settings.factors == "auto":
        wanted = min(dof // 2, genes // sharing // 2, MOST_AUTO_FACTORS)
    else:
        wanted = math.ceil(int(settings.factors) / sharing)
    return max(min(wanted, dof - 2, genes // sharing), 1)
