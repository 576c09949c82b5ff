import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from scipy.sparse import coo_array, coo_matrix, csr_array, eye_array

from mobicache.base.errors import InputError, TooLargeError
from mobicache.demand.popularity import zipf
from mobicache.model.batch import ProblemBatch
from mobicache.model.placements import check_placement, empty_placement
from mobicache.model.problem import Problem
from tests.problems import worked_example


def with_entry(value):
    rates = np.ones((3, 3))
    rates[1, 2] = value
    return rates


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rates": with_entry(-1)}, r"rates\[1, 2\].*-1"),
        ({"rates": with_entry(np.nan)}, r"rates\[1, 2\].*nan"),
        ({"rates": csr_array(with_entry(np.nan))}, r"rates\[1, 2\].*nan"),
        ({"rates": csr_array(with_entry(1).astype(complex))}, "rates.*complex"),
        ({"rates": np.ones((3, 2))}, r"rates.*\[3, 2\]"),
        ({"rates": np.ones((0, 0))}, "at least one user"),
        ({"rates": [[0, 1], [1]]}, "rates.*rectangular"),
        ({"rates": np.ma.masked_equal(with_entry(5), 5)}, "rates"),
        ({"popularity": [5, 3, 2]}, "popularity must sum to 1.*10"),
        ({"popularity": [0.6, 0.6, -0.2]}, r"popularity\[2\].*-0.2"),
        ({"popularity": []}, "popularity"),
        ({"segments": [2, 0, 3]}, r"segments\[1\].*at least 1"),
        ({"segments": [2, 1]}, r"segments.*\[3\].*\[2\]"),
        ({"segments": [2, 1, 10**6]}, "segments.*at most 10,000"),
        ({"capacity": 2.5}, "capacity.*whole.*2.5"),
        ({"capacity": np.inf}, "capacity.*inf"),
        ({"capacity": 10**30}, "capacity.*at most"),
        ({"capacity": "2"}, "capacity.*'2'"),
        ({"capacity": True}, "capacity.*True"),
        ({"capacity": None}, "capacity.*None"),
        ({"deadline": 0}, "deadline"),
        ({"deadline": np.nan}, "deadline.*nan"),
        ({"per_contact": -1}, "per_contact.*-1"),
        ({"per_contact": [1, 1, 1]}, "per_contact.*shape"),
        ({"demand": [0, 0, 0]}, "demand.*zeros"),
        ({"demand": [1, np.inf, 0]}, r"demand\[1\].*inf"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        worked_example(**changes)


def test_absurd_sizes_are_refused_before_anything_is_built():
    with pytest.raises(TooLargeError, match="sparse"):
        worked_example(rates=np.broadcast_to(0.0, (10**6, 10**6)))
    with pytest.raises(TooLargeError, match="users"):
        worked_example(rates=coo_array((10**10, 10**10)))
    with pytest.raises(TooLargeError, match="users × files"):
        Problem(eye_array(100_000), zipf(100_000, 1), 1, 1, 1)
    with pytest.raises(TooLargeError, match="capacity must add up"):
        Problem(eye_array(100), zipf(1000, 1), 10_000, 10**9, 1)


def test_the_callers_arrays_are_neither_changed_nor_shared():
    given = {
        "rates": np.ones((3, 3)),
        "popularity": np.array([0.5, 0.3, 0.2000001]),
        "segments": np.array([2, 1, 3]),
        "capacity": np.array([1, 2, 3]),
        "per_contact": np.full((3, 3), 2),
        "demand": np.array([1.0, 2, 5]),
    }
    before = {name: array.copy() for name, array in given.items()}
    problem = Problem(**given, deadline=1)
    for name, array in given.items():
        assert np.array_equal(array, before[name])
        assert not np.shares_memory(array, getattr(problem, name))
    assert problem.demand == pytest.approx([1 / 8, 2 / 8, 5 / 8])
    assert problem.popularity.sum() == pytest.approx(1, abs=1e-15)


def test_sparse_rates_are_summed_and_lose_their_diagonal():
    rates = coo_matrix(([1, 2, 7, 0], ([0, 0, 1, 2], [1, 1, 1, 0])), (3, 3)).tocsr()
    problem = worked_example(rates=rates)
    assert isinstance(problem.rates, csr_array)
    assert (problem.rates.nnz, problem.rates[0, 1], rates[1, 1]) == (1, 3, 7)


def test_diagonals_may_hold_anything():
    odd = np.where(np.eye(3), np.nan, 2)
    problem = worked_example(rates=odd, per_contact=odd)
    assert problem.rates.tolist() == problem.per_contact.tolist() == [[0, 2, 2], [2, 0, 2], [2, 2, 0]]


def test_replace_validates_again_and_keeps_the_rest_exactly():
    problem = worked_example(demand=[1e308, 1e308, 3e307])
    changed = replace(problem, capacity=5.0)
    assert changed.capacity.tolist() == [5, 5, 5]
    assert np.array_equal(changed.demand, problem.demand)
    with pytest.raises(InputError, match="capacity"):
        replace(problem, capacity=-1)
    with pytest.raises(FrozenInstanceError):
        problem.deadline = 1


def test_arrays_from_read_only_buffers_come_back_writeable():
    buffers = []
    data = pickle.dumps(worked_example(), protocol=5, buffer_callback=buffers.append)
    assert pickle.loads(data, buffers=[bytes(buffer) for buffer in buffers]).rates.flags.writeable


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([[0, 0, 0], [0, 2, 0], [0, 0, 0]], r"\[1, 1\].*segments, got 2"),
        ([[0, 0, 0], [0, 0, 0], [2, 0, 1]], "user 2 3 segments.*capacity of 2"),
        (np.diag([0, -1, 0]), r"\[1, 1\].*at least 0"),
        (np.eye(3) / 2, "whole"),
        (np.zeros((3, 2), int), "shape"),
        (None, "None"),
    ],
)
def test_an_infeasible_placement_is_named(x, message):
    with pytest.raises(InputError, match=message):
        check_placement(worked_example(), x)


@pytest.mark.parametrize("x", [np.eye(3), np.eye(3, dtype=bool), np.eye(3, dtype=np.uint8).T, eye_array(3)])
def test_placements_of_any_type_are_converted(x):
    checked = check_placement(worked_example(), x)
    assert checked.dtype == np.int64
    assert np.array_equal(checked, np.eye(3))


def test_a_large_empty_placement_is_an_ordinary_array():
    problem = Problem(eye_array(1000), zipf(5000, 1), 1, 1, 1)
    x = empty_placement(problem)
    x[7, 4999] = 1
    assert check_placement(problem, x) is x
    assert pickle.loads(pickle.dumps(x)).sum() == 1


def test_a_batch_validates_once_and_hands_out_problems():
    rates, segments = np.arange(18.0).reshape(2, 3, 3), [[1, 1, 1], [3, 2, 1]]
    batch = ProblemBatch(worked_example(), rates, segments)
    assert [problem.segments.tolist() for problem in batch] == segments
    assert np.array_equal(batch[1].rates, worked_example(rates=rates[1]).rates)
    rates[1, 0, 2] = np.nan
    with pytest.raises(InputError, match=r"rates\[1, 0, 2\]"):
        ProblemBatch(worked_example(), rates, segments)
