import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.sparse import eye_array

from mobicache.base.errors import TooLargeError
from mobicache.demand.popularity import zipf
from mobicache.model.problem import Problem
from mobicache.placement.probabilistic import independent
from mobicache.placement.registry import place
from tests.problems import TASTES, gamma_problem, sparse_problem, untied_problem, with_tastes, worked_example
from tests.reference import Paper


@pytest.mark.parametrize("seed", range(5))
def test_the_controls_are_the_literal_greedy_on_what_they_know(seed):
    problem = with_tastes(untied_problem(seed), seed, 5)
    mean = problem.demand @ problem.preferences
    assert np.array_equal(place(problem, "pooled"), Paper(replace(problem, popularity=mean)).greedy())
    rates = np.full((6, 6), problem.rates.sum() / 30)
    assert np.array_equal(place(problem, "blind"), Paper(replace(problem, rates=rates)).greedy())


@pytest.mark.parametrize("name", ["popular", "random", "square_root", "independent"])
def test_those_that_know_no_tastes_use_the_mean(name):
    problem = with_tastes(untied_problem(0), 0, 2)
    assert np.array_equal(place(problem, name), place(replace(problem, popularity=problem.popularity), name))


def test_selfish_users_take_their_own_favourites():
    problem = worked_example(popularity=TASTES, capacity=[3, 4, 2])
    assert place(problem, "selfish").tolist() == [[2, 1, 0], [0, 1, 3], [1, 1, 0]]
    plain = untied_problem(0)
    assert np.array_equal(place(plain, "selfish"), place(plain, "popular"))


@pytest.mark.parametrize("seed", range(3))
def test_square_root_rounds_copies_in_proportion_to_the_root(seed):
    problem = gamma_problem(seed, 50, 80, 4, 9)
    segments = np.sqrt(problem.popularity) * problem.segments
    assert np.abs(place(problem, "square_root", seed).sum(axis=0) - 450 * segments / segments.sum()).max() < 1


def test_square_root_passes_on_what_exceeds_a_copy_for_each_user():
    problem = Problem(np.zeros((60, 60)), np.array([900, 9, 4, 1, 0]) / 914, [2, 1, 1, 1, 1], 3, deadline=1)
    assert place(problem, "square_root").sum(axis=0).tolist() == [120, 30, 20, 10, 0]


class EvenShifts:
    """Stands in for a generator, so that the caches' mean is the law itself."""

    def __init__(self, count):
        self.shifts = iter((np.arange(count) + 0.5) / count)

    def random(self, users):
        return np.fromiter(self.shifts, float, users)


def test_independent_draws_from_the_best_law_for_whole_files():
    users, mean, popularity = 20_000, 5e-4, zipf(40, 1.2)
    rates = eye_array(users, k=1) * mean * users  # only their mean counts
    problem = Problem(rates, popularity, 1, 4, deadline=1)
    meets = -np.expm1(-mean)

    def missed(chances):
        return popularity @ ((1 - chances) * (1 - meets * chances) ** (users - 1))

    full = {"type": "eq", "fun": lambda chances: chances.sum() - 4}
    best = minimize(missed, np.full(40, 0.1), bounds=[(0, 1)] * 40, constraints=full, tol=1e-14).x
    assert independent(problem, EvenShifts(users)).mean(axis=0) == pytest.approx(best, abs=1e-3)
    drawn = place(problem, "independent")
    assert drawn.mean(axis=0) == pytest.approx(best, abs=4 * 0.5 / np.sqrt(users))
    assert abs(np.corrcoef(drawn[::2, 0], drawn[1::2, 0])[0, 1]) < 4 / np.sqrt(users / 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "per_contact", "capacity"), [(0.3, 1, [3] * 3), (2, 1, [4] * 3), (0.8, 2, [3, 3, 0]), (9, 1, [0, 3, 0])]
)
def test_no_law_over_all_caches_beats_independents(rate, per_contact, capacity):
    sizes, slots, holders = [3, 1, 2, 3], max(capacity), np.flatnonzero(capacity)
    problem = Problem(np.full((3, 3), rate), [0.45, 0.1, 0.25, 0.2], sizes, capacity, 1, per_contact, [1, 2, 3])
    caches = np.array([x for x in itertools.product(*(range(size + 1) for size in sizes)) if sum(x) == slots])
    paper = Paper(problem)
    columns = [list(itertools.product(*(range(size * bool(c) + 1) for c in capacity))) for size in sizes]
    utilities = [[paper.utility(file, column) for column in columns[file]] for file in range(4)]

    def worth(chances, caches):
        laws = [np.bincount(caches[:, file], chances, 4) for file in range(4)]
        return sum(laws[f][np.array(columns[f])[:, holders]].prod(axis=1) @ utilities[f] for f in range(4))

    start, whole = np.full(len(caches), 1 / len(caches)), {"type": "eq", "fun": lambda chances: chances.sum() - 1}
    best = -minimize(
        lambda q: -worth(q, caches), start, bounds=[(0, 1)] * len(caches), constraints=whole, tol=1e-12
    ).fun
    shifts = EvenShifts(60 * len(holders))
    drawn = np.concatenate([independent(problem, shifts)[holders] for _ in range(60)])
    assert worth(np.full(len(drawn), 1 / len(drawn)), drawn) == pytest.approx(best, abs=5e-5)


@pytest.mark.parametrize("name", ["pooled", "selfish", "square_root", "independent"])
def test_sparse_rates_give_the_placement_of_dense_ones(name):
    problem = with_tastes(sparse_problem(0, 520, 30, neighbours=6), 0)
    assert np.array_equal(place(problem, name), place(replace(problem, rates=problem.rates.toarray()), name))


def test_independent_refuses_files_of_too_many_segments():
    with pytest.raises(TooLargeError, match="2,000 × 501"):
        place(worked_example(segments=2000, capacity=501), "independent")
