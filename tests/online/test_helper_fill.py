"""Helpers that fetch on a miss, against a worked example and the literal rules."""

from dataclasses import replace

import numpy as np
import pytest

from mobicache.base.errors import InputError
from mobicache.base.sampling import seeded_generator
from mobicache.contacts.trace import Trace
from mobicache.demand import requests
from mobicache.model.problem import Problem
from mobicache.online import contact_streams
from mobicache.online.engine import Engine
from mobicache.online.simulate import simulate
from mobicache.online.workload import build_workload
from tests.online.literal import Literal, marginal, random_case, whole_files
from tests.online.test_limits import LIMITS, limited
from tests.online.test_rules import RULES
from tests.problems import random_placement

PRICES = {"d2d": 0.1, "base_station": 1, "backhaul": 0.25}
ROADSIDE = Problem(np.zeros((3, 3)), [0.5, 0.5], 2, [0, 0, 2], 100, 2, demand=[1, 1, 0], prices=PRICES)
PASSES = Trace.from_contacts([0, 0, 1, 1, 0], [2] * 5, [10, 20, 30, 210, 310], [10, 20, 30, 210, 310])
LOG = {"time": [0, 5, 200, 300], "user": [0, 1, 1, 0], "file": [0, 0, 1, 0]}


def keep_last(request, cache):
    cache[:] = 0
    cache[request.file] = min(request.segments, request.capacity)


def literal_keep_last(run, user, file):
    run.x[user] = 0
    run.x[user, file] = min(run.problem.segments[file], run.problem.capacity[user])


def with_helpers(seed, **sizes):
    """A random case in which up to half of the users are helpers."""
    problem, trace, log = random_case(seed, **sizes)
    asks = np.arange(problem.users) % 2 == seed // 2 % 2
    return replace(problem, demand=problem.demand * asks), trace, log[asks[log.user]]


def assert_same(run, literal):
    expected = literal.rows().assign(backhaul=literal.backhaul())
    np.testing.assert_array_equal(run.requests.to_numpy(float), expected.to_numpy(float))
    assert (run.placement.tolist(), run.uploads.tolist()) == (literal.x.tolist(), literal.uploads.tolist())
    assert run.backhaul == expected["backhaul"].sum()


@pytest.mark.parametrize("policy", ["lru", keep_last])
def test_the_worked_example(policy, caplog):
    # The first request passes the helper twice, and gets nothing of what was fetched for it.
    run = simulate(ROADSIDE, policy, PASSES, LOG, helper_fill="miss")
    assert run.requests[["d2d", "backhaul"]].to_numpy().tolist() == [[0, 2], [2, 0], [0, 2], [0, 2]]
    assert (run.offloading_ratio, run.metric("backhaul"), run.fill, run.net_traffic) == (1 / 4, 6 / 4, 0, 12 / 8)
    assert run.cost == pytest.approx((0.1 * 2 + 6 + 0.25 * 6) / 4)
    assert simulate(ROADSIDE, policy, PASSES, LOG, warm_up=100, helper_fill="miss").backhaul == 4
    assert "stay empty" not in caplog.text
    assert simulate(ROADSIDE, policy, PASSES, LOG).metric("backhaul") == 0 and "helper_fill=miss" in caplog.text


def test_a_policy_sees_who_asks_the_helper():
    seen = []
    simulate(ROADSIDE, lambda r, c: seen.append(r) or keep_last(r, c), PASSES, LOG, helper_fill="miss")
    queries = [(r.time, r.user, r.requester, r.own, r.base_station) for r in seen if r.requester is not None]
    assert queries == [(10, 2, 0, 0, 2), (30, 2, 1, 2, 0), (210, 2, 1, 0, 2), (310, 2, 0, 0, 2)]


