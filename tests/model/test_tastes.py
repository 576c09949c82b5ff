import copy
import pickle
from dataclasses import asdict, fields, replace

import numpy as np
import pytest
from scipy.sparse import coo_array, csr_array, eye_array

from mobicache.base.errors import InputError, TooLargeError
from mobicache.model.batch import ProblemBatch
from mobicache.model.problem import Problem
from tests.problems import TASTES, worked_example


@pytest.mark.parametrize("container", [list, np.asfortranarray, csr_array])
def test_popularity_is_the_mean_under_demand(container):
    problem = worked_example(popularity=container(TASTES), demand=[1, 3, 0])
    assert problem.has_tastes
    assert problem.preferences.tolist() == TASTES
    assert problem.popularity == pytest.approx([0.2, 0.225, 0.575])


def test_equal_rows_give_the_plain_problem():
    row = [0.5, 0.3, 0.2000001]
    plain, repeated = worked_example(popularity=row), worked_example(popularity=[row] * 3, demand=[1, 2, 4])
    assert not repeated.has_tastes
    assert np.array_equal(repeated.popularity, plain.popularity)
    assert np.array_equal(repeated.preferences, [plain.popularity] * 3)


@pytest.mark.parametrize(
    "duplicate",
    [replace, copy.copy, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p)), lambda p: Problem(**asdict(p))],
)
def test_copies_keep_the_tastes_exactly(duplicate):
    problem = worked_example(popularity=np.add(TASTES, 1e-7), demand=[1, 2, 4])
    assert np.array_equal(duplicate(problem).preferences, problem.preferences)
    assert np.array_equal(duplicate(problem).popularity, problem.popularity)


def test_replace_follows_what_it_is_given():
    problem = worked_example(popularity=TASTES)
    assert replace(problem, capacity=1).preferences.tolist() == TASTES
    assert replace(problem, demand=[0, 1, 0]).popularity.tolist() == TASTES[1]
    assert replace(problem, popularity=TASTES[::-1]).preferences.tolist() == TASTES[::-1]
    assert replace(worked_example(), popularity=TASTES).has_tastes
    pooled = replace(problem, popularity=problem.popularity)
    assert not pooled.has_tastes
    assert np.array_equal(pooled.popularity, problem.popularity)
    fewer = {"rates": np.ones((2, 2)), "capacity": 1, "demand": None}
    assert replace(pooled, **fewer).users == 2
    with pytest.raises(InputError, match=r"popularity must have shape \[2, 3\]"):
        replace(problem, **fewer)


def test_a_changed_dictionary_from_asdict_is_followed():
    values = asdict(worked_example(popularity=TASTES))
    assert Problem(**values | {"popularity": [1, 0, 0]}).preferences.tolist() == [[1, 0, 0]] * 3
    assert Problem(**values | {"popularity": TASTES[::-1]}).preferences.tolist() == TASTES[::-1]
    assert Problem(**values | {"demand": [0, 1, 0]}).popularity.tolist() == TASTES[1]


def test_a_plain_problem_has_the_fields_of_its_arguments():
    names = ["rates", "popularity", "segments", "capacity", "deadline", "per_contact", "demand"]
    names += ["contact_duration", "segments_per_second", "delivery", "willingness", "objective", "prices"]
    names += ["upload_budget", "upload_period", "request_rate"]
    assert [field.name for field in fields(Problem)] == list(asdict(worked_example()))
    assert [field.name for field in fields(Problem) if field.name not in ("_tastes", "_mean_popularity")] == names


@pytest.mark.parametrize(
    ("popularity", "message"),
    [
        ([[1, 0, 0], [0, 0, 0], [0, 1, 0]], r"popularity\[1\] must sum to 1.* 0;"),
        ([[1, 0, 0], [0, 2, -1], [0, 1, 0]], r"popularity\[1, 2\].*-1"),
        ([[1, 0, 0], [0, 1, 0]], r"shape \[3, 3\].*\[2, 3\]"),
        ([TASTES], r"\[user, file\].*\[1, 3, 3\]"),
        (None, "popularity.*None"),
    ],
)
def test_bad_tastes_are_named(popularity, message):
    with pytest.raises(InputError, match=message):
        worked_example(popularity=popularity)


def test_too_many_tastes_are_refused_before_they_are_copied():
    shape = (10_000, 100_000)
    for tastes in (coo_array(shape), np.broadcast_to(np.ones((shape[0], 1)), shape)):
        with pytest.raises(TooLargeError, match="at most 100,000,000, got 10,000 × 100,000"):
            Problem(eye_array(shape[0]), tastes, 1, 1, 1)
    plain = Problem(eye_array(shape[0]), np.full(shape[1], 1e-5), 1, 1, 1)
    assert not replace(plain, popularity=plain.preferences).has_tastes


@pytest.mark.parametrize("shared", [TASTES, TASTES[0]])
@pytest.mark.parametrize("own", [(), ("demand",), ("capacity",), ("popularity",), ("popularity", "capacity", "demand")])
def test_a_batch_hands_out_the_problems_that_its_rows_would_make(shared, own):
    rng, template = np.random.default_rng(0), worked_example(popularity=shared)
    drawn = {
        "popularity": rng.dirichlet(np.ones(3), (4, 3)) + 1e-7,
        "capacity": rng.integers(0, 4, (4, 3)),
        "demand": rng.random((4, 3)),
    }
    drawn["popularity"][2] = TASTES[1]
    rates, segments = rng.random((4, 3, 3)), rng.integers(1, 4, (4, 3))
    batch = ProblemBatch(template, rates, segments, *(drawn[name] if name in own else None for name in drawn))
    for row, problem in enumerate(batch):
        alone = replace(template, rates=rates[row], segments=segments[row], **{name: drawn[name][row] for name in own})
        for name in ("rates", "segments", "popularity", "preferences", "capacity", "demand", "has_tastes"):
            assert np.array_equal(getattr(problem, name), getattr(alone, name))
            assert np.array_equal(getattr(batch, name)[row], getattr(alone, name))
