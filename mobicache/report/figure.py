"""Lay out a sweep's figure: its size, its panels and its legend."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.path import Path

from mobicache.base.errors import InputError
from mobicache.base.files import LocationLike
from mobicache.report.charts import Entry, draw_panels, group_points, label_capacity
from mobicache.report.curves import Curves
from mobicache.report.heat_map import draw_heat_maps
from mobicache.report.plot_overrides import PlotOverrides, checked_curves
from mobicache.report.results import Results
from mobicache.report.style import (
    escape_mathtext,
    keep_style,
    render_figure,
    style_context,
    translate_latex_errors,
    typesetting,
)
from mobicache.report.style_sheets import Sheet, read_styles, sets_own_size
from mobicache.store.reader import StoredSweep

_PLACES: tuple[Any, ...] = ("upper left", "lower right", "upper right", "lower left", "center right", "center left")
_MOST_HEADROOM = 0.5

MOST_PANELS = 24
_NARROWEST_PANEL_IN_EMS = 14.5


class _RawLabel(str):
    """A legend label from the caller's own plot. It may contain mathematics, so it is not escaped."""


def legend_entries(axes: Axes) -> list[Entry]:
    """Return the legend entries of what the caller has already drawn on the axes."""
    return [(artist, _RawLabel(label)) for artist, label in zip(*axes.get_legend_handles_labels(), strict=True)]


def legend_below(figure: Figure, entries: list[Entry]) -> float:
    """Put the legend below the panels, in as few rows as the figure's width allows. Return its height in inches."""
    legend = _multicolumn_legend(figure, entries, 0.98 * figure.bbox.width, loc="outside lower center")
    return float(legend.get_window_extent().height / figure.dpi)


def legend_inside(axes: Axes, entries: list[Entry], may_rescale: bool) -> None:
    """Put the legend inside the axes, where it covers no curve.

    The first choice is an empty corner. The second is extra space above the curves, if `may_rescale` allows a longer y
    axis. Otherwise the legend goes above the axes.
    """
    axes.get_xlim(), axes.get_ylim()  # settles the limits
    shapes, room = _shapes(axes), axes.bbox
    legend = _legend(axes, entries, room.width, loc=_PLACES[0])
    for place in _PLACES:
        legend.set_loc(place)
        box = legend.get_window_extent()
        fits = box.width < room.width and box.height < room.height
        if fits and not any(path.intersects_bbox(box.padded(4), filled) for path, filled in shapes):
            return
    legend = _multicolumn_legend(axes, entries, 0.96 * room.width, loc="upper center")
    headroom = (room.y1 - legend.get_window_extent().y0) / room.height + 0.04
    if may_rescale and headroom < _MOST_HEADROOM:
        top = axes.transData.inverted().transform((room.x0, room.y0 + room.height / (1 - headroom)))[1]
        axes.set_ylim(top=top)
    else:
        _multicolumn_legend(
            axes, entries, room.width, loc="lower center", bbox_to_anchor=(0.5, 1.1 if axes.get_title() else 1)
        )


def _legend(parent: Any, entries: list[Entry], pixels: float, **options: Any) -> Legend:
    """Add a legend to a figure or axes, with its labels escaped and wrapped to fit a width in pixels."""
    letters = label_capacity(pixels / parent.figure.dpi) - round(2 * rcParams["legend.handlelength"]) - 4
    # Labels are set afterwards, since matplotlib passes over those that start with an underscore.
    legend: Legend = parent.legend([artist for artist, _ in entries], ["."] * len(entries), **options)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label if isinstance(label, _RawLabel) else escape_mathtext(label, max(letters, 24)))
    return legend


def _multicolumn_legend(parent: Any, entries: list[Entry], pixels: float, **options: Any) -> Legend:
    """Add a legend with as many columns as fit into a width in pixels."""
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
    """Return the outline in pixels of each line, bar and band on the axes, and whether that shape is filled."""
    lines = [(line.get_transform().transform_path(line.get_path()), False) for line in axes.lines]
    bars = [(bar.get_transform().transform_path(bar.get_path()), True) for bar in axes.patches if bar.zorder > 0]
    bands = [(c.get_transform().transform_path(path), True) for c in axes.collections for path in c.get_paths()]
    # A path of one point crosses nothing, so each gets its first point twice.
    dots = [(Path(np.repeat(path.vertices, 2, axis=0)), False) for path, _ in lines if len(path) == 1]
    return [(path, filled) for path, filled in lines + bars + bands + dots if len(path) > 1]


def plot(directory: LocationLike, ax: Any = None, where: dict[str, object] | None = None, **keys: Any) -> Figure:
    """Draw a stored sweep as its report does, and return the figure. Its `savefig` embeds no Type 3 font.

    Args:
        ax: the caller's axes: one for all curves, or one for each panel. By default, a new pyplot figure.
        where: values of swept keys to keep, such as `{"zipf": 0.6}`.
        keys: `plot` keys for this call alone, such as `style="ieee"` or `labels={"greedy": "Ours"}`.
    """
    stored = StoredSweep(directory)
    changes = {f"plot.{key}": value for key, value in keys.items()}
    _, curves = checked_curves(Results(stored), PlotOverrides.read(stored.folder, stored.manifest), changes)
    stored.remember()
    curves = _in_panels(curves.where(where or {}))
    sheet = read_styles(curves.spec.styles)
    with style_context(sheet), typesetting(curves.spec.formulas), translate_latex_errors():
        if ax is None:
            from matplotlib import pyplot

            figure = _draw_figure(curves, sheet, pyplot.figure())
        else:
            figure = _draw_onto(curves, sheet, list(np.ravel(ax)))
    # The size and the cropping of the caller's own figure are the caller's.
    keep_style(figure, {k: v for k, v in sheet.items() if ax is None or not k.startswith(("figure.", "savefig."))})
    return figure