@pytest.mark.parametrize(("rule", "speed"), RULES[:3])
@pytest.mark.parametrize("name", ["lru", "lfu", "marginal", "own"])
def test_random_cases_equal_the_literal_rules(name, rule, speed):
    fetched = 0
    for seed in range(4 if name == "marginal" else 12):
        problem, trace, log = with_helpers(seed)
        names = [] if seed % 3 == 0 else LIMITS if speed else LIMITS[:4]
        if name == "marginal":  # with budgets it follows another rule, which the literal policy does not have
            names = [limit for limit in names if "budget" not in limit]
        (problem, flags), draws = limited(problem, names, seed), seeded_generator(seed, "willingness")
        flags["helper_fill"] = "miss"
        same = {"marginal": marginal(), "own": literal_keep_last}.get(name) or whole_files(name)
        policy = keep_last if name == "own" else name
        run = simulate(problem, policy, trace, log, seed=seed, rule=rule, segments_per_second=speed, **flags)
        assert_same(run, Literal(problem, same, trace, log, rule, speed, draws=draws.random((len(trace), 2)), **flags))
        fetched += run.backhaul
    assert fetched


def test_pairs_of_infinite_rate_equal_the_literal_rules():
    for seed in range(10):
        problem, _, log = with_helpers(seed)
        problem, flags = limited(replace(problem, rates=np.where(problem.rates > 0.02, np.inf, 0)), LIMITS[:4], seed)
        nobody, always = Trace.from_contacts([], [], [], [], users=range(problem.users)), np.argwhere(problem.rates)
        literal = Literal(problem, whole_files("lru"), nobody, log, always=always.tolist(), helper_fill="miss", **flags)
        assert_same(simulate(problem, "lru", requests=log, helper_fill="miss", **flags), literal)


def test_a_long_run_in_tiny_pieces(monkeypatch):
    monkeypatch.setattr(requests, "_LOG_PIECE", 3)
    monkeypatch.setattr(contact_streams, "_TRACE_PIECE", 2)
    problem, trace, log = with_helpers(2, requests=600, span=600)
    run = simulate(problem, "fifo", trace, log, rule="ongoing", helper_fill="miss")
    assert_same(run, Literal(problem, whole_files("fifo"), trace, log, "ongoing", helper_fill="miss"))


def test_fixed_and_periodic_placements_fetch_nothing():
    for seed in range(4):
        problem, trace, log = with_helpers(seed)
        for policy in (random_placement(problem, seed), "periodic"):
            plain, filled = (simulate(problem, policy, trace, log, helper_fill=value) for value in (None, "miss"))
            assert filled.requests.equals(plain.requests.assign(backhaul=0)) and filled.fill == plain.fill


def test_a_helper_that_gave_nothing_is_no_source():
    engine, sources = Engine(build_workload(ROADSIDE, PASSES, LOG, helper_fill="miss"), keep_sources=True), []
    while (request := engine.step()) is not None:
        if engine.queried_helper is None:
            sources.append(engine.take_sources(request))
        else:
            engine.placement[2] = 2 * (np.arange(2) == request["file"])
    assert sources == [{2: 2}, {}, {}, {}]


def test_the_rewards_of_the_environment_add_up_to_the_cost():
    environment = pytest.importorskip("mobicache.online.environment", exc_type=ImportError)
    env = environment.CachingEnv(replace(ROADSIDE, objective="cost"), PASSES, LOG, helper_fill="miss")
    (observation, info), total = env.reset(seed=0), 0.0
    while "run" not in info:
        observation, reward, _, _, info = env.step(2 * (np.arange(2) == observation["file"]))
        total += reward
    assert (-total / 4, info["run"].backhaul) == (pytest.approx(info["run"].cost), 6)


def test_bad_values_are_refused_and_a_lack_of_helpers_is_named(caplog):
    for value in ("always", True, ["miss"]):
        with pytest.raises(InputError, match="helper_fill must be miss or none"):
            simulate(ROADSIDE, "lru", PASSES, LOG, helper_fill=value)
    simulate(replace(ROADSIDE, demand=[1, 1, 1]), "lru", PASSES, LOG, helper_fill="miss")
    assert "helper_fill has no effect" in caplog.text
