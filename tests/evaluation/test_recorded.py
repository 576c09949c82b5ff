from dataclasses import replace

import numpy as np
import pytest

from mobicache.base.errors import TooLargeError
from mobicache.contacts.trace import Trace
from mobicache.evaluation.recorded import greedy_on_windows
from mobicache.model.placements import check_placement
from mobicache.model.problem import Problem
from tests.evaluation.recordings import RULES, WINDOWS, literal_objective, random_case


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


def test_users_who_meet_nobody_cache_the_worthiest_segments():
    trace = Trace.from_contacts([], [], [], [], users=range(3))
    problem = Problem(np.zeros((3, 3)), [0.3, 0.7, 0.0], [1, 3, 1], capacity=[2, 0, 99], deadline=10)
    assert greedy_on_windows(trace, problem, [(0, 100)]).tolist() == [[1, 1, 0], [0, 0, 0], [1, 3, 1]]


def test_too_much_work_is_refused():
    trace, problem, _ = random_case(1, users=100, contacts=40_000)
    large = replace(problem, popularity=np.full(1000, 0.001), segments=10_000, capacity=10**6)
    with pytest.raises(TooLargeError, match="greedy on estimated rates"):
        greedy_on_windows(trace, large, WINDOWS)
