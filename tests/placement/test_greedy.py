from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.sparse import csr_array

from mobicache.model.batch import ProblemBatch
from mobicache.model.feasibility import empty_placement
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio, offloading_ratios
from mobicache.model.tails import is_sparse
from mobicache.placement.greedy.sparse import fill_sparse
from mobicache.placement.registry import batch_form, place
from tests.problems import gamma_problem, odd_problems, sparse_problem, untied_problem, worked_example
from tests.reference import Paper


def on_links(problem, budget):
    x = empty_placement(problem)
    fill_sparse(problem, x, budget)
    return x


@pytest.mark.parametrize("per_contact", [1, 2])
def test_worked_example(per_contact):
    problem = worked_example(per_contact=per_contact)
    assert offloading_ratio(problem, place(problem)) == pytest.approx(0.7493053027600831, rel=1e-14)


@pytest.mark.parametrize("seed", range(40))
def test_makes_the_literal_algorithms_placement(seed):
    problem = untied_problem(seed)
    expected = Paper(problem).greedy()
    assert np.array_equal(place(problem), expected)
    for budget in (0, 60, 10**6):  # no file, some files or all files own a block
        assert np.array_equal(on_links(problem, budget), expected)


@given(odd_problems())
def test_fills_the_caches_and_reaches_half_the_optimum(problem):
    optimum = offloading_ratio(problem, place(problem, "dp"))
    for x in (place(problem), on_links(problem, 20)):
        assert np.array_equal(x.sum(axis=1), np.minimum(problem.capacity, problem.segments.sum()))
        assert optimum / 2 <= offloading_ratio(problem, x) <= optimum + 1e-14


def test_ties_go_to_the_first_file_and_the_first_user():
    problem = Problem(np.full((3, 3), np.inf), [0.25] * 4, 1, 1, deadline=1)
    assert np.array_equal(place(problem), np.eye(3, 4))
    assert np.array_equal(on_links(problem, 0), np.eye(3, 4))


def test_large_sparse_rates_give_the_dense_placement(monkeypatch):
    problem = sparse_problem(1, 600, 200, neighbours=20)
    assert is_sparse(problem)
    x = place(problem)
    assert np.array_equal(place(replace(problem, rates=problem.rates.toarray())), x)
    monkeypatch.setattr("mobicache.model.tails.DENSE_USERS", 600)
    assert np.array_equal(place(problem), x)


def test_small_sparse_rates_give_the_dense_placement():
    problem = untied_problem(0)
    assert np.array_equal(place(replace(problem, rates=csr_array(problem.rates))), place(problem))


@pytest.mark.parametrize("name", ["greedy", "popular"])
@pytest.mark.parametrize("chunk", [1, 7, 30])
def test_a_batch_equals_single_calls_in_every_bit(name, chunk):
    problems = [gamma_problem(seed, 15, 100, 1 + seed % 4, 8) for seed in range(30)]
    for first in range(0, 30, chunk):
        part = problems[first : first + chunk]
        batch = ProblemBatch(problems[0], [one.rates for one in part], [one.segments for one in part])
        placements = batch_form(name)(batch)
        assert np.array_equal(placements, [place(one, name) for one in part])
        assert offloading_ratios(batch, placements).tolist() == list(map(offloading_ratio, part, placements))


def test_a_batch_of_large_sparse_problems_equals_single_calls():
    problem = sparse_problem(2, 520, 30, neighbours=6)
    batch = ProblemBatch(problem, [problem.rates.toarray()], [problem.segments])
    assert offloading_ratios(batch, batch_form("greedy")(batch))[0] == offloading_ratio(problem, place(problem))
