from dataclasses import replace

import numpy as np
import pytest

from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.bound.file_classes import file_classes
from mobicache.placement.bound.pricing import Pricer
from mobicache.placement.bound.relaxation import pooled_bound
from tests.placement.bound.cases import odd_problem, odd_tastes, paper_problem, recovered


def market(seed):
    """A pricer, prices, and by brute force every column of its last class with its profit."""
    problem = paper_problem(6, seed, shape=1)
    classes, _ = file_classes(problem)
    pricer, index = Pricer(problem, classes), len(classes) - 1
    columns, values = recovered(problem, classes.segments[index])
    values *= classes.worth[index] / pricer.unit
    prices = np.random.default_rng(seed).uniform(0.05, 0.15, 6) * values.max()
    return pricer, index, prices, dict(zip(map(tuple, columns), values - columns @ prices, strict=True))


@pytest.mark.parametrize("seed", range(8))
def test_searches_agree_with_brute_force(seed):
    pricer, index, prices, profits = market(seed)
    best, slack = max(profits.values()), 0.1 * max(profits.values())
    assert pricer.best(index, prices, 0.0, WorkBudget(), np.inf)[0] == pytest.approx(best, abs=1e-11)

    columns, found = pricer.near_best(index, prices, best, slack, 5000, WorkBudget())
    near = {column: profit for column, profit in profits.items() if profit > best - slack}
    assert dict(zip(map(tuple, columns), found, strict=True)) == pytest.approx(near)
    assert len(columns) == len(near)

    columns, found = pricer.climb(index, prices, np.zeros(6, np.int64), 0.0, WorkBudget())
    assert len(found) > 0
    assert found == pytest.approx([profits[tuple(column)] for column in columns])


def test_an_unfinished_search_claims_nothing():
    pricer, index, prices, profits = market(0)
    best = max(profits.values())
    count = sum(profit > best / 2 for profit in profits.values())
    assert pricer.best(index, prices, 0.0, WorkBudget(), work=10)[0] == np.inf
    assert pricer.near_best(index, prices, best, best / 2, count, WorkBudget()) is not None
    assert pricer.near_best(index, prices, best, best / 2, count - 1, WorkBudget()) is None
    assert pricer.near_best(index, prices, best, best / 2, count, WorkBudget(work=0)) is None


@pytest.mark.parametrize("tastes", [False, True])
@pytest.mark.parametrize(("segments", "users"), [(1, 11), (2, 7)])
def test_overlaps_cut_off_no_good_column(segments, users, tastes):
    for seed in range(40):
        problem = odd_problem(seed, users) if seed % 2 else paper_problem(users, seed, shape=0.443)
        problem = replace(odd_tastes(problem, seed) if tastes else problem, segments=segments)
        classes, class_of = file_classes(problem)
        if not len(classes) or not pooled_bound(problem, WorkBudget())[0]:
            continue
        pricer, file, rng = Pricer(problem, classes), class_of.argmax(), np.random.default_rng(seed)
        columns, values = recovered(problem, segments, problem.demand * problem.preferences[:, file] / segments)
        prices = rng.uniform(0.02, 0.15) * rng.uniform(0.8, 1.2, problem.users) * values.max() / pricer.unit
        profits = values / pricer.unit - columns @ prices
        best = profits.max()
        for floor in (0.0, best * (1 - 1e-6)):
            assert pricer.best(class_of[file], prices, floor, WorkBudget(), np.inf)[0] == pytest.approx(
                best, abs=1e-9
            ), seed
        if seed % 2 == 0 and not tastes:  # no segment is useless
            near = pricer.near_best(class_of[file], prices, best, 0.03 * best, 5000, WorkBudget())[1]
            assert np.sort(near) == pytest.approx(np.sort(profits[profits > 0.97 * best])), seed


def test_a_whole_file_with_many_holders_is_searched_in_little_work():
    problem = paper_problem(40, seed=0, max_segments=1, shape=0.443)
    classes, _ = file_classes(problem)
    pricer = Pricer(problem, classes)
    best, (columns, _) = pricer.best(len(classes) - 1, np.full(40, 0.06), 0.0, WorkBudget(), work=1e8)
    assert best < np.inf
    assert columns.sum(axis=1).max() >= 7
