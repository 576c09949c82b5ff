"""Draw the requests and contacts of one realization, and simulate each method of a sweep on them."""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.demand.log_requests import replayed_requests, shuffled_requests
from mobicache.demand.preferences import UserPreferences
from mobicache.demand.requests import DrawnRequests, LoggedRequests, RequestSchedule, RequestStream
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.model.arrays import Floats
from mobicache.model.placements import to_dense
from mobicache.model.problem import AnyPlacement, Problem
from mobicache.online.engine import Engine
from mobicache.online.policies.fixed import fixed
from mobicache.online.registry import Driver
from mobicache.online.request_counts import known_request_rate
from mobicache.online.run import Run
from mobicache.online.run_statistics import check_rows
from mobicache.online.workload import Workload, check_drift, drawn_requests, request_intervals
from mobicache.scenario.cases import Cases, Recording
from mobicache.scenario.configured_function import ConfiguredFunction
from mobicache.scenario.request_options import RequestOptions
from mobicache.store.rows import FILES, RATIO, REQUEST_SHARE, REQUESTS, TIMELINE, Columns


class SimulationResult(Run):
    """A finished simulation, together with the timeline and request tables that a sweep stores for it."""

    def __init__(self, engine: Engine, options: RequestOptions) -> None:
        super().__init__(engine)
        timeline, workload = self.timeline_columns(), engine.workload
        if workload.is_drawn:
            so_far = timeline["time"] * options.rate
        else:
            so_far = np.cumsum(timeline["requests"]) / workload.requests.requesters
        self.tables: dict[str, Columns] = {TIMELINE: timeline | {"requests_per_user": so_far}}
        counts, totals = engine.statistics.files["requests"], engine.statistics.files["ratio"]
        ratios = np.divide(totals, counts, out=np.full(len(counts), np.nan), where=counts > 0)
        self.tables[FILES] = {REQUEST_SHARE: counts / self.counted_requests, RATIO: ratios}
        if options.store:
            rows = self.request_columns()
            cached = rows["own"] + rows["d2d"]
            ratio, warm_up = cached / (cached + rows["base_station"]), rows["time"] < self.counted_from
            self.tables[REQUESTS] = rows | {RATIO: ratio, "warm_up": warm_up}


class SimulationCase:
    """The requests and contacts of one realization, on which every method is simulated.

    The simulator is given the problem that strategies get. Held-out data reaches it only as the requests that are
    scored.

    Args:
        audience: The log whose own requests are served, or None if requests are drawn from the problem's popularity.
        model: The user's function that draws the requests, if there is one.
        has_own_clock: Whether the times of the contacts are real ones, which a replayed log must share.
    """

    def __init__(
        self,
        cases: Cases,
        options: RequestOptions,
        audience: UserPreferences | None,
        model: ConfiguredFunction | None = None,
        *,
        has_own_clock: bool,
    ) -> None:
        problem, recording, self._options = cases.problems[0], cases.recording, options
        seed = int(cases.streams("requests").of(cases.realizations.start).integers(2**63))
        requests: DrawnRequests | LoggedRequests
        if cases.requests is not None:
            requests, warm_up = _requests_of_case(cases, options)
        elif model is not None:
            requests, warm_up = _requests_of_model(model, cases, options)
        elif options.rate is None:
            assert audience is not None
            requests, warm_up = _replayed(audience, cases, options, seed, has_own_clock)
        else:
            schedule, warm_up = _drawing_schedule(cases, options)
            requests = drawn_requests(problem, schedule, options.rate, options.drift, seed)
            if (scored := requests.count * (1 - warm_up / schedule.length)) < 1:
                raise InputError(
                    f"requests.rate={options.rate:g} gives about {scored:.2g} requests in the "
                    f"{schedule.length - warm_up:g} s that are scored; raise it"
                )
            if audience is not None and cases.sample is not None:
                check_drift(requests)
                requests = shuffled_requests(
                    audience, cases.sample, schedule, warm_up, options.rate, options.drift, seed
                )
        if not requests.count:
            raise InputError("no request was drawn; raise requests.rate or requests.duration")
        if problem.upload_budget is not None and problem.request_rate is None:
            cases.drawn["request_rate"] = [options.rate or known_request_rate(problem, requests, warm_up)]
            del cases.problems  # built again, so that methods can plan with the rate
            problem = cases.problems[0]
        trace, rule = (None, ContactRule()) if recording is None else (recording.trace, recording.rule)
        self.workload = Workload(problem, requests, trace, rule, warm_up, seed, options.stretches, **cases.link_limits)
        if options.store:
            check_rows(self.workload, "requests.store=false")

    def run(self, driver: Driver) -> SimulationResult:
        """Simulate the requests while `driver` manages the caches, and return the result."""
        engine = Engine(self.workload, self._options.store)
        driver(engine)
        return SimulationResult(engine, self._options)

    def judge(self, problem: Problem, placement: AnyPlacement) -> SimulationResult:
        """Simulate the requests with caches that always hold `placement`, and return the result."""
        return self.run(fixed(problem, to_dense(placement)))


