"""What `simulate` takes and gives: users' policies, `periodic`, the warm-up, bad input and the limits."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.trace import Trace
from mobicache.evaluation.measured_deliveries import with_measured_deliveries
from mobicache.model.problem import Problem
from mobicache.online.simulate import simulate
from mobicache.placement.registry import place
from tests.online.literal import random_case
from tests.problems import gamma_problem, worked_example

DRAWN = {"request_rate": 0.01, "duration": 10_000}
LOG = {"time": [0, 200], "user": [0, 1], "file": [0, 0]}


class PlainLru:
    def __init__(self, problem, rng):
        self.queues = [[] for _ in range(problem.users)]

    def __call__(self, request, cache):
        queue = self.queues[request.user]
        if request.segments <= request.capacity:
            queue[:] = [*(file for file in queue if file != request.file), request.file]
            cache[request.file] = request.segments
            while cache.sum() > request.capacity:
                cache[queue.pop(0)] = 0


def always(request, cache, *, held):
    return held


def test_a_plain_class_gives_the_rows_of_the_compiled_policy():
    for seed in range(6):
        problem, trace, log = random_case(seed)
        plain, compiled = (simulate(problem, policy, trace, log) for policy in (PlainLru, "lru"))
        pd.testing.assert_frame_equal(plain.requests, compiled.requests)
        assert plain.fill == 0


@dataclass
class KeepLast:
    most: int = 1
    rng: object = None

    def __call__(self, request, cache):
        assert isinstance(self.rng, np.random.Generator | None)
        return self.most * (np.arange(len(cache)) == request.file)


class NeedsLess(KeepLast):
    def __init__(self, rng, most):
        super().__init__(most, rng)


class NeedsNothing(KeepLast):
    def __init__(self):
        super().__init__()


@pytest.mark.parametrize(
    ("policy", "options", "held"),
    [
        (KeepLast, {}, 1),
        (KeepLast, {"most": 2}, 2),
        (KeepLast(2), {}, 2),
        (NeedsLess, {"most": 2}, 2),
        (NeedsNothing, {}, 1),
    ],
)
def test_a_class_gets_the_problem_and_the_generator_only_if_it_asks(policy, options, held):
    assert simulate(worked_example(), policy, requests=LOG, **options).placement[:, 0].tolist() == [held, held, 0]


def test_what_was_not_just_fetched_is_fill():
    run = simulate(worked_example(), always, requests=LOG, held=[1, 1, 0])
    assert (run.fill, run.placement.tolist()) == (2, [[1, 1, 0], [1, 1, 0], [0, 0, 0]])
    assert run.net_traffic == (run.requests.base_station.sum() + 2) / 4


@pytest.mark.parametrize(
    ("held", "why"),
    [([2, 1, 0], "capacity"), ([0, 2, 0], "at most"), ([-1, 0, 0], "at least"), ([0.5, 0, 0], ""), ([1, 0], "")],
)
def test_an_infeasible_cache_is_refused(held, why):
    with pytest.raises(InputError, match=f"always gave user 0 an invalid cache at 120 s.*{why}"):
        simulate(worked_example(), always, requests=LOG, held=held)


def test_a_policy_cannot_write_to_what_it_is_shown():
    def vandal(request, cache):
        request.problem.segments[:] = 1
        with pytest.raises(ValueError, match="read-only"):
            request.placement[0, 0] = 1

    problem = worked_example()
    assert simulate(problem, vandal, requests=LOG).requests.base_station.tolist() == [2, 2]
    assert problem.segments.tolist() == [2, 1, 3]


def test_periodic_places_from_the_past_alone_and_pays_for_what_is_new():
    problem, trace, log = random_case(2)
    seen, made = [], [np.zeros((problem.users, problem.files), int)]

    def recording(problem, rng):
        seen.append(problem)
        made.append(place(problem))
        return made[-1]

    run, first = simulate(problem, "periodic", trace, log, strategy=recording, period=70), log.time.min()
    assert len(seen) == 4
    for number, told in enumerate(seen, 1):
        files, met = log.file[log.time < first + 70 * number], np.zeros(told.rates.shape)
        past = (trace.start >= first) & (trace.start < first + 70 * number)
        np.add.at(met, (trace.a[past], trace.b[past]), 1)
        np.testing.assert_allclose(told.popularity, np.bincount(files, minlength=problem.files) / len(files))
        np.testing.assert_allclose(told.rates, (met + met.T) / (70 * number))
    assert run.fill == np.diff(made, axis=0).clip(0).sum() > 0


def problems_of_periodic(problem, **given):
    seen = []
    simulate(problem, "periodic", strategy=lambda problem, rng: seen.append(problem) or place(problem), **given)
    return seen


def test_periodic_counts_the_willingness_once_and_keeps_the_objective():
    problem = worked_example(
        willingness=[1, 0.5, 0],
        objective="cost",
        deadline=[20, 120, 720],
        contact_duration=30,
        segments_per_second=0.05,
    )
    (told,) = problems_of_periodic(problem, request_rate=1e-4, duration=2e6, period=1e6)
    np.testing.assert_allclose(told.rates * told.willingness, problem.rates * problem.willingness, rtol=0.08)
    assert (told.objective, told.contact_duration, told.deadlines.tolist()) == ("cost", 30, [20, 120, 720])


def test_periodic_measures_what_the_past_contacts_of_a_trace_carried():
    problem, trace, log = random_case(2)
    problem = with_measured_deliveries(replace(problem, willingness=0.7), trace, [(0, 300)], 0.5)
    seen, first = problems_of_periodic(problem, trace=trace, requests=log, period=70), log.time.min()
    assert len(seen) == 4
    for number, told in enumerate(seen, 1):
        past = [(first, first + 70 * number)]
        expected = with_measured_deliveries(problem, trace.within([(-1, past[0][1])]), past).delivery
        np.testing.assert_allclose(told.delivery.tails.sum(axis=2), expected.tails.sum(axis=2), atol=1e-12)
        assert expected.tails.any() and told.willingness == 0.7
    with pytest.raises(InputError, match="needs a trace"):
        simulate(problem, "lru", **DRAWN)


def test_every_policy_meets_the_same_requests_and_contacts():
    problem = gamma_problem(0, 5, 20, 3, 4)
    named, placed, lru = (simulate(problem, policy, **DRAWN).requests for policy in ("greedy", place(problem), "lru"))
    pd.testing.assert_frame_equal(named, placed)
    pd.testing.assert_frame_equal(named[["time", "user", "file"]], lru[["time", "user", "file"]])
    assert not lru.equals(simulate(problem, "lru", seed=1, **DRAWN).requests)


def test_the_warm_up_is_served_but_not_scored_and_the_timeline_adds_up():
    problem = worked_example()
    run = simulate(problem, "greedy", warm_up=3000, stretches=10, **DRAWN)
    rows = run.requests.assign(size=lambda rows: problem.segments[rows.file])
    ratio, scored = (rows.own + rows.d2d) / rows["size"], rows.time >= 3000
    assert run.offloading_ratio == pytest.approx(ratio[scored].mean())
    assert run.uploads.sum() == rows.d2d[scored].sum()
    assert run.net_traffic == pytest.approx((rows.base_station.sum() + 6) / rows["size"].sum())
    np.testing.assert_allclose(run.timeline.offloading_ratio, ratio.groupby(rows.time // 1000).mean())
    assert run.timeline.warm_up.tolist() == [True] * 3 + [False] * 7


def test_helpers_request_nothing():
    rows = simulate(worked_example(demand=[0, 1, 3]), "lru", request_rate=1, duration=5000).requests
    np.testing.assert_allclose(np.bincount(rows.user), [0, 2500, 7500], rtol=0.08)


def test_a_duration_cuts_a_log_that_is_indexed_by_time():
    log = pd.DataFrame({"time": [900, 500, 600, 601], "user": 0, "file": 1}).set_index("time")
    assert simulate(worked_example(), "lru", requests=log, duration=100).requests.time.tolist() == [500, 600]


def test_a_log_may_be_unsorted_and_have_dates():
    times = pd.to_datetime(["2020-01-01 00:03:20", "2020-01-01 00:00:00"])
    rows = simulate(worked_example(), "lru", requests=pd.DataFrame({"Time": times, "user": 0, "file": 1})).requests
    assert (rows.own.tolist(), np.diff(rows.time).tolist()) == ([0, 1], [200])


@pytest.mark.parametrize(
    ("policy", "given", "message"),
    [
        ("lur", DRAWN, "lru"),
        ("lru", {}, "give request_rate"),
        ("lru", {"request_rate": 1}, "give duration"),
        ("lru", DRAWN | {"requests": LOG}, "leave one out"),
        ("lru", DRAWN | {"warm_up": 10_000}, "nothing to score"),
        ("lru", DRAWN | {"request_rate": float("nan")}, "request_rate"),
        ("lru", DRAWN | {"rule": "duration", "segments_per_second": 1}, "needs a trace"),
        ("lru", DRAWN | {"half_life": 3}, "takes no options"),
        ("marginal", DRAWN | {"half_life": 0}, "half_life"),
        ("periodic", DRAWN | {"strategy": "gredy"}, "greedy"),
        ("lru", {"requests": LOG | {"user": [0, 3]}}, "from 0 to 2"),
        ("lru", {"requests": LOG | {"time": [0, np.nan]}}, "finite"),
        ("lru", {"requests": {"time": [0], "user": [0]}}, "'file'"),
        ("lru", DRAWN | {"trace": Trace.from_contacts([0], [1], [0], [1])}, "users"),
        ([[2, 1, 0]] * 3, DRAWN, "capacity"),
        (lambda request: None, DRAWN, r"\(request, cache\)"),
    ],
)
def test_bad_input_is_named(policy, given, message):
    with pytest.raises(InputError, match=message):
        simulate(worked_example(), policy, **given)


@pytest.mark.parametrize(
    ("policy", "given", "message"),
    [
        ("lru", {"request_rate": 1, "duration": 1e10, "rows": False}, "requests, got"),
        ("lru", {"request_rate": 1e-9, "duration": 1e12}, "contacts"),
        ("lru", {"request_rate": 1e5, "duration": 200, "rows": False}, "within one deadline"),
        ("lru", {"request_rate": 1e4, "duration": 1e5, "rows": False, "rates": 1000}, "offers"),
        ("lru", {"request_rate": 1, "duration": 2e7}, "rows=False"),
        ("lru", DRAWN | {"drift": 1e7}, "changes of popularity"),
        ("lru", {"requests": LOG | {"time": [1e18, 1e18]}}, "rounding"),
        ("periodic", DRAWN | {"period": 0.01}, "at most 100,000 times"),
    ],
)
def test_input_past_a_limit_is_refused_before_any_event(policy, given, message, monkeypatch):
    monkeypatch.setattr("mobicache.online.engine.Engine.run", None)
    given = dict(given)
    problem = Problem(np.full((3, 3), given.pop("rates", 0.01)), [0.5, 0.5], 1, capacity=1, deadline=120)
    with pytest.raises(TooLargeError, match=message):
        simulate(problem, policy, **given)
