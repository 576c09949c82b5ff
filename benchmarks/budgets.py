"""What planning with upload budgets gains, in simulation: on random networks, and on the later days of real traces.

A budget is given as a share of the mean upload that greedy causes without limits. The traces must be in MOBICACHE_DATA.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.estimators import CAPACITY, FILES, MAX_SEGMENTS, on_each_dataset
from benchmarks.harness import Options, Row, timed
from mobicache.base.confidence_intervals import t_factor
from mobicache.contacts.datasets import LoadedDataset
from mobicache.contacts.estimators import estimate_rates
from mobicache.contacts.trace import training_part
from mobicache.demand.popularity import zipf
from mobicache.model.problem import Problem
from mobicache.online.marginal_gains import keep_highest_gains
from mobicache.online.simulate import run_workload, simulate
from mobicache.online.workload import build_workload, request_intervals
from mobicache.placement.registry import place
from tests.problems import gamma_problem

NETWORKS, LIBRARIES = 20, 1
SHAPES = (4.43, 0.443)  # of the Gamma law of the rates; the smaller one makes the users more unequal
SHARES = (4, 2, 1, 1 / 2, 1 / 4, 0)
RATE, PERIOD, DAY = 1 / 600, 36_000, 86_400
WARM_UP, SCORED = 5, 20  # periods
DEADLINES = {"workplace": 3600, "sfhh": 600}


def run(options: Options) -> Iterable[Row]:
    for shape in SHAPES:
        results = [result for seed in range(NETWORKS) for result in _on_a_network(seed, shape)]
        yield from _rows(f"15 users, Gamma shape {shape}", results)
    yield from on_each_dataset({} if options.quick else DEADLINES, _on_a_trace)


def _on_a_network(seed: int, shape: float) -> Iterable[dict[str, float]]:
    problem = replace(gamma_problem(seed, 15, 100, 5, 8, shape), popularity=zipf(100, 0.8), request_rate=RATE)
    traffic = {"duration": (WARM_UP + SCORED) * PERIOD, "warm_up": WARM_UP * PERIOD, "seed": seed}
    upload = simulate(problem, "greedy", rows=False, **traffic).uploads.mean() / SCORED
    for share in SHARES:
        yield _compare(replace(problem, upload_budget=share * upload, upload_period=PERIOD), share, traffic)


def _on_a_trace(name: str, data: LoadedDataset, deadline: int) -> Iterable[Row]:
    """The rates and the budgets come from the training days. Policies warm up on those days."""
    history = training_part(data.trace, data.train, data.test)
    rates, results = estimate_rates(history, data.train, "count", deadline=deadline), []
    traffic = {"trace": data.trace, "windows": np.concatenate([data.train, data.test])}
    traffic["warm_up"] = np.diff(request_intervals(data.train, deadline)).sum()
    for seed in range(LIBRARIES):
        segments = np.random.default_rng(seed).integers(1, MAX_SEGMENTS + 1, FILES)
        problem = Problem(rates, zipf(FILES, 0.6), segments, CAPACITY, deadline, request_rate=RATE)
        uploads = simulate(problem, "greedy", history, windows=data.train, seed=seed, rows=False).uploads
        upload = uploads.mean() / len(np.unique(np.asarray(data.train)[:, 0] // DAY))
        for share in (1, 1 / 2, 1 / 4):
            limited = replace(problem, upload_budget=max(round(share * upload), 1), upload_period=DAY)
            results.append(_compare(limited, share, traffic | {"seed": seed}, history_windows=data.train))
    return _rows(name, results)


def _compare(problem: Problem, share: float, traffic: dict[str, Any], **options: Any) -> dict[str, float]:
    """Return each method's ratio on the same requests and contacts. `unaware` is marginal that ignores the budgets."""
    seconds, x = timed(partial(place, problem, "balanced", **options))
    methods = {"balanced": x} | {name: name for name in ("greedy", "popular", "marginal")}
    ratios = {name: simulate(problem, its, rows=False, **traffic).offloading_ratio for name, its in methods.items()}
    unaware = partial(keep_highest_gains, problem=problem, half_life=np.inf)
    ratios["unaware"] = run_workload(build_workload(problem, **traffic), unaware).offloading_ratio
    return ratios | {"share": share, "budget": problem.upload_budget, "seconds": seconds}


def _rows(name: str, results: list[dict[str, float]]) -> Iterable[Row]:
    for share, table in pd.DataFrame(results).groupby("share", sort=False):
        means = ", ".join(f"{key} {table[key].mean():.4f}" for key in ("greedy", "popular", "balanced", "marginal"))
        pairs = ("balanced", "greedy"), ("balanced", "popular"), ("marginal", "unaware")
        gains = "; ".join(f"{ours} over {theirs} {_gain(table[ours], table[theirs])}" for ours, theirs in pairs)
        case = f"{name}, {share:g} of the upload ({table['budget'].mean():.1f} segments)"
        yield Row(case, table["seconds"].median(), note=f"{means}; {gains}")


def _gain(ours: pd.Series, theirs: pd.Series) -> str:
    """Return the relative gain with its paired 95% interval, and the lowest gain of any one case."""
    differences = (ours - theirs) / theirs.mean()
    if len(ours) == 1:
        return f"{differences.mean():+.1%}"
    margin = t_factor(len(ours)) * differences.sem()
    return f"{differences.mean():+.1%} ± {margin:.1%} (least {(ours / theirs).min() - 1:+.1%})"
