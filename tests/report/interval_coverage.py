"""Simulate how often each kind of interval holds the true value, through the package's own code.

Each function returns the share of `trials` in which the interval covered. `benchmarks.intervals` prints them all.
"""

import numpy as np
import pandas as pd

import mobicache as mc
from mobicache.base.confidence_intervals import half_width
from mobicache.report.criteria import Interval
from mobicache.report.publish import compact_table_of
from mobicache.store.aggregates import BinnedSpec, MeanSpec, PairedSpec, compute_aggregate
from mobicache.store.rows import DAY, RESULTS, RowBlock, RowGroup
from mobicache.store.totals import samples
from mobicache.sweep.stopping_rule import StoppingRule
from tests.report.folders import made_up

# Each law has the mean 1.
LAWS = {
    "normal": lambda rng, size: rng.normal(1, 0.2, size),
    "exponential": lambda rng, size: rng.exponential(1, size),
    "lognormal": lambda rng, size: rng.lognormal(-0.5, 1, size),
    "zero in 9 of 10": lambda rng, size: 10.0 * (rng.random(size) < 0.1),
}


def _samples(recipe, rows, realizations, **shared):
    """`rows` has for each strategy its [trial, row] columns. Each trial is a scenario."""
    spans, blocks = [(0, int(realizations[-1]) + 1)], []
    for strategy, columns in rows.items():
        for trial in range(len(columns["y"])):
            own = {name: values[trial] for name, values in columns.items()}
            group = RowGroup(str(trial), strategy, spans)
            blocks.append(RowBlock(RESULTS, group, {"realization": realizations} | shared | own))
    return samples(compute_aggregate(recipe, blocks), recipe)


def _share_covered(estimates, truth):
    """Where no interval is given, nothing is claimed."""
    return np.mean([abs(mean - truth) <= margin for mean, margin in estimates if not np.isnan(margin)])


def mean(rng, trials, count, law="normal"):
    found = _samples(MeanSpec("y"), {"a": {"y": LAWS[law](rng, (trials, count))}}, np.arange(count))
    return _share_covered((sample.sums.difference() for sample in found.values()), 1)


def _paired_rows(rng, trials, count, law):
    """The first strategy has the mean 0.6 and the second 0.5, and they share most of their variation."""
    baseline = rng.normal(0.5, 0.1, (trials, count))
    return baseline + 0.1 * LAWS[law](rng, (trials, count)), baseline


def _pairs(rng, trials, count, law):
    first, second = _paired_rows(rng, trials, count, law)
    return _samples(PairedSpec("y"), {"a": {"y": first}, "b": {"y": second}}, np.arange(count)).values()


def difference(rng, trials, count, law="normal"):
    return _share_covered((sample.sums.difference() for sample in _pairs(rng, trials, count, law)), 0.1)


def ratio(rng, trials, count, law="normal"):
    return _share_covered((sample.sums.quotient() for sample in _pairs(rng, trials, count, law)), 1.2)


def claim(rng, trials, count):
    """The ratio of two means, as the checks of the paper's claims compute it."""
    rows = zip(*_paired_rows(rng, trials, count, "normal"), strict=True)
    intervals = (Interval.of_ratio(pd.Series(first), pd.Series(second)) for first, second in rows)
    return np.mean([interval.low <= 1.2 <= interval.high for interval in intervals])


def days(rng, trials, count, correlation=0.0):
    """There are `count` days with five realizations each. `correlation` is that of one day with the next."""
    effects = rng.normal(size=(trials, count))
    for day in range(1, count):
        effects[:, day] = correlation * effects[:, day - 1] + np.sqrt(1 - correlation**2) * effects[:, day]
    numbers = np.arange(5 * count)
    values = effects[:, numbers % count] + rng.normal(0, 0.5, (trials, len(numbers)))
    found = _samples(MeanSpec("y"), {"a": {"y": values}}, numbers, **{DAY: numbers % count})
    return _share_covered((sample.sums.difference() for sample in found.values()), 0)


