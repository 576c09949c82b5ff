"""Greedy under every objective, deadline and delivery law."""

from dataclasses import replace

import numpy as np
import pytest

from mobicache import objective_value, place
from mobicache.model.batch import ProblemBatch
from mobicache.model.placements import check_placement
from mobicache.model.ratio import objective_score, offloading_ratios
from mobicache.placement.greedy.sparse import greedy_on_links
from mobicache.placement.registry import batch_form
from tests.model.enumeration import DEADLINES, LAWS, OBJECTIVES, Enumeration, featured_problem, root
from tests.problems import gamma_problem, sparse_problem, worked_example


def on_links(problem, budget):
    return greedy_on_links(problem, budget).toarray()


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("deadlines", DEADLINES)
def test_submodular_objectives_follow_the_literal_algorithm(law, deadlines):
    seed = LAWS.index(law) + 3 * DEADLINES.index(deadlines)
    base = replace(featured_problem(seed, law, deadlines, files=7), capacity=[2, 1, 3])
    literal = Enumeration(base)
    for objective in ("offloading_ratio", "byte_ratio", "cost", root):
        problem, expected = base.with_objective(objective), literal.greedy(objective)
        for budget in (0, 10**6):
            assert np.array_equal(on_links(problem, budget), expected), (objective, budget)
        best = max(literal.score(objective, x) for x in (expected, place(base)))
        assert literal.score(objective, place(problem)) == pytest.approx(best, abs=1e-12), objective


@pytest.mark.parametrize("objective", ["byte_ratio", "cost", root])
@pytest.mark.parametrize("users", [20, 170])
def test_dense_and_sparse_kernels_agree(objective, users):
    base = gamma_problem(users, users, 60, 4, 3)
    problem = replace(base, objective=objective, deadline=np.resize([20, 120, 720], 60))
    best = max(objective_score(problem, x) for x in (on_links(problem, 3000), place(problem.with_objective(None))))
    assert objective_score(problem, place(problem)) == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_never_below_the_placement_for_the_ratio(objective):
    problems = [featured_problem(seed, LAWS[seed % 3], DEADLINES[seed // 3 % 3], 5, 12) for seed in range(9)]
    problems += [worked_example(prices={"d2d": 3}), worked_example(prices={"d2d": 0, "base_station": 0})]
    problems += [worked_example(capacity=0), worked_example(rates=np.full((3, 3), np.inf), willingness=[1, 0, 0.5])]
    for base in [*problems, replace(sparse_problem(0, 520, 8, 2), capacity=1, deadline=np.resize([20, 120], 8))]:
        problem = base.with_objective(objective)
        x = check_placement(problem, place(problem))
        assert np.array_equal(x.sum(axis=1), problem.room)
        assert objective_score(problem, x) >= objective_score(problem, place(base))


@pytest.mark.parametrize("objective", ["hit_probability", "byte_ratio", "cost", "mean_delay"])
def test_an_objective_gains_over_the_placement_for_the_ratio(objective):
    bases = [gamma_problem(seed, 15, 100, 5, 8) for seed in range(3)]
    problems = [base.with_objective(objective) for base in bases]
    own = sum(objective_score(problem, place(problem)) for problem in problems)
    assert own > 1.01 * sum(map(objective_score, problems, map(place, bases)))


def test_dear_d2d_is_avoided():
    problem = worked_example(objective="cost", prices={"d2d": 5})
    assert objective_value(problem, place(problem)) == pytest.approx(1.9 - 1.0)  # everyone holds file 0


@pytest.mark.parametrize(
    "change", [{"objective": "cost"}, {"deadline": np.resize([20, 720], 30)}, {"willingness": 0.2}]
)
def test_a_batch_honours_its_template(change):
    problems = [replace(gamma_problem(seed, 6, 30, 3, 4), **change) for seed in range(3)]
    batch = ProblemBatch(problems[0], [one.rates for one in problems], [one.segments for one in problems])
    placements = batch_form("greedy")(batch)
    assert np.array_equal(placements, [place(problem) for problem in problems])
    ratios = [objective_value(one.with_objective(None), x) for one, x in zip(problems, placements, strict=True)]
    assert offloading_ratios(batch, placements).tolist() == ratios


def test_budgets_do_not_change_the_placement():
    limited = worked_example(objective="cost", upload_budget=1, upload_period=10)
    assert np.array_equal(place(limited), place(worked_example(objective="cost")))
