"""Select the scenarios of a folder that its report shows, and cache the statistics computed from them."""

from functools import cached_property

import numpy as np
import pandas as pd

from mobicache.report.distributions import binned_means, column_range
from mobicache.report.labels import OPTIONS
from mobicache.report.marks import MARK, find_mark
from mobicache.report.summary import default_metric, paired_statistics, summarise
from mobicache.store.manifest import Manifest
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import DAY, RESULTS, TIMELINE

MOST_DRAWS = 20_000
_BINS_IF_UNSTATED = 12


class Results:
    """The summary statistics of the scenarios that a report shows. Each costly table is computed only once.

    `means` has a row for each shown scenario and strategy setting. `everything` also covers the other scenarios.
    """

    def __init__(self, stored: StoredSweep) -> None:
        self.stored, self.manifest = stored, stored.manifest
        self.everything = summarise(stored)
        self.scenarios = shown_scenarios(stored.manifest)
        self.means = _with_false_flags(self._shown(self.everything.means), self.manifest.axes)
        self.measures, self.metrics = stored.measures, stored.manifest.metrics
        self._paired = {default_metric(stored): self._shown(self.everything.differences)}
        self._binned: dict[tuple[str, str, str, float | None], pd.DataFrame] = {}

    @cached_property
    def measure_marks(self) -> dict[str, str]:
        """Return the warning mark, such as "biased: ...", of each measure that has one."""
        return {name: mark for name in self.measures if (mark := find_mark(self.means, f"{name}_{MARK}"))}

    @cached_property
    def options(self) -> list[str]:
        """Return the names of the columns of `means` that hold an option of a strategy."""
        return [key for key in self.means.columns if key.startswith(OPTIONS) and self.means[key].notna().any()]

    @cached_property
    def keys(self) -> list[str]:
        """Return the swept keys and options whose values vary, and any other keys needed to tell the scenarios
        apart.
        """

        def varies(key: str) -> bool:
            return key in self.means and self.means[key].nunique(dropna=key.startswith(OPTIONS)) > 1

        def told_apart(keys: list[str]) -> int:
            return len(scenarios.drop_duplicates(keys)) if keys else 1

        scenarios = self.means.drop_duplicates("scenario")
        keys = list(filter(varies, self.manifest.axes))
        for key in dict.fromkeys(key for s in self.scenarios for key in self.manifest.scenarios[s]):
            swept = [key for key in keys if not key.startswith(OPTIONS)]
            if key not in keys and varies(key) and told_apart([*swept, key]) > told_apart(swept):
                keys.append(key)
        return list(dict.fromkeys([*keys, *filter(varies, self.options)]))

    @cached_property
    def test_days(self) -> pd.Series:
        """Return the number of test days behind each row of `means`. It is 0 for a row that does not replay a trace."""
        days = self.means["days"] if "days" in self.means else pd.Series(np.nan, self.means.index)
        return days.fillna(self.means.reindex(columns=["contacts"])["contacts"].eq("trace").astype(float)).astype(int)

    def is_minimised(self, measure: str) -> bool:
        """Return whether a metric states that lower values are better."""
        return bool(self.metrics.get(measure, {}).get("lower_is_better"))

    def paired(self, measure: str) -> pd.DataFrame:
        """Return the paired differences and ratios in one measure, for every two strategy settings of each scenario."""
        if measure not in self._paired:
            self._paired[measure] = self._shown(paired_statistics(self.stored, measure))
        return self._paired[measure]

    def binned(self, table: str, x: str, y: str, width: float | None) -> pd.DataFrame:
        """Return the means of the column `y` in bins of the column `x`, for each scenario and strategy setting.

        Without a `width` there are about 12 bins, except in a timeline, whose time intervals are the bins.
        """
        if not width and table != TIMELINE:
            low, high = column_range(self.stored, self.scenarios, table, x)
            width = float(f"{(high - min(low, 0)) / _BINS_IF_UNSTATED:.1g}") or 1.0
        if (table, x, y, width) not in self._binned:
            self._binned[table, x, y, width] = binned_means(self.stored, set(self.scenarios), x, y, width, table)
        return self._binned[table, x, y, width]

    def draws(self, scenario: str, setting: str, measure: str) -> pd.Series:
        """Return a measure for each independent unit: its mean on each of several test days, or else each value.

        Only the first realizations are read, which bounds time and memory.
        """
        values = self._column(scenario, setting, measure)
        days = self._column(scenario, setting, DAY) if self.test_days.max() > 1 else values.iloc[:0]
        return values.groupby(days).mean() if days.nunique() > 1 else values

    def _column(self, scenario: str, setting: str, measure: str) -> pd.Series:
        """Read one column of the results of a scenario and setting, for the first MOST_DRAWS realizations."""
        stop, parts = self.stored.coverage[scenario, setting][0][0] + MOST_DRAWS, [pd.Series(dtype=float)]
        for shard in self.stored.whole_shards(RESULTS):
            if (spans := shard.coverage.get((scenario, setting))) and spans[0][0] < stop:
                blocks = (b.cut([(0, stop)]) for b in shard.blocks([measure]) if b.group.key == (scenario, setting))
                parts += [pd.Series(b.columns.get(measure, np.nan), b.realizations, dtype=float) for b in blocks]
        return pd.concat(parts).sort_index()

    def _shown(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["scenario"].isin(self.scenarios)].reset_index(drop=True)


def _with_false_flags(means: pd.DataFrame, swept: list[str]) -> pd.DataFrame:
    """Fill in False for the swept flags that a scenario stores only when they are true, such as `requests.replay`."""
    flags = [key for key in swept if key in means and not key.startswith(OPTIONS) and means[key].hasnans]
    flags = [key for key in flags if {str(value) for value in means[key].dropna()} == {"True"}]
    return means.assign(**{key: means[key].notna() for key in flags})


def shown_scenarios(manifest: Manifest) -> list[str]:
    """Return the scenarios of the latest run, and the stored ones that differ from those only in swept keys."""

    def unswept(scenario: str) -> frozenset[tuple[str, object]]:
        return frozenset(item for item in manifest.scenarios[scenario].items() if item[0] not in manifest.axes)

    latest = {unswept(scenario) for scenario in manifest.requested}
    return [scenario for scenario in manifest.scenarios if unswept(scenario) in latest]
