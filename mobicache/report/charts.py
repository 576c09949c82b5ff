"""Draw curves onto axes, as lines, a CDF, bars or dots."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator
from numpy.typing import NDArray

from mobicache.report.curves import Curves, is_numeric, is_scale
from mobicache.report.labels import name_aliases
from mobicache.report.line_styles import DASHES, HATCHES, LineStyle, custom_cycle_colours, line_styles
from mobicache.report.plot_spec import WARM_UP
from mobicache.report.style import escape_mathtext
from mobicache.store.rows import RESULTS, UPPER_BOUND

_PLAIN = (1e-4, 1e6)

log = logging.getLogger(__name__)

Entry = tuple[Any, str]  # of a legend: an artist and its label
Curve = tuple[str, str]  # a series, and the settings that set this line of it apart

_MOST_MARKERS = 16
_LETTERS_BESIDE_AXES = 7
_MOST_CATEGORY_LABELS = 40
_ABOUT_CONTACTS = ("network_contact_rate", "contact_rate", "speed")


def scale_x(axes: Axes, swept: NDArray[np.float64]) -> None:
    """Make the x axis logarithmic. A swept 0 has no logarithm, so it is placed a little left of the next value."""
    if (swept <= 0).any() and swept.any():
        axes.set_xscale("symlog", linthresh=np.abs(swept[swept != 0]).min(), linscale=0.3)
    else:
        axes.set_xscale("log")


def set_ticks_at(axis: Axis, swept: NDArray[np.float64], letters: int) -> bool:
    """Put the ticks at the swept values if their labels fit on an axis `letters` wide. Return whether they did."""
    if len(swept) < 2:
        return False
    transform = axis.get_transform()
    places = transform.transform(swept) / np.ptp(transform.transform(axis.get_view_interval()))
    widths = np.array([len(_plain(value)) + 1 for value in swept])
    if not (np.diff(places) * letters >= (widths[1:] + widths[:-1]) / 2).all():
        return False
    axis.set_major_locator(FixedLocator(swept.tolist()))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_plain))
    return True


def set_plain_ticks(axis: Axis, most_labels: int) -> None:
    """Label a logarithmic axis with plain numbers. Powers of ten give too few labels, in type too small for print."""
    low, high = axis.get_view_interval()
    if axis.get_scale() != "log" or low < _PLAIN[0] / 10 or high > _PLAIN[1]:
        return
    decades = math.log10(high / low)
    if decades < 1:
        axis.set_major_locator(MaxNLocator(min(most_labels, 5), steps=[1, 2, 5, 10]))
    elif 3 * decades <= most_labels:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(_plain))
    axis.set_minor_formatter(NullFormatter())


def _plain(value: float, _: int | None = None) -> str:
    return np.format_float_positional(value, precision=6, fractional=False, trim="-")


@dataclass(frozen=True)
class _CurveDrawing:
    """How one curve is drawn: its style, its legend label, and its index (`number`) among `of` curves."""

    line_style: LineStyle
    label: str
    number: int
    of: int


def group_points(curves: Curves, points: pd.DataFrame, keys: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """Group the points by the values of `keys`, and return each group with a text that states those values."""
    if not keys:
        return [("", points)]
    names = curves.names() if "series" in keys else {}

    def text(key: str, value: Any) -> str:
        return names[value] if key == "series" else curves.labels.setting(key, value)

    return [
        (", ".join(text(key, value) for key, value in zip(keys, values, strict=True) if pd.notna(value)), part)
        for values, part in points.groupby(keys, sort=False, dropna=False)
    ]


def label_capacity(inches: float) -> int:
    """Return about how many letters of an axis label fit into a length in inches."""
    return max(12, int(inches * 72 / (0.52 * FontProperties(size=rcParams["axes.labelsize"]).get_size_in_points())))


def line_keys(curves: Curves) -> list[str]:
    """Return the keys whose values are drawn as separate lines of one strategy within a panel."""
    return curves.lines + (["measure"] if curves.points["measure"].nunique() > 1 else [])


def draw_panels(curves: Curves, all_axes: Sequence[Axes], inches: tuple[float, float]) -> list[Entry]:
    """Draw each panel of the figure on its axes, and return the legend's entries. `inches` is one panel's size."""
    drawn, keys = _plan(curves, all_axes[0]), line_keys(curves)
    categories = _categories(curves)
    if curves.spec.log_y and curves.kind != "cdf" and (lost := (curves.points["mean"] <= 0).sum()):
        log.warning("plot.log_y: %d of %d means are not above 0, and have no logarithm.", lost, len(curves.points))
    artists: dict[Curve, Any] = {}
    shade: list[Entry] = []
    for axes, (title, panel) in zip(all_axes, group_points(curves, curves.points, curves.panels), strict=False):
        for series, of_series in panel.groupby("series", sort=False):
            for variant, line in group_points(curves, of_series, keys):
                curve = str(series), variant
                if categories is None:
                    artists[curve] = _draw_line(axes, curves, line.sort_values(curves.x), drawn[curve])
                else:
                    places = _category_of(curves, line).map(list(categories).index)
                    artists[curve] = _draw_categories(axes, curves, line, places, drawn[curve])
        if WARM_UP in panel and (is_warm_up := panel[WARM_UP] > 0.5).any():
            shade = [(_shade_warm_up(axes, panel[curves.x], is_warm_up), "warm-up")]
        axes.set_title(escape_mathtext(title, label_capacity(inches[0])))
        _label(axes, curves, categories, inches)
    for axes in all_axes:
        _limit(axes, curves, has_numbers=categories is None)
        _tick_logarithms(axes, curves, inches)
    says_nothing = not keys and (curves.x == "strategy" or (curves.y in _ABOUT_CONTACTS and len(drawn) == 1))
    return [] if says_nothing else [(artists[c], drawn[c].label) for c in drawn if c in artists] + shade


def _plan(curves: Curves, axes: Axes) -> dict[Curve, _CurveDrawing]:
    """Choose the style, the legend label and the drawing order of each curve."""
    names, keys = curves.names(), line_keys(curves)
    variants = [text for text, _ in group_points(curves, curves.points, keys)]
    present = {(series, text) for text, part in group_points(curves, curves.points, keys) for series in part["series"]}
    shown = [(series, variant) for series in names for variant in variants if (series, variant) in present]
    by_variant = len(names) == 1 and len(variants) > 1  # the lines of a single strategy can differ in colour
    owners, strategy_of = variants if by_variant else list(names), curves.strategy_of
    # Hidden series count too, so that hiding one changes no other, as long as there are enough dash patterns.
    among = owners if by_variant or len(strategy_of) > len(DASHES) else list(strategy_of)
    strategies = [strategy_of[next(iter(names)) if by_variant else owner] for owner in among]
    styles = dict(zip(among, line_styles(strategies), strict=True))
    if colours := custom_cycle_colours(axes, len(owners)):
        styles = {owner: replace(styles[owner], colour=colour) for owner, colour in zip(owners, colours, strict=True)}
    elif curves.y in _ABOUT_CONTACTS and len(shown) == 1:  # no strategy bears on these
        styles = {owners[0]: LineStyle("#333333", "o", "-", "")}
    plan = {}
    for number, (series, variant) in enumerate(shown):
        line_style, nth = styles[variant if by_variant else series], variants.index(variant)
        if len(variants) > 1 and not by_variant:
            line_style = replace(line_style, dash=DASHES[nth % len(DASHES)], hollow=nth % 2 == 1)
        line_style = replace(line_style, hatch=HATCHES[number % len(HATCHES)])
        for name in (*reversed(name_aliases(strategy_of[series])), series):  # the most specific name comes last
            colour, marker = (
                curves.spec.colours.get(name, line_style.colour),
                curves.spec.markers.get(name, line_style.marker),
            )
            line_style = replace(line_style, colour=colour, marker=marker)
        place = (nth, len(variants)) if curves.x == "strategy" else (number, len(shown))
        plan[series, variant] = _CurveDrawing(line_style, ", ".join(filter(None, [names[series], variant])), *place)
    return plan


def _category_of(curves: Curves, points: pd.DataFrame) -> pd.Series:
    """Return each point's category on the x axis. A missing value is the category "none"."""
    values = points["series" if curves.x == "strategy" else curves.x].astype(object)
    return values.mask(values.isna(), "none") if values.isna().any() else values  # pandas 2 warns at `fillna`


