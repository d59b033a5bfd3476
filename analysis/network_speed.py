"""The network stage beside the matrix products of its two screens, both on one thread.

python -m analysis.network_speed [--genes 100000] [--samples 200]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import genefactor as gf
from analysis.verdict import at_most, verdict
from genefactor.progress import Event, Started, ignore

_TILE, _REPEATS = 1024, 100


def product_seconds(entries: float, depth: int) -> float:
    """The processor time for so many dot products of `depth` float32 numbers, by whole tiles."""
    left, right = np.random.default_rng(0).standard_normal((2, _TILE, depth), np.float32)
    out, started = np.empty((_TILE, _TILE), np.float32), time.process_time()
    for _ in range(_REPEATS):
        np.matmul(left, right.T, out=out)
    return (time.process_time() - started) * entries / (_REPEATS * _TILE**2)


def network_seconds(folder: Path, samples: int, genes: int) -> tuple[float, int]:
    """The stage's processor time on planted modules, and the number of factors."""
    data, began = gf.simulate(samples=samples, genes=genes, factors=25), {}
    factors = gf.fit(data, out=folder, factors=30, listener=ignore).diagnostics["factors"]

    def note(event: Event) -> None:
        if isinstance(event, Started):
            began[event.stage] = time.process_time()

    gf.network(folder, threads=1, listener=note)
    return began["traits"] - began["network"], factors


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--genes", type=int, default=100_000)
    parser.add_argument("--samples", type=int, default=200)
    arguments = parser.parse_args()
    samples, genes = arguments.samples, arguments.genes
    with tempfile.TemporaryDirectory() as folder:
        network_seconds(Path(folder, "warm-up"), samples, 1000)
        seconds, factors = network_seconds(Path(folder, "out"), samples, genes)
    # Each gene's similarity to every other; and for half of those, YᵀY and a term of rank 2k.
    products = product_seconds(genes**2, factors)
    products += product_seconds(genes**2 / 2, samples) + product_seconds(genes**2 / 2, 2 * factors)
    print(f"{samples} x {genes:,}: the stage {seconds:.1f} s, its products {products:.1f} s")
    return verdict(at_most("the stage over its products", seconds / products, 3))


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
