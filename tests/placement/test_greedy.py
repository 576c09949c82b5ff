from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.sparse import csr_array

from mobicache.demand.popularity import zipf
from mobicache.model.batch import ProblemBatch
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio, offloading_ratios
from mobicache.model.stack import stack_of_one
from mobicache.model.tails import is_sparse
from mobicache.placement.greedy.dense import find_symmetric_users
from mobicache.placement.greedy.sparse import greedy_on_links
from mobicache.placement.registry import batch_form, place
from tests.problems import (
    TASTES,
    gamma_problem,
    odd_problems,
    sparse_problem,
    untied_problem,
    with_tastes,
    worked_example,
)
from tests.reference import Paper


def on_links(problem, budget):
    return greedy_on_links(problem, budget).toarray()


@pytest.mark.parametrize("per_contact", [1, 2])
def test_worked_example(per_contact):
    problem = worked_example(per_contact=per_contact)
    assert offloading_ratio(problem, place(problem)) == pytest.approx(0.7493053027600831, rel=1e-14)


def test_worked_example_with_tastes():
    problem = worked_example(popularity=TASTES)
    assert offloading_ratio(problem, place(problem)) == pytest.approx(0.709882252587, abs=1e-12)


@pytest.mark.parametrize("seed", range(60))
def test_makes_the_literal_algorithms_placement(seed):
    problem = untied_problem(seed) if seed < 40 else with_tastes(untied_problem(seed, files=9 + seed % 2 * 20), seed)
    expected = Paper(problem).greedy()
    assert np.array_equal(place(problem), expected)
    for budget in (0, 60, 10**6):  # no file, some files or all files own a block
        assert np.array_equal(on_links(problem, budget), expected)


@given(odd_problems() | odd_problems(tastes=True))
def test_fills_the_caches_and_reaches_half_the_optimum(problem):
    optimum = offloading_ratio(problem, place(problem, "dp"))
    for x in (place(problem), on_links(problem, 20)):
        assert np.array_equal(x.sum(axis=1), np.minimum(problem.capacity, problem.segments.sum()))
        assert optimum / 2 <= offloading_ratio(problem, x) <= optimum + 1e-14


def test_ties_go_to_the_first_file_and_the_first_user():
    problem = Problem(np.full((3, 3), np.inf), [0.25] * 4, 1, 1, deadline=1)
    assert np.array_equal(place(problem), np.eye(3, 4))
    assert np.array_equal(on_links(problem, 0), np.eye(3, 4))


@pytest.mark.parametrize("rates", [[0.0006], [0.02], [0, 0.002, 0.008], [0, 0.002, 0.01, 0.05]])
def test_twins_change_no_placement(monkeypatch, rates):
    problems = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        groups = rng.integers(3, size=33 + seed if seed else 161)
        files = (3, 3, 40)[seed % 3]
        pairs = rng.choice(rates, (3, 3))[groups][:, groups]
        problems.append(Problem(pairs, zipf(files, 1.4), rng.integers(1, 11, files), 8 if seed else 2, deadline=120))
    assert max(rates) == 0.05 or all(len(find_symmetric_users(stack_of_one(problem))) for problem in problems)
    placements = list(map(place, problems))
    monkeypatch.setattr("mobicache.placement.greedy.dense._FEWEST_USERS", np.inf)
    for problem, x in zip(problems, placements, strict=True):
        assert np.array_equal(place(problem), x)


@pytest.mark.parametrize("seed", range(3))
def test_many_users_get_the_placement_of_recomputing_every_gain(seed):
    """Whole files have a closed form, which is quick enough beyond the width at which greedy turns lazy."""
    problem = replace(untied_problem(seed, 170, 12), segments=1, per_contact=1, deadline=0.02)
    problem = with_tastes(problem, seed) if seed else problem
    reaches = np.where(np.eye(170), 1, -np.expm1(-problem.rates * problem.deadline))
    missing, x = problem.demand[:, None] * problem.preferences, np.zeros((170, 12), int)
    for _ in range(problem.room.sum()):
        is_open = (x == 0) & (x.sum(axis=1) < problem.capacity)[:, None]
        user, file = np.unravel_index(np.where(is_open, reaches.T @ missing, -1).argmax(), x.shape)
        x[user, file] = 1
        missing[:, file] *= 1 - reaches[:, user]
    assert np.array_equal(place(problem), x)


@pytest.mark.parametrize("tastes", [False, True])
def test_large_sparse_rates_give_the_dense_placement(monkeypatch, tastes):
    problem = sparse_problem(1, 600, 200, neighbours=20)
    problem = with_tastes(problem, 0, 100) if tastes else problem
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


@pytest.mark.parametrize("name", ["greedy", "popular", "pooled", "selfish"])
@pytest.mark.parametrize("users", [7, 40])
@pytest.mark.parametrize(
    "own", ["", "capacity", "demand", "popularity", "popularity capacity demand", "popularity one_plain"]
)
def test_a_batch_with_tastes_capacities_and_demand_equals_single_calls(name, users, own):
    rng, count = np.random.default_rng(users), 5
    template = with_tastes(gamma_problem(0, users, 30, 3, 4), 0)
    rates, segments = rng.exponential(0.003, (count, users, users)), rng.integers(1, 4, (count, 30))
    drawn = {
        "popularity": rng.dirichlet(np.ones(30), (count, users)),
        "capacity": rng.integers(0, 6, (count, users)),
        "demand": rng.random((count, users)),
    }
    if "one_plain" in own:
        drawn["popularity"][2] = template.popularity
    batch = ProblemBatch(template, rates, segments, *(drawn[key] if key in own else None for key in drawn))
    alone = [
        replace(template, rates=rates[row], segments=segments[row], **{k: drawn[k][row] for k in drawn if k in own})
        for row in range(count)
    ]
    placements = batch_form(name)(batch)
    assert np.array_equal(placements, [place(one, name) for one in alone])
    assert offloading_ratios(batch, placements).tolist() == list(map(offloading_ratio, alone, placements))


def test_a_batch_of_large_sparse_problems_equals_single_calls():
    problem = sparse_problem(2, 520, 30, neighbours=6)
    batch = ProblemBatch(problem, [problem.rates.toarray()], [problem.segments])
    assert offloading_ratios(batch, batch_form("greedy")(batch))[0] == offloading_ratio(problem, place(problem))
