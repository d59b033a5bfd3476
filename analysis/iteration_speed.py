"""What an iteration costs beside its two unavoidable matrix products, and how it would scale.

    python -m analysis.iteration_speed

The matrix has the shape of the paper's real data: 480 x 10,195, with 100 factors.
"""

import math
import sys
import timeit
from collections.abc import Callable

import numpy as np

import genefactor as gf
from analysis.timing import iteration_seconds
from analysis.verdict import at_least, at_most, verdict
from genefactor.machine import one_blas_thread
from genefactor.model import joint
from genefactor.model.genes import Problem
from genefactor.model.priors import PRIORS
from genefactor.settings import FitSettings

SAMPLES, GENES, FACTORS, GROUPS = 480, 10_195, 100, 16
ROUNDS = 5  # of everything in turn. Each figure is its best: a shared host's speed drifts
FIT = {"factors": FACTORS, "iterations": 160, "thin": 4}  # keeps draws at the default's rate
LINK_BYTES_PER_SECOND = 1.25e9  # the projection's network: 10 Gbit/s at the scheduler


def seconds(function: Callable[[], object]) -> float:
    """The mean over as many calls as a fit has iterations: a short burst would find a lull."""
    return timeit.timeit(function, number=FIT["iterations"]) / FIT["iterations"]


def parts(values: np.ndarray) -> tuple[float, float, int]:
    """Seconds of all the groups' steps and of the coordinator's, and a message's bytes."""
    rng = np.random.default_rng(0)
    share = np.ascontiguousarray(values[:, : GENES // GROUPS] / values[:, : GENES // GROUPS].std(0))
    problem = Problem(PRIORS[FitSettings.prior], SAMPLES, SAMPLES, share.shape[1])
    state, (first,) = joint.start(rng, problem, [[share]], FACTORS, disperse=False)
    group = joint.Group(problem, [share], first)
    message = group.message()
    reply = joint.coordinate(rng, problem, state, message)[1]
    steps = GROUPS * seconds(lambda: (group.step(rng, reply), group.message()))
    return steps, seconds(lambda: joint.coordinate(rng, problem, state, message)), message.nbytes


def main() -> int:
    data = gf.simulate(samples=SAMPLES, genes=GENES, factors=FACTORS, design="dense")
    y, rng = data.X, np.random.default_rng(0)
    w, x = (rng.standard_normal((rows, FACTORS), np.float32) for rows in (GENES, SAMPLES))
    ways = {"1 thread": {"threads": 1}, "2 threads": {"threads": 2}}
    ways["2 processes"] = {"threads": 2, "workers": 2}
    rounds = []
    for _ in range(ROUNDS):
        with one_blas_thread():
            *own, size = seconds(lambda: (y @ w, x.T @ y)), *parts(y)
        walls, busy = zip(
            *(iteration_seconds(data, **FIT, **way) for way in ways.values()), strict=True
        )
        rounds.append([*own, busy[-1], *walls])
    products, steps, coordinator, scheduler, *whole = np.min(rounds, axis=0)
    taken = dict(zip(ways, whole, strict=True))
    for name, value in {
        "products": products,
        "groups": steps,
        "coordinator": coordinator,
        **taken,
    }.items():
        print(f"{name}: {1000 * value:.1f} ms")

    # Beside two worker processes, this one is only the scheduler, which serves them in turn.
    handling = (scheduler - coordinator) / 2
    each = handling + 2 * size / LINK_BYTES_PER_SECOND
    print(f"\nProjection: {size / 1000:.0f} kB messages, {1000 * each:.1f} ms for each worker")
    for genes in (GENES, 10 * GENES):
        work = steps * genes / GENES
        times = {n: work / n + coordinator + n * each for n in (8, 16, 32, 64)}
        shown = ", ".join(f"{n} workers {1000 * time:.0f} ms" for n, time in times.items())
        print(f"{genes:,} genes: {shown}; fastest at {math.sqrt(work / each):.0f} workers")
    return verdict(
        at_most("an iteration over the products", taken["1 thread"] / products, 2.0)
        | at_least("the speed-up on 2 threads", taken["1 thread"] / taken["2 threads"], 1.6)
        | at_least("the speed-up on 2 processes", taken["1 thread"] / taken["2 processes"], 1.5)
    )


if __name__ == "__main__":
    sys.exit(main())
