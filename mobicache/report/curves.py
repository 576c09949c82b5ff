"""Compute the points that a figure shows, and assign each swept key to an axis, to lines or to panels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.report.distributions import empirical_cdf
from mobicache.report.labels import LOWER_BOUND, OPTIONS, Labels, format_plain, name_aliases
from mobicache.report.marks import MARK, find_mark, user_marks, with_mark_label
from mobicache.report.plot_spec import STRETCH, USER_RATIO, WARM_UP, PlotSpec
from mobicache.report.results import Results
from mobicache.store.rows import RESULTS, TIMELINE, UPPER_BOUND, USERS

RELATIVE = "relative"


@dataclass(frozen=True)
class FigureLayout:
    """The place of each swept key in a figure: on the x axis, on a heat map's vertical axis, in lines or in panels."""

    x: str
    along: list[str]  # keys swept together with x
    rows: list[str]  # the key up the side of a heat map, and those swept together with it
    lines: list[str]
    panels: list[str]
    shared: dict[str, list[str]]  # for an option on an axis, those of other strategies that share it
    following: list[str]  # options with one value in each scenario, which are placed like its keys


def figure_layout(results: Results, spec: PlotSpec, x: str | None = None) -> FigureLayout:
    """Assign each swept key and option to an axis, to lines or to panels.

    The argument `x` is given if the x axis is a stored column, such as a user's contact rate, and not a swept key.
    """
    following = [key for key in results.options if key in results.keys and _follows_scenario(results.means, key)]
    table, free_options = by_scenario(results.means, following), set(results.options) - set(following)
    twins = _matching_options(table, [key for key in results.keys if key in free_options], first=[spec.x, spec.rows])
    keys = [key for key in results.keys if key not in free_options or key in twins]

    def together(key: str | None) -> list[str]:
        """Return the key, followed by the other keys whose values it determines because they are swept together."""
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
    """Return whether the values can be drawn on a number line. With a null among them, they are categories."""
    return is_numeric(values) and bool(values.notna().all())


def by_scenario(table: pd.DataFrame, options: list[str]) -> pd.DataFrame:
    """Copy each option's value to all rows of its scenario, including the rows of strategies without that option."""
    return table.assign(**{key: table.groupby("scenario")[key].transform("first") for key in options})


def _follows_scenario(means: pd.DataFrame, option: str) -> bool:
    """Return whether an option has exactly one value in each scenario, as it does when it refers to a swept key."""
    own = means[means["strategy"].isin(means.loc[means[option].notna(), "strategy"])]
    is_everywhere = own[option].notna().all() and own["scenario"].nunique() == means["scenario"].nunique()
    return bool(is_everywhere and own.groupby("scenario")[option].nunique().max() == 1)


def _matching_options(table: pd.DataFrame, options: list[str], first: list[str | None]) -> dict[str, list[str]]:
    """Group the options of different strategies that have the same name and values, so they can share an axis.

    The result maps one option of each group to the others. That option is the one in `first`, or else the earliest.
    """
    groups: dict[tuple[str, frozenset[object]], list[str]] = {}
    for key in sorted(options, key=lambda key: key not in first):
        groups.setdefault((key.split(".", 2)[2], frozenset(table[key].dropna())), []).append(key)
    return {leader: others for leader, *others in groups.values()}


@dataclass(frozen=True)
class Curves:
    """The data and the layout of a sweep's figure, from which its table for a manuscript is built too.

    `points` has a row for each point, with the swept keys, `x`, strategy, setting, series, scenario, measure,
    realizations, mean, low and high. A series is a strategy with the values of its options, other than those on an
    axis.
    """

    points: pd.DataFrame
    kind: str
    x: str
    y: str  # the measure
    rows: list[str]  # the key up the side of a heat map, and those swept together with it
    along: list[str]  # keys swept together with x
    lines: list[str]
    panels: list[str]
    baseline: str | None  # the setting by whose mean all means are divided
    baseline_label: str
    strategy_of: dict[str, str]  # for each series, including those that plot.strategies hides
    spec: PlotSpec
    labels: Labels

    def names(self) -> dict[str, str]:
        """Return the legend label of each series, in drawing order."""
        strategies = self.points.drop_duplicates("series").set_index("series")["strategy"]
        counts = strategies.value_counts()
        names = {str(s): self.labels.series(str(s), name, counts[name] == 1) for s, name in strategies.items()}
        return {
            s: with_mark_label(name, find_mark(self.points[self.points["series"] == s])) for s, name in names.items()
        }

    def quantity(self) -> str:
        """Return the name of the quantity whose means are shown, as the label of the y axis."""
        if self.baseline is None:
            return self.labels.axis(self.y)
        return f"{self.labels.axis(self.y)} ÷ that of {self.baseline_label}"

    def where(self, values: Mapping[str, object]) -> Self:
        """Return the curves with only those points at which the keys have the given values."""
        points = self.points
        for key, value in values.items():
            if key not in points:
                raise unknown_name_error("key", key, [self.x, *self.lines, *self.panels, "strategy"])
            kept = rows_matching(points, str(value)) if key == "strategy" else points[key] == value
            if not kept.any():  # a stored 0.30000000000000004 answers to 0.3
                kept = points[key].map(format_plain) == format_plain(value)
            if not kept.any():
                raise InputError(f"no stored scenario has {key}={value!r}")
            points = points[kept | (points[key].isna() & key.startswith(OPTIONS))]
        return replace(self, points=points, panels=[key for key in self.panels if key not in values])


