"""The requests and contacts of a simulation. Every policy that runs on a workload meets the same ones."""

import logging
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mobicache.base.checks import check_integer, check_number, check_positive, set_frozen_fields
from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import check_windows
from mobicache.demand.requests import DrawnRequests, LoggedRequests, RequestSchedule
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.evaluation.timeline import check_users
from mobicache.model.arrays import Floats
from mobicache.model.problem import Problem, check_problem
from mobicache.online.contact_streams import PoissonContacts, RecordedContacts, WillingContacts
from mobicache.online.limits import LinkLimits

MAX_EVENTS = 10**10  # of each kind; some minutes of work
MAX_WAITING = 5_000_000
MAX_LOOKUPS = 10**12
MAX_STRETCHES = 10_000
STRETCHES = 20


@dataclass(frozen=True, eq=False)
class Workload:
    """The requests, contacts and link limits of one simulation.

    Args:
        trace: the recorded contacts. Without one, the contacts are Poisson at the problem's rates.
        rule: which requests a contact serves. With `one_at_a_time`, segments take time under `starts` too.
        warm_up: the seconds whose requests are not scored, on the clock of the request schedule.
        seed: the seed of the Poisson contacts, of their lengths, and of the draws for willingness.
        stretches: the number of time intervals in the timeline.
        shared_link, one_at_a_time: one flag or [user], as in `simulate`. `limits` joins them with the problem's limits.
        helper_fill: as in `simulate`. It applies to the mask `helpers` [user], or else to the users whose demand is 0.
    """

    problem: Problem
    requests: DrawnRequests | LoggedRequests
    trace: Trace | None = None
    rule: ContactRule = field(default_factory=ContactRule)
    warm_up: float = 0.0
    seed: int = 0
    stretches: int = STRETCHES
    shared_link: Any = False
    one_at_a_time: Any = False
    helper_fill: str | None = None
    helpers: Any = None
    limits: LinkLimits = field(init=False)
    contacts: PoissonContacts | RecordedContacts | WillingContacts = field(init=False)

    def __post_init__(self) -> None:
        problem, schedule = self.problem, self.schedule
        if self.warm_up > schedule.length or (self.warm_up == schedule.length and self.is_drawn):
            raise InputError(f"warm_up={self.warm_up:g} leaves nothing to score: requests last {schedule.length:g} s")
        limits = LinkLimits.of(problem, self.shared_link, self.one_at_a_time, self.helper_fill, self.helpers)
        last = schedule.end + problem.longest_deadline
        contacts: PoissonContacts | RecordedContacts
        if self.trace is not None:
            self.rule.check_fits(problem)
            contacts, rule = RecordedContacts(self.trace, last), self.rule
        else:
            contacts = PoissonContacts(problem, schedule.start, last, self.seed)
            rule = _poisson_rule(problem, self.rule, limits, contacts)
        if limits.one_at_a_time.any() and rule.name != "duration" and problem.contact_duration is None:
            raise InputError(
                "one_at_a_time needs contacts that last: give segments_per_second, together with contact_duration or "
                "with a trace under the rule 'duration'"
            )
        set_frozen_fields(self, limits=limits, rule=rule, contacts=contacts)
        if (limits.willingness < 1).any():
            set_frozen_fields(self, contacts=WillingContacts(contacts, limits.willingness, self.seed))
        self._check_size()

    @property
    def schedule(self) -> RequestSchedule:
        return self.requests.schedule

    @property
    def is_drawn(self) -> bool:
        return isinstance(self.requests, DrawnRequests)

    def edges(self) -> Floats:
        """Return the edges [stretch + 1] of the timeline's intervals, on the clock of the request schedule.

        The intervals have about equal lengths, and one edge is the end of the warm-up.
        """
        length = self.schedule.length
        if not self.warm_up:
            return np.linspace(0, length, self.stretches + 1)
        early = max(min(round(self.stretches * self.warm_up / length), self.stretches - 1), 1)
        later = np.linspace(self.warm_up, length, max(self.stretches - early, 1) + 1)
        return np.append(np.linspace(0, self.warm_up, early, endpoint=False), later)

    def _check_size(self) -> None:
        """Raise TooLargeError if the simulation would need too much time or memory, or too precise a clock."""
        problem, requests, schedule = self.problem, self.requests, self.schedule
        shorter, waiting = "shorten the duration", requests.most_within(problem.longest_deadline)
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
        latest, shortest = max(abs(schedule.start), abs(schedule.end)), problem.deadlines.min()
        if math.ulp(latest) > 1e-4 * shortest:
            raise TooLargeError(f"at a time of {latest:g} s, rounding swallows a deadline of {shortest:g} s")


