"""Means with Student t intervals for each scenario and strategy, and paired differences between strategies."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.base.intervals import half_width
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import RESULTS
from mobicache.store.spans import count

MEASURES = ("offloading_ratio", "model_ratio", "seconds", "network_contact_rate", "proven_optimal")
_VALUES_IN_MEMORY = 1_000_000
_DIFFERENCE_COLUMNS = ["difference", "difference_low", "difference_high"]
_RELATIVE_COLUMNS = ["relative", "relative_low", "relative_high"]


@dataclass(frozen=True)
class Summary:
    """`means` has a row for each scenario and strategy; `differences` one for each scenario, strategy and baseline."""

    means: pd.DataFrame
    differences: pd.DataFrame


def summary(directory: str | os.PathLike[str]) -> pd.DataFrame:
    """Means, 95% intervals and the paired difference from the first strategy, for each scenario and strategy."""
    return summarise(StoredSweep(directory)).means


def summarise(stored: StoredSweep) -> Summary:
    strategies = _strategies_by_scenario(stored)
    means = {
        (scenario, name): _identity(stored, scenario, name) for scenario in strategies for name in strategies[scenario]
    }
    if not means:
        stored.whole_shards(RESULTS)
        raise InputError(f"{stored.folder} has no results yet")
    differences = []
    for scenarios in _groups_that_fit(stored, strategies):
        for measure in MEASURES:
            for scenario, values in stored.by_realization({s: strategies[s] for s in scenarios}, measure).items():
                for name in strategies[scenario]:
                    means[scenario, name] |= _mean(measure, values[name].to_numpy())
                if measure == "offloading_ratio":
                    for name, baseline in permutations(strategies[scenario], 2):
                        if paired := _paired(values[name].to_numpy(), values[baseline].to_numpy()):
                            differences.append({**_identity(stored, scenario, name), "baseline": baseline, **paired})
    for (scenario, name), row in means.items():
        row["realizations"] = count(stored.coverage[scenario, name])
        row["stopped"] = stored.manifest.stopped.get(scenario)
    leading = list(dict.fromkeys(["scenario", *(key for s in strategies for key in stored.manifest.scenarios[s])]))
    paired_columns = ["strategy", "baseline", "realizations", *_DIFFERENCE_COLUMNS, *_RELATIVE_COLUMNS]
    pairs = pd.DataFrame(differences, columns=leading + paired_columns)
    table = pd.DataFrame(means.values())
    table = table[list(dict.fromkeys([*leading, "strategy", "realizations", *table.columns]))]
    from_first = pairs[pairs["baseline"] == pairs["scenario"].map({s: names[0] for s, names in strategies.items()})]
    keys = ["scenario", "strategy"]
    return Summary(table.merge(from_first[[*keys, "baseline", *_DIFFERENCE_COLUMNS]], how="left", on=keys), pairs)


def _identity(stored: StoredSweep, scenario: str, strategy: str) -> dict[str, object]:
    return {"scenario": scenario, **stored.manifest.scenarios[scenario], "strategy": strategy}


def _strategies_by_scenario(stored: StoredSweep) -> dict[str, list[str]]:
    """In the order in which they were asked for."""
    names = list(dict.fromkeys([*stored.manifest.strategies, *sorted({name for _, name in stored.coverage})]))
    found = {s: [name for name in names if (s, name) in stored.coverage] for s in stored.manifest.scenarios}
    return {scenario: names for scenario, names in found.items() if names}


def _groups_that_fit(stored: StoredSweep, strategies: dict[str, list[str]]) -> Iterator[list[str]]:
    group: list[str] = []
    size = 0
    for scenario, names in strategies.items():
        group.append(scenario)
        size += stored.length(scenario, names) * len(names)
        if size >= _VALUES_IN_MEMORY:
            yield group
            group, size = [], 0
    yield group


def _mean(measure: str, values: NDArray[np.float64]) -> dict[str, float]:
    present = values[~np.isnan(values)]
    mean = float(present.mean()) if len(present) else np.nan
    return {"proven_share": mean} if measure == "proven_optimal" else _interval(measure, mean, half_width(present))


def _paired(values: NDArray[np.float64], baseline: NDArray[np.float64]) -> dict[str, float]:
    """The mean difference and the ratio of means, over the realizations that both have."""
    both = ~np.isnan(values + baseline)
    if not both.any():
        return {}
    values, baseline = values[both], baseline[both]
    scale = float(baseline.mean()) or np.nan
    relative = float(values.mean()) / scale
    return {
        "realizations": len(values),
        **_interval("difference", float((values - baseline).mean()), half_width(values - baseline)),
        **_interval("relative", relative, half_width(values - relative * baseline) / scale),  # the delta method
    }


def _interval(name: str, mean: float, margin: float) -> dict[str, float]:
    return {name: mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}
