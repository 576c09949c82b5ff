"""The steps that only large problems reach, run on problems small enough to know the optimum."""

import numpy as np
import pytest

from mobicache.model.ratio import offloading_ratio
from mobicache.model.tails import link_tails
from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.bound.file_classes import coarsen_classes, file_classes
from mobicache.placement.bound.pricing import Pricer, tighten_duals
from mobicache.placement.bound.relaxation import pooled_bound, relax
from mobicache.placement.bound.solver import BoundSolver
from mobicache.placement.registry import place
from tests.placement.bound.cases import odd_problem, paper_problem, recovered


def test_every_step_stays_on_its_side_of_the_optimum():
    for seed in range(500, 600):
        problem = odd_problem(seed, most_segments=5)
        best = offloading_ratio(problem, place(problem, "dp"))
        solver = BoundSolver(problem, WorkBudget())
        solver.relax(WorkBudget(work=1e7))
        solver.tighten(WorkBudget(work=1e8))
        solver.dive(WorkBudget(work=1e8))
        assert solver.score * (1 - 1e-12) <= best <= solver.bound * (1 + 1e-12), seed


def test_each_step_narrows_the_gap():
    problem = paper_problem(10, seed=0, files=60, capacity=5)
    best = offloading_ratio(problem, place(problem, "exact"))
    solver = BoundSolver(problem, WorkBudget())
    assert solver.bound > 1.1 * best
    solver.relax(WorkBudget(work=2e9))
    assert 1.01 * best < solver.bound < 1.08 * best
    assert solver.tighten(WorkBudget(work=1e9))
    assert best < solver.bound < 1.01 * best
    solver.dive(WorkBudget(work=1e9))
    assert solver.score > 0.997 * best


def test_relaxed_profits_exceed_those_of_every_column():
    for seed in range(600, 660):
        problem = odd_problem(seed, most_segments=4)
        classes, _ = file_classes(problem)
        if len(classes):
            prices = 0.5 * pooled_bound(problem, WorkBudget())[2]
            duals = relax(problem, {problem.deadline: link_tails(problem)}, classes, prices, 30, WorkBudget(work=1e9))
            for segments, worth, profit in zip(classes.segments, classes.worth, duals.profits, strict=True):
                columns, values = recovered(problem, segments)
                assert profit >= (worth * values - columns @ duals.prices).max() - 1e-12 * worth * values.max(), seed


def test_tightened_profits_fall_to_the_true_ones_and_never_below():
    problem = paper_problem(8, seed=0, files=12, max_segments=2, shape=0.443)
    classes, _ = file_classes(problem)
    relaxed = relax(
        problem,
        {problem.deadline: link_tails(problem)},
        classes,
        pooled_bound(problem, WorkBudget())[2],
        30,
        WorkBudget(work=1e8),
    )
    columns, values = zip(*(recovered(problem, segments) for segments in (1, 2)), strict=True)
    true = [
        (worth * values[segments - 1] - columns[segments - 1] @ relaxed.prices).max()
        for segments, worth in zip(classes.segments, classes.worth, strict=True)
    ]
    results = [tighten_duals(Pricer(problem, classes), relaxed, WorkBudget(work=work)) for work in (2e5, 5e5, 1e6, 1e9)]
    assert all((duals.profits >= np.array(true) - 1e-13).all() for duals, _ in results)
    assert (np.diff([relaxed.bound] + [duals.bound for duals, _ in results]) < 0).all()
    assert [complete for _, complete in results] == [False, False, False, True]
    assert results[-1][0].profits == pytest.approx(true, abs=1e-11)


@pytest.mark.parametrize("unlikely", [0, 2e-3])
def test_coarse_classes_raise_any_convex_profit(unlikely):
    classes, _ = file_classes(paper_problem(30, seed=0, files=400, capacity=20))
    coarse = coarsen_classes(classes, 1.3, unlikely)
    assert len(coarse) < len(classes) / 8
    for segments in (1, 2, 3):
        prices = np.linspace(0, classes.worth.max(), 200)[:, None]
        fine, rough = (
            np.maximum(c.worth - prices, 0) @ (c.count * (c.segments == segments)) for c in (classes, coarse)
        )
        assert rough[0] == pytest.approx(fine[0])
        assert (rough >= fine - 1e-14).all()
