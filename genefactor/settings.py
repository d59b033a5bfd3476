"""Every option, its default and its valid range. Imports nothing heavy: `--help` loads it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from genefactor.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SEED = 0
ORIENTATIONS = ("rows", "columns")
NORMALIZATIONS = ("auto", "none", "log", "cpm", "tmm", "rank")
MODELS = ("joint", "split")
PRIORS = ("mgp", "horseshoe", "spike-slab")
MEASURES = ("correlation", "partial")
DESIGNS = ("modules", "paper", "dense")
NAMESPACES = ("biological_process", "molecular_function", "cellular_component")

BULK_THRESHOLD = 0.2
SINGLE_CELL_THRESHOLD = 0.1
GENES_PER_GROUP = 1000
MOST_AUTO_FACTORS = 100
KEPT_DRAWS = 100
SINGLE_CELL_TOP_GENES = 2000
SIGNIFICANT = 0.05  # the FDR up to which a term or a trait is reported as a finding
READER_MEMORY = 2**30  # bytes, for reading outside a run


@dataclass(frozen=True)
class PrepareSettings:
    """How the input becomes the matrix that is fitted."""

    layer: str | None = None
    samples: str | pd.DataFrame | None = None  # a sample sheet's path, or the sheet
    genes_in: str | None = None
    normalize: str = "auto"
    top_genes: int | None = None
    genes: str | tuple[str, ...] | None = None  # a gene list's path, or the ids
    covariate: tuple[str, ...] = ()
    remove_pcs: int = 0
    keep: tuple[str, ...] = ()  # each NAME=VALUE
    exclude: tuple[str, ...] = ()
    aggregate: tuple[str, ...] = ()
    groups: int | None = None
    seed: int = SEED

    def __post_init__(self) -> None:
        _one_of("genes_in", self.genes_in, (None, *ORIENTATIONS))
        _one_of("normalize", self.normalize, NORMALIZATIONS)
        _whole("top_genes", self.top_genes, 2, optional=True)
        _whole("remove_pcs", self.remove_pcs, 0)
        _whole("groups", self.groups, 1, optional=True)
        _whole("seed", self.seed, 0)
        for condition in self.keep:
            if "=" not in condition[1:]:
                raise _refusal("keep", condition, "NAME=VALUE, such as tissue=liver")


@dataclass(frozen=True)
class FitSettings:
    """The model and the length of its chains."""

    model: str = "joint"
    prior: str = "horseshoe"
    factors: int | str = "auto"
    iterations: int = 1000
    burn_in: int | None = None  # half the iterations
    thin: int | None = None  # keeps at least KEPT_DRAWS draws
    chains: int = 1
    rho: float | None = None
    seed: int = SEED

    def __post_init__(self) -> None:
        _one_of("model", self.model, MODELS)
        _one_of("prior", self.prior, PRIORS)
        if self.factors != "auto" and not (_is_whole(self.factors) and int(self.factors) >= 1):
            raise _refusal("factors", self.factors, "auto, or a whole number of at least 1")
        _whole("iterations", self.iterations, 4)
        _whole("burn_in", self.burn_in, 0, optional=True)
        _whole("thin", self.thin, 1, optional=True)
        _whole("chains", self.chains, 1)
        _whole("seed", self.seed, 0)
        if self.rho is not None:
            _within("rho", self.rho, 0, 0.99)
            if self.model != "split":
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


@dataclass(frozen=True)
class NetworkSettings:
    """How draws become edges and modules, and which traits are tested."""

    threshold: float | None = None  # one of the *_THRESHOLD constants, to suit data and measure
    fdr: float = 0.05
    neighbors: int = 30
    resolution: float = 2.5
    min_size: int = 20
    unsigned: bool = False
    measure: str = "correlation"
    trait: tuple[str, ...] = ()
    seed: int = SEED

    def __post_init__(self) -> None:
        if self.threshold is not None:
            _within("threshold", self.threshold, 0, 0.999)
        _within("fdr", self.fdr, 0, 1)
        _whole("neighbors", self.neighbors, 0)
        _within("resolution", self.resolution, 0.001, 1000)
        _whole("min_size", self.min_size, 2)
        _one_of("unsigned", self.unsigned, (False, True))
        _one_of("measure", self.measure, MEASURES)
        _whole("seed", self.seed, 0)

    def threshold_for(self, single_cell: bool, genes: int) -> float:
        """The threshold in effect."""
        if self.threshold is not None:
            return self.threshold
        if self.measure == "partial":
            return 1 / genes  # in a module of m genes, partial correlations are about 1/m
        return SINGLE_CELL_THRESHOLD if single_cell else BULK_THRESHOLD


@dataclass(frozen=True)
class EnrichSettings:
    """Where gene sets come from, and which are tested."""

    gene_sets: tuple[str, ...] = ()
    obo: str | None = None
    annotations: str | None = None
    organism: str | None = None
    gene_map: str | None = None
    namespace: tuple[str, ...] = NAMESPACES
    term_size: tuple[int, int] = (5, 500)

    def __post_init__(self) -> None:
        for namespace in self.namespace:
            _one_of("namespace", namespace, NAMESPACES)
        sizes = self.term_size
        if not (len(sizes) == 2 and all(map(_is_whole, sizes)) and 1 <= sizes[0] <= sizes[1]):
            raise _refusal("term_size", sizes, "MIN MAX with 1 <= MIN <= MAX")
        if (self.obo is None) != (self.annotations is None):
            raise InputError("--obo and --annotations work only together. Give both files.")
        if self.organism is not None and self.obo is not None:
            raise InputError("--organism downloads what --obo and --annotations give. Drop one.")

    @property
    def has_source(self) -> bool:
        """Whether there is anything to test the modules against."""
        return bool(self.gene_sets or self.obo or self.organism)


@dataclass(frozen=True)
class CompareSettings:
    """What counts as a finding when two runs are compared."""

    fdr: float = 0.05
    min_change: float = 0.1  # in correlation; with very many samples, any change is significant
    permutations: int = 100
    seed: int = SEED

    def __post_init__(self) -> None:
        _within("fdr", self.fdr, 0, 1)
        _within("min_change", self.min_change, 0, 2)
        _whole("permutations", self.permutations, 20)
        _whole("seed", self.seed, 0)


@dataclass(frozen=True)
class SimulateSettings:
    """The shape and kind of simulated data."""

    samples: int = 200
    genes: int = 1000
    factors: int = 8
    design: str = "modules"
    seed: int = SEED

    def __post_init__(self) -> None:
        _whole("samples", self.samples, 1)
        _whole("factors", self.factors, 1)
        _whole("genes", self.genes, self.factors)
        _one_of("design", self.design, DESIGNS)
        _whole("seed", self.seed, 0)


@dataclass(frozen=True)
class Resources:
    """Where a run computes and how much it may hold. None of it changes a result."""

    workers: int | None = None  # local processes; None stays in this process
    threads: int | None = None  # in all; None takes every core allowed
    scheduler: str | None = None
    client: Any = None
    memory: int | str | None = None  # for each process; None is half the limit in force

    def __post_init__(self) -> None:
        _whole("workers", self.workers, 1, optional=True)
        _whole("threads", self.threads, 1, optional=True)
        if sum(way is not None for way in (self.workers, self.scheduler, self.client)) > 1:
            raise InputError("--workers, --scheduler and client= each choose a cluster. Give one.")
        if self.workers and self.threads and self.threads < self.workers:
            raise _refusal("threads", self.threads, f"at least one per worker ({self.workers})")


def _refusal(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"--{name.replace('_', '-')} cannot be {value!r}. Give {wanted}.")


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _whole(name: str, value: Any, least: int, *, optional: bool = False) -> None:
    if not (optional and value is None) and not (_is_whole(value) and value >= least):
        raise _refusal(name, value, f"a whole number of at least {least}")


def _within(name: str, value: Any, low: float, high: float) -> None:
    if not (isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high):
        raise _refusal(name, value, f"a number from {low} to {high}")


def _one_of(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise _refusal(name, value, "one of " + ", ".join(str(c) for c in choices if c is not None))
