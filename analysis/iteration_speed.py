"""What an iteration costs beside its two unavoidable matrix products.

    python -m analysis.iteration_speed

The matrix has the shape of the paper's real data: 480 x 10,195, with 100 factors.
"""

import sys
import timeit
from collections.abc import Callable
from dataclasses import asdict

import numpy as np

import genefactor as gf
from analysis.timing import iteration_seconds
from analysis.verdict import at_least, at_most, verdict
from genefactor.machine import one_blas_thread
from genefactor.stages.fit.options import AUTO_LENGTHS

SAMPLES, GENES, FACTORS = 480, 10_195, 100
ROUNDS = 3  # of everything in turn. Each figure is its best: a shared host's speed drifts
FIT = {"factors": FACTORS, **asdict(AUTO_LENGTHS[0])}  # keeps draws as a default fit does


def seconds(function: Callable[[], object]) -> float:
    """The mean over as many calls as a fit has iterations: a short burst would find a lull."""
    return timeit.timeit(function, number=FIT["iterations"]) / FIT["iterations"]


def main() -> int:
    data = gf.simulate(samples=SAMPLES, genes=GENES, factors=FACTORS, design="dense")
    y, rng = data.X, np.random.default_rng(0)
    w, x = (rng.standard_normal((rows, FACTORS), np.float32) for rows in (GENES, SAMPLES))
    ways = {"1 thread": {"threads": 1}, "2 threads": {"threads": 2}}
    ways["2 processes"] = {"threads": 2, "workers": 2}
    rounds = []
    for _ in range(ROUNDS):
        with one_blas_thread():
            products = seconds(lambda: (y @ w, x.T @ y))
        rounds.append(
            [products, *(iteration_seconds(data, **FIT, **way)[0] for way in ways.values())]
        )
    taken = dict(zip(["products", *ways], np.min(rounds, axis=0), strict=True))
    for name, value in taken.items():
        print(f"{name}: {1000 * value:.1f} ms")
    return verdict(
        at_most("an iteration over the products", taken["1 thread"] / taken["products"], 1.8)
        | at_least("the speed-up on 2 threads", taken["1 thread"] / taken["2 threads"], 1.6)
        | at_least("the speed-up on 2 processes", taken["1 thread"] / taken["2 processes"], 1.6)
    )


if __name__ == "__main__":
    sys.exit(main())
