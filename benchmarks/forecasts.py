"""How near the figures of `mobicache place` come to what later days give, on the real traces under MOBICACHE_DATA."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from benchmarks.estimators import CAPACITY, FILES, MAX_SEGMENTS, on_each_dataset
from benchmarks.harness import Options, Row
from mobicache.cli.place_scores import compute_placements, replay_trial
from mobicache.contacts.datasets import LoadedDataset
from mobicache.contacts.windows import day_zero
from mobicache.demand.popularity import zipf
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio
from mobicache.scenario.cases import Cases
from mobicache.scenario.forecast import ForecastInput, plan_forecast
from mobicache.scenario.sources.trace import TraceSource
from mobicache.sweep.methods.selection import resolve_method

# Those with at least two days to train on.
DEADLINES = dict.fromkeys(["workplace", "workplace2015", "malawi"], 3600) | dict.fromkeys(
    ["cambridge", "hospital", "hypertext", "high_school2011", "high_school2012", "high_school2013"], 600
)
MOST_DAYS = 7


def run(options: Options) -> Iterable[Row]:
    def rows(name: str, data: LoadedDataset, deadline: int) -> Iterable[Row]:
        for estimator in ("count",) if options.quick else ("count", "calibrated"):
            yield Row(f"{name}, {estimator} rates", note=errors(name, data, estimator, deadline))

    return on_each_dataset(DEADLINES, rows)


def errors(name: str, data: LoadedDataset, estimator: str, deadline: float) -> str:
    """The forecast and the model see the training days alone."""
    past = ForecastInput(data.trace.within(data.train), data.train, None, day_zero(data.origin))
    source = TraceSource({"dataset": name, "estimator": estimator}, deadline)
    network = source.network(data.train, data.test)
    problem = Problem(network.rates, zipf(FILES, 0.6), 1 + np.arange(FILES) % MAX_SEGMENTS, CAPACITY, deadline)
    cases = Cases(problem, range(1), seed=0, batched=False, recording=network.recording)
    greedy = resolve_method("greedy").method({}, None)
    x = compute_placements(greedy, cases)

    def by_day(recorded: ForecastInput) -> list[float]:
        trials = plan_forecast(recorded, deadline, MOST_DAYS).trials
        return [replay_trial({greedy: x}, cases, source, trial)[0]["offloading_ratio"] for trial in trials]

    forecast, later = by_day(past), by_day(replace(past, trace=data.trace, test=data.test))
    truth = np.mean(later)
    return (
        f"days replayed: {len(forecast)} earlier, {len(later)} later; ratio {truth:.3f}; forecast "
        f"{np.mean(forecast) / truth - 1:+.1%}; Poisson model {offloading_ratio(problem, x) / truth - 1:+.1%}"
    )