def build_curves(results: Results, spec: PlotSpec) -> Curves:
    """Compute the points, the layout and the labels of the figure that the plot keys in `spec` describe."""
    baseline, columns = _baseline(results, spec), [*results.keys, *results.options, "strategy", "setting", "scenario"]
    identity = results.means[list(dict.fromkeys([*columns, *results.means.columns.intersection([MARK])]))]
    if spec.kind == "cdf" or spec.table != RESULTS:
        x, measured = _from_rows(results, spec)
        layout = figure_layout(results, spec, x)
    else:
        measured, layout = _from_means(results, spec, baseline), figure_layout(results, spec)
    twins = [twin for others in layout.shared.values() for twin in others]
    series = _series(identity, [*layout.shared, *twins, *layout.following], results.options)
    shared = {key: identity[[key, *others]].bfill(axis=1)[key] for key, others in layout.shared.items() if others}
    points = by_scenario(identity, layout.following).assign(**shared)
    points = points.merge(measured.dropna(subset=["mean"]), on=["scenario", "setting"])
    if points.empty:
        divided = f" relative to {baseline}, whose mean is 0 or missing" if baseline else ""
        raise InputError(f"{results.stored.folder} has no values of {spec.y} to draw{divided}")
    points = _repeat_along_axes(points.assign(series=points["setting"].map(series)), list(layout.shared))
    marks = results.measure_marks
    if spec.table == USERS:
        marks = marks | user_marks(
            results.manifest, results.scenarios, spec.y if spec.kind == "cdf" else spec.x, spec.y
        )
    # A ratio that differs from the model's on Poisson contacts comes from requests that were drawn or held out.
    has_times = any(results.manifest.is_replayed(scenario) is not False for scenario in results.scenarios)
    own_labels = {key: key.rpartition(".")[2] for key in shared} | ({} if has_times else {"replayed": "measured"})
    own_labels |= {UPPER_BOUND: LOWER_BOUND} if results.is_minimised(spec.y) else {}
    labels = Labels(own_labels | spec.labels, results.metrics, marks)
    return Curves(
        points=_select_strategies(points, spec.strategies),
        kind=spec.kind or _kind(spec, points[layout.x], baseline),
        x=layout.x,
        y=spec.y,
        rows=layout.rows,
        along=layout.along,
        lines=layout.lines,
        panels=layout.panels,
        baseline=baseline,
        baseline_label=_baseline_label(results, baseline, labels),
        strategy_of=dict(zip(identity["setting"].map(series), identity["strategy"], strict=True)),
        spec=spec,
        labels=labels,
    )


def rows_matching(table: pd.DataFrame, name: str) -> pd.Series:
    """Return a Boolean mask of the rows whose strategy, setting or series has the given name."""
    named = table["strategy"].map(lambda strategy: name in name_aliases(strategy)).astype(bool)
    return named | (table["setting"] == name) | (table.get("series", table["setting"]) == name)


def _baseline(results: Results, spec: PlotSpec) -> str | None:
    """Return the strategy setting that `plot.relative_to` names, or None.

    The result is None too if that strategy is not stored, since an experiment may name one that a run leaves out.
    """
    means = results.means
    if spec.relative_to is None or means["setting"].nunique() == 1:
        return None
    if spec.relative_to in set(means["setting"]):
        return spec.relative_to
    settings = means.loc[rows_matching(means, spec.relative_to), "setting"].unique().tolist()
    if len(settings) > 1:
        raise InputError(f"plot.relative_to={spec.relative_to} has several settings; name one: {', '.join(settings)}")
    return str(settings[0]) if settings else None


def _baseline_label(results: Results, baseline: str | None, labels: Labels) -> str:
    if baseline is None:
        return ""
    strategies = results.means.drop_duplicates("setting").set_index("setting")["strategy"]
    label = labels.series(baseline, strategies[baseline], alone=(strategies == strategies[baseline]).sum() == 1)
    return with_mark_label(label, find_mark(results.means[results.means["setting"] == baseline]))


def _from_means(results: Results, spec: PlotSpec, baseline: str | None) -> pd.DataFrame:
    """Return the figure's points from the means over realizations, divided by the baseline's if there is one."""
    means, y = results.means, spec.y
    if y in results.keys:
        raise InputError(f"plot.y is what is measured; for {y} up the side, give plot.kind=heatmap plot.rows={y}")
    if y not in results.measures:
        raise InputError(
            f"{unknown_name_error('plot.y', y, results.measures)}. A run with metrics=[...] stores others."
        )
    if baseline is not None:
        pairs = results.paired(y)
        return _measured(pairs[pairs["baseline"] == baseline], RELATIVE)
    # A bound on the model is no bound on a replay, so it needs the model's curves beside it.
    bounds_model_only = means.loc[means["strategy"] == UPPER_BOUND, y].isna().any()
    shows_bound = UPPER_BOUND in (spec.strategies or [UPPER_BOUND])
    differs = not means["model_ratio"].equals(means[y])  # on Gamma rates, nothing is replayed
    beside = y == "offloading_ratio" and differs and (spec.with_model or (bounds_model_only and shows_bound))
    return pd.concat(_measured(means, name) for name in ([y, "model_ratio"] if beside else [y]))


