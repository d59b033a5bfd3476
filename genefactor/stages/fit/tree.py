"""Sums over a fixed binary tree of the groups, so that rounding never follows the workers."""

from collections.abc import Iterable

import numpy as np

Subtotal = tuple[int, int, np.ndarray]  # the sum over groups start <= m < stop


def merge(subtotals: Iterable[Subtotal], groups: int) -> list[Subtotal]:
    """Add consecutive subtrees wherever they are siblings. All groups together give one total.

    Terms that can be written to are used up.
    """
    stack: list[Subtotal] = []
    for start, stop, total in subtotals:
        while stack:
            left, _, other = stack[-1]
            size = 2 * (start - left)
            if left % size or stop != min(left + size, groups):
                break
            reused = total if total.flags.writeable else None
            start, total = stack.pop()[0], np.add(other, total, out=reused)
        stack.append((start, stop, total))
    return stack