def _categories(curves: Curves) -> dict[Any, str] | None:
    """Return the label of each category on the x axis, or None if the x axis is a number line."""
    if curves.x == "strategy":
        return curves.names()
    if is_scale(curves.points[curves.x]) and curves.kind in ("lines", "cdf"):
        return None
    ordered = curves.points.sort_values(curves.x) if is_numeric(curves.points[curves.x]) else curves.points
    return {value: curves.labels.value(value) for value in _category_of(curves, ordered).unique()}


def _draw_line(axes: Axes, curves: Curves, line: pd.DataFrame, drawn: _CurveDrawing, x: Any = None) -> Any:
    """Draw one curve with its confidence interval, and return the line for the legend."""
    x = line[curves.x].to_numpy() if x is None else x
    is_bound = line["strategy"].iloc[0] == UPPER_BOUND
    style = drawn.line_style.marker_arguments()
    style["zorder"] = 3 if is_bound else 2 + 1 / (2 + drawn.number)  # the first on top
    if len(line) > _MOST_MARKERS * (2 if drawn.of == 1 else 1):
        step = -(-len(line) // 10)
        style["markevery"] = (step * (2 * drawn.number + 1) // (2 * drawn.of), step)
    band = "none" if curves.kind == "cdf" else curves.spec.band or "shade"
    if band == "bars" or (band == "shade" and len(line) == 1):
        axes.vlines(x, line["low"], line["high"], color=drawn.line_style.colour)
    elif band == "shade":
        axes.fill_between(x, line["low"], line["high"], color=drawn.line_style.colour, alpha=0.18, linewidth=0)
    return axes.plot(
        x, line["mean"].to_numpy(), linestyle=drawn.line_style.dash, label=escape_mathtext(drawn.label), **style
    )[0]


def _shade_warm_up(axes: Axes, x: pd.Series, is_warm_up: pd.Series) -> Any:
    return axes.axvspan(x.min(), x[is_warm_up].max(), color="0.5", alpha=0.12, linewidth=0, zorder=0, gid="warm-up")


def _draw_categories(axes: Axes, curves: Curves, line: pd.DataFrame, places: pd.Series, drawn: _CurveDrawing) -> Any:
    """Draw one series over categories as a line, dots or bars, and return its artist for the legend."""
    line_style, label = drawn.line_style, escape_mathtext(drawn.label)
    if curves.kind == "lines":
        return _draw_line(axes, curves, line.iloc[np.argsort(places.to_numpy())], drawn, np.sort(places))
    width = (0.8 if curves.kind == "bars" else 0.5) / drawn.of
    x = places.to_numpy(float) + width * (drawn.number - (drawn.of - 1) / 2)
    if curves.kind == "dots":
        if curves.spec.band != "none":
            axes.vlines(x, line["low"], line["high"], color=line_style.colour)
        size = 1.4 * rcParams["lines.markersize"]
        return axes.plot(
            x, line["mean"], linestyle="none", markersize=size, label=label, **line_style.marker_arguments()
        )[0]
    pale = 0.35 + 0.65 * np.array(to_rgb(line_style.colour))  # so that a black hatch shows on any colour
    finite = line["mean"].where(np.isfinite(line["mean"]))
    bars = axes.bar(
        x, finite, width, facecolor=pale, edgecolor="black", linewidth=0.5, hatch=line_style.hatch, label=label
    )
    margin = (line["high"] - line["low"]) / 2
    if curves.spec.band != "none":
        axes.errorbar(x, finite, margin, fmt="none", color="black", linewidth=0.8, capthick=0.8, capsize=2, zorder=3)
    return bars


def _label(axes: Axes, curves: Curves, categories: dict[Any, str] | None, inches: tuple[float, float]) -> None:
    """Set the axis labels, the scales and the x ticks of one panel."""
    spec, letters = curves.spec, label_capacity(inches[0])
    x, y = axis_label(curves, curves.x, *curves.along), curves.quantity()
    if curves.kind == "cdf":
        x, y = y, f"Cumulative share of {'realizations' if spec.table == 'results' else spec.table}"
    axes.set_xlabel(escape_mathtext(x if spec.xlabel is None else spec.xlabel, letters))
    axes.set_ylabel(escape_mathtext(y if spec.ylabel is None else spec.ylabel, label_capacity(inches[1])))
    if categories is not None:
        label_categories(axes, list(categories.values()), letters)
    elif spec.log_x:
        scale_x(axes, _swept(curves))
    elif curves.kind != "cdf" and (curves.points[curves.x].dropna() % 1 == 0).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if spec.log_y and (curves.points["mean"] > 0).any():
        axes.set_yscale("log")


def _swept(curves: Curves) -> Any:
    """Return the distinct swept values on the x axis. The result is empty if that axis shows a stored column."""
    is_swept = curves.spec.table == RESULTS and curves.kind != "cdf"
    return np.unique(curves.points[curves.x].dropna().to_numpy(float)) if is_swept else np.empty(0)


def _tick_logarithms(axes: Axes, curves: Curves, inches: tuple[float, float]) -> None:
    letters = label_capacity(inches[0]) - _LETTERS_BESIDE_AXES
    if curves.spec.log_x and axes.get_xscale() != "linear" and not set_ticks_at(axes.xaxis, _swept(curves), letters):
        set_plain_ticks(axes.xaxis, letters // 6)
    if curves.spec.log_y:
        set_plain_ticks(axes.yaxis, label_capacity(inches[1]) // 4)


def axis_label(curves: Curves, key: str, *along: str) -> str:
    """Return the axis label of a key, which also names the keys that are swept together with it."""
    together = " and ".join(map(curves.labels.key, along))
    return curves.labels.axis(key) + (f", swept with {together}" if together else "")


def label_categories(axes: Axes, names: list[str], letters: int) -> None:
    """Label the categories on the x axis, and slant the labels if they would overlap."""
    step = -(-len(names) // _MOST_CATEGORY_LABELS)
    labels = [escape_mathtext(name, 22) for name in names[::step]]
    crowded = (max(len(line) for label in labels for line in label.split("\n")) + 1) * len(labels) > letters
    room = letters / len(labels)  # the less for each, the steeper they must stand not to touch
    angle = 30 if room >= 6 else 55 if room >= 3.5 else 90
    slanted: dict[str, Any] = {"rotation": angle, "ha": "right", "va": "center", "rotation_mode": "anchor"}
    axes.set_xticks(range(0, len(names), step), labels, **(slanted if crowded else {}))
    axes.set_xlim(-0.5, len(names) - 0.5)


def _limit(axes: Axes, curves: Curves, has_numbers: bool) -> None:
    if curves.spec.log_y and (lowest := curves.points["mean"].min()) > 0:
        axes.set_ylim(bottom=lowest / 3)  # an interval that reaches 0 has no lower end here
    if curves.spec.xlim and has_numbers:
        axes.set_xlim(*curves.spec.xlim)
    if curves.spec.ylim:
        axes.set_ylim(*curves.spec.ylim)
