"""Heat maps, and labels that do not overlap.

Labels adapt when they are drawn: only then is a panel's size known.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.text import Text

from genefactor.output.figures.style import DIVERGING, INK, LITERAL, axes_for, em, longest

_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_GAPS = np.array([0.15, 0.9, 1.7, 2.7, 4, 5.5])  # ems between a point and its label
_MOST_SLANTED = 15
_BACKING = {"boxstyle": "round,pad=0.08", "color": "white", "alpha": 0.75, "linewidth": 0}


class PointLabels(Artist):
    """Names beside the first of `points`, clear of each other and, if possible, of all points.

    `radii` are the points' own, in points. A name for which there is no room is left out, the
    last first. With `centred`, a name lies on its point unless another is in the way.
    """

    zorder = -1  # before the texts that it moves

    def __init__(
        self,
        ax: Axes,
        points: np.ndarray,
        names: Sequence[str],
        radii: np.ndarray | float,
        *,
        centred: bool = False,
        **look: Any,
    ) -> None:
        super().__init__()
        self._ax, self._points, self._centred = ax, points, centred
        self._radii = np.broadcast_to(radii, len(points))
        leader = {"arrowstyle": "-", "color": INK, "linewidth": em(0.04), "shrinkA": 0}
        look = {"ha": "center", "va": "center", "size": "small", "bbox": _BACKING} | look | LITERAL
        self._texts = [
            ax.annotate(
                name,
                tuple(point),
                (0, 0),
                textcoords="offset points",
                arrowprops=leader | {"shrinkB": radius},
                in_layout=False,
                **look,
            )
            for name, point, radius in zip(names, points, self._radii, strict=False)
        ]
        self.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        pixels = renderer.points_to_pixels(1)
        points, radii = self._ax.transData.transform(self._points), self._radii * pixels
        frame, taken = self._ax.bbox, np.empty((0, 4))  # rows of centre and half size
        marks = np.column_stack([points, radii, radii])
        for text, point, radius in zip(self._texts, points, radii, strict=False):
            text.set_visible(True)
            unit = text.get_fontsize() * pixels
            half = np.divide(Text.get_window_extent(text, renderer).size, 2) + 0.08 * unit
            gaps = np.repeat(_GAPS, len(_DIRECTIONS))
            towards = np.tile(_DIRECTIONS, (len(_GAPS), 1))
            offsets = towards * (radius + gaps[:, None] * unit) + np.clip(2 * towards, -1, 1) * half
            if self._centred:
                gaps, offsets = np.r_[-np.inf, gaps], np.vstack([(0, 0), offsets])
            places = point + offsets
            inside = ((places - half >= frame.min) & (places + half <= frame.max)).all(axis=1)
            free = inside & (_overlaps(places, half, taken) == 0)
            # A label right beside another point would be taken for that one's.
            others = marks[(points != point).any(axis=1)]
            covered, beside = (_overlaps(places, half + room * unit, others) for room in (0, 0.5))
            cost = gaps + 3 * np.sqrt(covered) + 0.6 * np.sqrt(beside)
            best = np.where(free, cost, np.inf).argmin()
            text.set(position=offsets[best] / pixels, visible=bool(free[best]))
            if text.arrow_patch:
                text.arrow_patch.set_visible(bool(gaps[best] > _GAPS[0]))
            if free[best]:
                taken = np.vstack([taken, np.r_[places[best], half]])


def _overlaps(places: np.ndarray, half: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """How many of the boxes a label of this half size would touch, in each place."""
    return (np.abs(places[:, None] - boxes[:, :2]) < half + boxes[:, 2:]).all(axis=2).sum(axis=1)


class _Shrinking(Artist):
    """Keeps texts within so many rows or columns of the data, by making them smaller."""

    zorder = -1

    def __init__(self, ax: Axes, texts: Sequence[Text], columns: float, rows: float) -> None:
        super().__init__()
        self._ax, self._texts, self._needed = ax, texts, np.array([columns, rows])
        self._size = float(texts[0].get_fontsize()) if texts else 0
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        cell = np.abs(np.divide(self._ax.bbox.size, self._ax.viewLim.size))
        cell /= renderer.points_to_pixels(1)
        size = self._size / max(1, *(self._needed * self._size / cell))
        for text in self._texts:
            text.set_fontsize(size)


def fit_cells(ax: Axes, texts: Sequence[Text], width: float = 0, height: float = 0) -> None:
    """Shrink texts of this width or height, in ems, if a unit of the axes is too small for them."""
    ax.add_artist(_Shrinking(ax, texts, width, height))


def name_rows(ax: Axes, names: Sequence[str], **look: Any) -> None:
    """Label the rows 0, 1, ..."""
    ax.set_yticks(range(len(names)), names, size="small", **look, **LITERAL)
    ax.tick_params(axis="y", length=0)
    fit_cells(ax, ax.get_yticklabels(), height=1.05)


def name_columns(ax: Axes, names: Sequence[str]) -> None:
    """Label the columns 0, 1, ...: slanted if they are few, level if also short, else upright."""
    lines = 1 + any("\n" in name for name in names)
    look: dict[str, Any] = {"ha": "right", "rotation_mode": "anchor"}
    if len(names) > _MOST_SLANTED:
        look, width = look | {"rotation": 90, "va": "center"}, 1.05 * lines
    elif max(map(len, names)) > 2:
        look, width = look | {"rotation": 45, "va": "top"}, 1.55 * lines
    else:
        look, width = {}, 1.6
    ax.set_xticks(range(len(names)), names, size="small", **look, **LITERAL)
    ax.tick_params(axis="x", length=0)
    fit_cells(ax, ax.get_xticklabels(), width=width)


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
