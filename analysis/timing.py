"""Measuring time and memory, for the benchmarks."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import genefactor as gf
from genefactor.progress import Advanced, Event


@dataclass(frozen=True)
class Cost:
    """What a command took."""

    seconds: float
    gigabytes: float  # the peak resident size


# A child's peak starts at its parent's size, so a small launcher stands between.
_LAUNCHER = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def cost_of(*command: object, **environment: str) -> Cost:
    """Run a command in a fresh process."""
    started = time.perf_counter()
    launch = [sys.executable, "-c", _LAUNCHER, *map(str, command)]
    peak = int(subprocess.check_output(launch, env=os.environ | environment))
    return Cost(
        time.perf_counter() - started, peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def run_cost(source: Path, out: Path, *options: object) -> tuple[Cost, dict[str, float]]:
    """The cost of `genefactor run`, and its seconds by stage."""
    cost = cost_of(sys.executable, "-m", "genefactor", "run", source, "-o", out, "-q", *options)
    return cost, json.loads((out / "run.json").read_text())["seconds"]


def iteration_seconds(data: Any, **options: Any) -> tuple[float, float]:
    """An iteration's wall time, and this process's processor time in it.

    Exchanges, draws and checkpoints count; starting up does not.
    """
    seen: list[tuple[float, float, int]] = []

    def note(event: Event) -> None:
        if isinstance(event, Advanced) and event.done:
            seen.append((time.perf_counter(), time.process_time(), event.done))

    gf.fit(data, listener=note, normalize="none", **options)
    wall, processor, iterations = (
        last - first for first, last in zip(seen[0], seen[-1], strict=True)
    )
    return wall / iterations, processor / iterations
