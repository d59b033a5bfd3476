"""The look that all figures share: sizes, colours, headings, keys, labels and heat maps.

Every length is in ems, so a figure keeps its proportions under any `font.size`. Labels adapt when
they are drawn: only then is a panel's size known.
"""

import re
from collections.abc import Iterable, Sequence
from textwrap import fill, wrap
from typing import Any, cast

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D, ScaledTranslation

from genefactor.output.exports.tables import spelled_out

STYLE: dict[Any, Any] = {
    "pdf.fonttype": 42,  # TrueType, which drawing programs edit as text
    "ps.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "genefactor",  # the same figure gives the same file
    "savefig.dpi": 300,
    "font.family": ["sans-serif", "DejaVu Sans"],  # the second has the letters that Arial lacks
    "font.sans-serif": ["Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 7,
    "text.hinting": "none",  # so that text is as wide in every format as when it was laid out
    "axes.titlesize": 8,
    "axes.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    **{f"{axis}tick.major.{name}": 2 for axis in "xy" for name in ("size", "pad")},
    **{f"{axis}tick.major.width": 0.5 for axis in "xy"},
    **{f"{axis}tick.labelsize": "small" for axis in "xy"},
}
COLUMN = 34  # ems: under STYLE 84 mm, a journal's column
BLUE, RED, ORANGE = "#2166ac", "#be3228", "#d55e00"
GREY, PALE, INK = "#93a1b0", "#dddddd", "#444444"
# Seven of Okabe and Ito's colours, then seven of Paul Tol's. Each seven suit colour blindness.
CATEGORIES = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442"),
    *("#332288", "#ddcc77", "#44aa99", "#882255", "#117733", "#aa4499", "#999933"),
)
DIVERGING = LinearSegmentedColormap.from_list("genefactor", [BLUE, "#fafafa", RED])
LITERAL: dict[str, Any] = {"parse_math": False}  # a name may hold dollar signs
_KEY: dict[str, Any] = {"frameon": False, "fontsize": "small", "borderpad": 0, "labelspacing": 0.3}
_KEY |= {"handlelength": 1.1, "handletextpad": 0.4, "columnspacing": 1}
_NOTE_LETTERS = 52
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_GAPS = np.array([0.15, 0.9, 1.7, 2.7, 4, 5.5])  # ems between a point and its label
_MOST_SLANTED = 15
_BACKING = {"boxstyle": "round,pad=0.08", "color": "white", "alpha": 0.75, "linewidth": 0}


class Page(Figure):
    """A figure for one plot, which sets its size. Unlike pyplot's, it opens no window."""


def em(count: float = 1) -> float:
    """So many ems, in points."""
    return count * rcParams["font.size"]


def axes_for(ax: Axes | None, width: float = COLUMN, height: float = 26) -> Axes:
    """The caller's axes, or else those of a new figure of this size."""
    inches = em(width) / 72, em(height) / 72
    if ax is None:
        from matplotlib import pyplot  # slow to import, and chooses a backend

        return pyplot.subplots(figsize=inches, layout="constrained")[1]
    if isinstance(ax.figure, Page):
        ax.figure.set_size_inches(inches)
    return ax


def shown(name: object, most: int = 32) -> str:
    """A user's name for something, as one short line that any file format can hold."""
    text = _UNPRINTABLE.sub(lambda found: spelled_out(found[0]), str(name))
    # Long names often differ only at their end.
    return text if len(text) <= most else f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"


def phrase(text: str, width: int, lines: int = 1) -> str:
    """A term's name in so many lines, cut after a word if it is longer."""
    return fill(shown(text, 1000), width, max_lines=lines, placeholder="…")


def decimal(value: float) -> str:
    """Two places, with a true minus sign as on the axes."""
    return f"{value:z.2f}".replace("-", "−")


def dots(count: int, **changes: Any) -> dict[str, Any]:
    """The look of a scatter of so many points: the more, the smaller and fainter."""
    crowding = min(1, 150 / max(count, 1)) ** 0.4
    return {"s": em(0.42) ** 2 * crowding, "alpha": 0.3 + 0.4 * crowding, "lw": 0, **changes}


