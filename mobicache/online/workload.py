"""The requests and contacts of a simulation. Every policy that runs on a workload meets the same ones."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobicache.base.checks import check_integer, check_number, check_positive, set_frozen_fields
from mobicache.base.errors import InputError, TooLargeError
from mobicache.base.sampling import AliasSampler, Indices, poisson_times, seeded_generator
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import check_windows
from mobicache.demand.requests import DrawnRequests, LoggedRequests, RequestSchedule
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.evaluation.timeline import check_users
from mobicache.model.arrays import Floats
from mobicache.model.problem import Problem, check_problem

_TRACE_PIECE = 1 << 15
PAIR = np.dtype([("a", np.int32), ("b", np.int32), ("mutual", np.bool_)], align=True)

MAX_EVENTS = 10**10  # of each kind; some minutes of work
MAX_WAITING = 5_000_000
MAX_LOOKUPS = 10**12
MAX_STRETCHES = 10_000
STRETCHES = 20


# Contacts in order of time, a piece at a time: those of a trace, or Poisson ones at a problem's rates.

"""`a` can take from `b`, and if the contact is `mutual`, `b` from `a`."""


class ContactStream(NamedTuple):
    start: Floats
    end: Floats
    pair: NDArray[np.void]  # of PAIR


class RecordedContacts:
    """The contacts of a trace that start by `last`."""

    def __init__(self, trace: Trace, last: float) -> None:
        self._trace = trace
        self.count = int(np.searchsorted(trace.start, last, side="right"))
        self.permanent = contact_records([], [], False)

    def __iter__(self) -> Iterator[ContactStream]:
        trace = self._trace
        for first in range(0, self.count, _TRACE_PIECE):
            rows = slice(first, min(first + _TRACE_PIECE, self.count))
            # Copies, since every kernel would compile a second time for the read-only arrays that Ray hands out.
            yield ContactStream(
                trace.start[rows].copy(), trace.end[rows].copy(), contact_records(trace.a[rows], trace.b[rows], True)
            )


class PoissonContacts:
    """Contacts without length from `first` until past `last`, the same on every pass.

    A pair meets at the lower of its two rates, and what one rate has beyond that serves only its own requester.
    Pairs of infinite rate are `permanent`, and are not drawn.
    """

    def __init__(self, problem: Problem, first: float, last: float, seed: int) -> None:
        requester, holder = (np.asarray(ends, np.int64) for ends in problem.rates.nonzero())
        rate = np.asarray(problem.rates[requester, holder]) if len(holder) else np.empty(0)
        back = np.asarray(problem.rates[holder, requester]) if len(holder) else np.empty(0)
        endless = np.isinf(rate)
        self.permanent = contact_records(requester[endless], holder[endless], False)
        rate, back = np.where(endless, 0.0, rate), np.where(np.isinf(back), 0.0, back)
        shared = np.minimum(rate, back)
        rates = np.append(shared * (requester < holder), rate - shared)
        self._pairs = np.append(contact_records(requester, holder, True), contact_records(requester, holder, False))[
            rates > 0
        ]
        self._rates = rates[rates > 0]
        self._first, self._last, self._seed = first, last, seed
        with np.errstate(over="ignore"):
            self.count = float(self._rates.sum() * (last - first))

    def __iter__(self) -> Iterator[ContactStream]:
        if not len(self._rates):
            return
        lottery, rng = AliasSampler(self._rates), seeded_generator(self._seed, "pairs")
        for start in poisson_times(
            float(self._rates.sum()), self._first, seeded_generator(self._seed, "contact times")
        ):
            yield ContactStream(start, start, self._pairs.take(lottery.draw(rng, len(start))))
            if start[-1] > self._last:
                return


def contact_records(a: Indices | NDArray[np.int64] | list[int], b: object, mutual: bool) -> NDArray[np.void]:
    table = np.empty(len(a), PAIR)
    table["a"], table["b"], table["mutual"] = a, b, mutual
    return table


# What a run faces: its requests and its contacts. Every policy that is run on a workload meets the same ones.


@dataclass(frozen=True, eq=False)
class Workload:
    """`warm_up` is read on the clock of the requests' schedule. Without a trace, `seed` draws the contacts."""

    problem: Problem
    requests: DrawnRequests | LoggedRequests
    trace: Trace | None = None
    rule: ContactRule = field(default_factory=ContactRule)
    warm_up: float = 0.0
    seed: int = 0
    stretches: int = STRETCHES
    contacts: PoissonContacts | RecordedContacts = field(init=False)

    def __post_init__(self) -> None:
        schedule = self.schedule
        if self.warm_up > schedule.length or (self.warm_up == schedule.length and self.is_drawn):
            raise InputError(f"warm_up={self.warm_up:g} leaves nothing to score: requests last {schedule.length:g} s")
        last = schedule.end + self.problem.deadline
        if self.trace is not None:
            set_frozen_fields(self, contacts=RecordedContacts(self.trace, last))
        elif self.rule.name == "duration":
            raise InputError("the rule 'duration' needs a trace: Poisson contacts have no length")
        else:
            set_frozen_fields(
                self, contacts=PoissonContacts(self.problem, schedule.start, last, self.seed), rule=ContactRule()
            )
        self._check_size()

    @property
    def schedule(self) -> RequestSchedule:
        return self.requests.schedule

    @property
    def is_drawn(self) -> bool:
        return isinstance(self.requests, DrawnRequests)

    def edges(self) -> Floats:
        """[stretch + 1] the clock, cut into stretches of about equal length. One cut is the end of the warm-up."""
        length = self.schedule.length
        if not self.warm_up:
            return np.linspace(0, length, self.stretches + 1)
        early = max(min(round(self.stretches * self.warm_up / length), self.stretches - 1), 1)
        later = np.linspace(self.warm_up, length, max(self.stretches - early, 1) + 1)
        return np.append(np.linspace(0, self.warm_up, early, endpoint=False), later)

    def _check_size(self) -> None:
        problem, requests, schedule = self.problem, self.requests, self.schedule
        shorter, waiting = "shorten the duration", requests.most_within(problem.deadline)
        _limit("requests", requests.count, MAX_EVENTS, f"lower their rate, or {shorter}")
        _limit("contacts", self.contacts.count, MAX_EVENTS, f"{shorter}, or give pairs that never part the rate inf")
        _limit("requests within one deadline", waiting, MAX_WAITING, "lower their rate")
        visits = self.contacts.count + requests.count * len(self.contacts.permanent) / problem.users
        lookups = 2 * visits * waiting / requests.requesters
        _limit(
            "offers of a contact to a waiting request", lookups, MAX_LOOKUPS, f"lower the request rate, or {shorter}"
        )
        if isinstance(requests, DrawnRequests):
            check_drift(requests)
        if math.ulp(latest := max(abs(schedule.start), abs(schedule.end))) > 1e-4 * problem.deadline:
            raise TooLargeError(f"at a time of {latest:g} s, rounding swallows a deadline of {problem.deadline:g} s")


