import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from mobicache.base.errors import TooLargeError
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio
from mobicache.placement import annealing, continuous
from mobicache.placement.best_response import new_workspace
from mobicache.placement.registry import place
from mobicache.placement.shortlist import as_placement, build_shortlist
from tests.placement.bound.cases import odd_tastes
from tests.problems import gamma_problem, odd_problems, sparse_problem, untied_problem


def value(problem, name, **options):
    return offloading_ratio(problem, place(problem, name, **options))


@given(odd_problems())
def test_guarantees_hold(problem):
    optimum = value(problem, "dp")
    assert value(problem, "local") >= optimum / 2
    assert value(problem, "continuous") >= optimum * (1 - 1 / np.e)
    assert value(problem, "greedy") <= value(problem, "refined", restarts=5) <= optimum + 1e-14


@pytest.mark.parametrize("name", ["local", "refined"])
@pytest.mark.parametrize("seed", range(5))
def test_no_user_gains_by_any_other_cache(name, seed):
    problem = untied_problem(seed, users=5, files=4)
    x = place(problem, name)
    reached = offloading_ratio(problem, x)
    for user, cache in itertools.product(range(5), np.ndindex(*problem.segments + 1)):
        if sum(cache) <= problem.capacity[user]:
            changed = x.copy()
            changed[user] = cache
            assert offloading_ratio(problem, changed) <= reached + 1e-11


def test_one_round_of_local_fills_every_cache_and_more_rounds_add():
    problem = gamma_problem(0, 15, 100, 3, 8)
    assert (place(problem, "local", rounds=1).sum(axis=1) == 8).all()
    assert value(problem, "local", rounds=1) < value(problem, "local")


@pytest.mark.parametrize("users", [5, 7])
def test_refined_is_within_a_thousandth_of_the_optimum(users):
    problems = [gamma_problem(seed, users, 20, 3, 3, shape=4.43) for seed in range(20)]
    assert np.mean([value(problem, "refined") / value(problem, "dp") for problem in problems]) >= 0.999


@pytest.mark.parametrize("tastes", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_annealing_knows_the_true_loss_of_every_segment_after_its_moves(seed, tastes):
    problem = odd_tastes(untied_problem(seed), seed) if tastes else untied_problem(seed)
    short = build_shortlist(problem)
    start = place(problem, "popular").T[short.files]
    held = start.copy()
    slots, draws = annealing._slots(short, held), np.random.default_rng(seed).integers(2**63, size=500)
    annealing._anneal(short, new_workspace(short), held, slots, draws, 0, 0.01, 1.0)
    assert (held != start).any()
    assert np.array_equal(held.sum(axis=0), start.sum(axis=0))
    x = as_placement(problem, short, held)
    for rank, user in np.argwhere(held):
        fewer = x.copy()
        fewer[user, short.files[rank]] -= 1
        loss = offloading_ratio(problem, x) - offloading_ratio(problem, fewer)
        assert slots.loss[slots.last_slot[rank, user]] == pytest.approx(loss, abs=1e-14)


def test_annealing_without_heat_never_loses():
    for seed in range(6):
        problem = replace(untied_problem(seed, files=3), segments=[4, 3, 5], capacity=4, per_contact=2)
        short = build_shortlist(problem)
        held = place(problem, "popular").T[short.files].copy()
        slots, work, ratios = annealing._slots(short, held), new_workspace(short), []
        for done, draws in enumerate(np.random.default_rng(seed).integers(2**63, size=(150, 1))):
            annealing._anneal(short, work, held, slots, draws, done, 0.0, 1.0)
            ratios.append(offloading_ratio(problem, as_placement(problem, short, held)))
        assert np.diff(ratios).min() > -1e-14
        assert ratios[-1] > ratios[0]


def test_restarts_that_would_not_fit_in_memory_are_refused():
    problem = Problem(np.zeros((400, 400)), np.full(7000, 1 / 7000), 1, capacity=7000, deadline=1)
    with pytest.raises(TooLargeError, match="restarts=0"):
        place(problem, "refined", restarts=1)


def multilinear(problem, short, shares):
    """The mean ratio over every outcome of the shares' independent draws."""
    roomy, cells = replace(problem, capacity=100), np.nonzero(shares)
    total = 0.0
    for outcome in itertools.product([0, 1], repeat=len(cells[0])):
        drawn = np.zeros(shares.shape, np.int64)
        drawn[cells] = outcome
        chance = np.where(outcome, shares[cells], 1 - shares[cells]).prod()
        total += chance * offloading_ratio(roomy, as_placement(problem, short, drawn.sum(axis=2)))
    return total


def test_the_gradient_and_the_rounding_agree_with_the_enumerated_extension():
    problem = replace(untied_problem(3, users=3, files=2), segments=[3, 2], popularity=[0.7, 0.3], capacity=[3, 1, 1])
    short = build_shortlist(problem)
    scratch = continuous._scratch(short)
    shares = np.array([[[0.9, 0.6, 0.5], [0.4, 0.2, 0], [1, 0, 0]], [[0.7, 0.3, 0], [0.4, 0, 0], [0, 0, 0]]])
    slopes = continuous._gradient(short, scratch, shares)
    assert np.isneginf(slopes[1, :, 2]).all()
    for cell in np.ndindex(shares.shape):
        if cell[2] < short.sizes[cell[0]]:
            surely, never = shares.copy(), shares.copy()
            surely[cell], never[cell] = 1, 0
            assert slopes[cell] == pytest.approx(
                multilinear(problem, short, surely) - multilinear(problem, short, never)
            )
    rounded = as_placement(problem, short, continuous._rounded(short, scratch, shares.copy()))
    assert offloading_ratio(problem, rounded) >= multilinear(problem, short, shares)


def test_blind_knows_only_the_mean_rate():
    problem = replace(untied_problem(0, users=3), rates=[[9, 6, 0], [0, 9, 0], [0, 0, 9]])
    assert np.array_equal(place(problem, "blind"), place(replace(problem, rates=np.ones((3, 3)))))


@pytest.mark.parametrize("name", ["greedy", "dp", "exhaustive", "local", "refined", "continuous"])
def test_a_helper_serves_only_those_who_request(name):
    # The helper, user 2, reaches user 0 alone, who meets nobody else. User 1 requests nothing either.
    rates = [[0, 0, np.inf], [0, 0, 0], [0, 0, 0]]
    problem = Problem(rates, [0.8, 0.15, 0.05], 1, [1, 0, 1], deadline=1, demand=[1, 0, 0])
    assert value(problem, name) == pytest.approx(0.95)
    assert place(replace(problem, demand=None), name)[2].tolist() == [1, 0, 0]


@pytest.mark.parametrize("name", ["blind", "local", "refined", "continuous"])
def test_too_many_users_are_refused(name):
    with pytest.raises(TooLargeError, match=f"{name} takes at most 2,000 users.*greedy"):
        place(sparse_problem(0, 2001, 5, neighbours=2), name)
