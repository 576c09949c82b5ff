"""Put a legend where it covers no curve."""

from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.path import Path

from mobicache.report.charts import Entry, label_capacity
from mobicache.report.style import escape_mathtext

_PLACES: tuple[Any, ...] = ("upper left", "lower right", "upper right", "lower left", "center right", "center left")
_MOST_HEADROOM = 0.5


class _AsGiven(str):
    """A label of the caller's, which may hold mathematics."""


def legend_entries(axes: Axes) -> list[Entry]:
    """Of what is drawn there already."""
    return [(artist, _AsGiven(label)) for artist, label in zip(*axes.get_legend_handles_labels(), strict=True)]


def legend_below(figure: Figure, entries: list[Entry]) -> float:
    """In as few rows as the figure's width allows. Returns its height in inches."""
    legend = _widest(figure, entries, 0.98 * figure.bbox.width, loc="outside lower center")
    return float(legend.get_window_extent().height / figure.dpi)


def legend_inside(axes: Axes, entries: list[Entry], may_rescale: bool) -> None:
    """In a free corner; failing that, in room made above the curves; failing that, over the axes."""
    axes.get_xlim(), axes.get_ylim()  # settles the limits
    shapes, room = _shapes(axes), axes.bbox
    legend = _legend(axes, entries, room.width, loc=_PLACES[0])
    for place in _PLACES:
        legend.set_loc(place)
        box = legend.get_window_extent()
        fits = box.width < room.width and box.height < room.height
        if fits and not any(path.intersects_bbox(box.padded(4), filled) for path, filled in shapes):
            return
    legend = _widest(axes, entries, 0.96 * room.width, loc="upper center")
    headroom = (room.y1 - legend.get_window_extent().y0) / room.height + 0.04
    if may_rescale and headroom < _MOST_HEADROOM:
        top = axes.transData.inverted().transform((room.x0, room.y0 + room.height / (1 - headroom)))[1]
        axes.set_ylim(top=top)
    else:
        _widest(axes, entries, room.width, loc="lower center", bbox_to_anchor=(0.5, 1.1 if axes.get_title() else 1))


def _legend(parent: Any, entries: list[Entry], pixels: float, **options: Any) -> Legend:
    letters = label_capacity(pixels / parent.figure.dpi) - round(2 * rcParams["legend.handlelength"]) - 4
    # Labels are set afterwards, since matplotlib passes over those that start with an underscore.
    legend: Legend = parent.legend([artist for artist, _ in entries], ["."] * len(entries), **options)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label if isinstance(label, _AsGiven) else escape_mathtext(label, max(letters, 24)))
    return legend


def _widest(parent: Any, entries: list[Entry], pixels: float, **options: Any) -> Legend:
    """With as many columns as fit."""
    legend = _legend(parent, entries, pixels, **options)
    em = legend.get_texts()[0].get_fontproperties().get_size_in_points() * parent.figure.dpi / 72
    handle = em * (legend.handlelength + legend.handletextpad + legend.columnspacing)
    widths = np.array([text.get_window_extent().width + handle for text in legend.get_texts()])
    spare = em * (legend.columnspacing - 2 * legend.borderpad)
    legend.remove()
    for rows in range(1, len(entries) + 1):
        columns = -(-len(entries) // rows)
        if sum(column.max() for column in np.array_split(widths, columns)) - spare <= pixels:
            break
    return _legend(parent, entries, pixels, ncols=columns, **options)


def _shapes(axes: Axes) -> list[tuple[Path, bool]]:
    """All that is drawn, in pixels, and whether it is filled."""
    lines = [(line.get_transform().transform_path(line.get_path()), False) for line in axes.lines]
    bars = [(bar.get_transform().transform_path(bar.get_path()), True) for bar in axes.patches if bar.zorder > 0]
    bands = [(c.get_transform().transform_path(path), True) for c in axes.collections for path in c.get_paths()]
    # A path of one point crosses nothing, so each gets its first point twice.
    dots = [(Path(np.repeat(path.vertices, 2, axis=0)), False) for path, _ in lines if len(path) == 1]
    return [(path, filled) for path, filled in lines + bars + bands + dots if len(path) > 1]