def build_workload(
    problem: Problem,
    trace: Trace | None = None,
    requests: Any = None,
    request_rate: float | None = None,
    duration: float | None = None,
    warm_up: float = 0,
    seed: int = 0,
    *,
    windows: Any = None,
    rule: str = "starts",
    segments_per_second: float | None = None,
    drift: float = 0.0,
    stretches: int = STRETCHES,
) -> Workload:
    """Check the arguments of `simulate`."""
    check_problem(problem)
    if trace is not None:
        check_users(trace, problem)
    seed, drift = check_integer("seed", seed, maximum=2**64), check_number("drift", drift)
    duration = None if duration is None else check_positive("duration", duration)
    stream: DrawnRequests | LoggedRequests
    if requests is not None:
        drawing = {"request_rate": request_rate, "windows": windows, "drift": drift or None}
        for name in (name for name, value in drawing.items() if value is not None):
            raise InputError(f"{name} is for requests that are drawn, and requests gives them all; leave one out")
        stream = LoggedRequests.of_table(requests, problem.users, problem.files, duration or math.inf)
    elif request_rate is None:
        raise InputError("give request_rate, in requests a second for each user, or requests, a table of them")
    else:
        schedule = _schedule(trace, windows, duration, problem.deadline)
        stream = drawn_requests(problem, schedule, check_positive("request_rate", request_rate), drift, seed)
    if trace is not None:
        _warn_if_outside(trace, stream.schedule, problem.deadline)
    stretches = check_integer("stretches", stretches, minimum=1, maximum=MAX_STRETCHES)
    return Workload(
        problem,
        stream,
        trace,
        ContactRule(rule, segments_per_second),
        check_number("warm_up", warm_up),
        seed,
        stretches,
    )


def drawn_requests(problem: Problem, schedule: RequestSchedule, rate: float, drift: float, seed: int) -> DrawnRequests:
    popularity = problem.preferences if problem.has_tastes else problem.popularity
    return DrawnRequests(schedule, problem.demand, popularity, rate, drift, seed)


def check_drift(requests: DrawnRequests) -> None:
    trades = requests.drift * requests.popularity.shape[-1] * requests.schedule.length / 2
    _limit("changes of popularity", trades, MAX_EVENTS, "shorten the duration")


def request_intervals(windows: Any, deadline: float) -> Floats:
    """[interval, 2] each window's [lo, hi − deadline], as in `replay`; none for a window that is too short."""
    intervals = check_windows(windows) - [0, deadline]
    return intervals[intervals[:, 0] < intervals[:, 1]]


def _schedule(trace: Trace | None, windows: Any, duration: float | None, deadline: float) -> RequestSchedule:
    if duration is not None and windows is None:
        start = 0.0 if trace is None else trace.span[0]
        return RequestSchedule(np.array([[start, start + duration]]))
    if windows is None:
        if trace is None:
            raise InputError("give duration, the seconds for which requests are made")
        if (length := trace.span[1] - trace.span[0]) <= deadline:
            raise InputError(
                f"the trace lasts {length:g} s, no longer than the deadline of {deadline:g} s; give duration"
            )
    intervals = request_intervals([trace.span] if windows is None and trace is not None else windows, deadline)
    if not len(intervals):
        raise InputError(f"windows must be longer than the deadline of {deadline:g} s, got {windows!r}")
    schedule = RequestSchedule(intervals)
    if duration is not None and duration > schedule.length:
        raise InputError(f"duration={duration:g} is more than the {schedule.length:g} s of requests that windows hold")
    return schedule if duration is None else schedule.between(0, duration)


def _warn_if_outside(trace: Trace, schedule: RequestSchedule, deadline: float) -> None:
    first, last = trace.span
    before, until = schedule.clock_at(np.array([first - deadline, last]))
    apart = schedule.end < first - deadline or schedule.start > last
    if len(trace) and (apart or until - before < 0.75 * schedule.length):
        logging.getLogger(__name__).warning(
            "Requests run from %.15g to %.15g s, well outside %r: there, users have only their own caches.",
            *(schedule.start, schedule.end, trace),
        )


def _limit(what: str, count: float, limit: int, advice: str) -> None:
    if not count <= limit:
        raise TooLargeError(f"a run takes at most {limit:,} {what}, got about {count:.3g}; {advice}")