def _drawing_schedule(cases: Cases, options: RequestOptions) -> tuple[RequestSchedule, float]:
    """Return the periods for which requests are drawn, and the seconds of warm-up at their start."""
    if cases.recording is None:
        warm_up, duration = options.poisson_lengths()
        return RequestSchedule(np.array([[0, duration]])), warm_up
    return _shortened(*_request_windows(cases.recording, cases.problems[0].longest_deadline), options)


def _requests_of_model(
    model: ConfiguredFunction, cases: Cases, options: RequestOptions
) -> tuple[LoggedRequests, float]:
    """Draw requests with a user's model, and return them with the seconds of warm-up.

    The model draws times from 0 to the total length of the periods with requests, which are then laid into the periods.
    """
    problem, (schedule, warm_up) = cases.problems[0], _drawing_schedule(cases, options)
    rng = cases.streams("request model").of(cases.realizations.start)
    drawn = _as_stream(
        model(copy.deepcopy(problem), rng, schedule.length), problem, f"request model {model.plugin.name}"
    )
    if drawn.time[0] < 0 or drawn.time[-1] > schedule.length:
        raise InputError(
            f"the request model {model.plugin.name} must give times from 0 to duration={schedule.length:.15g}, "
            f"got {drawn.time[0]:.15g} to {drawn.time[-1]:.15g}"
        )
    if len(idle := drawn.user[problem.demand[drawn.user] == 0]):
        raise InputError(
            f"the request model {model.plugin.name} gives a request to user {idle[0]}, who is a helper or has the "
            "demand 0; draw the users with rng.choice(problem.users, size, p=problem.demand)"
        )
    return _with_training_rate(drawn._replace(time=schedule.time_at(drawn.time)), schedule, warm_up), warm_up


def _requests_of_case(cases: Cases, options: RequestOptions) -> tuple[LoggedRequests, float]:
    """Return those requests of a user's Case that are served, and the seconds of warm-up among them."""
    problem = cases.problems[0]
    log = _as_stream(cases.requests, problem, "scenario", options.duration if cases.recording is None else None)
    if cases.recording is None:
        schedule, warm_up = RequestSchedule(log.time[[0, -1]][None]), options.warm_up or 0.0
    else:
        train, test = _request_windows(cases.recording, problem.longest_deadline)
        if not _within(test, log.time).any():
            raise InputError(
                f"the scenario has no request to score: its requests run from {log.time[0]:.15g} to "
                f"{log.time[-1]:.15g} s, and none is made in a test window, one deadline or more before its end"
            )
        schedule, warm_up, _ = _log_schedule(train, test, options)
        served = _within(schedule.intervals, log.time)
        log = RequestStream._make(column[served] for column in log)
    return _with_training_rate(log, schedule, warm_up), warm_up


def _as_stream(table: Any, problem: Problem, source: str, duration: float | None = None) -> RequestStream:
    """Validate the table of requests that a user's function returned, and return its rows in order of time."""
    try:
        chunks = LoggedRequests.of_table(table, problem.users, problem.files, duration or math.inf)
    except InputError as error:
        raise InputError(f"the {source} returned invalid requests: {error}") from None
    return RequestStream._make(map(np.concatenate, zip(*chunks, strict=True)))


def _with_training_rate(log: RequestStream, schedule: RequestSchedule, warm_up: float) -> LoggedRequests:
    """Return the requests with the rate of their warm-up, which tells a policy nothing about the scored ones."""
    early = log.user[log.time < schedule.time_at(np.array([warm_up]))[0]]
    return LoggedRequests(log, schedule, len(early) / len(np.unique(early)) / warm_up if len(early) else None)


def _log_schedule(
    train: Floats, test: Floats, options: RequestOptions
) -> tuple[RequestSchedule, float, NDArray[np.bool_]]:
    """Return the schedule for requests with given times, its seconds of warm-up, and which intervals are scored."""
    schedule, _ = _shortened(train, test, options)
    # The warm-up is measured again, so that rounding cannot move a request across its end.
    is_test = schedule.intervals[:, 0] >= test[0, 0]
    return schedule, 0.0 if is_test[0] else RequestSchedule(schedule.intervals[~is_test]).length, is_test


