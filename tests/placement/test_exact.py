import dataclasses
import subprocess
import sys

import numpy as np
import pytest

from mobicache.base.errors import InputError
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio
from mobicache.placement.registry import place, solve
from tests.placement.bound.cases import odd_problem, optimum, paper_problem
from tests.problems import worked_example


def exact(problem, seed=0, **options):
    return solve(problem, "exact", np.random.default_rng(seed), **options)


def proven_ratio(problem):
    solution = exact(problem)
    assert solution.proven_optimal
    assert solution.gap == 0
    return offloading_ratio(problem, solution.placement)


@pytest.mark.parametrize("per_contact", [1, 2])
def test_known_optimum(per_contact):
    problem = worked_example(per_contact=per_contact)
    assert proven_ratio(problem) == pytest.approx(0.7617529948055262, rel=1e-12)


def test_equals_dp_on_odd_problems():
    for seed in range(300):
        problem = odd_problem(seed, most_users=5)
        best = offloading_ratio(problem, place(problem, "dp"))
        assert proven_ratio(problem) == pytest.approx(best, rel=1e-9, abs=0), seed


def test_equals_dp_on_the_papers_problems():
    for seed in range(30):
        problem = paper_problem(4 + seed % 3, seed)
        assert proven_ratio(problem) == pytest.approx(offloading_ratio(problem, place(problem, "dp")), rel=1e-9), seed


def test_equals_brute_force_with_longer_files():
    for seed in range(1000, 1030):
        problem = odd_problem(seed, most_users=3, most_segments=7)
        assert proven_ratio(problem) == pytest.approx(optimum(problem), rel=1e-9, abs=0), seed


def test_tolerances_follow_a_tiny_objective():
    base = paper_problem(5, seed=1)
    rates = np.zeros((6, 6))
    rates[:5, :5] = base.rates
    # The one user that matters can get nothing, so the ratio is that of the other five, times their weight.
    problem = Problem(rates, base.popularity, base.segments, [3] * 5 + [0], 120, demand=[2e-14] * 5 + [1])
    assert optimum(base) > 1.001 * offloading_ratio(base, place(base, "greedy"))
    assert proven_ratio(problem) == pytest.approx(1e-13 * optimum(base), rel=1e-9, abs=0)


def test_proves_fifteen_users_whatever_their_order_and_prints_nothing(capfd):
    problem = paper_problem(15, seed=0)
    mirrored = dataclasses.replace(problem, rates=problem.rates[::-1, ::-1])
    assert proven_ratio(problem) == pytest.approx(proven_ratio(mirrored), rel=1e-9)
    assert proven_ratio(problem) >= offloading_ratio(problem, place(problem, "refined"))
    assert capfd.readouterr() == ("", "")


def test_ties_break_alike_for_every_seed():
    problem = dataclasses.replace(paper_problem(8, seed=0), rates=np.full((8, 8), 0.004))
    assert np.array_equal(exact(problem, seed=1).placement, exact(problem, seed=2).placement)


@pytest.mark.parametrize("time_limit", [1e-9, 0.003, 0.01, 0.03, 0.1, 0.2])
def test_the_gap_covers_the_optimum_wherever_time_runs_out(time_limit):
    problem = paper_problem(13, seed=2, files=40, capacity=5)
    solution = exact(problem, time_limit=time_limit)
    ratio = offloading_ratio(problem, solution.placement)
    assert ratio >= offloading_ratio(problem, place(problem, "greedy"))
    assert ratio / (1 - solution.gap) >= proven_ratio(problem) * (1 - 1e-9)
    assert solution.proven_optimal == (solution.gap == 0)


@pytest.mark.parametrize(("users", "time_limit"), [(60, 0.3), (600, 1e-3)])
def test_a_large_problem_gets_a_placement_and_a_gap(users, time_limit):
    problem = paper_problem(users, seed=0, files=300, capacity=8)
    solution = exact(problem, time_limit=time_limit)
    ratio = offloading_ratio(problem, solution.placement)
    assert not solution.proven_optimal
    assert 0 < solution.gap < 1
    assert ratio >= offloading_ratio(problem, place(problem, "popular"))
    assert ratio / (1 - solution.gap) > offloading_ratio(problem, place(problem, "greedy"))


@pytest.mark.parametrize("time_limit", [0, -1, float("nan"), "soon", None])
def test_bad_time_limit(time_limit):
    with pytest.raises(InputError, match="time_limit"):
        exact(paper_problem(3, seed=0), time_limit=time_limit)


def test_importing_does_not_load_the_solver():
    code = "import sys, mobicache.placement.exact, mobicache.placement.bound; print('scipy.optimize' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
