"""A summary as text, for the terminal and the page."""

from dataclasses import dataclass

import pandas as pd

from mobicache.report.caveats import caveats
from mobicache.report.compact import Cell
from mobicache.report.digits import round_estimate
from mobicache.report.labels import OPTIONS, format_plain, strategy_label
from mobicache.report.marks import BASELINE_MARK, MARK, find_mark, with_mark_label
from mobicache.report.results import Results
from mobicache.store.rows import MEASURES, Parameters


@dataclass(frozen=True)
class TextTable:
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def means_table(results: Results, paired_on: str) -> TextTable:
    """Columns that would say nothing are left out. The metric `paired_on` is paired too, beside the ratio."""
    means, manifest = results.means, results.manifest
    keys = [key for key in results.keys if not key.startswith(OPTIONS)]  # a setting's label has its options
    columns = {key.removeprefix("contacts."): means[key].map(format_plain) for key in keys}
    names = map(with_mark_label, map(strategy_label, means["setting"]), means.get(MARK, [None] * len(means)))
    columns |= {"strategy": pd.Series(names), "n": means["realizations"].map("{:,}".format)}
    if (results.test_days > 1).any():
        columns["days"] = results.test_days.map(lambda days: str(days or ""))
    columns["ratio ± 95%"] = _with_interval(means, "offloading_ratio", ".4f")
    if means["model_ratio"].notna().any() and not means["model_ratio"].equals(means["offloading_ratio"]):
        columns["model"] = means["model_ratio"].map(lambda ratio: "" if pd.isna(ratio) else f"{ratio:.4f}")
    baselines = means["baseline"].dropna().unique()
    minus = with_mark_label(
        f"minus {baselines[0] if len(baselines) == 1 else 'the first'}", find_mark(means, BASELINE_MARK)
    )
    if len(baselines):
        columns[f"paired, {minus}"] = _with_interval(means, "difference", "+.4f")
    for name in (name for name in results.measures if name not in MEASURES and means[name].notna().any()):
        label = with_mark_label(name, results.measure_marks.get(name))
        columns[f"{label} ± 95%"] = _rounded(means, name)
        if name == paired_on and len(baselines):
            pair = ["scenario", "setting", "baseline"]
            pairs = means[pair].merge(results.paired(name), how="left", on=pair)
            columns[f"{label} paired, {minus}"] = _rounded(pairs, "difference")
    columns["seconds"] = means["seconds"].map("{:.2g}".format)
    searches = means["strategy"] == "exact"
    if searches.any():
        columns["proven"] = means["proven_share"].map("{:.0%}".format).where(searches, "")
    if manifest.config.get("precision"):
        columns["stopped by"] = means["stopped"].fillna("")
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return TextTable(list(columns), rows, caveats(results) + _not_shown(results))


def _not_shown(results: Results) -> list[str]:
    others = results.everything.means["scenario"].nunique() - results.means["scenario"].nunique()
    return [
        f"Not shown, but in summary.csv: {others:,} stored scenario{'s' * (others > 1)} with other values of keys that "
        "the latest run did not sweep. Sweep those keys to draw them all."
    ] * bool(others)


def settings_of(scenarios: list[Parameters]) -> dict[str, str]:
    """Each parameter with the values that it takes."""
    keys = dict.fromkeys(key for scenario in scenarios for key in scenario)
    return {key: ", ".join(dict.fromkeys(format_plain(s[key]) for s in scenarios if key in s)) for key in keys}


def _rounded(table: pd.DataFrame, name: str) -> pd.Series:
    estimates = zip(table[name], table[f"{name}_high"] - table[name], strict=True)
    return pd.Series(
        ["" if pd.isna(mean) else str(Cell(*round_estimate((mean, margin)))) for mean, margin in estimates]
    )


def _with_interval(means: pd.DataFrame, name: str, form: str) -> pd.Series:
    def cell(mean: float, high: float) -> str:
        return "" if pd.isna(mean) else format(mean, form) + ("" if pd.isna(high) else f" ± {high - mean:.4f}")

    return pd.Series(map(cell, means[name], means[f"{name}_high"]))
