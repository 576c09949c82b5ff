"""How often the benchmark's 95% intervals hold the true value, on the rows of the suite itself.

The suite runs with many realizations on the seeds for tuning. Those rows stand for the population, and each trial
draws a standard-sized run from them, with replacement.
"""

import contextlib
import io
import tempfile
from collections.abc import Iterable
from unittest import mock

import numpy as np

import mobicache as mc
from benchmarks.harness import Options, Row
from mobicache.cli.main import main
from mobicache.config import benchmark
from mobicache.config.benchmark_suite import BASELINES, REALIZATIONS
from mobicache.report.ranking import SCORED, mean_and_interval, realization_scores

_METHODS = ["greedy", "random", "popular", "lfu"]


def run(options: Options) -> Iterable[Row]:
    values, rng = _population(40 if options.quick else 150), np.random.default_rng(0)
    scenarios, count = values.shape[1:]
    trials = [
        realization_scores(
            values[:, np.arange(scenarios)[:, None], rng.integers(count, size=(scenarios, REALIZATIONS))]
        )
        for _ in range(4000)
    ]
    scores, truth = np.array(trials), realization_scores(values).mean(axis=1)
    for number, name in enumerate(_METHODS):
        yield Row(f"Score of {name}", note=_coverage(scores[:, number], truth[number]))
        if number:
            yield Row(
                f"{name} minus greedy", note=_coverage(scores[:, number] - scores[:, 0], truth[number] - truth[0])
            )


def _population(realizations: int) -> np.ndarray:
    """Run a few baselines on the core, and return their values as [method, scenario, realization]."""
    few = {name: BASELINES[name] for name in _METHODS} | {"upper_bound": {"effort": 0}}
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(benchmark, "BASELINES", few):
        with contextlib.redirect_stdout(io.StringIO()):
            keys = ["runner=serial", "timeout=null", f"realizations={realizations}"]
            if main(["benchmark", "--tuning", "--core", "--out", folder, *keys]):
                raise RuntimeError("the benchmark failed")
        table = mc.load(folder).pivot_table(SCORED, ["strategy", "scenario"], "realization")
    return np.stack([table.loc[name].to_numpy() for name in _METHODS])


def _coverage(trials: np.ndarray, truth: float) -> str:
    return f"{np.mean([low <= truth <= high for _, low, high in map(mean_and_interval, trials)]):.1%}"
