import dataclasses

import numpy as np
import pytest

from mobicache.model.ratio import offloading_ratio
from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.bound.file_classes import file_classes
from mobicache.placement.bound.pricing import Duals, Pricer
from mobicache.placement.bound.selection import select_columns
from mobicache.placement.registry import place
from tests.placement.bound.cases import paper_problem


@pytest.mark.parametrize("seed", range(5))
def test_poor_prices_still_lead_to_the_optimum_and_a_column_limit_proves_nothing(seed):
    problem = dataclasses.replace(paper_problem(4, seed, files=8), capacity=[3, 2, 2, 1])
    best = offloading_ratio(problem, place(problem, "dp"))
    classes, _ = file_classes(problem)
    pricer = Pricer(problem, classes)
    prices = np.full(problem.users, 0.1)
    profits = [pricer.best(index, prices, 0.0, WorkBudget(), 1e9)[0] for index in range(len(classes))]
    duals = Duals.of(prices, np.array(profits), problem.room, classes.count)
    assert duals.bound * pricer.unit > 1.01 * best

    assert select_columns(pricer, duals, 0.0, WorkBudget()).bound * pricer.unit == pytest.approx(best, rel=1e-9)
    assert select_columns(pricer, duals, 0.0, WorkBudget(work=3e7)).bound * pricer.unit > 1.005 * best
