"""Draw the benchmark's two figures: the scores with their intervals, and the performance profile."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mobicache.report.line_styles import LineStyle, line_styles
from mobicache.report.style import escape_mathtext, render_figure, style_context

_TICKS = [0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1]
_NAME_WIDTH = 40


def figure_files(ranking: pd.DataFrame, profile: pd.DataFrame, subtitle: str) -> dict[str, bytes]:
    """Return the PNG and PDF files of both figures by name. Both show the ranked methods in the order of `ranking`."""
    ranked = ranking[~ranking["sees_test"]]
    styles = line_styles(ranked["strategy"].tolist())
    with style_context({}):
        figures = {"ranking": _scores(ranked, styles), "profile": _profile(ranked, styles, profile)}
        for figure in figures.values():
            figure.suptitle(escape_mathtext(subtitle, 90), fontsize="small")
    return {f"{name}.{kind}": render_figure(figures[name], kind) for name in figures for kind in ("png", "pdf")}


def _scores(ranked: pd.DataFrame, styles: list[LineStyle]) -> Figure:
    """Draw each method's score as a dot with its interval, the best method at the top."""
    figure = Figure((7, 1.3 + 0.26 * len(ranked)), layout="constrained")
    axes, rows = figure.add_subplot(), ranked.to_dict("records")
    for place, (row, style) in enumerate(zip(rows, styles, strict=True)):
        axes.errorbar(row["score"], place, xerr=row["high"] - row["score"], capsize=4, **style.marker_arguments())
    names = [f"{row['rank']}. {row['setting']}" + " (incomplete)" * bool(row["problems"]) for row in rows]
    axes.set_yticks(range(len(rows)), [escape_mathtext(name, 60) for name in names])
    for label, row in zip(axes.get_yticklabels(), rows, strict=True):
        label.set_fontweight("normal" if row["is_baseline"] else "bold")
    axes.set(xlabel="Score, with its 95% interval", ylim=(len(rows) - 0.5, -0.5))
    return figure


def _profile(ranked: pd.DataFrame, styles: list[LineStyle], profile: pd.DataFrame) -> Figure:
    """Draw, for each method, the share of the scenarios in which it is within a given shortfall of the best method."""
    figure = Figure((8, max(4.4, 0.8 + 0.22 * len(ranked))), layout="constrained")
    axes, lines = figure.add_subplot(), []
    for row, style in zip(ranked.to_dict("records"), styles, strict=True):
        steps = profile[profile["setting"] == row["setting"]].drop_duplicates("shortfall", keep="last")
        shares = np.append(0, steps["share_of_scenarios"])
        lines += axes.step(
            [0, *steps["shortfall"], 1],
            [*shares, shares[-1]],
            where="post",
            linestyle=style.dash,
            markevery=slice(1, -1),
            markersize=4,
            linewidth=1.1 if row["is_baseline"] else 2.4,
            zorder=3 if row["is_baseline"] else 2.5,  # a thin line stays visible on a thick one that equals it
            clip_on=False,
            **style.marker_arguments(),
        )
    axes.set_xscale("symlog", linthresh=_TICKS[1], linscale=0.3)
    axes.set(xlim=(0, 1), ylim=(0, 1), xticks=_TICKS)
    axes.set(xlabel="Shortfall from the scenario's best method", ylabel="Core scenarios within that shortfall")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    names = [escape_mathtext(setting, _NAME_WIDTH) for setting in ranked["setting"]]
    legend = figure.legend(lines, ["-"] * len(lines), loc="outside right center", fontsize="small")
    for text, name in zip(legend.get_texts(), names, strict=True):  # a legend drops a label that starts with "_"
        text.set_text(name)
    return figure
