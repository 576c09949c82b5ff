from dataclasses import replace

import numpy as np
import pytest

from mobicache.base.errors import TooLargeError
from mobicache.contacts.trace import Trace
from mobicache.evaluation.recorded import greedy_on_windows
from mobicache.model.placements import check_placement
from mobicache.model.problem import Problem
from tests.evaluation.recordings import RULES, WINDOWS, literal_objective, literal_outcomes, random_case, with_deadlines


def follows_from_best_steps(target, problem, objective):
    """Whether adding a best segment again and again can lead to `target`, however ties are broken."""
    x = np.zeros_like(target)
    while (x != target).any():
        values = {}
        for cell in zip(*np.nonzero((x.sum(axis=1) < problem.capacity)[:, None] & (x < problem.segments)), strict=True):
            x[cell] += 1
            values[cell] = objective(x)
            x[cell] -= 1
        best = [
            cell for cell, value in values.items() if value > max(values.values()) - 1e-12 and x[cell] < target[cell]
        ]
        if not best:
            return False
        x[best[0]] += 1
    return True


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["rule"])
@pytest.mark.parametrize("users", [None, 10], ids=["dense", "sparse"])
def test_every_step_is_the_best_by_the_definition(rule, users):
    for seed in range(1, 28, 2):
        trace, problem, _ = random_case(seed, users, contacts=15, tastes=seed % 4 == 3)
        x = check_placement(problem, greedy_on_windows(trace, problem, WINDOWS, **rule))
        assert x.sum(axis=1).tolist() == problem.room.tolist()
        assert follows_from_best_steps(x, problem, literal_objective(trace, problem, WINDOWS, **rule))


def concave(s, size):
    return 1 - 0.4**s / size


SCORES = {  # of [time, user, file] the segments collected and the delay; higher is better
    "offloading_ratio": lambda s, delay, x, size: s / size,
    "byte_ratio": lambda s, delay, x, size: s,
    "cost": lambda s, delay, x, size: -0.4 * (s - x) - (size - s),
    concave: lambda s, delay, x, size: concave(s, size),
    "hit_probability": lambda s, delay, x, size: s == size,
    "mean_delay": lambda s, delay, x, size: -delay,
}


@pytest.mark.parametrize("objective", SCORES, ids=lambda objective: getattr(objective, "__name__", objective))
def test_it_follows_the_objective_and_the_deadlines_and_never_loses_to_the_ratio(objective):
    gains = []
    for seed in range(1, 13):
        (trace, problem, _), rule = random_case(seed, contacts=12, tastes=seed % 4 == 3), RULES[seed % 3]
        willingness = 1.0 * (np.arange(problem.users) != seed % 6)
        problem = replace(
            with_deadlines(problem, seed), objective=objective, prices={"d2d": 0.4}, willingness=willingness
        )
        outcomes, weights = (
            literal_outcomes(trace, problem, WINDOWS, **rule),
            problem.demand[:, None] * problem.preferences,
        )

        def score(x, outcomes=outcomes, weights=weights, problem=problem):
            *served, shares = outcomes(x)
            return shares @ (SCORES[objective](*served, x, problem.segments) * weights).sum(axis=(1, 2))

        x, for_ratio = (
            greedy_on_windows(trace, problem.with_objective(each), WINDOWS, **rule) for each in (objective, None)
        )
        gains.append(score(x) - score(for_ratio))
        if objective not in ("hit_probability", "mean_delay") and (objective == "offloading_ratio" or gains[-1] > 0):
            assert follows_from_best_steps(x, problem, score)
    assert min(gains) > -1e-12
    assert objective == "offloading_ratio" or max(gains) > 1e-3


def test_it_puts_the_file_that_others_need_on_the_holder_that_is_willing():
    start = np.arange(0, 1000, 10)
    trace = Trace.from_contacts(np.arange(100) % 2, np.full(100, 2), start, start)
    for willingness, expected in (([0.9, 0.1, 1], [[1, 0], [0, 1]]), ([0.1, 0.9, 1], [[0, 1], [1, 0]])):
        problem = Problem(np.zeros((3, 3)), [0.6, 0.4], 1, [1, 1, 0], 20, demand=[0, 0, 1], willingness=willingness)
        assert greedy_on_windows(trace, problem, [(0, 1000)])[:2].tolist() == expected


def test_users_who_meet_nobody_cache_the_worthiest_segments():
    trace = Trace.from_contacts([], [], [], [], users=range(3))
    problem = Problem(np.zeros((3, 3)), [0.3, 0.7, 0.0], [1, 3, 1], capacity=[2, 0, 99], deadline=10)
    assert greedy_on_windows(trace, problem, [(0, 100)]).tolist() == [[1, 1, 0], [0, 0, 0], [1, 3, 1]]


def test_too_much_work_is_refused():
    trace, problem, _ = random_case(1, users=100, contacts=40_000)
    large = replace(problem, popularity=np.full(1000, 0.001), segments=10_000, capacity=10**6)
    with pytest.raises(TooLargeError, match="greedy on estimated rates"):
        greedy_on_windows(trace, large, WINDOWS)
