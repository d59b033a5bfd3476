"""posterior.zarr: windows of iterations, a ledger of the finished ones, and what is derived.

A window holds checkpoints, draws and traces. Each worker writes its own directories, so no chunk
has two writers. Windows get fresh names and count only once the ledger, one small file that is
replaced atomically, lists them. Anything else in the directory is left over from a crash.
"""

import json
import math
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, ZstdCodec

from genefactor.errors import StoreError
from genefactor.machine import slices
from genefactor.model.simd import f32, summing_kernel
from genefactor.stages.fit.options import ChainLength, FitSettings
from genefactor.store.arrays import get_bundle, new_array, put_array, put_bundle, read
from genefactor.store.sealed import (
    SEAL,
    building,
    damaged,
    open_sealed,
    read_seal,
    replacing,
    seal,
)

State = dict[str, np.ndarray]

# A draw's loadings, divided by their gene's standard deviation, lie in [-1, 1]. They are kept as
# 16-bit multiples of 1/UNIT, each as its difference from the draw before, which compresses better.
# The differences and their sums wrap around.
UNIT = 32767
_GENES_PER_CHUNK = 256
_COARSEST_BITS = 10  # that rounding may clear
_DRAW_CODEC = BloscCodec(cname="zstd", clevel=1, shuffle="bitshuffle")

ROOT_CHUNK = 256
_CHECKPOINTS_KEPT = 2  # while sampling


@dataclass(frozen=True)
class Window:
    """A finished window of one chain. The window that stops at 0 holds the starting state."""

    name: str  # its directory within posterior.zarr
    stop: int  # its last iteration
    parts: Sequence[int]  # the first group of each worker's part, then the number of groups
    draws: Sequence[int] = ()  # the iterations whose draws it holds
    kept: Sequence[int] | None = None  # the factors that go on, if some are dropped here

    def part_of(self, group: int) -> int:
        """The first group of the part that holds `group`."""
        return max(first for first in self.parts if first <= group)


def write_states(folder: Path, first: int, states: Iterable[State]) -> None:
    """Checkpoint consecutive groups."""
    with building(folder / f"state-{first}", "checkpoint") as part:
        for group, state in enumerate(states, first):
            put_bundle(part, f"{group}", state)


def has_states(root: Path, window: Window) -> bool:
    """Whether the window's checkpoint is still kept, sound or not."""
    return any((root / window.name).glob("state-*"))


def read_states(root: Path, window: Window, groups: Iterable[int]) -> Iterator[State]:
    """The checkpoints of these groups, whichever workers wrote them."""
    parts: dict[int, zarr.Group] = {}
    for group in groups:
        first = window.part_of(group)
        if first not in parts:
            parts[first] = open_sealed(root / window.name / f"state-{first}", "checkpoint")
        yield get_bundle(parts[first][f"{group}"])


def write_coordinator(folder: Path, state: State, trace: np.ndarray) -> None:
    """Checkpoint the coordinator, with each iteration's log-likelihood, ρ and factor count."""
    with building(folder / "coordinator", "coordinator") as group:
        put_bundle(group, "state", state)
        put_array(group, "trace", trace)


def read_coordinator(root: Path, window: Window) -> tuple[State, np.ndarray]:
    """The coordinator's state at the end of the window, and the window's trace."""
    group = open_sealed(root / window.name / "coordinator", "coordinator")
    return get_bundle(group["state"]), read(group["trace"])