def heading(ax: Axes, title: str, *notes: str) -> None:
    """A title, and under it in small type what a reader needs to know."""
    lines = [line for note in notes for line in wrap(note, _NOTE_LETTERS)]
    ax.set_title(title, pad=em(0.8 + len(lines)), **LITERAL)
    if lines:
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset fontsize"}
        look: dict[str, Any] = {"ha": "center", "va": "bottom", "size": "small", "color": INK}
        ax.annotate("\n".join(lines), (0.5, 1), (0, 0.4), **place, **look, **LITERAL)


def colour_bar(ax: Axes, colours: ScalarMappable, label: str, *, below: bool = False) -> None:
    """A small colour scale outside the lower right corner, or else under the middle."""
    in_ems = Affine2D().scale(em() / 72) + ax.figure.dpi_scale_trans
    anchor = ScaledTranslation(0.5 if below else 1, 0, cast(Affine2D, ax.transAxes))
    bounds = (-4, -2.8, 8, 0.6) if below else (0.8, 0.4, 0.6, 7)
    bar = ax.figure.colorbar(
        colours,
        cax=ax.inset_axes(bounds, transform=in_ems + anchor),
        orientation="horizontal" if below else "vertical",
        ticks=MaxNLocator(4, steps=[1, 2, 5, 10]),
    )
    bar.set_label(label, size="small", labelpad=em(0.3), **LITERAL)
    bar.ax.tick_params(labelsize="small", length=em(0.2))
    bar.outline.set_visible(False)


def swatch(colour: Any, marker: str = "o", size: float = 0.6) -> Line2D:
    """A mark for `key`."""
    return Line2D([], [], ls="", marker=marker, color=colour, markersize=em(size), mew=0)


def key(ax: Axes, entries: Iterable[tuple[Artist | None, str]], below: float | None = None) -> None:
    """A key beside the axes, or in a row so many ems below. An entry with no mark is a heading."""
    marks, labels = zip(*entries, strict=True)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    if below is not None:
        lowered = ScaledTranslation(0, -em(below) / 72, ax.figure.dpi_scale_trans)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": min(len(marks), 4)}
        place["bbox_transform"] = ax.transAxes + lowered
    legend = ax.legend(
        [mark or swatch("none") for mark in marks],
        [" "] * len(marks),  # matplotlib would drop a name that starts with an underscore
        **place,
        **_KEY,
    )
    for text, mark, label in zip(legend.get_texts(), marks, labels, strict=True):
        text.set(text=label, fontweight="normal" if mark else "bold", **LITERAL)


def longest(labels: Sequence[str]) -> float:
    """About how many ems the longest of these labels takes, in small type."""
    return 0.48 * max(map(len, "\n".join(labels).split("\n")))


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


class CellTexts(Artist):
    """Shrinks texts of this width or height, in ems, to fit a unit of the axes."""

    zorder = -1

    def __init__(
        self, ax: Axes, texts: Sequence[Text], width: float = 0, height: float = 0
    ) -> None:
        super().__init__()
        self._ax, self._texts, self._needed = ax, texts, np.array([width, height])
        self._size = float(texts[0].get_fontsize()) if texts else 0
        self.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        cell = np.abs(np.divide(self._ax.bbox.size, self._ax.viewLim.size))
        cell /= renderer.points_to_pixels(1)
        size = self._size / max(1, *(self._needed * self._size / cell))
        for text in self._texts:
            text.set_fontsize(size)


def name_rows(ax: Axes, names: Sequence[str], **look: Any) -> None:
    """Label the rows 0, 1, ..."""
    ax.set_yticks(range(len(names)), names, size="small", **look, **LITERAL)
    ax.tick_params(axis="y", length=0)
    CellTexts(ax, ax.get_yticklabels(), height=1.05)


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
    CellTexts(ax, ax.get_xticklabels(), width=width)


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
    CellTexts(ax, written, 0.62 * max(map(len, texts.flat)), 1.05)