def figure_files(curves: Curves) -> dict[str, bytes]:
    """Draw the curves, and return the content of the PNG and the PDF file, keyed by suffix."""
    sheet = read_styles(curves.spec.styles)
    with style_context(sheet), typesetting(curves.spec.formulas), translate_latex_errors():
        figure = Figure(dpi=rcParams["savefig.dpi"] if rcParams["savefig.dpi"] != "figure" else None)
        FigureCanvasAgg(figure)  # keeps one renderer, and with it the sizes of texts
        _draw_figure(_in_panels(curves), sheet, figure)
        _lay_out(figure)
        with style_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)  # or each file would be laid out and drawn twice
        return {suffix: render_figure(figure, suffix) for suffix in ("png", "pdf")}


def _in_panels(curves: Curves) -> Curves:
    """Give each series of a heat map its own panel. Other kinds of figure are returned unchanged."""
    if curves.kind != "heatmap":
        return curves
    measures = ["measure"] if curves.points["measure"].nunique() > 1 else []
    return replace(curves, panels=["series", *measures, *curves.panels])


def _draw(curves: Curves, all_axes: Sequence[Axes], inches: tuple[float, float]) -> list[Entry]:
    if curves.kind == "heatmap":
        draw_heat_maps(curves, all_axes, inches)
        return []
    entries = draw_panels(curves, all_axes, inches)
    return [] if curves.spec.legend == "none" else entries


def _draw_figure(curves: Curves, sheet: Sheet, figure: Figure) -> Figure:
    """Size an empty figure, and draw the panels and the legend of the curves on it."""
    panels = len(group_points(curves, curves.points, curves.panels))
    count = min(panels, MOST_PANELS)
    size = curves.spec.size or sheet.get("figure.figsize")
    most_columns = max(1, int(size[0] * 72 / (_NARROWEST_PANEL_IN_EMS * rcParams["font.size"]))) if size else 3
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)
    width, height = size or (max(6.0, 3.8 * columns), 3.85)
    panel_height = 0.9 * height if rows == 1 else min(0.9 * height, 0.9 * width / columns)
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    all_axes = [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    for axes in all_axes[1:]:
        axes.sharey(all_axes[0])
    entries = _draw(curves, all_axes, (width / columns, panel_height))
    for position, axes in enumerate(all_axes):
        if position % columns:
            axes.set_ylabel("")
            axes.tick_params(labelleft=False, which="both")
    if panels > count:
        figure.suptitle(escape_mathtext(f"The first {count} of {panels} panels; the CSV has all"))
    below = legend_below(figure, entries) if entries and curves.spec.legend != "inside" else 0.0
    if not (curves.spec.size or (rows == 1 and sets_own_size(sheet))):  # the panels keep their room
        figure.set_size_inches(width, max(height, rows * panel_height + below))
    if entries and curves.spec.legend == "inside":
        _lay_out(figure)
        legend_inside(all_axes[0], entries, may_rescale=not curves.spec.ylim)
    return figure


def _lay_out(figure: Figure) -> None:
    if engine := figure.get_layout_engine():
        engine.execute(figure)


def _draw_onto(curves: Curves, sheet: Sheet, all_axes: list[Any]) -> Figure:
    """Draw the curves on axes that the caller made, and return the figure of those axes."""
    if not all_axes or not all(isinstance(axes, Axes) for axes in all_axes):
        raise InputError(f"ax must be matplotlib Axes, got {all_axes!r}")
    if len(all_axes) == 1 and curves.kind != "heatmap":
        curves = replace(curves, lines=curves.lines + curves.panels, panels=[])
    if len(all_axes) != len(panels := group_points(curves, curves.points, curves.panels)):
        one = "" if curves.kind == "heatmap" else "one Axes, or "
        raise InputError(f"ax must be {one}one for each of the {len(panels)} panels, got {len(all_axes)}")
    first, figure = all_axes[0], all_axes[0].figure.figure  # the first may be a subfigure
    earlier = legend_entries(first)
    entries = _draw(curves, all_axes, tuple(1.25 * first.bbox.size / figure.dpi))
    for axes in all_axes:
        _restyle(axes, sheet, grid=curves.kind != "heatmap")
    if entries:
        legend_inside(first, earlier + entries, may_rescale=not curves.spec.ylim)
    return figure


def _restyle(axes: Axes, sheet: Sheet, grid: bool) -> None:
    """Apply the grid, the borders and the fonts of the style to the caller's axes, which were made without it."""
    if grid and rcParams["axes.grid"]:
        axes.grid(alpha=rcParams["grid.alpha"], linewidth=rcParams["grid.linewidth"])
        axes.set_axisbelow(True)
    for side in ("top", "right"):
        axes.spines[side].set_visible(rcParams["axes.spines.top" if side == "top" else "axes.spines.right"])
    if sheet:
        family = rcParams["font.family"]
        ticks = FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
        axes.tick_params(which="both", labelsize=ticks, labelfontfamily=family)
        for text in (axes.xaxis.label, axes.yaxis.label, axes.xaxis.offsetText, axes.yaxis.offsetText, axes.title):
            text.set(family=family, size=rcParams["axes.titlesize" if text is axes.title else "axes.labelsize"])
