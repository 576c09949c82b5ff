"""One column of a table against another, in bins."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from mobicache.base.errors import InputError
from mobicache.report.summary import unify_column_types
from mobicache.store.aggregates import BinnedSpec
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import USERS, option_columns
from mobicache.store.totals import samples, totals

_FEWEST_REALIZATIONS = 20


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
