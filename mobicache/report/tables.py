"""A summary as text, for the terminal and the page."""

from dataclasses import dataclass

import pandas as pd

from mobicache.report.curves import varying_keys
from mobicache.report.style import strategy_label
from mobicache.store.manifest import Manifest, Parameters


@dataclass(frozen=True)
class TextTable:
    header: list[str]
    rows: list[list[str]]


def means_table(manifest: Manifest, means: pd.DataFrame) -> TextTable:
    """Columns that would say nothing are left out."""
    columns = {key.removeprefix("contacts."): means[key].map(_plain) for key in varying_keys(manifest, means)}
    columns |= {"strategy": means["strategy"].map(strategy_label), "n": means["realizations"].map("{:,}".format)}
    columns["ratio ± 95%"] = _with_interval(means, "offloading_ratio", ".4f")
    if not means["model_ratio"].equals(means["offloading_ratio"]):
        columns["model"] = means["model_ratio"].map("{:.4f}".format)
    if (baselines := means["baseline"].nunique()) > 0:
        name = means["baseline"].dropna().iloc[0] if baselines == 1 else "the first"
        columns[f"paired, minus {name}"] = _with_interval(means, "difference", "+.4f")
    columns["seconds"] = means["seconds"].map("{:.2g}".format)
    searches = means["strategy"] == "exact"
    if searches.any():
        columns["proven"] = means["proven_share"].map("{:.0%}".format).where(searches, "")
    if manifest.config.get("precision"):
        columns["stopped by"] = means["stopped"].fillna("")
    return TextTable(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def settings_of(scenarios: list[Parameters]) -> dict[str, str]:
    """Each parameter with the values that it takes."""
    keys = dict.fromkeys(key for scenario in scenarios for key in scenario)
    return {key: ", ".join(dict.fromkeys(_plain(s[key]) for s in scenarios if key in s)) for key in keys}


def _plain(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.10g}"
    return str(value)


def _with_interval(means: pd.DataFrame, name: str, form: str) -> pd.Series:
    def cell(mean: float, high: float) -> str:
        return "" if pd.isna(mean) else format(mean, form) + ("" if pd.isna(high) else f" ± {high - mean:.4f}")

    return pd.Series(map(cell, means[name], means[f"{name}_high"]))
