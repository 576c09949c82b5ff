"""With a popularity for each user, the searching strategies and the bound against brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio
from mobicache.placement.bound import upper_bound
from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.bound.solver import BoundSolver
from mobicache.placement.registry import place, solve
from mobicache.placement.shortlist import shortlisted_files
from tests.placement.bound.cases import odd_problem, odd_tastes, optimum, paper_problem
from tests.problems import TASTES, untied_problem, worked_example

SEARCHES = ["dp", "exhaustive", "exact", "local", "refined", "continuous"]


def value(problem, name, **options):
    return offloading_ratio(problem, place(problem, name, **options))


def test_known_optimum():
    problem = worked_example(popularity=TASTES)
    for name in ("dp", "exhaustive", "exact", "refined"):
        assert value(problem, name) == pytest.approx(0.721545670620, abs=1e-12), name
    assert upper_bound(problem) == pytest.approx(0.721545670620, abs=1e-9)


@pytest.mark.slow
def test_optima_guarantees_and_bounds_against_brute_force():
    for seed in range(120):
        problem = odd_tastes(odd_problem(seed), seed)
        best = optimum(problem)
        solution = solve(problem, "exact", np.random.default_rng(0))
        assert solution.proven_optimal, seed
        assert offloading_ratio(problem, solution.placement) == pytest.approx(best, rel=1e-9, abs=0), seed
        assert value(problem, "dp") == pytest.approx(best, rel=1e-12, abs=0), seed
        assert best * (1 - 1e-13) <= upper_bound(problem) <= best * (1 + 1e-8), seed
        assert value(problem, "local") >= best / 2, seed
        assert value(problem, "continuous") >= best * (1 - 1 / np.e), seed
        assert value(problem, "greedy") <= value(problem, "refined", restarts=2) <= best * (1 + 1e-12), seed


def test_each_step_of_the_bound_stays_above_the_optimum():
    for seed in range(200, 260):
        problem = odd_tastes(odd_problem(seed, most_segments=4) if seed % 2 else paper_problem(4, seed, 30, 2), seed)
        prover = BoundSolver(problem, WorkBudget())
        prover.relax(WorkBudget(work=1e7))
        prover.tighten(WorkBudget(work=1e8))
        assert value(problem, "dp") <= prover.bound * (1 + 1e-12), seed


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_a_long_library_is_cut_short_and_keeps_its_optimum(container):
    for seed in range(12):
        problem = odd_tastes(replace(untied_problem(seed, users=3, files=16), capacity=[1, seed % 3, 1]), seed)
        problem = replace(problem, rates=container(problem.rates))
        assert len(shortlisted_files(problem)) < problem.files
        for name in ("dp", "exhaustive", "exact"):
            assert value(problem, name) == pytest.approx(optimum(problem), rel=1e-9), (name, seed)


@pytest.mark.parametrize("name", SEARCHES)
def test_favourites_beat_the_files_of_highest_mean(name):
    rows = [[0.3, 0.3, 0.4, 0], [0.3, 0.3, 0, 0.4]]
    problem = Problem(np.zeros((2, 2)), rows, 1, capacity=1, deadline=1)
    assert place(problem, name).tolist() == [[0, 0, 1, 0], [0, 0, 0, 1]]
    assert upper_bound(problem, effort=0) == pytest.approx(0.4)


@pytest.mark.parametrize("name", SEARCHES)
def test_equal_and_nearly_equal_rows_give_the_plain_placement(name):
    plain = replace(untied_problem(2, users=3, files=6), capacity=[2, 1, 2])
    rows = np.tile(plain.popularity, (3, 1))
    nearly = replace(plain, popularity=rows * (1 + 1e-10 * np.eye(3, 6)))
    assert nearly.has_tastes
    for problem in (replace(plain, popularity=rows), nearly):
        assert np.array_equal(place(problem, name), place(plain, name))


@pytest.mark.parametrize("name", ["local", "refined"])
@pytest.mark.parametrize("seed", range(4))
def test_no_user_gains_by_any_other_cache(name, seed):
    problem = odd_tastes(untied_problem(seed, users=5, files=4), seed)
    x = place(problem, name)
    reached = offloading_ratio(problem, x)
    for user, cache in itertools.product(range(5), np.ndindex(*problem.segments + 1)):
        if sum(cache) == problem.room[user]:
            changed = x.copy()
            changed[user] = cache
            assert offloading_ratio(problem, changed) <= reached + 1e-11


def test_the_bound_is_tight_beyond_a_proof():
    plain = paper_problem(40, seed=0, files=100, capacity=5, shape=0.443)
    problem = replace(plain, popularity=np.random.default_rng(0).dirichlet(30 * plain.popularity, 40))
    assert 1 < upper_bound(problem, effort=0.1) / value(problem, "refined") < 1.05