def bins(rng, trials, count, test_days=1):
    """Six users fall into three bins. A realization's users move together, and so do a day's realizations.

    With several days, all users of a day fall into one bin, so some bins are reached on one day only.
    """
    numbers = np.arange(count).repeat(6)
    day = numbers % test_days
    y = rng.normal(size=(trials, count))[:, numbers] + rng.normal(size=(trials, len(numbers)))
    x = rng.integers(3, size=y.shape).astype(float)
    if test_days > 1:
        x, y = x[:, day], y + rng.normal(size=(trials, test_days))[:, day]
    found = _samples(BinnedSpec("x", "y", 1.0), {"a": {"x": x, "y": y}}, numbers, **{DAY: day})
    return _share_covered((sample.sums.quotient() for sample in found.values()), 0)


def timeline(rng, trials, count):
    """Each realization is a random walk over three stretches."""
    y = rng.normal(size=(trials, count, 3)).cumsum(axis=2).reshape(trials, -1)
    recipe, stretches = BinnedSpec("stretch", "y", None), np.tile(np.arange(3), count)
    found = _samples(recipe, {"a": {"y": y}}, np.arange(count).repeat(3), stretch=stretches)
    return _share_covered((sample.sums.quotient() for sample in found.values()), 0)


def precision_stop(rng, trials, floor, law, needed):
    """The precision is that which about `needed` realizations give."""
    budget = StoppingRule(1, floor, 3000, precision=1.96 * LAWS[law](rng, 100_000).std() / np.sqrt(needed))
    values, estimates = np.empty((trials, 0)), []
    for count in budget.checkpoints():
        values = np.hstack([values, LAWS[law](rng, (len(values), count - values.shape[1]))])
        found = _samples(MeanSpec("y"), {"a": {"y": values}}, np.arange(count)).values()
        stops = [
            budget.reason_to_stop(count, {"a": sample}, lambda row=row: {"a": row}) is not None
            for sample, row in zip(found, values, strict=True)
        ]
        estimates += [sample.sums.difference() for sample, stop in zip(found, stops, strict=True) if stop]
        if not len(values := values[np.logical_not(stops)]):
            break
    return _share_covered(estimates, 1)


def no_false_best(rng, trials, strategies, folder):
    """The share of a table's rows in which none of some equally good strategies is bold."""
    results = {f"s{number}": rng.normal(0.5, 0.1, (trials, 10)) for number in range(strategies)}
    table = compact_table_of(made_up(folder, {"capacity": range(trials)}, results))
    return np.mean([not any(cell.best for cell in cells) for _, cells in table.rows])


def simulated_fairness(rng, trials, count, requests_each):
    """Fifteen users are served one by one, and the truth is the model's fairness.

    Each trial takes `count` runs from a pool of `trials`, since a run costs far more than a made-up row.
    """
    rates = np.triu(rng.gamma(4.43, 1 / 1088, (15, 15)), 1)
    problem = mc.Problem(rates + rates.T, mc.zipf(20, 0.6), 2, capacity=3, deadline=120)
    x, keys = mc.place(problem), {"request_rate": 0.001, "duration": requests_each / 0.001, "rows": False}
    pool = np.array([mc.simulate(problem, x, seed=seed, **keys).fairness for seed in range(trials)])
    drawn = rng.choice(pool, (trials, count))
    return _share_covered(((row.mean(), half_width(row)) for row in drawn), mc.measures(problem, x)["fairness"])


def swept_rows(folder):
    """Return a real sweep's ratios as [realization, strategy], for greedy and popular."""
    keys = {"users": 5, "files": 20, "capacity": 3, "realizations": 20_000, "strategies": ["greedy", "popular"]}
    rows = mc.load(mc.run("runner=serial", out=folder, **keys))
    return rows.pivot(index="realization", columns="strategy", values="offloading_ratio")[["greedy", "popular"]].values


def resampled(rng, trials, count, pool, paired):
    """Each trial takes `count` realizations from a pool of real rows, so the truth is the pool's mean."""
    values = pool[:, 0] - pool[:, 1] if paired else pool[:, 0]
    found = _samples(MeanSpec("y"), {"a": {"y": rng.choice(values, (trials, count))}}, np.arange(count))
    return _share_covered((sample.sums.difference() for sample in found.values()), values.mean())
