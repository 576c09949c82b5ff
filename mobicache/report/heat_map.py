"""Draw a measure against two swept keys, with a panel for each strategy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from mobicache.base.errors import InputError
from mobicache.report.charts import axis_label, group_points, label_capacity, label_categories
from mobicache.report.curves import Curves, is_numeric
from mobicache.report.style import escape_mathtext

_MOST_ROW_LABELS = 12
_LETTERS_BESIDE_CELLS = 9  # for the labels and the colour bar


def draw_heat_maps(curves: Curves, all_axes: Sequence[Axes], inches: tuple[float, float]) -> None:
    """Draw one heat map on each of the axes. All share one colour scale, which `plot.ylim` and `plot.log_y` set."""
    spec, points, side, letters = curves.spec, curves.points, curves.rows[0], label_capacity(inches[0])
    across, up = _values(points[curves.x]), _values(points[side])
    norm = _scale(curves)
    form = _form_that_fits(points["mean"], (letters - _LETTERS_BESIDE_CELLS) / len(across), spec.log_y)
    high = label_capacity(inches[1])
    has_room = 3.5 * len(up) <= high
    for axes, (title, panel) in zip(all_axes, group_points(curves, points, curves.panels), strict=False):
        cells = np.full((len(up), len(across)), np.nan)
        cells[up.get_indexer(pd.Index(panel[side])), across.get_indexer(pd.Index(panel[curves.x]))] = panel["mean"]
        edges = (np.arange(len(across) + 1) - 0.5, np.arange(len(up) + 1) - 0.5)
        axes.grid(False)
        mesh = axes.pcolormesh(*edges, cells, norm=norm, cmap="viridis")  # its lightness rises, so it reads in grey
        if form and has_room:
            _write_values(axes, cells, norm, form)
        label_categories(axes, list(map(curves.labels.value, across)), letters)
        step = -(-len(up) // _MOST_ROW_LABELS)
        axes.set_yticks(
            range(0, len(up), step), [escape_mathtext(curves.labels.value(value), 22) for value in up[::step]]
        )
        axes.set_title(escape_mathtext(title, letters))
        axes.set_xlabel(
            escape_mathtext(
                axis_label(curves, curves.x, *curves.along) if spec.xlabel is None else spec.xlabel, letters
            )
        )
        axes.set_ylabel(escape_mathtext(axis_label(curves, *curves.rows) if spec.ylabel is None else spec.ylabel, high))
    beyond = (points["mean"] < norm.vmin).any() + 2 * (points["mean"] > norm.vmax).any()
    extend = ("neither", "min", "max", "both")[beyond]  # an arrow says that the last colour stands for more
    all_axes[0].figure.colorbar(mesh, ax=list(all_axes), label=escape_mathtext(curves.quantity(), high), extend=extend)


def _values(column: pd.Series) -> pd.Index:
    values = pd.Index(column.unique())
    return values.sort_values() if is_numeric(column) else values


def _scale(curves: Curves) -> Normalize:
    """Return the linear or logarithmic mapping from the means to the colour scale of a heat map."""
    means, log = curves.points["mean"], curves.spec.log_y
    drawn = means[np.isfinite(means) & ((means > 0) | (not log))]
    if drawn.empty:
        raise InputError(f"{curves.y} has no finite value {'above 0 ' * log}for a heat map")
    low, high = curves.spec.ylim or (None, None)
    low = min(drawn.min(), np.inf if high is None else high) if low is None else low
    return (LogNorm if log else Normalize)(low, max(drawn.max(), low) if high is None else high)


def _form_that_fits(means: pd.Series, letters: float, log: bool) -> str | None:
    """Return a number format with which every mean fits into a cell that is `letters` wide, or None.

    The format gives the largest value three significant digits if there is room, and otherwise two.
    """
    finite = means[np.isfinite(means)]
    leading = int(f"{finite.abs().max():e}".partition("e")[2])
    for digits in (3, 2):
        form = f".{digits}g" if log else f".{max(digits - 1 - leading, 0)}f"
        if max(len(format(value, form)) for value in finite) + 1 <= letters:
            return form
    return None


def _write_values(axes: Axes, cells: Any, norm: Normalize, form: str) -> None:
    """Print each cell's value on the heat map, in white on dark colours and in black on light ones."""
    for row, column in np.argwhere(np.isfinite(cells)):
        value = cells[row, column]
        colour = "white" if np.ma.filled(norm(value), 1) < 0.5 else "black"
        axes.text(column, row, format(value, form), ha="center", va="center", color=colour, in_layout=False)
