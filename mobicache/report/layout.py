"""Where each swept key goes in a figure: along an axis, into lines or into panels."""

from dataclasses import dataclass

import pandas as pd

from mobicache.base.errors import InputError
from mobicache.report.plot_spec import PlotSpec
from mobicache.report.results import Results


@dataclass(frozen=True)
class FigureLayout:
    x: str
    along: list[str]  # keys swept together with x
    rows: list[str]  # the key up the side of a heat map, and those swept together with it
    lines: list[str]
    panels: list[str]
    shared: dict[str, list[str]]  # for an option on an axis, those of other strategies that share it
    following: list[str]  # options with one value in each scenario, which are placed like its keys


def figure_layout(results: Results, spec: PlotSpec, x: str | None = None) -> FigureLayout:
    """`x` is given where it is a column of rows, and no swept key."""
    following = [key for key in results.options if key in results.keys and _follows_scenario(results.means, key)]
    table, free_options = by_scenario(results.means, following), set(results.options) - set(following)
    twins = _twins(table, [key for key in results.keys if key in free_options], first=[spec.x, spec.rows])
    keys = [key for key in results.keys if key not in free_options or key in twins]

    def together(key: str | None) -> list[str]:
        """The key, then those that have one value at each of its values."""
        if key not in keys or key is None:
            return []
        others = [] if key in free_options else [k for k in keys if k != key and k not in free_options]
        return [key, *(k for k in others if table.groupby(key, dropna=False)[k].nunique(dropna=False).max() == 1)]

    is_map = spec.kind == "heatmap"
    aside = together(spec.rows if is_map else spec.lines)
    if x is None:
        choices = [key for key in keys if key not in aside] or aside[1:]
        numeric = [k for k in choices if is_numeric(table[k]) and (k in free_options or is_scale(table[k]))]
        x = str(spec.x) if spec.x in (*keys, "strategy") else [*numeric, *choices, "strategy"][0]
    along = [key for key in together(x)[1:] if key not in aside[:1]]
    rest, rows = [key for key in keys if key not in (x, *along)], []
    if is_map:
        if not rest or "strategy" in (x, spec.rows):
            raise InputError("plot.kind=heatmap needs two swept keys that vary, as plot.x and plot.rows")
        rows = [key for key in together(spec.rows if spec.rows in rest else rest[0]) if key in rest]
    rest = [key for key in rest if key not in rows and key not in free_options]
    lines = [key for key in aside if key in rest] if not is_map and spec.lines in rest else []
    shared = {key: twins[key] for key in (x, *rows) if key in twins}
    return FigureLayout(x, along, rows, lines, [key for key in rest if key not in lines], shared, following)


def is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "if"


def is_scale(values: pd.Series) -> bool:
    """A swept null has no place among numbers, so with one they are categories."""
    return is_numeric(values) and bool(values.notna().all())


def by_scenario(table: pd.DataFrame, options: list[str]) -> pd.DataFrame:
    """With the options' values also in the rows of strategies that lack them."""
    return table.assign(**{key: table.groupby("scenario")[key].transform("first") for key in options})


def _follows_scenario(means: pd.DataFrame, option: str) -> bool:
    own = means[means["strategy"].isin(means.loc[means[option].notna(), "strategy"])]
    is_everywhere = own[option].notna().all() and own["scenario"].nunique() == means["scenario"].nunique()
    return bool(is_everywhere and own.groupby("scenario")[option].nunique().max() == 1)


def _twins(table: pd.DataFrame, options: list[str], first: list[str | None]) -> dict[str, list[str]]:
    """Options of one name and the same values, under the one that is in `first`, or else the earliest."""
    groups: dict[tuple[str, frozenset[object]], list[str]] = {}
    for key in sorted(options, key=lambda key: key not in first):
        groups.setdefault((key.split(".", 2)[2], frozenset(table[key].dropna())), []).append(key)
    return {leader: others for leader, *others in groups.values()}
