"""The scheduler's cost in an iteration with 2 to 8 worker processes, and a projection to 64.

    python -m analysis.scheduler_cost

The messages are those of 480 samples and 100 factors. The cost is processor time, so it can be
measured with more workers than cores.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import genefactor as gf
from analysis.timing import iteration_seconds
from analysis.verdict import at_most, verdict
from genefactor.cluster import Cluster
from genefactor.cluster.connection import WorkerSlot
from genefactor.settings.general import Resources
from genefactor.stages.fit import driver
from genefactor.stages.fit.chain import make_plan
from genefactor.stages.fit.options import FitSettings

SAMPLES, FACTORS, GROUP_GENES = 480, 100, 1000
MEASURED, PROJECTED = (2, 4, 6, 8), (1, 2, 4, 8, 16, 32, 64)
FIT = {"factors": FACTORS, "iterations": 200, "thin": 50}
MESSAGE_BYTES = 4 * (SAMPLES + FACTORS) * FACTORS
LINK_BYTES_PER_SECOND = 1.25e9  # the projection's network: 10 Gbit/s at the scheduler


def scheduler_seconds(data: object) -> list[float]:
    """For each count of workers. This process is then only the scheduler and the driver."""
    found = []
    with (
        tempfile.TemporaryDirectory() as folder,
        Cluster(Resources(workers=max(MEASURED), threads=max(MEASURED)), Path(folder)) as whole,
        whole.connected() as connection,
        mock.patch.object(driver, "_FLOPS", 1e3),  # so that a chain takes every worker
    ):
        for count in MEASURED:
            some = replace(connection, slots=lambda count=count: connection.slots()[:count])
            part = Cluster(Resources(), Path(folder), connection=some)
            found.append(iteration_seconds(data, client=part, groups=count, **FIT)[1])
    return found


def workers_taken(groups: int, offered: int) -> int:
    """How many of so many one-thread workers genefactor gives to a chain."""
    plan = make_plan(FitSettings(factors=FACTORS), SAMPLES, groups * GROUP_GENES, groups)
    slots = [WorkerSlot(str(number), 1, 2**33) for number in range(offered)]
    return len(driver.assign_workers(plan, slots)[0])


def main() -> int:
    one, four = (
        gf.simulate(samples=SAMPLES, genes=groups * GROUP_GENES, factors=FACTORS, design="dense")
        for groups in (1, 4)
    )
    measured = scheduler_seconds(one)
    each, fixed = np.polyfit(MEASURED, measured, 1)
    group = iteration_seconds(four, groups=4, threads=1, **FIT)[1] / 4
    for count, seconds in zip(MEASURED, measured, strict=True):
        print(f"Measured, {count} workers: the scheduler takes {1000 * seconds:.1f} ms")
    print(f"That is {1000 * fixed:.1f} ms and {1000 * each:.2f} ms for each worker.")
    print(f"A group of {GROUP_GENES:,} genes takes {1000 * group:.1f} ms.")

    def projected(groups: int, workers: int) -> float:
        exchange = workers * (each + 2 * MESSAGE_BYTES / LINK_BYTES_PER_SECOND) * (workers > 1)
        return -(-groups // workers) * group + fixed + exchange

    print("\nA projection, not a measurement: ms an iteration, with a core for each worker")
    worst = 1.0
    for groups in (10, 100):
        print(f"{groups * GROUP_GENES:,} genes")
        for offered in PROJECTED:
            taken = workers_taken(groups, offered)
            best = min(projected(groups, count) for count in range(1, offered + 1))
            worst = max(worst, projected(groups, taken) / best)
            print(
                f"  {offered:2} workers: {1000 * projected(groups, offered):4.0f} on all, "
                f"{1000 * projected(groups, taken):4.0f} on the {taken} that a chain takes"
            )
    return verdict(at_most("projected: the workers taken over the best number", worst, 1.25))


if __name__ == "__main__":
    sys.exit(main())
