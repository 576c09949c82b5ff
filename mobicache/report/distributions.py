"""Compute the range, the distribution and binned means of stored columns, reading one shard at a time."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.report.plot_spec import WARM_UP, PlotSpec
from mobicache.report.summary import unify_column_types
from mobicache.store.aggregates import BinnedSpec
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import USERS, option_columns
from mobicache.store.shards import Shard
from mobicache.store.totals import samples, totals

_POINTS = 501

Floats = NDArray[np.float64]
Summariser = Callable[[Floats], list[Any]]
BlockSummary = tuple[str, str, list[Any]]  # a scenario, a strategy setting, and the summary of their values

_FEWEST_REALIZATIONS = 20


def column_range(
    stored: StoredSweep, scenarios: Collection[str], table: str, column: str, positive: bool = False
) -> tuple[float, float]:
    """Return the smallest and the largest finite value in a stored column. `positive` skips values up to 0."""

    def ends(values: Floats) -> list[float]:
        usable = values[np.isfinite(values) & ((values > 0) | (not positive))]
        return [float(usable.min()), float(usable.max())] if len(usable) else []

    summaries = _block_summaries(stored, scenarios, table, column, ends, cache_key=f"range {positive}")
    found = [end for _, _, summary in summaries for end in summary]
    if not found:
        raise InputError(f"{stored.folder} has no {column} {'above 0 ' * positive}in its {table}")
    return min(found), max(found)


def empirical_cdf(stored: StoredSweep, scenarios: Collection[str], spec: PlotSpec) -> pd.DataFrame:
    """Return the cumulative distribution of the column `spec.y`, for each scenario and strategy setting.

    `share` is the share of the rows that are at most `value`. It is exact at each of a few hundred values, so memory
    does not grow with the number of rows.
    """
    low, high = column_range(stored, scenarios, spec.table, spec.y, positive=spec.log_x)
    left, right = spec.xlim or (None, None)
    span = (low if left is None else left, high if right is None else right)
    # The values are evenly spaced on the drawn axis. One more lies just below each end, where many rows may be equal.
    even = np.geomspace(*span, _POINTS) if spec.log_x else np.linspace(*span, _POINTS)
    grid = np.unique([*even, low, high, *np.nextafter([low, high], -np.inf)])

    def histogram(values: Floats) -> list[int]:
        return list(np.bincount(np.searchsorted(grid, values), minlength=len(grid) + 1).tolist())

    counts: dict[tuple[str, str], Any] = defaultdict(int)
    cache_key = f"histogram {hashlib.sha256(grid.tobytes()).hexdigest()[:24]}"
    for scenario, setting, summary in _block_summaries(stored, scenarios, spec.table, spec.y, histogram, cache_key):
        counts[scenario, setting] += np.array(summary)
    return pd.concat(
        pd.DataFrame({"scenario": scenario, "setting": setting, "value": grid, "share": n.cumsum()[:-1] / n.sum()})
        for (scenario, setting), n in counts.items()
    )


def _block_summaries(
    stored: StoredSweep, scenarios: Collection[str], table: str, column: str, summarise: Summariser, cache_key: str
) -> Iterator[BlockSummary]:
    """Yield the scenario, the setting and the result of `summarise` for each block of rows in a stored column.

    The results are kept in the folder's cache, so `cache_key` must identify what `summarise` computes.
    """
    for shard in stored.whole_shards(table):
        if column in shard.schema.names and any(scenario in scenarios for scenario in shard.ends):
            read = partial(_summarise_shard, shard, column, summarise)
            summaries = stored.memo.cached(f"{cache_key} of {column}", shard, read)
            yield from (
                (scenario, setting, numbers) for scenario, setting, numbers in summaries if scenario in scenarios
            )


def _summarise_shard(shard: Shard, column: str, summarise: Summariser) -> list[BlockSummary]:
    """Read a column of one shard and summarise each block of it, without NaN values and without the warm-up."""
    found = []
    for block in shard.blocks([column, WARM_UP]):
        if column in block.columns:
            values = block.columns[column].astype(np.float64)
            values = values[~np.isnan(values) & np.logical_not(block.columns.get(WARM_UP, False))]
            if len(values):
                found.append((*block.group.key, summarise(values)))
    return found


def binned_means(
    stored: StoredSweep, scenarios: Collection[str], x: str, y: str, width: float | None, table: str = USERS
) -> pd.DataFrame:
    """Return the mean of the column `y` in each bin of the column `x`. In the result, `x` is the bin's centre.

    Without a width, each value of `x` is a bin. The rows of one realization are not independent, so the interval
    treats realizations as clusters. Bins that few realizations reach are left out.
    """
    recipe, groups, rows = BinnedSpec(x, y, width), {group.key: group for group in stored.groups(table)}, []
    for (scenario, setting, label), sample in sorted(samples(totals(stored, recipe, table), recipe).items()):
        if scenario in scenarios:
            group, (mean, margin) = groups[scenario, setting], sample.sums.quotient()
            names = {"scenario": scenario, "strategy": group.strategy, "setting": setting}
            centre = round((label + 0.5) * width, 12) if width else label
            values = {x: centre, y: mean, f"{y}_low": mean - margin, f"{y}_high": mean + margin}
            options = option_columns(group.strategy, group.options)
            rows.append(names | options | {"realizations": sample.realizations} | values)
    if not rows:
        raise InputError(f"{stored.folder} has no {'user' if table == USERS else 'row'} with both {x} and {y}")
    bins = unify_column_types(pd.DataFrame(rows))
    busiest = bins.groupby(["scenario", "setting"])["realizations"].transform("max")
    return bins[bins["realizations"] >= np.minimum(_FEWEST_REALIZATIONS, busiest / 2)]
