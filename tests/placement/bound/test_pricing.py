import numpy as np
import pytest

from mobicache.placement.bound.budget import Budget
from mobicache.placement.bound.classes import file_classes
from mobicache.placement.bound.pricing import Pricer
from tests.placement.bound.cases import paper_problem, recovered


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
    assert pricer.best(index, prices, 0.0, Budget(), np.inf)[0] == pytest.approx(best, abs=1e-11)

    columns, found = pricer.near_best(index, prices, best, slack, 5000, Budget())
    near = {column: profit for column, profit in profits.items() if profit > best - slack}
    assert dict(zip(map(tuple, columns), found, strict=True)) == pytest.approx(near)
    assert len(columns) == len(near)

    columns, found = pricer.climb(index, prices, np.zeros(6, np.int64), 0.0, Budget())
    assert len(found) > 0
    assert found == pytest.approx([profits[tuple(column)] for column in columns])


def test_an_unfinished_search_claims_nothing():
    pricer, index, prices, profits = market(0)
    best = max(profits.values())
    count = sum(profit > best / 2 for profit in profits.values())
    assert pricer.best(index, prices, 0.0, Budget(), work=10)[0] == np.inf
    assert pricer.near_best(index, prices, best, best / 2, count, Budget()) is not None
    assert pricer.near_best(index, prices, best, best / 2, count - 1, Budget()) is None
    assert pricer.near_best(index, prices, best, best / 2, count, Budget(work=0)) is None
