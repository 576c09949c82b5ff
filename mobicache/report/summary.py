"""Compute means with Student t intervals for each scenario and strategy setting, and their paired differences."""

import math
from dataclasses import dataclass
from itertools import permutations

import pandas as pd

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.base.files import LocationLike
from mobicache.report.marks import with_marks
from mobicache.store.aggregates import MeanSpec, PairedSpec
from mobicache.store.encoding import one_column
from mobicache.store.exact_sums import MeanEstimate
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import MEASURES, RATIO, RESULTS, RowGroup, option_columns, shared_objective
from mobicache.store.spans import span_size
from mobicache.store.totals import samples, totals

_DIFFERENCE_COLUMNS = ["difference", "difference_low", "difference_high"]
_RELATIVE_COLUMNS = ["relative", "relative_low", "relative_high"]
_PAIRED_ON = "paired_on"
_UNKNOWN = MeanEstimate(math.nan, math.nan)


@dataclass(frozen=True)
class Summary:
    """The two tables of statistics of a sweep.

    `means` has a row for each scenario and strategy setting. `differences` has a row for each scenario, setting and
    baseline setting.
    """

    means: pd.DataFrame
    differences: pd.DataFrame


def summary(directory: LocationLike, paired_on: str | None = None) -> pd.DataFrame:
    """Return a DataFrame of a stored sweep's means and 95% intervals, for each scenario and strategy setting.

    `difference` is the paired difference from the first strategy, in the metric `paired_on`. By default that is
    the objective of the folder's scenarios, or the offloading ratio if they have several. A column `paired_on` names
    a default other than the ratio.
    """
    return drop_redundant_setting(summarise(StoredSweep(directory), paired_on).means)


def differences(directory: LocationLike, metric: str | None = None) -> pd.DataFrame:
    """Return a DataFrame that compares every two strategy settings of each scenario in one metric.

    Each row has the paired difference and the ratio of the means, with their 95% intervals.

    The default `metric` is chosen as in `summary`.
    """
    return drop_redundant_setting(paired_statistics(StoredSweep(directory), metric))


