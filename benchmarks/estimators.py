"""How well placements made on training days do on later days, on the real traces under MOBICACHE_DATA."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import Options, Row
from mobicache.base.confidence_intervals import t_factor
from mobicache.contacts.datasets import LoadedDataset, MissingDataError, load_dataset
from mobicache.contacts.day_splits import DaySplit, day_split, listed_days
from mobicache.contacts.estimators import estimate_rates
from mobicache.contacts.trace import Trace
from mobicache.demand.popularity import zipf
from mobicache.evaluation.recorded import greedy_on_windows
from mobicache.evaluation.replay import Replayer
from mobicache.model.problem import Problem
from mobicache.placement.registry import place

DEADLINES = {"infocom": 120, "cambridge": 600, "workplace": 3600, "sfhh": 600}
DEADLINES |= {"workplace2015": 3600, "hospital": 600, "high_school2012": 600}
EXPONENTS = (0.2, 0.6, 1.0, 1.4)
FILES, MAX_SEGMENTS, CAPACITY = 500, 5, 10


def run(options: Options) -> Iterable[Row]:
    return on_each_dataset(DEADLINES, partial(rows, quick=options.quick))


def on_each_dataset(
    deadlines: dict[str, int], rows_of: Callable[[str, LoadedDataset, int], Iterable[Row]]
) -> Iterable[Row]:
    for name, deadline in deadlines.items():
        try:
            data = load_dataset(name)
        except MissingDataError as error:
            yield Row(name, note=f"not run: {error}")
        else:
            yield from rows_of(name, data, deadline)


def rows(name: str, data: LoadedDataset, deadline: int, quick: bool) -> Iterable[Row]:
    days = listed_days(data.dataset.days, data.trace, data.origin)
    turns = [day_split(days, position, None) for position in range(1, min(len(days), 3) if quick else len(days))]
    for exponent in EXPONENTS[::2] if quick else EXPONENTS:
        by_day = [replayed_ratios(data.trace, each, deadline, exponent, 1 if quick else 4) for each in turns]
        # With one day, the libraries are all that varies.
        units = by_day[0] if len(turns) == 1 else pd.DataFrame([ratios.mean() for ratios in by_day])
        yield Row(f"{name}, {len(turns)} test days, γ = {exponent}", note=summary(units))


def summary(ratios: pd.DataFrame) -> str:
    """Each method's change from `count`, with a 95% interval over the rows."""
    count, factor = ratios["count"], t_factor(len(ratios))
    gains = ratios.drop(columns="count").sub(count, axis=0) / count.mean() * 100
    changes = (f"{method} {gain.mean():+.1f} ± {factor * gain.sem():.1f}%" for method, gain in gains.items())
    return ", ".join([f"count {count.mean():.3f} ± {factor * count.sem():.3f}", *changes])


def replayed_ratios(trace: Trace, day: DaySplit, deadline: float, exponent: float, libraries: int) -> pd.DataFrame:
    """The ratio on the test windows, with a row for each library and a column for each way to place."""
    rates = {
        "count": estimate_rates(trace, day.train),
        "calibrated": estimate_rates(trace, day.train, "calibrated", deadline=deadline),
    }
    replayer, ratios = Replayer(trace, day.test, deadline), []
    for seed in range(libraries):
        segments = np.random.default_rng([day.day, seed]).integers(1, MAX_SEGMENTS + 1, FILES)
        problem = Problem(rates["count"], zipf(FILES, exponent), segments, CAPACITY, deadline)
        placements = {name: place(replace(problem, rates=estimate), "greedy") for name, estimate in rates.items()}
        placements["recorded"] = greedy_on_windows(trace, problem, day.train)
        placements["hindsight"] = greedy_on_windows(trace, problem, day.test)
        ratios.append({name: replayer.ratio(problem, x) for name, x in placements.items()})
    return pd.DataFrame(ratios)
