"""Draw a sweep's curves."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mobicache.base.errors import InputError, unknown_name
from mobicache.report.curves import Curves, curves_of, shown
from mobicache.report.style import LINE_STYLES, NEUTRAL, axis_label, literal, looks_of, strategy_label, tidy
from mobicache.report.summary import summarise
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import UPPER_BOUND

MOST_PANELS = 24
_MEASURE_LABELS = {"offloading_ratio": "replayed", "model_ratio": "model"}


def plot(directory: str | os.PathLike[str], ax: Any = None, where: dict[str, object] | None = None) -> Figure:
    """Draw a stored sweep, and return the figure.

    Args:
        ax: the caller's axes: one for all curves, or one for each panel. By default, a new pyplot figure.
        where: values of swept keys to keep, such as `{"zipf": 0.6}`.
    """
    stored = StoredSweep(directory)
    curves = curves_of(stored, shown(stored.manifest, summarise(stored)))
    for key, value in (where or {}).items():
        if key not in curves.points:
            raise unknown_name("key", key, [curves.x, *curves.lines, *curves.panels, "strategy"])
        if not (kept := curves.points[key] == value).any():
            raise InputError(f"no stored scenario has {key}={value!r}")
        curves = replace(curves, points=curves.points[kept], panels=[k for k in curves.panels if k != key])
    if ax is None:
        from matplotlib import pyplot

        return draw_figure(curves, pyplot.figure())
    all_axes = list(np.ravel(ax))
    if len(all_axes) == 1:
        curves = replace(curves, lines=curves.lines + curves.panels, panels=[])
    if len(all_axes) != len(panels := _groups(curves.points, curves.panels)):
        raise InputError(f"ax must be one Axes, or one for each of the {len(panels)} panels, got {len(all_axes)}")
    legend = _draw_panels(curves, all_axes)
    all_axes[0].legend(legend.values(), legend, frameon=False)
    return all_axes[0].figure


def draw_figure(curves: Curves, figure: Figure | None = None) -> Figure:
    figure = figure or Figure()
    panels = len(_groups(curves.points, curves.panels))
    count = min(max(panels, 1), MOST_PANELS)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    all_axes = [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    for axes in all_axes[1:]:
        axes.sharey(all_axes[0])
    legend = _draw_panels(curves, all_axes)
    width, legend_rows = max(6.0, 3.8 * columns), 0
    if curves.x != "strategy" and len(legend) > 0 and not _is_about_contacts_only(curves):
        longest = max(len(line) for label in legend for line in label.splitlines())
        legend_columns = max(1, min(len(legend), int(width / (0.75 + 0.075 * longest))))
        legend_rows = math.ceil(len(legend) / legend_columns)
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=legend_columns, frameon=False)
    if panels > count:
        figure.suptitle(f"The first {count} of {panels} panels; the CSV has all")
    figure.set_size_inches(width, 3.6 * rows + 0.25 * legend_rows)
    figure.set_layout_engine("constrained")
    return figure


def _is_about_contacts_only(curves: Curves) -> bool:
    return curves.y in ("network_contact_rate", "contact_rate", "speed") and not curves.lines


def _groups(points: pd.DataFrame, keys: list[str]) -> list[tuple[list[str], pd.DataFrame]]:
    """Each part of `points` that shares the values of `keys`, with these as text."""
    if not keys:
        return [([], points)]
    return [
        ([_setting(key, value) for key, value in zip(keys, values, strict=True) if pd.notna(value)], part)
        for values, part in points.groupby(keys, sort=False, dropna=False)
    ]


def _setting(key: str, value: object) -> str:
    if key == "measure":
        return _MEASURE_LABELS[str(value)]
    name = "γ" if key == "zipf" else key.removeprefix("contacts.")
    return f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"


def _draw_panels(curves: Curves, all_axes: Sequence[Axes]) -> dict[str, Artist]:
    """Returns the legend's entries."""
    strategies = curves.points["strategy"].unique().tolist()
    looks = dict.fromkeys(strategies, NEUTRAL) if _is_about_contacts_only(curves) else looks_of(strategies)
    line_keys = curves.lines + (["measure"] if curves.points["measure"].nunique() > 1 else [])
    variants = [settings for settings, _ in _groups(curves.points, line_keys)]
    numeric = curves.points[curves.x].dtype.kind in "if"
    categories = None if numeric else curves.points[curves.x].fillna("none").unique().tolist()
    legend: dict[str, Artist] = {}
    for axes, (title, panel) in zip(all_axes, _groups(curves.points, curves.panels), strict=False):
        for strategy, of_strategy in panel.groupby("strategy", sort=False):
            colour, marker = looks[str(strategy)]
            layer = 3 if strategy == UPPER_BOUND else 2 + 1 / (2 + strategies.index(strategy))  # the first on top
            for settings, line in _groups(of_strategy, line_keys):
                variant = variants.index(settings)
                face = "white" if variant % 2 else colour
                style = {"color": colour, "marker": marker, "markerfacecolor": face, "zorder": layer}
                if categories is None:
                    artist = _draw_line(axes, line.sort_values(curves.x), curves.x, style, LINE_STYLES[variant % 4])
                else:
                    shift = 0.1 * (variant - (len(variants) - 1) / 2)
                    artist = _draw_dots(axes, line, line[curves.x].fillna("none").map(categories.index) + shift, style)
                legend[literal(", ".join([strategy_label(str(strategy)), *settings]))] = artist
        _label(axes, curves, ", ".join(title), categories)
    if curves.spec.log_y and (lowest := curves.points["mean"].min()) > 0:
        for axes in all_axes:
            axes.set_ylim(bottom=lowest / 3)  # an interval that reaches 0 has no lower end here
    return legend


def _draw_line(axes: Axes, line: pd.DataFrame, x: str, style: dict[str, Any], line_style: str) -> Artist:
    axes.fill_between(line[x], line["low"], line["high"], color=style["color"], alpha=0.18, linewidth=0)
    if line["strategy"].iloc[0] == UPPER_BOUND:
        return axes.plot(line[x], line["mean"], linestyle=(0, (6, 2)), linewidth=1.1, **style)[0]
    return axes.plot(line[x], line["mean"], linestyle=line_style, linewidth=1.4, markersize=5, **style)[0]


def _draw_dots(axes: Axes, line: pd.DataFrame, places: pd.Series, style: dict[str, Any]) -> Artist:
    if line["strategy"].iloc[0] == UPPER_BOUND and len(line) == 1:
        axes.axhline(line["mean"].iloc[0], color=style["color"], linestyle=(0, (6, 2)), linewidth=1.1)
    axes.vlines(places, line["low"], line["high"], color=style["color"], linewidth=1.4)
    return axes.plot(places, line["mean"], linestyle="none", markersize=7, **style)[0]


def _label(axes: Axes, curves: Curves, title: str, categories: list[object] | None) -> None:
    relative = literal(f"Offloading ratio ÷ that of {curves.spec.relative_to}")
    axes.set(xlabel=axis_label(curves.x), ylabel=relative if curves.y == "relative" else axis_label(curves.y))
    axes.set_title(literal(title, 40), fontsize="medium")
    if categories is not None:
        labels = [literal(strategy_label(str(category)), 22) for category in categories]
        slanted = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 40 else {}
        axes.set_xticks(range(len(categories)), labels, **slanted)  # type: ignore[arg-type]
        axes.set_xlim(-0.5, len(categories) - 0.5)
    elif curves.spec.log_x:
        axes.set_xscale("log")
    elif curves.points[curves.x].dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if curves.spec.log_y:
        axes.set_yscale("log")
    tidy(axes)
