"""The engine and the policies against the literal rules, request for request."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mobicache.base import sampling
from mobicache.contacts.trace import Trace
from mobicache.demand import requests
from mobicache.online import contact_streams, marginal_gains
from mobicache.online.engine import Engine
from mobicache.online.simulate import simulate
from mobicache.online.workload import build_workload
from tests.online.literal import Literal, marginal, random_case, whole_files
from tests.problems import gamma_problem, random_placement, worked_example

RULES = [("starts", None), ("ongoing", None), ("duration", 0.5), ("duration", 4.0)]


def assert_same(run, literal):
    np.testing.assert_array_equal(run.requests.to_numpy(float), literal.rows().to_numpy(float))
    np.testing.assert_array_equal(run.placement, literal.x)
    np.testing.assert_array_equal(run.uploads, literal.uploads)


def test_the_worked_example():
    start = [30, 150, 170, 260, 330]
    trace = Trace.from_contacts([0, 0, 0, 1, 0], [1, 1, 1, 2, 2], start, start)
    asked = [(0, 0, 0), (125, 1, 0), (200, 0, 1), (250, 2, 0), (320, 2, 1), (400, 0, 0), (410, 1, 0)]
    run = simulate(worked_example(), "lru", trace, pd.DataFrame(asked, columns=["time", "user", "file"]))
    expected = [[0, 0, 120], [0, 2, 45], [0, 0, 120], [0, 1, 120], [0, 1, 10], [0, 0, 120], [2, 0, 0]]
    assert run.requests[["own", "d2d", "delay"]].to_numpy().tolist() == expected
    assert (run.offloading_ratio, run.fill, run.uploads.tolist()) == (0.5, 0, [3, 1, 0])
    assert (run.own_share, run.hit_probability, run.mean_delay) == pytest.approx((1 / 7, 3 / 7, 535 / 7))
    assert run.net_traffic == 6 / 12


@pytest.mark.parametrize(("rule", "speed"), RULES)
@pytest.mark.parametrize("name", ["lru", "fifo", "lfu", "fixed"])
def test_random_cases(name, rule, speed):
    for seed in range(12):
        problem, trace, log = random_case(seed)
        x = random_placement(problem, seed) if name == "fixed" else None
        run = simulate(problem, name if x is None else x, trace, log, rule=rule, segments_per_second=speed)
        assert_same(run, Literal(problem, whole_files(name) if x is None else lambda *_: 0, trace, log, rule, speed, x))
        assert run.fill == (0 if x is None else x.sum())


@pytest.mark.parametrize("name", ["lru", "fifo", "lfu", "fixed"])
def test_requests_that_seldom_overlap(name, monkeypatch):
    """A request is finished in one step if no event falls within its deadline. Many events fall exactly at its end."""
    monkeypatch.setattr(requests, "_LOG_PIECE", 17)
    monkeypatch.setattr(contact_streams, "_TRACE_PIECE", 5)
    for seed in range(12):
        problem, trace, log = random_case(seed, span=400)
        problem = replace(problem, deadline=1 + np.arange(problem.files) % 3 if seed % 3 else 1)
        x = random_placement(problem, seed) if name == "fixed" else None
        literal = Literal(problem, whole_files(name) if x is None else lambda *_: 0, trace, log, x=x)
        assert_same(simulate(problem, name if x is None else x, trace, log), literal)


def test_a_lone_request_waits_through_a_pause_and_ends_at_its_deadline():
    log = {"time": [0, 200, 400, 600], "user": [0] * 4, "file": [0] * 4}
    engine = Engine(build_workload(replace(worked_example(), rates=np.zeros((3, 3))), requests=log))
    assert engine.serve(until=320)
    assert (engine.step()["time"], engine.now) == (200, 320)
    assert (engine.step()["time"], engine.now) == (400, 520)


@pytest.mark.parametrize(("half_life", "on_links"), [(None, False), (40.0, False), (None, True)])
def test_marginal_keeps_the_segments_of_highest_gain(half_life, on_links, monkeypatch):
    monkeypatch.setattr(marginal_gains, "_few_meet", lambda _: on_links)
    for seed in (0, 2, 4, 6):  # these have no pair that passes nothing, and so no two gains are equal
        problem, trace, log = random_case(seed, requests=60)
        run = simulate(problem, "marginal", trace, log, half_life=half_life)
        assert_same(run, Literal(problem, marginal(half_life or np.inf), trace, log))


@pytest.mark.parametrize("objective", ["byte_ratio", "cost", lambda s, size: 1 - 0.4**s / size])
def test_marginal_follows_the_objective_the_deadlines_and_the_willingness(objective, monkeypatch):
    for seed in (0, 2):
        monkeypatch.setattr(marginal_gains, "_few_meet", lambda _, on_links=seed > 0: on_links)
        problem, trace, log = random_case(seed, requests=40)
        deadline, willingness = 5 + 10 * (np.arange(problem.files) % 3), np.linspace(0.3, 1, problem.users)
        problem = replace(problem, objective=objective, prices={"d2d": 0.4}, deadline=deadline, willingness=willingness)
        draws = sampling.seeded_generator(0, "willingness").random((len(trace), 2))
        assert_same(simulate(problem, "marginal", trace, log), Literal(problem, marginal(), trace, log, draws=draws))


def test_marginal_decides_the_same_on_the_pairs_that_meet_as_on_all(monkeypatch):
    rng = np.random.default_rng(0)
    rates = rng.exponential(0.01, (300, 300)) * (rng.random((300, 300)) < 0.02)
    uneven = {"per_contact": rng.integers(0, 3, (300, 300)), "demand": rng.random(300) * (rng.random(300) < 0.8)}
    problem = replace(gamma_problem(0, 300, 40, 4, 5), rates=rates, capacity=rng.integers(0, 8, 300), **uneven)
    on_links = simulate(problem, "marginal", request_rate=1e-3, duration=1e4)
    assert len(marginal_gains.build_reach_network(problem).incoming)
    monkeypatch.setattr(marginal_gains, "_few_meet", lambda _: False)
    pd.testing.assert_frame_equal(
        simulate(problem, "marginal", request_rate=1e-3, duration=1e4).requests, on_links.requests
    )


def test_pairs_of_infinite_rate_pass_everything_as_soon_as_it_is_held():
    for seed in range(12):
        problem, _, log = random_case(seed)
        problem = replace(problem, rates=np.where(problem.rates > 0.02, np.inf, 0))
        nobody = Trace.from_contacts([], [], [], [], users=range(problem.users))
        literal = Literal(problem, whole_files("lru"), nobody, log, always=np.argwhere(problem.rates).tolist())
        assert_same(simulate(problem, "lru", requests=log), literal)


@pytest.mark.parametrize(("rule", "speed"), RULES[:3])
def test_long_runs_in_tiny_pieces(rule, speed, monkeypatch):
    monkeypatch.setattr(requests, "_LOG_PIECE", 3)
    monkeypatch.setattr(contact_streams, "_TRACE_PIECE", 2)
    for seed in (2, 3):
        problem, trace, log = random_case(seed, requests=600, span=600)
        run = simulate(problem, "lfu", trace, log, rule=rule, segments_per_second=speed)
        assert_same(run, Literal(problem, whole_files("lfu"), trace, log, rule, speed))


@pytest.mark.parametrize("name", ["lru", "marginal", "periodic"])
def test_draws_do_not_depend_on_the_pieces_and_sums_not_on_the_rows(name, monkeypatch):
    given = {"request_rate": 0.02, "duration": 20_000, "warm_up": 500, "drift": 1e-3, "seed": 5}
    run, sums = simulate(worked_example(), name, **given), simulate(worked_example(), name, rows=False, **given)
    monkeypatch.setattr(sampling, "_FIRST_PIECE", 5)
    monkeypatch.setattr(sampling, "_LARGEST_PIECE", 11)
    pd.testing.assert_frame_equal(simulate(worked_example(), name, **given).requests, run.requests, check_exact=True)
    assert (sums.measures, sums.fill, sums.net_traffic) == (run.measures, run.fill, run.net_traffic)
