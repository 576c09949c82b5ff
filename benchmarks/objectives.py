"""Greedy under other objectives and delivery laws, and the default model beside an earlier commit."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

import mobicache as mc
from benchmarks.commits import side_by_side
from benchmarks.harness import Options, Row, best_times, compared
from tests.problems import gamma_problem, sparse_problem, with_tastes

_FEATURES: dict[str, dict[str, Any]] = {
    "byte weights": {"objective": "byte_ratio"},
    "prices": {"objective": "cost"},
    "contact durations": {"contact_duration": 30, "segments_per_second": 0.05},
    "three deadline classes": {"deadline": np.resize([20, 120, 720], 500)},
    "willingness": {"willingness": np.linspace(0, 1, 78)},
    "a deadline for each file": {"deadline": np.random.default_rng(0).uniform(20, 720, 500)},
    "the hit probability": {"objective": "hit_probability"},
    "the mean delay": {"objective": "mean_delay"},
}
_DEFAULT_MODELS: dict[str, Callable[[], list[mc.Problem]]] = {
    "15 users": lambda: [gamma_problem(seed, 15, 100, 3, 8) for seed in range(50)],
    "78 users": lambda: [gamma_problem(seed, 78, 500, 5, 10) for seed in range(3)],
    "78 users with tastes": lambda: [with_tastes(gamma_problem(seed, 78, 500, 5, 10), seed) for seed in range(3)],
    "2,000 users, sparse": lambda: [sparse_problem(0, 2000, 500, 10)],
}


def run(options: Options) -> Iterable[Row]:
    plain = [gamma_problem(seed, 78, 500, 5, 10) for seed in range(3)]
    for name, change in _FEATURES.items():
        changed = [replace(problem, **change) for problem in plain]
        works = (lambda some=some: [mc.place(one).size for one in some] for some in (changed, plain))
        ours, default = (seconds / len(plain) for seconds in best_times(*works, rounds=20, at_least=0.005))
        yield Row(
            f"greedy, 78 users, {name}", ours, "the default model", default, note=f"{ours / default:.2f} times as long"
        )
    for name in _DEFAULT_MODELS if options.against else []:
        yield _beside_a_commit(name, options)


def _beside_a_commit(name: str, options: Options) -> Row:
    """Time greedy and its ratio in both versions, and check that placements and measures are equal in every bit."""

    def prepare() -> Callable[[], object]:
        problems, metrics = _DEFAULT_MODELS[name](), ["own_share", "hit_probability", "mean_delay", "fairness"]
        placed = [(problem, mc.place(problem)) for problem in problems[:20]]
        result = [(x.nonzero(), x[x > 0], mc.measures(problem, x, metrics=metrics)) for problem, x in placed]

        def work() -> object:
            for problem in problems:
                mc.offloading_ratio(problem, mc.place(problem))
            return result

        return work

    case = f"greedy and its ratio in the default model, {name}"
    ours, theirs = side_by_side(options.against, prepare, rounds=100)
    assert theirs
    np.testing.assert_equal(ours.result, theirs.result, err_msg=case)
    return compared(case, options, ours, theirs, note="placements and measures equal in every bit")
