"""posterior.zarr: a ledger of finished windows, and what is derived from them.

Windows are written under fresh names and count only once the ledger, one small file that is
replaced atomically, lists them. Anything else in the directory is left over from a crash.
"""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from zarr.codecs import ZstdCodec

from genefactor.errors import StoreError
from genefactor.stages.fit.options import ChainLength, FitSettings
from genefactor.store.arrays import new_array, put_array, read
from genefactor.store.sealed import (
    SEAL,
    building,
    damaged,
    open_sealed,
    read_seal,
    replacing,
    seal,
)
from genefactor.store.windows import Window

ROOT_CHUNK = 256
_CHECKPOINTS_KEPT = 2  # while sampling


@dataclass(frozen=True)
class Goal:
    """A fit's options, and the length of chain that they come to."""

    settings: FitSettings
    length: ChainLength


@dataclass(frozen=True)
class Ledger:
    """What is being fitted, and how far each chain has come."""

    goal: Goal
    digest: str  # of the prepared matrix
    pruned_at: Sequence[int]  # the iterations after which spare factors are dropped
    chains: Sequence[Sequence[Window]]
    finished: Goal | None = None  # the fit that the summary describes, usable until `goal` is met

    @property
    def is_sampled(self) -> bool:
        """Whether every chain has the goal's iterations."""
        return all(c and c[-1].stop >= self.goal.length.iterations for c in self.chains)


@dataclass(frozen=True)
class Summary:
    """The posterior in brief, on the standardised scale and in the stored order of genes."""

    iterations: int
    loadings: np.ndarray  # S, (genes, k): S Sᵀ approximates the mean of L Lᵀ, in correlations
    noise: np.ndarray  # mean noise variances
    variance: np.ndarray  # mean total variances
    diagnostics: dict[str, Any]
    warnings: Sequence[str]


def commit_ledger(path: Path, ledger: Ledger) -> Ledger:
    """Store the ledger while no window runs, and delete all that its fits no longer need."""
    wanted = {i for goal in (ledger.goal, ledger.finished) if goal for i in goal.length.kept}
    chains = [
        [window if wanted & {*window.draws} else replace(window, draws=()) for window in chain]
        for chain in ledger.chains
    ]
    ledger = replace(ledger, chains=chains)
    write_ledger(path, ledger)
    listed = {window.name for chain in chains for window in chain}
    for folder in path.glob("chain-*"):
        if folder.name not in listed:  # left by a crash or a retry
            shutil.rmtree(folder, ignore_errors=True)
    return ledger


def write_ledger(path: Path, ledger: Ledger) -> None:
    """Store the ledger, and delete the checkpoints and draws that it has let go."""
    path.mkdir(exist_ok=True)
    attributes = {SEAL: seal("posterior"), "ledger": asdict(ledger)}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    with replacing(path / "zarr.json") as aside, aside.open("w") as file:
        file.write(json.dumps(group, default=lambda number: number.item()))
        file.flush()
        os.fsync(file.fileno())  # after a power cut, windows can be sampled again, but this cannot
    for chain in ledger.chains:
        _remove_superseded(path, ledger, chain)


def has_windows(path: Path) -> bool:
    """Whether any sampling has been stored at `path`, readable or not."""
    return any(path.glob("chain-*"))


def read_ledger(path: Path) -> Ledger:
    """The ledger of the fit at `path`."""
    attributes = read_seal(path, "posterior")
    try:
        found = attributes["ledger"]
        chains = [[Window(**window) for window in chain] for chain in found["chains"]]
        stored = found["digest"], found["pruned_at"], chains
        if "goal" in found:
            finished = found["finished"] and _goal(**found["finished"])
            return Ledger(_goal(**found["goal"]), *stored, finished)
        settings = FitSettings(**found["settings"])  # format version 1 knew one goal
        ledger = Ledger(Goal(settings, settings.length), *stored)
        return replace(ledger, finished=ledger.goal if ledger.is_sampled else None)
    except (KeyError, TypeError) as error:
        raise damaged(path / "zarr.json", "its list of windows cannot be read") from error


def finished_goal(path: Path) -> Goal:
    """The options and the length of the finished fit at `path`."""
    if (finished := read_ledger(path).finished) is None:
        raise _unfinished(path)
    return finished


def _goal(settings: dict[str, Any], length: dict[str, int]) -> Goal:
    return Goal(FitSettings(**settings), ChainLength(**length))


def _unfinished(path: Path) -> StoreError:
    return StoreError(f"The fit in {path} is not finished. Repeat the command that began it.")


def _remove_superseded(path: Path, ledger: Ledger, chain: Sequence[Window]) -> None:
    """Keep the finished fit's last checkpoint, and the latest ones on the way to another goal."""
    end = ledger.finished.length.iterations if ledger.finished else None
    latest = 0 if ledger.finished == ledger.goal else _CHECKPOINTS_KEPT
    for age, window in enumerate(reversed(chain)):
        superseded = age >= latest and window.stop != end
        for pattern, is_unused in (("state-*", superseded), ("draws-*", not window.draws)):
            for folder in (path / window.name).glob(pattern) if is_unused else ():
                shutil.rmtree(folder, ignore_errors=True)


def write_summary(path: Path, summary: Summary) -> None:
    """Store the summary of a finished fit."""
    with building(path / "summary", "summary") as group:
        fields = asdict(summary)
        for name in ("loadings", "noise", "variance"):
            put_array(group, name, fields.pop(name))
        group.attrs["summary"] = fields


def read_summary(path: Path) -> Summary:
    """The summary, if the fit is finished."""
    length = finished_goal(path).length
    if (path / "summary").exists():
        group: Any = open_sealed(path / "summary", "summary")
        arrays: Any = {name: read(group[name]) for name in ("loadings", "noise", "variance")}
        summary = Summary(**arrays, **group.attrs["summary"])
        if summary.iterations == length.iterations:
            return summary
    raise _unfinished(path)


@contextmanager
def writing_root(path: Path, genes: int) -> Iterator[Any]:
    """The array for R, the triangular square root of YᵀY, to be filled by whole column chunks."""
    with building(path / "root", "root") as group:
        shape, chunks = (genes, genes), (genes, ROOT_CHUNK)
        # The quickest level leaves out the zeros below the diagonal, and copies the rest.
        yield new_array(group, "values", shape, np.float32, chunks, codec=ZstdCodec(level=-5))


def has_root(path: Path) -> bool:
    """Whether the fit used a square root of YᵀY."""
    return (path / "root").is_dir()


def open_root(path: Path) -> Any:
    """The array that `writing_root` filled."""
    return open_sealed(path / "root", "root")["values"]
