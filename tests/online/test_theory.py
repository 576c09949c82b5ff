"""Long runs against the model, replay, Che's approximation, libCacheSim and greedy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from mobicache.demand.popularity import zipf
from mobicache.evaluation.measures import measures
from mobicache.model.objectives import OBJECTIVES
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio
from mobicache.online.simulate import simulate
from mobicache.placement.registry import place
from tests.online.literal import random_case
from tests.problems import TASTES, gamma_problem, random_placement, untied_problem, with_tastes, worked_example

EXAMPLE = [[2, 0, 0], [0, 1, 1], [0, 0, 2]]


def assert_converges(run, exact, problem):
    """Each measure is scaled to lie in [0, 1] for one request, so that 2.5 / √n is at least five standard errors."""
    errors = (pd.Series(run.measures) - pd.Series(exact)).abs()
    errors["mean_delay"] /= problem.longest_deadline
    errors["cost"] /= problem.segments.max()
    assert (errors < 2.5 / np.sqrt(run.counted_requests)).all(), errors


def poisson_cases():
    uneven = replace(with_tastes(untied_problem(1), 1), demand=[0, 1, 2, 3, 1, 1], capacity=[9, 3, 0, 5, 2, 4])
    yield worked_example(), EXAMPLE
    yield worked_example(popularity=TASTES, per_contact=2), EXAMPLE
    yield worked_example(rates=[[0, np.inf, 0], [0.01, 0, 0.002], [0.004, np.inf, 0]]), EXAMPLE
    yield uneven, place(uneven)
    changes = [
        {"deadline": [20, 120, 720]},
        {"contact_duration": 30, "segments_per_second": 0.05},
        {"willingness": [1, 0.5, 0]},
    ]
    for change in changes:
        yield worked_example(**change), EXAMPLE
    together = replace(
        uneven, per_contact=1, deadline=uneven.deadline * np.resize([0.3, 1, 2], uneven.files), **changes[1]
    )
    for objective in (*OBJECTIVES, lambda s, size: (s / size) ** 2):
        problem = replace(together, objective=objective, willingness=np.linspace(0.2, 1, 6), prices={"d2d": 0.3})
        yield problem, place(problem)


@pytest.mark.parametrize(("problem", "x"), list(poisson_cases()))
def test_a_fixed_placement_converges_to_the_model(problem, x):
    rate = 0.2 / problem.longest_deadline  # so that few requests share a contact
    run = simulate(problem, x, request_rate=rate, duration=100_000 / rate, rows=False)
    assert_converges(run, measures(problem, x), problem)
    assert run.fill == np.sum(x)


@pytest.mark.parametrize(("rule", "speed"), [("starts", None), ("ongoing", None), ("duration", 0.4)])
def test_a_fixed_placement_converges_to_replay(rule, speed):
    for seed in (1, 2, 4):
        problem, trace, _ = random_case(seed, requests=4000, span=6000)
        if seed == 4:
            deadline, willingness = np.resize([4, 25, 11], problem.files), np.arange(problem.users).clip(0, 1)
            problem = replace(problem, deadline=deadline, willingness=willingness, objective=[0, 0.1, 0.3, 0.9, 1])
        x, windows = random_placement(problem, seed), [(100, 2400), (3400, 5900)]
        how = {"windows": windows, "rule": rule, "segments_per_second": speed}
        exact = measures(problem, x, trace, **how)
        run = simulate(problem, x, trace, request_rate=8, rows=False, **how)
        assert exact["d2d_share"] > 0.03
        assert_converges(run, exact, problem)


def test_one_user_has_ches_ratio_under_lru_and_its_analogue_under_fifo():
    p = zipf(100, 0.8)
    alone = Problem([[0]], p, 1, capacity=40, deadline=1e-3)
    held = {"lru": lambda t: -np.expm1(-p * t), "fifo": lambda t: p * t / (1 + p * t)}
    for name, stated in {"lru": 0.645, "fifo": 0.594}.items():
        theory = p @ held[name](brentq(lambda t, name=name: held[name](t).sum() - 40, 1, 1e4))
        run = simulate(alone, name, request_rate=1, duration=1e6, warm_up=1000, rows=False)
        assert run.offloading_ratio == pytest.approx(theory, abs=0.003)
        assert run.offloading_ratio == pytest.approx(stated, abs=0.003)


@pytest.mark.parametrize("name", ["lru", "fifo"])
def test_without_contacts_the_hits_are_libcachesims(name):
    peer = pytest.importorskip("libcachesim")
    for seed, capacity in enumerate([3, 17, 60]):  # the first is below the largest file
        sizes = np.random.default_rng(seed).integers(1, 6, 80)
        files = np.random.default_rng(seed).choice(80, 10_000, p=zipf(80, 0.8))
        log = {"time": 2.0 * np.arange(len(files)), "user": np.zeros_like(files), "file": files}
        run = simulate(Problem([[0]], zipf(80, 0.8), sizes, capacity, deadline=1), name, requests=log)
        cache = getattr(peer, name.upper())(capacity, hashpower=10)
        hits = [cache.get(peer.Request(obj_id=int(file) + 1, obj_size=int(sizes[file]))) for file in files]
        assert (run.requests.base_station == 0).tolist() == hits
        assert 0 < sum(hits) < len(hits)


@pytest.mark.parametrize("exponent", [0.6, 1.0])
@pytest.mark.parametrize("size", [(15, 100, 3, 8), (78, 500, 5, 10)])
def test_marginal_nears_greedy_after_100_requests_a_user_without_fill(size, exponent):
    for seed in range(2):
        problem = replace(gamma_problem(seed, *size), popularity=zipf(size[1], exponent))
        runs = [simulate(problem, name, request_rate=1e-3, duration=1e5, seed=seed) for name in ("marginal", "lru")]
        ours, lru = (
            offloading_ratio(problem, run.placement) / offloading_ratio(problem, place(problem)) for run in runs
        )
        assert ours >= 0.95
        assert lru < 0.85
        assert runs[0].fill == 0


@pytest.mark.parametrize("name", ["marginal", "periodic"])
def test_no_policy_reads_the_true_popularity(name):
    problem = gamma_problem(0, 6, 30, 3, 5)
    log = simulate(problem, "lru", request_rate=1e-3, duration=1e5).requests
    misled = replace(problem, popularity=problem.popularity[::-1])
    pd.testing.assert_frame_equal(*(simulate(one, name, requests=log).requests for one in (problem, misled)))


@pytest.mark.parametrize("name", ["marginal", "periodic"])
def test_forgetting_pays_under_drift(name):
    problem = replace(gamma_problem(0, 15, 100, 3, 8), popularity=zipf(100, 1.0))
    given = {"request_rate": 0.01, "duration": 1e5, "warm_up": 5e4, "drift": 1e-4, "rows": False}
    remembering, forgetting = (simulate(problem, name, half_life=life, **given) for life in (None, 1000))
    assert forgetting.offloading_ratio > remembering.offloading_ratio + 0.03


def test_drift_moves_a_file_at_the_stated_rate():
    """All requests go to the file in first place, which is still file 0 after t seconds with chance e^(−rate t)."""
    problem = Problem([[0]], np.eye(200)[0], 1, capacity=0, deadline=1)
    last = [
        simulate(problem, "lru", request_rate=1, duration=100, drift=0.01, seed=seed).request_columns()["file"][-1]
        for seed in range(150)
    ]
    assert np.mean(np.equal(last, 0)) == pytest.approx(np.exp(-1), abs=0.12)
