"""The options of the fit stage."""

from dataclasses import dataclass

from genefactor.errors import InputError
from genefactor.settings import Settings, option, seed_option, values

MODELS = ("joint", "split")
PRIORS = ("mgp", "horseshoe", "spike-slab")
KEPT_DRAWS = 100
_SHORTEST_PRUNING_ROUND, _LONGEST_PRUNING_ROUND = 20, 100


@dataclass(frozen=True)
class ChainLength:
    """How long each chain runs, and which of its draws are kept."""

    iterations: int
    burn_in: int
    thin: int

    @property
    def kept(self) -> range:
        """The iterations, counted from 1, whose draws are kept: multiples of the thinning."""
        return self.kept_in(0, self.iterations)

    def kept_in(self, done: int, stop: int) -> range:
        """Those that come after iteration `done`, up to `stop`."""
        first = (max(done, self.burn_in) // self.thin + 1) * self.thin
        return range(first, min(stop, self.iterations) + 1, self.thin)


# `--iterations auto` stops at the first of these at which the correlations have settled. Each
# keeps 50 draws, enough for a mean and a standard deviation, and needs none that was discarded.
AUTO_LENGTHS = (
    ChainLength(150, 50, 2),
    ChainLength(300, 100, 4),
    ChainLength(600, 200, 8),
    ChainLength(1000, 200, 16),
)


@dataclass(frozen=True)
class FitSettings(Settings):
    """The model and the length of its chains."""

    title = "Fit"

    model: str = option("joint", values.one_of(MODELS), "joint is exact; split is the paper's.")
    prior: str = option("horseshoe", values.one_of(PRIORS), "The prior on the loadings.")
    factors: int | str = option("auto", values.auto_or_whole(1, "K"), "Factors in all.")
    iterations: int | str = option(
        "auto",
        values.auto_or_whole(4),
        "Per chain; auto stops once the correlations have settled, after 150 to 1,000. "
        "More lengthens a fit.",
    )
    burn_in: int | None = option(
        None, values.whole(0), "Iterations to discard; alone, it implies 1,000 in all.", "half"
    )
    thin: int | None = option(
        None,
        values.whole(1),
        "Keep one draw in so many; alone, it implies 1,000 iterations.",
        f"to keep {KEPT_DRAWS} or more",
    )
    chains: int = option(1, values.whole(1), "Chains, from dispersed starts.")
    rho: float | None = option(
        None, values.number(0, 0.99, "R"), "Fix the split model's coupling.", "learned"
    )
    seed: int = seed_option()

    def check(self) -> None:
        if self.rho is not None and self.model != "split":
            raise InputError("--rho belongs to the split model. Add --model split or drop it.")
        if self.iterations == "auto" and (self.burn_in is not None or self.thin is not None):
            object.__setattr__(self, "iterations", AUTO_LENGTHS[-1].iterations)
        if len(self.length.kept) < 2:
            raise InputError(
                f"--iterations {self.iterations} leaves fewer than 2 draws after a burn-in of "
                f"{self.length.burn_in} and thinning by {self.thin or 1}. "
                "Raise --iterations, or lower --burn-in or --thin."
            )

    @property
    def pruning_points(self) -> tuple[int, ...]:
        """The iterations, both within the burn-in, after which spare factors are dropped."""
        half = min(self.length.burn_in // 2, _LONGEST_PRUNING_ROUND)
        return (
            (half, 2 * half) if self.factors == "auto" and half >= _SHORTEST_PRUNING_ROUND else ()
        )

    def factor_sets(self, groups: int) -> int:
        """How many separate sets of factors the model has: one for all groups, or one for each."""
        return 1 if self.model == "joint" else groups

    @property
    def length(self) -> ChainLength:
        """The length in effect; under `auto`, the first that is tried.

        The default thinning is a power of two, so a longer fit only ever wants early draws that the
        shorter one has stored.
        """
        if isinstance(self.iterations, str):
            return AUTO_LENGTHS[0]
        burn_in = self.iterations // 2 if self.burn_in is None else self.burn_in
        wanted = max(KEPT_DRAWS // self.chains, KEPT_DRAWS // 2)
        spare = max((self.iterations - burn_in) // wanted, 1)
        return ChainLength(self.iterations, burn_in, self.thin or 2 ** (spare.bit_length() - 1))


def most_factors_of_cells(dof: int) -> int:
    """Beyond these, a spare factor would take the rare genes that one cell happens to show."""
    return max(dof // 10, 10)