def _from_rows(results: Results, spec: PlotSpec) -> tuple[str, pd.DataFrame]:
    """Return the name of the x column and the points of a CDF, or of binned means over a table such as `users`."""
    stored, x = results.stored, spec.y if spec.kind == "cdf" else spec.x or "time"
    schemas = [shard.schema for shard in stored.whole_shards(spec.table)]
    if not schemas:
        raise InputError(f"{stored.folder} has no {spec.table} to draw. {spec.how_to_store()}")
    columns = {column.name for schema in schemas for column in schema if "string" not in str(column.type)}
    if spec.y == USER_RATIO and spec.y not in columns:
        raise InputError(f"{stored.folder} has no users' ratios to draw. {spec.how_to_store()}")
    for name in sorted({x, spec.y} - columns):
        hint = ". plot.over=results draws it over realizations." * (spec.kind == "cdf" and name in results.measures)
        raise InputError(f"{unknown_name_error(f'column of {spec.table}', name, columns)}{hint}")
    if spec.kind == "cdf":
        shares = empirical_cdf(stored, set(results.scenarios), spec).rename(columns={"share": "mean"})
        counts = results.means[["scenario", "setting", "realizations"]]
        return "value", shares.merge(counts).assign(measure=spec.y, low=float("nan"), high=float("nan"))
    if x == spec.y:
        raise InputError(f"plot.x and plot.y are both {x}")
    by = STRETCH if spec.table == TIMELINE and not spec.bin_width else x
    keys, bins = ["scenario", "setting", by], results.binned(spec.table, by, spec.y, spec.bin_width)
    measured = _measured(bins, spec.y).assign(**{by: bins[by]})
    # A stretch ends at other times on days of unequal length, and is drawn at their mean.
    for name in sorted({x, WARM_UP} & columns - {by, spec.y}) if spec.table == TIMELINE else []:
        measured = measured.merge(results.binned(TIMELINE, by, name, spec.bin_width)[[*keys, name]], on=keys)
    return x, measured


def _measured(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return one measure's means and intervals from a summary, in the columns mean, low and high."""
    interval = {"mean": table[name], "low": table[f"{name}_low"], "high": table[f"{name}_high"]}
    count = table.get(f"{name}_realizations", table["realizations"])  # some rows may lack a metric
    return table[["scenario", "setting"]].assign(realizations=count, measure=name, **interval)


def _kind(spec: PlotSpec, x: pd.Series, baseline: str | None) -> str:
    # A bar's length means something only from 0.
    """Return the default kind of figure: lines for numbers on the x axis, and bars or dots for categories."""
    return "lines" if is_scale(x) else "dots" if spec.log_y or baseline else "bars"


def _series(points: pd.DataFrame, axes: list[str], options: list[str]) -> dict[str, str]:
    """Map each strategy setting to its series, which is the setting without the options that are on an axis."""
    names: dict[str, str] = {}
    for strategy, settings in points.drop_duplicates("setting").groupby("strategy"):
        own = [key for key in axes if settings[key].notna().any()]
        row: dict[Any, Any]
        for row in settings.to_dict("records"):
            values = {key: format_plain(row[key]) for key in options if key not in own and pd.notna(row[key])}
            values |= {key: "default" for key in own if pd.isna(row[key])}
            listed = ", ".join(f"{key.rpartition('.')[2]}={value}" for key, value in values.items())
            names[row["setting"]] = row["setting"] if not own else f"{strategy}({listed})" if listed else str(strategy)
    return names


def _repeat_along_axes(points: pd.DataFrame, options: list[str]) -> pd.DataFrame:
    """Repeat the points of each strategy that lacks an option on an axis, so that it is drawn as a horizontal line."""
    for key in options:
        values, lacking = points[key].dropna().unique(), points[key].isna()
        if len(values):
            copies = [points[lacking].assign(**{key: value}) for value in values]
            points = pd.concat([points[~lacking], *copies]).sort_index(kind="stable")
    return points.reset_index(drop=True)


def _select_strategies(points: pd.DataFrame, names: list[str] | None) -> pd.DataFrame:
    """Return the points of the named strategies, in the order of `names`, and skip the names that are not stored."""
    if names is None:
        return points
    chosen = pd.concat(points[rows_matching(points, name)] for name in names)
    if chosen.empty:
        raise unknown_name_error("plot.strategies entry", names[0], {*points["strategy"], *points["setting"]})
    return chosen[~chosen.index.duplicated()].reset_index(drop=True)
