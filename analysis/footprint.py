"""What one call costs beyond the imports. `timing.cost_of` measures whole commands. Needs Linux."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Footprint:
    """What a call took. Sizes are bytes of resident memory."""

    seconds: float
    processor_seconds: float
    peak: int
    growth: int  # of the peak, during the call


def footprint(function: Callable[..., object], *arguments: Any) -> Footprint:
    """Call a top-level function in a fresh process."""
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(_measure, function, *arguments).result()


def _measure(function: Callable[..., object], *arguments: Any) -> Footprint:
    before, wall, processor = _peak(), time.perf_counter(), time.process_time()
    function(*arguments)
    seconds = time.perf_counter() - wall, time.process_time() - processor
    return Footprint(*seconds, _peak(), _peak() - before)


def _peak() -> int:
    """This process's high-water mark. Unlike getrusage's, it starts afresh in a new program."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024
