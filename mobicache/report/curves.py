"""The numbers behind a sweep's figure."""

from dataclasses import dataclass

import pandas as pd

from mobicache.base.options import build
from mobicache.report.plot_spec import PlotSpec
from mobicache.report.summary import Summary
from mobicache.report.user_bins import binned_means
from mobicache.store.manifest import Manifest
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import UPPER_BOUND


@dataclass(frozen=True)
class Curves:
    """`points` has the swept keys, `x`, and strategy, scenario, measure, realizations, mean, low and high."""

    points: pd.DataFrame
    x: str
    y: str
    lines: list[str]
    panels: list[str]
    spec: PlotSpec


def shown_scenarios(manifest: Manifest) -> list[str]:
    """Those of the latest run, and the stored ones that differ from one of them only in swept keys."""

    def unswept(scenario: str) -> frozenset[tuple[str, object]]:
        return frozenset(item for item in manifest.scenarios[scenario].items() if item[0] not in manifest.axes)

    latest = {unswept(scenario) for scenario in manifest.requested}
    return [scenario for scenario in manifest.scenarios if unswept(scenario) in latest]


def shown(manifest: Manifest, summary: Summary) -> Summary:
    scenarios = shown_scenarios(manifest)
    return Summary(*(table[table["scenario"].isin(scenarios)] for table in (summary.means, summary.differences)))


def varying_keys(manifest: Manifest, means: pd.DataFrame) -> list[str]:
    return [key for key in manifest.axes if key in means and means[key].nunique(dropna=False) > 1]


def curves_of(stored: StoredSweep, summary: Summary) -> Curves:
    """`summary` is the part to show."""
    spec = build(PlotSpec, stored.manifest.config["plot"])
    means, keys = summary.means, varying_keys(stored.manifest, summary.means)
    x, y = _x_key(spec, keys, means), spec.y
    if spec.per_user:
        bins = binned_means(stored, set(means["scenario"]), x, y, spec.bin_width)
        tables = {y: bins.merge(means[["scenario", *keys]].drop_duplicates(), on="scenario")}
    elif spec.relative_to in set(summary.differences["baseline"]):
        y = "relative"
        tables = {y: summary.differences[summary.differences["baseline"] == spec.relative_to]}
    else:
        # A bound on the model is no bound on a replay, so it needs the model's curves beside it.
        bounds_model_only = means.loc[means["strategy"] == UPPER_BOUND, y].isna().any()
        beside = y == "offloading_ratio" and (spec.with_model or bounds_model_only)
        tables = dict.fromkeys([y, "model_ratio"] if beside else [y], means)
    columns = list(dict.fromkeys([*keys, x, "strategy", "scenario", "realizations"]))
    points = pd.concat(
        table[columns].assign(measure=name, mean=table[name], low=table[f"{name}_low"], high=table[f"{name}_high"])
        for name, table in tables.items()
    )
    lines = [key for key in keys if key == spec.lines != x]
    panels = [key for key in keys if key not in (x, *lines)]
    return Curves(points.dropna(subset=["mean"]).reset_index(drop=True), x, y, lines, panels, spec)


def _x_key(spec: PlotSpec, keys: list[str], means: pd.DataFrame) -> str:
    if spec.x and (spec.per_user or spec.x in keys):
        return spec.x
    numeric = [key for key in keys if means[key].dtype.kind in "if" and means[key].notna().all()]
    return [*numeric, *keys, "strategy"][0]