class DrawWriter:
    """Collects one group's draws, and writes them whenever `depth` have come."""

    def __init__(
        self, part: zarr.Group, group: int, shape: tuple[int, int, int], depth: int, dof: int
    ) -> None:
        genes, factors, count = shape
        depth = math.ceil(count / math.ceil(count / depth))
        self._dof, self._count = dof, 0
        chunks = (depth, math.ceil(genes / math.ceil(genes / _GENES_PER_CHUNK)), factors)
        self._array = new_array(
            part, f"{group}_steps", (count, genes, factors), np.int16, chunks, codec=_DRAW_CODEC
        )
        self._spreads = new_array(
            part,
            f"{group}_variances",
            (2, genes, count),
            f32,
            (2, chunks[1], count),
            codec=_DRAW_CODEC,
        )
        self._waiting = np.empty((depth, genes, factors), np.int16)
        self._last = np.zeros((genes, factors), np.int16)
        self._variances = np.empty((2, genes, count), np.float32)

    def add(self, loadings: np.ndarray, noise: np.ndarray) -> None:
        """Keep the draw whose covariance is `loadings @ loadings.T + diag(noise)`.

        With u the noise's share, a gene's loadings are known to √(u/dof), and its close
        correlations to 2u/√dof. They are rounded to a power of two of about the lesser.
        """
        variance = np.einsum("ij,ij->i", loadings, loadings) + noise
        slot = self._count % len(self._waiting)
        known_to = np.minimum(1.4 * np.sqrt(noise / variance), 3 * noise / variance)
        known_to *= UNIT / math.sqrt(self._dof)
        step = np.ldexp(f32(1), np.clip(np.frexp(known_to)[1] - 1, 0, _COARSEST_BITS))
        squares = _round(loadings, UNIT / np.sqrt(variance), step, self._last, self._waiting[slot])
        # The noise takes up the rounding, so that the parts still add up to the variance.
        unexplained = 1 - squares / UNIT**2
        noise = np.where(step > 1, np.maximum(unexplained * variance, noise / 2), noise)
        self._variances[:, :, self._count] = variance, noise
        self._count += 1
        last = self._count == self._array.shape[0]
        if last or slot + 1 == len(self._waiting):
            self._array[self._count - slot - 1 : self._count] = self._waiting[: slot + 1]
        if last:
            self._spreads[...] = self._variances


@summing_kernel
def _round(
    loadings: np.ndarray, scale: np.ndarray, step: np.ndarray, last: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Make `last` each row times its `scale`, in multiples of its `step`, and `out` the change.
    Returns the rows' sums of squares."""
    squares = np.empty(len(out), f32)
    for gene in range(len(out)):
        to_steps, own, total = f32(scale[gene] / step[gene]), f32(step[gene]), f32(0)
        for h in range(out.shape[1]):
            value = min(np.rint(f32(loadings[gene, h]) * to_steps) * own, f32(UNIT))
            out[gene, h], last[gene, h] = np.int32(value) - last[gene, h], np.int32(value)
            total += value * value
        squares[gene] = total
    return squares


@contextmanager
def writing_draws(
    folder: Path, first: int, shapes: Sequence[tuple[int, int, int]], depth: int, dof: int
) -> Iterator[list[DrawWriter]]:
    """A writer for each of consecutive groups, whose draws are (genes, factors, count)."""
    with building(folder / f"draws-{first}", "draws") as part:
        yield [
            DrawWriter(part, group, shape, depth, dof) for group, shape in enumerate(shapes, first)
        ]


@dataclass(frozen=True)
class StoredDraws:
    """One group's draws from one window."""

    loadings: Any  # int16 differences, (draws, genes, factors)
    variances: Any  # total and noise, (2, genes, draws)
    is_whole: bool  # format version 1 had the loadings themselves, as (genes, factors, draws)

    def read(self, genes: slice) -> tuple[np.ndarray, np.ndarray]:
        """The loadings (genes, factors, draws) and the variances of some of the group's genes."""
        variances = read(self.variances, (slice(None), genes))
        if self.is_whole:
            return read(self.loadings, genes), variances
        values = read(self.loadings, (slice(None), genes))
        for earlier, later in pairwise(values):  # far quicker than cumsum
            later += earlier
        return values.transpose(1, 2, 0), variances

    def chunks(self) -> list[slice]:
        """The genes of each chunk."""
        return slices(0, self.variances.shape[1], self.loadings.chunks[0 if self.is_whole else 1])


def open_draws(root: Path, window: Window) -> list[StoredDraws]:
    """The draws of every group."""
    stored = []
    for first, stop in pairwise(window.parts):
        part: Any = open_sealed(root / window.name / f"draws-{first}", "draws")
        is_whole = part.attrs[SEAL]["format_version"] == 1
        stored += [
            StoredDraws(
                part[f"{m}" if is_whole else f"{m}_steps"], part[f"{m}_variances"], is_whole
            )
            for m in range(first, stop)
        ]
    return stored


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