def _request_windows(recording: Recording, deadline: float) -> tuple[Floats, Floats]:
    """Return the [interval, 2] periods in which requests are made, for training and for the test.

    Training requests end one deadline before the test starts, so that none of them is served by a test contact.
    """
    test = request_intervals(recording.test, deadline)
    if not len(test):
        raise InputError(f"requests need a test window longer than the deadline of {deadline:g} s")
    train = np.minimum(request_intervals(recording.train, deadline), test[0, 0] - deadline)
    return train[train[:, 0] < train[:, 1]], test


def _shortened(train: Floats, test: Floats, options: RequestOptions) -> tuple[RequestSchedule, float]:
    """Return the request schedule cut to `requests.warm_up` and `requests.duration`, and its seconds of warm-up.

    The warm-up is the last part of the intervals `train`. Only requests in the intervals `test` are scored.
    """
    schedule = RequestSchedule(np.concatenate([train, test]))
    before = RequestSchedule(train).length if len(train) else 0.0
    warm_up = before if options.warm_up is None else options.warm_up
    if warm_up > before:
        raise InputError(
            f"requests.warm_up={warm_up:g} is more than the {before:g} s of requests in the training windows before "
            "the test; lower it, or start the test later"
        )
    most = schedule.length - before + warm_up
    if options.duration is not None and not warm_up < options.duration <= most:
        raise InputError(
            f"requests.duration={options.duration:g} must be above the warm-up of {warm_up:g} s, and at most the "
            f"{most:g} s of requests that the windows hold; leave it out to use them all"
        )
    last = schedule.length if options.duration is None else before - warm_up + options.duration
    return schedule.between(before - warm_up, last), warm_up


def _replayed(
    audience: UserPreferences, cases: Cases, options: RequestOptions, seed: int, has_own_clock: bool
) -> tuple[LoggedRequests, float]:
    """Return the requests of a log that are served at their own times, and the seconds of warm-up among them."""
    sample, recording = cases.sample, cases.recording
    assert sample is not None
    log, held_from = replayed_requests(audience, sample, seed), audience.tally.held_from
    if recording is None and held_from is None:
        shape = len(sample.told.demand), len(audience.tally.library.names)
        requests = LoggedRequests.of_table(log._asdict(), *shape, options.duration or math.inf)
        return requests, options.warm_up or 0.0
    first, last = float(log.time[0]), float(log.time[-1])
    if recording is None:
        # A little more than the last request, so that the scored part has a length even if it is one moment.
        train, test = (
            np.array([[first, held_from]]),
            np.array([[held_from, last + 4 * math.ulp(abs(first) + abs(last))]]),
        )
    else:
        train, test = _request_windows(recording, cases.problems[0].longest_deadline)
        if not has_own_clock and first > test[-1, 1]:
            start = min(np.min(recording.train), test[0, 0])
            log = log._replace(time=log.time - first + start)
            held_from = None if held_from is None else held_from - first + start
    if held_from is not None:
        train, test = np.minimum(train, held_from), np.maximum(test, held_from)
        train, test = (part[part[:, 0] < part[:, 1]] for part in (train, test))
    if not _within(test, log.time).any():
        assert recording is not None
        span = f"from {first:.15g} to {last:.15g} s" if held_from is None else f"held out from {held_from:.15g} s on"
        raise InputError(
            f"requests.replay finds no request to score: the devices' requests are {span}, and the test windows run "
            f"from {np.min(recording.test):.15g} to {np.max(recording.test):.15g} s. The log and the contacts need "
            "one clock, with requests in the test windows; or use requests.rate"
        )
    schedule, warm_up, is_test = _log_schedule(train, test, options)
    is_training = _within(schedule.intervals[~is_test], log.time)
    rate = None
    if held_from is not None:
        earlier = log.time < held_from
        is_training &= earlier
        # A policy may be told the rate of the training requests alone.
        rate = earlier.sum() / len(np.unique(log.user[earlier])) / (held_from - log.time[0])
    served = is_training | _within(schedule.intervals[is_test], log.time)
    return LoggedRequests(RequestStream._make(column[served] for column in log), schedule, rate), warm_up


def _within(intervals: Floats, times: Floats) -> NDArray[np.bool_]:
    """Return whether each of `times` lies in one of the closed `intervals`, which must be sorted."""
    return np.searchsorted(intervals[:, 0], times, side="right") > np.searchsorted(intervals[:, 1], times)
