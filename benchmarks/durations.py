"""How well contact durations that are measured on training days predict a replay, and what they gain on later days.

It needs the real traces under MOBICACHE_DATA.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from benchmarks.estimators import CAPACITY, FILES, MAX_SEGMENTS, on_each_dataset
from benchmarks.harness import Options, Row
from mobicache.contacts.datasets import LoadedDataset
from mobicache.contacts.estimators import estimate_rates
from mobicache.contacts.trace import training_part
from mobicache.demand.popularity import zipf
from mobicache.evaluation.measured_deliveries import with_measured_deliveries
from mobicache.evaluation.replay import Replayer
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio
from mobicache.placement.registry import place

DEADLINES = {"workplace": 3600, "sfhh": 600}
SPEEDS = (0.005, 0.02, 0.1)  # segments a second


def run(options: Options) -> Iterable[Row]:
    return on_each_dataset(DEADLINES, rows)


def rows(name: str, data: LoadedDataset, deadline: int) -> Iterable[Row]:
    """Compare greedy on measured deliveries with greedy on each estimator's rates, with one segment for a contact."""
    history, segments = training_part(data.trace, data.train, data.test), 1 + np.arange(FILES) % MAX_SEGMENTS
    rates = {how: estimate_rates(history, data.train, how, deadline=deadline) for how in ("count", "calibrated")}
    counted = Problem(rates["count"], zipf(FILES, 0.6), segments, CAPACITY, deadline)
    baselines = {how: place(replace(counted, rates=its), "greedy") for how, its in rates.items()}
    baselines["popular"] = place(counted, "popular")
    for speed in SPEEDS:
        measured = with_measured_deliveries(counted, history, data.train, speed)
        x = place(measured, "greedy")
        train, test = (
            Replayer(data.trace, windows, deadline, "duration", segments_per_second=speed)
            for windows in (data.train, data.test)
        )
        predicted, replayed, later = offloading_ratio(measured, x), train.ratio(counted, x), test.ratio(counted, x)
        ignoring = offloading_ratio(counted, baselines["count"]) / train.ratio(counted, baselines["count"]) - 1
        gains = (f"{later / test.ratio(counted, other) - 1:+.1%} over {how}" for how, other in baselines.items())
        yield Row(
            f"{name}, {speed:g} segments a second",
            note=f"training days: predicted {predicted:.4f}, replayed {replayed:.4f} ({predicted / replayed - 1:+.1%}; "
            f"{ignoring:+.1%} without durations); later days: {later:.4f}, {', '.join(gains)}",
        )
