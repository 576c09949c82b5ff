"""Statistics of single columns: the range, the distribution, and means in bins."""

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
from mobicache.store.aggregates import Aggregate, BinnedSpec
from mobicache.store.exact_sums import Sums
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import USERS, option_columns
from mobicache.store.shards import Shard
from mobicache.store.totals import samples, totals

_POINTS = 501

Floats = NDArray[np.float64]
ShardReducer = Callable[[Floats], list[Any]]

_FEWEST_REALIZATIONS = 20


# The range and the distribution of a column. Rows are read a shard at a time, and the folder's memo keeps the gist.


def extremes(
    stored: StoredSweep, scenarios: Collection[str], table: str, column: str, positive: bool = False
) -> tuple[float, float]:
    """The least and the greatest finite value."""

    def ends(values: Floats) -> list[float]:
        usable = values[np.isfinite(values) & ((values > 0) | (not positive))]
        return [float(usable.min()), float(usable.max())] if len(usable) else []

    found = [end for _, gist in _gists(stored, scenarios, table, ("ends", column, positive), ends) for end in gist]
    if not found:
        raise InputError(f"{stored.folder} has no {column} {'above 0 ' * positive}in its {table}")
    return min(found), max(found)


def empirical_cdf(stored: StoredSweep, scenarios: Collection[str], spec: PlotSpec) -> pd.DataFrame:
    """For each scenario and setting, the `share` of the rows whose `spec.y` is at most `value`.

    The shares are exact at each of a few hundred values, so memory does not grow with the rows.
    """
    low, high = extremes(stored, scenarios, spec.table, spec.y, positive=spec.log_x)
    left, right = spec.xlim or (None, None)
    span = (low if left is None else left, high if right is None else right)
    # Even along the axis as it is drawn, and with a value just below each end, where many rows may lie.
    even = np.geomspace(*span, _POINTS) if spec.log_x else np.linspace(*span, _POINTS)
    grid = np.unique([*even, low, high, *np.nextafter([low, high], -np.inf)])

    def histogram(values: Floats) -> list[int]:
        return list(np.bincount(np.searchsorted(grid, values), minlength=len(grid) + 1).tolist())

    counts: dict[tuple[str, str], Any] = defaultdict(int)
    name = ("histogram", spec.y, low, high, *span, spec.log_x, _POINTS)
    for group, gist in _gists(stored, scenarios, spec.table, name, histogram):
        counts[group] += np.array(gist)
    return pd.concat(
        pd.DataFrame({"scenario": scenario, "setting": setting, "value": grid, "share": n.cumsum()[:-1] / n.sum()})
        for (scenario, setting), n in counts.items()
    )


def _gists(
    stored: StoredSweep, scenarios: Collection[str], table: str, name: Any, gist: ShardReducer
) -> Iterator[tuple[tuple[str, str], list[Any]]]:
    """For each group of rows. `name` is a word for the gist, the column, and all else that the gist depends on."""
    for shard in stored.whole_shards(table):
        if name[1] in shard.schema.names and any(scenario in scenarios for scenario in shard.ends):
            for scenario, setting, _, *numbers in stored.memo.tally(
                name, [shard], partial(_read, shard, name[1], gist)
            ):
                if scenario in scenarios:
                    yield (scenario, setting), numbers


def _read(shard: Shard, column: str, gist: ShardReducer) -> Aggregate:
    """The memo files sums under keys of plain data, so each gist travels in its key."""
    found: Aggregate = {}
    for number, block in enumerate(shard.blocks([column, WARM_UP])):
        if column in block.columns:
            values = block.columns[column].astype(np.float64)
            values = values[~np.isnan(values) & np.logical_not(block.columns.get(WARM_UP, False))]
            if len(values):
                found[*block.group.key, number, *gist(values)] = Sums(len(values))
    return found


# One column of a table against another, in bins.


def binned_means(
    stored: StoredSweep, scenarios: Collection[str], x: str, y: str, width: float | None, table: str = USERS
) -> pd.DataFrame:
    """The mean of `y` over the rows in each bin of `x`, which becomes the bin's centre.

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
