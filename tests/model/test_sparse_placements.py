"""A scipy.sparse placement gives the values of the dense one, and a large problem never builds the dense one."""

import tracemalloc
from dataclasses import replace
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import mobicache as mc
from mobicache.evaluation.measures import popular_share
from mobicache.model import placements
from mobicache.model.placements import check_placement
from mobicache.placement.registry import strategies
from tests.problems import sparse_problem, untied_problem, with_tastes, worked_example

FORMATS = [sp.coo_array, sp.csr_array, sp.csc_matrix, sp.lil_array, sp.dok_matrix, sp.bsr_array, sp.dia_array]
SPARSE_STRATEGIES = ["greedy", "popular", "selfish", "random", "independent", "square_root"]
FEATURES = [
    {},
    {"objective": "cost", "willingness": 0.5},
    {"objective": "hit_probability", "contact_duration": 30, "segments_per_second": 0.05},
    {"objective": "byte_ratio", "deadline": np.resize([20, 120, 720], 30)},
]
X = np.array([[2, 0, 0], [0, 1, 1], [0, 0, 2]])


def largest_cache(problem, x):
    return x.sum(axis=1).max()


@pytest.mark.parametrize("form", FORMATS)
def test_every_function_takes_every_format(form):
    problem, x = worked_example(), form(X.astype(np.float32))
    trace = mc.Trace.from_contacts([0, 1], [1, 2], start=[150, 300], end=[160, 310])
    assert mc.offloading_ratio(problem, x) == pytest.approx(0.5980890354983716, rel=1e-14)
    for use in (
        lambda x: mc.objective_value(problem.with_objective("mean_delay"), x),
        lambda x: mc.measures(problem, x),
        lambda x: mc.measures(problem, x, trace, [(0, 500)]),
        lambda x: mc.measures(problem, x, metrics=lambda problem, x: np.count_nonzero(x)),
        lambda x: mc.replay(trace, problem, x, [(0, 500)]),
        lambda x: mc.simulate(problem, x, request_rate=0.01, duration=2000).offloading_ratio,
        lambda x: mc.place(problem, lambda problem, rng: x).tolist(),
        lambda x: mc.place(problem, lambda problem, rng: mc.Solution(x), sparse=True).toarray().tolist(),
    ):
        assert use(x) == use(X)


def test_repeated_unsorted_and_zero_entries_count_as_in_toarray_and_are_left_alone():
    x = sp.csr_array(([0.5, 0, 1.5, 1, 1, 2], [0, 1, 0, 2, 1, 2], [0, 3, 5, 6]), shape=(3, 3))
    assert mc.measures(worked_example(), x) == mc.measures(worked_example(), X)
    assert x.nnz == 6
    flags = sp.coo_array(([True, True], ([0, 0], [0, 0])), shape=(3, 3))
    assert check_placement(worked_example(), flags).sum() == 1


@pytest.mark.parametrize(
    "x", [np.diag([0, 2, 0]), [[0, 0, 0], [0, 0, 0], [2, 0, 1]], np.diag([0, 0, -1]), np.eye(3) / 2, np.eye(3, 2)]
)
def test_faults_are_named_as_in_a_dense_placement(x):
    with pytest.raises(mc.InputError) as dense:
        mc.offloading_ratio(worked_example(), x)
    with pytest.raises(mc.InputError) as sparse:
        mc.offloading_ratio(worked_example(), sp.coo_array(x))
    assert str(sparse.value) == str(dense.value)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1j, 2**62])
def test_odd_entries_are_refused(value):
    with pytest.raises(mc.InputError, match="placement"):
        mc.offloading_ratio(worked_example(), sp.coo_array(([value] * 4, ([0] * 4, [0] * 4)), shape=(3, 3)))


@pytest.mark.parametrize("changes", FEATURES)
def test_sparse_rates_give_the_values_of_the_dense_kernels(changes, monkeypatch):
    problem = replace(sparse_problem(0, 520, 30, 4), capacity=np.resize([0, 2, 3], 520), **changes)
    x = mc.place(problem, sparse=True)
    assert isinstance(x, sp.csr_array) and x.dtype == np.int64
    assert np.array_equal(x.toarray(), mc.place(problem))
    value, found = mc.objective_value(problem, x), mc.measures(problem, x)
    assert (value, found) == (mc.objective_value(problem, x.toarray()), mc.measures(problem, x.toarray()))
    np.testing.assert_equal(popular_share(problem, x), popular_share(problem, x.toarray()))
    monkeypatch.setattr("mobicache.model.tails.DENSE_USERS", 1000)
    assert mc.objective_value(problem, x) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("name", [*SPARSE_STRATEGIES, "pooled"])
