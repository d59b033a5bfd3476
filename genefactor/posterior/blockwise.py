"""Visiting pairs of genes when the genes' data do not all fit in memory."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from genefactor.machine import in_order
from genefactor.model.simd import f32, summing_kernel

Loaded = TypeVar("Loaded")
_MOST_HELD_BYTES = 2**28


def visit_pairs(
    a: np.ndarray,
    b: np.ndarray,
    bounds: np.ndarray,
    load: Callable[[int], Loaded],
    visit: Callable[[Loaded, Loaded, np.ndarray, np.ndarray, np.ndarray], None],
    held: int,
    threads: int,
) -> None:
    """Call `visit(block_a, block_b, rows_a, rows_b, which)` for the pairs of each two blocks.

    `bounds` are the blocks', and `which` indexes `a` and `b`. `held` blocks stay loaded while
    the others stream past them.
    """
    low, high = np.minimum(a, b), np.maximum(a, b)
    numbers = np.arange(len(bounds) - 1, dtype=np.min_scalar_type(len(bounds)))  # sort by radix
    owner = np.repeat(numbers, np.diff(bounds))
    first, second = owner[low], owner[high]
    needed = np.flatnonzero(np.bincount(first))

    def stream(resident: dict[int, Loaded], pairs: np.ndarray) -> None:
        number = int(second[pairs[0]])
        other = resident[number] if number in resident else load(number)
        for which in _runs(pairs, first[pairs]):
            own = int(first[which[0]])
            visit(
                resident[own], other, low[which] - bounds[own], high[which] - bounds[number], which
            )

    for start in range(0, len(needed), held):
        batch = needed[start : start + held].tolist()
        resident = dict(zip(batch, in_order(load, batch, threads), strict=True))
        pairs = np.flatnonzero((first >= batch[0]) & (first <= batch[-1]))
        pairs = pairs[np.lexsort((first[pairs], second[pairs]))]
        for _ in in_order(partial(stream, resident), _runs(pairs, second[pairs]), threads):
            pass
        resident.clear()


def blocks_to_hold(memory: int, block_bytes: int) -> int:
    """How many blocks `visit_pairs` may keep loaded."""
    return max(int(min(0.3 * memory, _MOST_HELD_BYTES) // block_bytes), 1)


@summing_kernel
def row_dots(one: np.ndarray, two: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`one[left[i]] @ two[right[i]]` for every i, without gathering the rows."""
    dots = np.empty(len(left), f32)
    for pair in range(len(left)):
        x, y, total = one[left[pair]], two[right[pair]], f32(0)
        for i in range(len(x)):
            total += x[i] * y[i]
        dots[pair] = total
    return dots


def _runs(items: np.ndarray, keys: np.ndarray) -> list[np.ndarray]:
    return np.split(items, np.flatnonzero(np.diff(keys)) + 1)
