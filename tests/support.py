"""What the tests of the engine, the pipeline and the command line share."""

import hashlib
import time
from pathlib import Path

import numpy as np
import psutil

from genefactor.machine import Budget
from genefactor.posterior.draws import Draws
from genefactor.progress import Advanced, Decided, Started, Warned
from genefactor.stages.fit.driver import Attempt
from genefactor.store.expression import open_expression
from genefactor.store.fit import read_ledger

# Three windows: two rounds of pruning, then the draws. Two workers get unequal shares.
FIT = {"iterations": 80, "groups": 3}
RUN = {**FIT, "min_size": 5}
PATIENCE = 180  # seconds; only a failing test waits so long


class Events(list):
    """A listener that keeps what it hears, and calls `midway` once the sampler is under way."""

    def __init__(self, midway=None, after=10):
        self.midway, self.after = midway, after

    def __call__(self, event):
        self.append(event)
        if self.midway and isinstance(event, Advanced) and event.done >= self.after:
            midway, self.midway = self.midway, None
            midway()

    @property
    def redone(self):
        return [event.stage for event in self if isinstance(event, Started) and not event.reused]

    @property
    def text(self):
        return "\n".join(event.text for event in self if isinstance(event, Decided | Warned))


def interrupt():
    raise KeyboardInterrupt


def kill_in_last_window(monkeypatch, choose):
    """Kill the worker process that `choose()` gives, while the others wait for its message."""
    begin, killed = Attempt.__init__, []

    def begin_and_kill(self, run, chain, previous, slots):
        if killed or not previous or previous.stop < FIT["iterations"] // 2:
            return begin(self, run, chain, previous, slots)
        killed.append(choose())
        killed[0].suspend()
        begin(self, run, chain, previous, slots)
        killed[0].kill()

    monkeypatch.setattr(Attempt, "__init__", begin_and_kill)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return found


def draws_digest(out):
    """A hash of every kept draw and every iteration's trace, to the bit."""
    bounds = open_expression(Path(out, "expression.zarr")).bounds
    draws = Draws(Path(out, "posterior.zarr"), bounds, Budget(1, 2**28))
    digest = hashlib.sha256(np.ascontiguousarray(draws.traces))
    for block in draws.map(lambda block: block):
        for values in (block.unit, block.variance, block.noise):
            digest.update(np.ascontiguousarray(values))
    return digest.hexdigest()


def windows(out):
    return [
        window.name for chain in read_ledger(Path(out, "posterior.zarr")).chains for window in chain
    ]


def snapshot(folder):
    """Every file's content, and every directory."""
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes()
        for path in Path(folder).rglob("*")
    }


def tables(out):
    """The bytes of every table and gene list."""
    patterns = ("*.tsv", "*.tsv.gz", "gene_lists/*.*")
    return {
        path.name: path.read_bytes() for pattern in patterns for path in Path(out).glob(pattern)
    }


def listening_hosts(processes):
    return {
        connection.laddr.ip
        for process in processes
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