def drop_redundant_setting(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the column `setting` if it equals the column `strategy`, as it does when no strategy has options."""
    return table.drop(columns="setting") if table["setting"].equals(table["strategy"]) else table


def unify_column_types(table: pd.DataFrame) -> pd.DataFrame:
    """Convert each column that holds values of several types to text, as the stored rows do."""
    mixed = [name for name in table if table[name].dtype == object and table[name].dropna().map(type).nunique() > 1]
    values = {name: [None if pd.isna(value) else value for value in table[name]] for name in mixed}
    return table.assign(**{str(name): one_column(column).to_pylist() for name, column in values.items()})


def summarise(stored: StoredSweep, paired_on: str | None = None) -> Summary:
    """Compute the means of all measures in a stored sweep, and the paired differences in the metric `paired_on`."""
    groups = _groups_by_scenario(stored)
    means = {group.key: _identity(stored, group) for found in groups.values() for group in found}
    for key, row in means.items():
        row["realizations"] = span_size(stored.coverage[key])
    for measure in [*stored.measures, "proven_optimal"]:
        found = samples(totals(stored, MeanSpec(measure)), MeanSpec(measure))
        for key, row in means.items():
            sample = found.get(key)
            estimate = sample.sums.difference() if sample else _UNKNOWN
            row |= {"proven_share": estimate.mean} if measure == "proven_optimal" else _interval(measure, estimate)
            if measure == "model_ratio" and sample and sample.days:
                row["days"] = sample.days
            if measure not in (*MEASURES, "proven_optimal"):  # rows added without the metric do not have it
                row[f"{measure}_realizations"] = sample.realizations if sample else 0
    table = unify_column_types(pd.DataFrame(means.values()))
    table = table[list(dict.fromkeys([*_leading(stored, groups), "realizations", *table.columns]))]
    table["stopped"] = [stored.manifest.stopped.get(scenario) for scenario, _ in means]
    pairs = paired_statistics(stored, paired_on)
    from_first = pairs[pairs["baseline"] == pairs["scenario"].map({s: g[0].setting for s, g in groups.items()})]
    keys = ["scenario", "setting"]
    table = table.merge(from_first[[*keys, "baseline", *_DIFFERENCE_COLUMNS]], how="left", on=keys)
    if _PAIRED_ON in pairs:
        table[_PAIRED_ON] = default_metric(stored)
    return Summary(with_marks(table, stored.manifest, stored.measures, stored.coverage), pairs)


def default_metric(stored: StoredSweep) -> str:
    """Return the metric in which strategies are compared by default: the objective that all stored scenarios share."""
    objective = shared_objective(stored.manifest.scenarios[scenario] for scenario, _ in stored.coverage)
    return objective if objective in stored.measures else RATIO


def paired_statistics(stored: StoredSweep, measure: str | None) -> pd.DataFrame:
    """Return the mean difference and the ratio of the means for every two strategy settings of each scenario.

    Each comparison uses only the realizations that both settings have.
    """
    groups = _groups_by_scenario(stored)
    is_default, measure = measure is None, default_metric(stored) if measure is None else measure
    if measure not in stored.measures:
        raise unknown_name_error("stored metric", measure, stored.measures)
    found, rows = samples(totals(stored, PairedSpec(measure)), PairedSpec(measure)), []
    for scenario, members in groups.items():
        for group, baseline in permutations(members, 2):
            if sample := found.get((scenario, *sorted([group.setting, baseline.setting]))):
                sums = sample.sums if group.setting < baseline.setting else sample.sums.swapped()
                intervals = _interval("difference", sums.difference()) | _interval("relative", sums.quotient())
                paired_with = {"baseline": baseline.setting, "realizations": sample.realizations}
                rows.append(_identity(stored, group) | paired_with | intervals)
    columns = [*_leading(stored, groups), "baseline", "realizations", *_DIFFERENCE_COLUMNS, *_RELATIVE_COLUMNS]
    table = unify_column_types(pd.DataFrame(rows, columns=columns))
    if is_default and measure != RATIO:
        table[_PAIRED_ON] = measure
    return with_marks(table, stored.manifest, [measure], stored.coverage)


def _identity(stored: StoredSweep, group: RowGroup) -> dict[str, object]:
    """Return the columns that identify a group of rows: its scenario, parameters, strategy, setting and options."""
    names = {"strategy": group.strategy, "setting": group.setting, **option_columns(group.strategy, group.options)}
    return {"scenario": group.scenario, **stored.manifest.scenarios[group.scenario], **names}


def _leading(stored: StoredSweep, groups: dict[str, list[RowGroup]]) -> list[str]:
    """Return the names of the identifying columns, in the order in which a summary starts with them."""
    parameters = (key for scenario in groups for key in stored.manifest.scenarios[scenario])
    options = (key for found in groups.values() for g in found for key in option_columns(g.strategy, g.options))
    return list(dict.fromkeys(["scenario", *parameters, "strategy", "setting", *options]))


def _groups_by_scenario(stored: StoredSweep) -> dict[str, list[RowGroup]]:
    """Return each scenario's row groups, one for each strategy setting, in the order in which they were requested."""
    stored.whole_shards(RESULTS)
    groups = {group.key: group for group in stored.groups()}
    settings = list(dict.fromkeys([*stored.manifest.settings, *sorted({setting for _, setting in groups})]))
    found = {s: [groups[s, name] for name in settings if (s, name) in groups] for s in stored.manifest.scenarios}
    if not any(found.values()):
        raise InputError(f"{stored.folder} has no results yet")
    return {scenario: members for scenario, members in found.items() if members}


def _interval(name: str, estimate: MeanEstimate) -> dict[str, float]:
    mean, margin = estimate
    return {name: mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}
