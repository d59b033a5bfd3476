"""What one window of iterations leaves on disk: checkpoints, draws and traces.

Each worker writes its own directories for its consecutive groups, so no chunk has two writers.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from genefactor.machine import slices
from genefactor.model.simd import f32, summing_kernel
from genefactor.store.arrays import get_bundle, new_array, put_array, put_bundle, read
from genefactor.store.sealed import SEAL, building, open_sealed

State = dict[str, np.ndarray]

# A draw's loadings, divided by their gene's standard deviation, lie in [-1, 1]. They are kept as
# 16-bit multiples of 1/UNIT, each as its difference from the draw before, which compresses better.
UNIT = 32767
_GENES_PER_CHUNK = 256
_COARSEST_BITS = 10  # that rounding may clear
_DRAW_CODEC = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle", typesize=2)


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
        self._part, self._group, self._dof, self._count = part, group, dof, 0
        chunks = (depth, math.ceil(genes / math.ceil(genes / _GENES_PER_CHUNK)), factors)
        self._array = new_array(
            part, f"{group}_steps", (count, genes, factors), np.int16, chunks, codec=_DRAW_CODEC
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
            put_array(self._part, f"{self._group}_variances", self._variances)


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
            value = np.rint(f32(loadings[gene, h]) * to_steps) * own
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