def test_strategies_place_alike_in_both_forms(name, monkeypatch):
    problems = [untied_problem(0), with_tastes(untied_problem(1), 1), replace(untied_problem(2), capacity=0)]
    problems.append(replace(untied_problem(3), capacity=[10**9, 0, 1, 2, 3, 4]))
    expected = [mc.place(problem, name, 5) for problem in problems]
    monkeypatch.setattr(placements, "_LARGE", 1)
    for problem, x in zip(problems, expected, strict=True):
        assert np.array_equal(mc.place(problem, name, 5, sparse=True).toarray(), x)
        called = strategies.get(name)(problem, np.random.default_rng(5))
        assert isinstance(called, np.ndarray) and np.array_equal(called, x)


def test_a_strategy_keeps_its_own_option_named_sparse():
    seen = []

    def named(problem, rng, sparse=0.1):
        seen.append(sparse)
        return sp.csr_array(X)

    for value in (True, False, None, 0.3):
        assert isinstance(mc.place(worked_example(), named, sparse=value), np.ndarray)
    mc.solve(worked_example(), lambda problem, rng, **options: named(problem, rng, **options), None, sparse="very")
    mc.place(worked_example(), named)
    assert seen == [True, False, None, 0.3, "very", 0.1]
    with pytest.raises(mc.InputError, match="sparse"):
        mc.place(worked_example(), sparse="very")


@pytest.fixture
def wide(monkeypatch):
    """A problem whose dense placement would take 2.4 GB, and cannot be built unnoticed."""
    monkeypatch.delattr(placements.mmap, "MAP_PRIVATE", raising=False)  # so that tracemalloc would see it
    return replace(sparse_problem(0, 3000, 100_000, 4), capacity=2)


@pytest.mark.parametrize("name", SPARSE_STRATEGIES)
def test_a_large_problem_is_placed_and_scored_without_a_dense_array(wide, name):
    mc.measures(wide, mc.place(wide, name, sparse=True), metrics="cost")  # compile first
    tracemalloc.start()
    try:
        x = mc.place(wide, name, sparse=True)
        found = mc.measures(wide, x, metrics="cost")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert x.sum(axis=1).max() == 2 and x.sum() == 6000 and found["offloading_ratio"] > 0
    assert peak < 100e6


def test_a_users_metric_gets_a_numpy_array_at_any_size(wide):
    def is_array(problem, x):
        return float(type(x) is np.ndarray)

    assert mc.measures(wide, mc.place(wide, "popular", sparse=True), metrics=[is_array])["is_array"] == 1


def test_what_needs_a_dense_array_refuses_a_large_one(wide):
    x = mc.place(wide, "popular", sparse=True)
    with pytest.raises(mc.TooLargeError, match=r"a simulation needs a dense placement.* 250,000,000"):
        mc.simulate(wide, x, request_rate=1e-4, duration=10)
    with pytest.raises(mc.TooLargeError, match=r"exact needs a dense placement.* 250,000,000"):
        mc.place(wide, "exact", sparse=True)


def test_a_sweep_stores_the_same_rows_from_sparse_placements(tmp_path, monkeypatch):
    def scenario(rng):
        return replace(sparse_problem(rng.integers(99), 12, 6, 4), capacity=3)

    def run(name, **more):
        settings = {"strategies": ["greedy", "random"], "placements": True, "per_user": True, "per_file": True}
        mc.run(scenario=scenario, realizations=2, out=tmp_path / name, runner="serial", **settings, **more)

    run("dense", metrics=[largest_cache])
    monkeypatch.setattr(placements, "_LARGE", 1)
    run("sparse")
    run("sparse", metrics=[largest_cache])  # from the stored placements
    for table in ("results", "users", "files", "placements"):
        dense, sparse = (mc.load(tmp_path / name, table) for name in ("dense", "sparse"))
        columns = dense.columns.difference(["seconds"])
        pd.testing.assert_frame_equal(dense[columns], sparse[columns], check_exact=True)
    row = tmp_path / "sparse", sparse.scenario[0], 1, "random"
    assert mc.load_placement(*row).sum() == 36
    assert np.array_equal(mc.load_placement(*row, sparse=True).toarray(), mc.load_placement(*row))


def test_the_mean_delay_on_very_many_links_is_planned_with_few_instants(monkeypatch):
    problem = replace(sparse_problem(0, 520, 20, 4), capacity=2, objective="mean_delay")
    fine, popular = (mc.objective_value(problem, mc.place(problem, name)) for name in ("greedy", "popular"))
    monkeypatch.setattr(import_module("mobicache.placement.greedy"), "_MAX_LANE_LINKS", 6000)  # two instants
    coarse = mc.objective_value(problem, mc.place(problem, sparse=True))
    assert coarse != fine and abs(coarse - fine) < 0.05 * (popular - fine)
