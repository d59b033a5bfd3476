"""What the heat maps share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from genefactor.output.figures.labels import fit_cells, name_columns, name_rows
from genefactor.output.figures.style import DIVERGING, axes_for, longest


def heat_map(ax: Axes, values: np.ndarray, limit: float) -> AxesImage:
    """Blue at -limit, white at 0 and red at +limit."""
    ax.spines[:].set_visible(False)
    return ax.imshow(
        values, DIVERGING, aspect="auto", interpolation="nearest", vmin=-limit, vmax=limit
    )


def grid_for(ax: Axes | None, rows: Sequence[str], columns: Sequence[str], cell: float) -> Axes:
    """Axes with named rows and columns. A new figure's columns are `cell` ems wide."""
    width = longest(rows) + max(cell * len(columns), 10) + 9
    ax = axes_for(ax, max(width, 28), max(1.15 * len(rows), 8) + 0.85 * longest(columns) + 8)
    name_rows(ax, rows)
    name_columns(ax, columns)
    return ax


def write_cells(ax: Axes, texts: np.ndarray, is_dark: np.ndarray) -> None:
    """A text in each cell that has one."""
    look: dict[str, Any] = {"ha": "center", "va": "center_baseline", "size": "small"}
    written = [
        ax.text(column, row, text, c="w" if is_dark[row, column] else "k", in_layout=False, **look)
        for (row, column), text in np.ndenumerate(texts)
        if text
    ]
    fit_cells(ax, written, 0.62 * max(map(len, texts.flat)), 1.05)
