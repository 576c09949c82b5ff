"""Limits on uploads, file deadlines and drawn contact lengths, against the literal rules and worked examples."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mobicache.base import sampling
from mobicache.base.errors import InputError
from mobicache.base.sampling import seeded_generator
from mobicache.contacts.trace import Trace
from mobicache.demand import requests
from mobicache.evaluation.measures import measures
from mobicache.online import contact_streams
from mobicache.online.engine import Engine
from mobicache.online.simulate import simulate
from mobicache.online.workload import build_workload
from tests.online.literal import Literal, random_case, whole_files
from tests.online.test_rules import RULES, assert_same
from tests.problems import random_placement, worked_example

X = [[2, 0, 0], [0, 1, 1], [0, 0, 2]]
LIMITS = ("deadline", "willingness", "upload_budget", "shared_link", "one_at_a_time")
DRAWN = {"request_rate": 0.01, "duration": 10_000}


def limited(problem, names, seed):
    """The problem with the named limits, and the flags for `simulate`. Odd seeds give each user its own value."""
    rng, each = np.random.default_rng(seed), problem.users if seed % 2 else None
    values = {
        "deadline": rng.integers(1, 40, problem.files),
        "willingness": rng.choice([0, 0.5, 0.8, 1], each) if each else 0.6,
        "upload_budget": rng.choice([0, 1, 2.5, 4, np.inf], each) if each else 2,
        "upload_period": rng.choice([7, 20, 64], each),
    }
    flags = {name: rng.random(each) < 0.7 if each else True for name in LIMITS[3:] if name in names}
    names = [*names, "upload_period"] if "upload_budget" in names else names
    return replace(problem, **{name: values[name] for name in names if name in values}), flags


def placement_or_lru(problem, seed):
    """A policy for `simulate`, and the same one as the arguments of `Literal`."""
    x = random_placement(problem, seed) if seed % 3 else None
    return ("lru", {"policy": whole_files("lru")}) if x is None else (x, {"policy": lambda *_: 0, "x": x})


def example(**limits):
    start = [30, 50, 70, 110, 140]
    trace = Trace.from_contacts([0] * 5, [1, 1, 2, 1, 2], start, start)
    log = {"time": [0, 10, 20, 60], "user": [1, 1, 0, 2], "file": [0, 0, 1, 0]}
    shared = limits.pop("shared_link", False)
    return simulate(worked_example(**limits), X, trace, log, shared_link=shared)


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({}, [[2, 50], [2, 40], [1, 10], [2, 80]]),
        ({"shared_link": True}, [[2, 50], [1, 120], [1, 10], [2, 80]]),
        ({"upload_budget": 3, "upload_period": 100}, [[2, 50], [2, 100], [1, 10], [1, 120]]),
        ({"shared_link": True, "upload_budget": 1, "upload_period": 100}, [[2, 110], [0, 120], [1, 10], [0, 120]]),
    ],
)
def test_the_worked_example(limits, expected):
    assert example(**limits).requests[["d2d", "delay"]].to_numpy().tolist() == expected


def test_the_metrics_of_who_pays():
    run = example(upload_budget=3, upload_period=100)
    assert (run.uploads.tolist(), run.downloads.tolist()) == ([5, 1, 0], [1, 4, 1])
    assert [run.metric(name) for name in ("uploads", "max_uploads", "budget_exhausted")] == pytest.approx([2, 5, 1 / 3])
    assert run.metric("energy", joules_sent=2, joules_received=0.5) == pytest.approx((2 * 6 + 0.5 * 6) / 3)
    assert (run.byte_ratio, run.cost) == pytest.approx((6 / 7, (0.1 * 6 + 1) / 4))
    assert example().metric("budget_exhausted") == 0
    with pytest.raises(InputError, match="joules_sent must be at least 0"):
        run.metric("energy", joules_sent=-1)
    with pytest.raises(InputError, match="max_uploads needs requests that are served one by one"):
        measures(worked_example(), X, metrics="max_uploads")


def test_an_engine_can_tell_who_served_each_request():
    problem, trace, log = random_case(2)
    problem, found = replace(problem, segments=3, capacity=problem.files, deadline=30), []
    x = np.ones(problem.shape, int)
    engine = Engine(build_workload(problem, trace, log, shared_link=True), keep_sources=True)
    engine.refill(x)
    while (request := engine.step()) is not None:
        found.append((request["time"], request["user"], request["file"], sorted(engine.take_sources(request).items())))
    made = Literal(problem, lambda *_: 0, trace, log, x=x, shared_link=True).made
    assert sorted(found) == sorted((one["time"], one["user"], one["file"], sorted(one["from"].items())) for one in made)
    assert any(len(sources) > 1 for *_, sources in found)


def test_a_device_that_is_busy_uses_the_rest_of_a_contact():
    # User 0 sends to user 1 from 10 s to 30 s, then to user 2 until their contact ends. Only then can it receive.
    trace = Trace.from_contacts([0, 0], [1, 2], [10, 15], [65, 45])
    log = {"time": [0, 1, 2], "user": [1, 2, 0], "file": [0, 0, 1]}
    for one_at_a_time, expected in ((False, [[2, 30], [2, 34], [1, 18]]), (True, [[2, 30], [1, 120], [1, 48]])):
        given = {"rule": "duration", "segments_per_second": 0.1, "one_at_a_time": one_at_a_time}
        assert (
            simulate(worked_example(), X, trace, log, **given).requests[["d2d", "delay"]].to_numpy().tolist()
            == expected
        )


@pytest.mark.parametrize(("rule", "speed"), RULES)
@pytest.mark.parametrize("names", [*zip(LIMITS), LIMITS], ids=[*LIMITS, "all"])
def test_each_limit_and_all_together_equal_the_literal_rules(names, rule, speed):
    names, changed = [name for name in names if speed or name != "one_at_a_time"], False
    for seed in range(10 if names else 0):
        plain, trace, log = random_case(seed)
        (problem, flags), (policy, same) = limited(plain, names, seed), placement_or_lru(plain, seed)
        given = {"trace": trace, "requests": log, "seed": seed, "rule": rule, "segments_per_second": speed}
        run = simulate(problem, policy, **given, **flags)
        draws = seeded_generator(seed, "willingness").random((len(trace), 2))
        literal = Literal(problem, trace=trace, log=log, rule=rule, speed=speed, draws=draws, **same, **flags)
        assert_same(run, literal)
        assert all(sent <= literal.budget[holder] for (holder, _), sent in literal.sent.items())
        spent = {holder for (holder, _), sent in literal.sent.items() if sent + 1 > literal.budget[holder]}
        assert set(np.flatnonzero(run.budget_exhausted)) == spent | set(np.flatnonzero(literal.budget < 1))
        changed = changed or not run.requests.equals(simulate(plain, policy, **given).requests)
    assert changed or not names


def test_pairs_of_infinite_rate_go_on_when_a_budget_is_renewed():
    for seed in range(10):
        problem, _, log = random_case(seed)
        problem, flags = limited(replace(problem, rates=np.where(problem.rates > 0.02, np.inf, 0)), LIMITS[:4], seed)
        nobody, always = Trace.from_contacts([], [], [], [], users=range(problem.users)), np.argwhere(problem.rates)
        policy, same = placement_or_lru(problem, seed)
        literal = Literal(problem, trace=nobody, log=log, always=always.tolist(), **same, **flags)
        assert_same(simulate(problem, policy, requests=log, **flags), literal)


@pytest.mark.parametrize(("names", "rule"), [(LIMITS[:4], "starts"), (LIMITS, "starts"), (LIMITS, "duration")])
def test_drawn_lengths_equal_the_literal_rules(names, rule):
    for seed in range(0, 8, 2):
        problem, _, log = random_case(seed)
        problem, flags = limited(
            replace(problem, per_contact=1, contact_duration=6, segments_per_second=0.5), names, seed
        )
        start, end, pairs = next(iter(contact_streams.PoissonContacts(problem, log.time.min(), 340, seed)))
        assert start[-1] > 340
        trace = SimpleNamespace(start=start, end=end, **{name: pairs[name] for name in ("a", "b", "mutual")})
        policy, same = placement_or_lru(problem, seed)
        speed = 0.5 if "one_at_a_time" in names else None
        draws = seeded_generator(seed, "willingness").random((len(start), 2))
        literal = Literal(problem, trace=trace, log=log, rule=rule, speed=speed, draws=draws, **same, **flags)
        run = simulate(problem, policy, requests=log, seed=seed, rule=rule, **flags)
        np.testing.assert_allclose(run.requests.to_numpy(float), literal.rows().to_numpy(float), atol=1e-9)
        assert run.uploads.tolist() == literal.uploads.tolist()


@pytest.mark.parametrize(("rule", "speed"), RULES[:3])
def test_long_runs_in_tiny_pieces(rule, speed, monkeypatch):
    monkeypatch.setattr(requests, "_LOG_PIECE", 3)
    monkeypatch.setattr(contact_streams, "_TRACE_PIECE", 2)
    problem, trace, log = random_case(2, requests=600, span=600)
    problem, flags = limited(problem, LIMITS if speed else LIMITS[:4], 2)
    draws = seeded_generator(0, "willingness").random((len(trace), 2))
    run = simulate(problem, "lfu", trace, log, rule=rule, segments_per_second=speed, **flags)
    assert_same(run, Literal(problem, whole_files("lfu"), trace, log, rule, speed, draws=draws, **flags))


@pytest.mark.parametrize(("rule", "speed"), RULES[:3])
def test_a_budget_that_never_runs_out_changes_nothing(rule, speed):
    for seed in range(4):
        problem, trace, log = random_case(seed)
        problems = problem, replace(problem, upload_budget=1000, upload_period=10)
        plain, ample = (simulate(each, "lru", trace, log, rule=rule, segments_per_second=speed) for each in problems)
        pd.testing.assert_frame_equal(plain.requests, ample.requests, check_exact=True)


def test_one_at_a_time_helps_no_request_even_if_contacts_outlast_the_deadline():
    problem = worked_example(deadline=40, contact_duration=300, segments_per_second=0.1)
    free, limited = (simulate(problem, X, **DRAWN, one_at_a_time=flag).requests.d2d for flag in (False, True))
    assert (limited <= free).all() and 0 < limited.sum() < free.sum()


def test_no_budget_is_exceeded_in_any_period():
    # With files of one segment, a request that others serve finishes at the time of the upload, and names the holder.
    problem = worked_example(segments=1, upload_budget=[1, 2, 3.9], upload_period=[500, 700.1, 900])
    for changes in ({}, {"rates": np.full((3, 3), np.inf)}, {"contact_duration": 40, "segments_per_second": 0.1}):
        rule = "duration" if "contact_duration" in changes else None
        rows = simulate(replace(problem, **changes), np.eye(3), request_rate=0.1, duration=2e4, rule=rule).requests
        rows = rows[rows.d2d > 0]
        periods = (rows.time + rows.delay + 1e-9) // problem.upload_period[rows.file]
        assert rows.groupby([rows.file, periods]).size().groupby("file").max().tolist() == [1, 2, 3]


def test_the_draws_depend_neither_on_the_policy_nor_on_the_pieces(monkeypatch):
    problem = worked_example(willingness=[0.3, 0.6, 1], contact_duration=30, segments_per_second=0.05)
    run = simulate(problem, X, warm_up=500, **DRAWN)
    monkeypatch.setattr(sampling, "_FIRST_PIECE", 5)
    monkeypatch.setattr(sampling, "_LARGEST_PIECE", 11)
    adopted = simulate(problem, lambda request, cache: X[request.user], **DRAWN).requests
    pd.testing.assert_frame_equal(adopted[adopted.time > 2000], run.requests[adopted.time > 2000])
    assert run.uploads.sum() == run.downloads.sum() > 0


def test_the_request_rate_of_the_problem_is_the_default():
    problem = worked_example(request_rate=[0, 0.01, 0.03])
    assert simulate(problem, X, duration=1e4).requests.equals(simulate(problem, X, None, None, 0.02, 1e4).requests)
    with pytest.raises(InputError, match="disagree"):
        simulate(replace(problem, demand=[1, 1, 1]), X, duration=1e4)


@pytest.mark.parametrize(
    ("changes", "given", "message"),
    [
        ({}, {"shared_link": [True, False]}, "shared_link.*3"),
        ({}, {"shared_link": -1}, "true or false"),
        ({}, {"one_at_a_time": [0, -1, 0]}, r"one_at_a_time\[1\] must be true or false"),
        ({}, {"one_at_a_time": True}, "needs contacts that last"),
        ({"contact_duration": 9, "segments_per_second": 1}, {"rule": "ongoing"}, "use the rule 'duration'"),
        (
            {"contact_duration": 9, "segments_per_second": 1, "rates": np.full((3, 3), np.inf)},
            {"one_at_a_time": True},
            "finite",
        ),
    ],
)
def test_a_limit_that_cannot_be_simulated_is_refused(changes, given, message):
    with pytest.raises(InputError, match=message):
        simulate(replace(worked_example(), **changes), "lru", **DRAWN, **given)


@pytest.mark.parametrize(
    ("settings", "warm_up", "duration"),
    [
        ({"request_rate": 1 / 600}, 500, 60_500),
        ({"request_rate": [0.03, 0.01, 0]}, 0, 5000),
        ({"request_rate": 1 / 600, "upload_budget": 3, "upload_period": 100}, 0, 60_000),
        ({"request_rate": 1 / 600, "upload_budget": 3, "upload_period": [100, 7000, np.inf]}, 0, 63_000),
    ],
)
def test_the_request_rate_of_a_problem_gives_a_default_duration(settings, warm_up, duration):
    problem = worked_example(**settings)
    default, stated = (simulate(problem, X, warm_up=warm_up, duration=seconds) for seconds in (None, duration))
    pd.testing.assert_frame_equal(default.requests, stated.requests)
    pd.testing.assert_frame_equal(default.timeline, stated.timeline)