def _poisson_rule(problem: Problem, rule: ContactRule, limits: LinkLimits, contacts: PoissonContacts) -> ContactRule:
    """Return the rule under which Poisson contacts are simulated, and raise InputError if they cannot be."""
    if problem.delivery is not None:
        raise InputError("the problem's deliveries were measured on a trace, so simulating it needs a trace")
    if problem.contact_duration is None:
        if rule.name == "duration":
            raise InputError("the rule 'duration' needs a trace or contact_duration: Poisson contacts have no length")
        return ContactRule()
    if rule.name == "starts" and not limits.one_at_a_time.any():
        return rule
    if rule.name != "starts":
        rule.check_fits(problem)
    if len(contacts.permanent):
        raise InputError("the rule 'duration' and one_at_a_time send segment by segment, so every rate must be finite")
    _limit("contacts at one time", contacts.under_way, MAX_WAITING, "lower the rates or contact_duration")
    return rule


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
    rule: str | None = None,
    segments_per_second: float | None = None,
    shared_link: Any = False,
    one_at_a_time: Any = False,
    helper_fill: str | None = None,
    drift: float = 0.0,
    stretches: int = STRETCHES,
) -> Workload:
    """Validate the arguments of `simulate`, and return the workload that they describe."""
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
    else:
        rate = _rate_of(problem) if request_rate is None else request_rate
        schedule = _schedule(trace, windows, duration, problem.longest_deadline)
        stream = drawn_requests(problem, schedule, check_positive("request_rate", rate), drift, seed)
    if trace is not None:
        _warn_if_outside(trace, stream.schedule, problem.longest_deadline)
    stretches = check_integer("stretches", stretches, minimum=1, maximum=MAX_STRETCHES)
    if (
        rule is None
        and segments_per_second is not None
        and LinkLimits.of(problem, False, one_at_a_time).one_at_a_time.any()
    ):
        rule = "duration"
    if trace is None and rule in (None, "starts"):
        chosen = ContactRule("starts", segments_per_second)
    else:
        chosen = ContactRule.of(problem, rule, segments_per_second)
    warm_up = check_number("warm_up", warm_up)
    if not warm_up and "warm_up" in getattr(requests, "columns", ()) and requests["warm_up"].any():
        logging.getLogger(__name__).warning(
            "The column warm_up of requests is not read, so every request is scored. Give warm_up=SECONDS."
        )
    if isinstance(helper_fill, str) and helper_fill == "miss" and problem.demand.all():
        logging.getLogger(__name__).warning("helper_fill has no effect: a helper has the demand 0, and no user has.")
    return Workload(problem, stream, trace, chosen, warm_up, seed, stretches, shared_link, one_at_a_time, helper_fill)


def _rate_of(problem: Problem) -> float:
    """Return the problem's own `request_rate` as a mean over the users who request, or raise InputError."""
    rates = problem.request_rate
    if rates is None:
        raise InputError("give request_rate, in requests a second for each user, or requests, a table of them")
    if not isinstance(rates, np.ndarray):
        return rates
    if not np.allclose(rates, problem.demand * rates.sum(), rtol=1e-9, atol=0):
        raise InputError("the problem's request_rate and demand disagree on each user's share of the requests")
    return float(rates.sum() / np.count_nonzero(problem.demand))


def drawn_requests(problem: Problem, schedule: RequestSchedule, rate: float, drift: float, seed: int) -> DrawnRequests:
    """Return Poisson requests with the problem's demand and popularity, at `rate` a second for each user."""
    popularity = problem.preferences if problem.has_tastes else problem.popularity
    return DrawnRequests(schedule, problem.demand, popularity, rate, drift, seed)


def check_drift(requests: DrawnRequests) -> None:
    """Raise TooLargeError if the drift would exchange the popularities of files too many times."""
    trades = requests.drift * requests.popularity.shape[-1] * requests.schedule.length / 2
    _limit("changes of popularity", trades, MAX_EVENTS, "shorten the duration")


def request_intervals(windows: Any, deadline: float) -> Floats:
    """Return the request times [lo, hi − deadline] of each window that is long enough, as [interval, 2]."""
    intervals = check_windows(windows) - [0, deadline]
    return intervals[intervals[:, 0] < intervals[:, 1]]


def _schedule(trace: Trace | None, windows: Any, duration: float | None, deadline: float) -> RequestSchedule:
    """Return the intervals of time in which requests are drawn, from the arguments of `simulate`."""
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
    """Log a warning if a large part of the requests is made before or after the contacts of the trace."""
    first, last = trace.span
    before, until = schedule.clock_at(np.array([first - deadline, last]))
    apart = schedule.end < first - deadline or schedule.start > last
    if len(trace) and (apart or until - before < 0.75 * schedule.length):
        logging.getLogger(__name__).warning(
            "Requests run from %.15g to %.15g s, well outside %r: there, users have only their own caches.",
            *(schedule.start, schedule.end, trace),
        )


def _limit(what: str, count: float, limit: int, advice: str) -> None:
    """Raise TooLargeError, with `advice`, if a simulation has more than `limit` of `what`."""
    if not count <= limit:
        raise TooLargeError(f"a run takes at most {limit:,} {what}, got about {count:.3g}; {advice}")
