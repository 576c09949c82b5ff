"""The policy `periodic`: run a placement strategy at regular intervals, on the observed requests and contacts."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_positive
from mobicache.base.errors import TooLargeError
from mobicache.model.arrays import Floats
from mobicache.model.problem import Problem
from mobicache.online.baseline_warnings import NOTICEABLE
from mobicache.online.registry import Driver, PolicyTraits, policy
from mobicache.placement.registry import Strategy, check_size, solve

if TYPE_CHECKING:
    from mobicache.online.engine import Engine
    from mobicache.online.workload import Workload

REQUESTS_A_PERIOD = 20  # for each user, by default
MAX_PERIODS = 100_000
MAX_USERS = 5_000


@policy("periodic", traits=PolicyTraits(ignores_tastes=True, central=True))
def place_periodically(
    problem: Problem,
    rng: Generator,
    *,
    strategy: str | Strategy = "greedy",
    period: float | None = None,
    half_life: float | None = None,
) -> Driver:
    """Place again every `period` seconds, from the requests and contacts counted so far; pay for what is sent.

    The default period holds 20 requests for each user. With `half_life`, a request counts half as much after that
    many seconds. It reads neither the popularity nor the rates. The strategy follows the problem's objective. If the
    problem has a link speed and the contacts are a trace, the policy measures what the contacts so far have carried.
    """
    if problem.users > MAX_USERS:
        raise TooLargeError(f"periodic takes at most {MAX_USERS:,} users, got {problem.users:,}")
    check_size(strategy, problem)
    period = None if period is None else check_positive("period", period)
    half_life = math.inf if half_life is None else check_positive("half_life", half_life)
    return _Periodic(problem, rng, strategy, period, half_life)


@dataclass(frozen=True)
class _Periodic:
    """The driver of the policy `periodic`: it pauses the simulation after each period and replaces all caches."""

    problem: Problem
    rng: Generator
    strategy: str | Strategy
    period: float | None
    half_life: float

    def check(self, workload: "Workload") -> None:
        self._clock(workload)

    def warnings(self, workload: "Workload") -> Iterator[str]:
        length = workload.schedule.length
        first = next(iter(self._clock(workload)), length)
        if first - workload.warm_up > NOTICEABLE * (length - workload.warm_up):
            yield (
                "periodic has empty caches until its first period ends, which is after the warm-up, while a placement "
                "starts full. A shorter period, or a longer warm-up, makes the comparison fairer."
            )

    def __call__(self, engine: "Engine") -> None:
        problem, workload, schedule = self.problem, engine.workload, engine.workload.schedule
        clock, requests, contacts = (
            self._clock(workload),
            _HistoryReader(workload.requests),
            _HistoryReader(workload.contacts),
        )
        counts, latest, met = np.zeros(problem.files), schedule.start, np.zeros((problem.users, problem.users))
        met[workload.contacts.permanent["a"], workload.contacts.permanent["b"]] = math.inf
        for elapsed, now in zip(clock.tolist(), schedule.time_at(clock).tolist(), strict=True):
            if not engine.serve(until=now):
                return
            for time, _, file in requests.before(now):
                counts *= 0.5 ** ((time[-1] - latest) / self.half_life)
                latest = time[-1]
                np.add.at(counts, file, 0.5 ** ((latest - time) / self.half_life))
            for start, _, pair in contacts.before(now):
                _count_contacts(met, pair[schedule.covers(start)])
            if counts.any():
                seen = self._observed_problem(workload, met / elapsed, counts / counts.sum(), now)
                engine.refill(solve(seen, self.strategy, self.rng).placement)
        engine.serve()

    def _observed_problem(self, workload: "Workload", rates: Floats, popularity: Floats, now: float) -> Problem:
        """Return the problem with the observed rates and popularity, and with the deliveries measured before `now`."""
        from mobicache.evaluation.measured_deliveries import with_measured_deliveries

        problem, trace = self.problem, workload.trace
        speed = None if problem.contact_duration is None else problem.segments_per_second
        seen = replace(problem, rates=rates, popularity=popularity, delivery=None, segments_per_second=speed)
        if trace is not None and problem.segments_per_second is not None:
            windows = np.minimum(workload.schedule.intervals + np.array([0, problem.longest_deadline]), now)
            windows = windows[windows[:, 1] - windows[:, 0] > problem.longest_deadline]
            if len(windows):
                return with_measured_deliveries(seen, trace, windows, workload.rule.segments_per_second)
        # Only the contacts in which the holder helped were counted, so the rates include the willingness.
        return replace(seen, willingness=1.0) if np.any(problem.willingness != 1) else seen

    def _clock(self, workload: "Workload") -> Floats:
        """Return the times at which the caches are replaced, in seconds on the clock of the request schedule."""
        requests, length = workload.requests, workload.schedule.length
        if not requests.count or not length:
            return np.empty(0)
        period = self.period or requests.seconds_for(REQUESTS_A_PERIOD)
        if length / period > MAX_PERIODS:
            raise TooLargeError(
                f"periodic places at most {MAX_PERIODS:,} times; period={period:g} is too short for that"
            )
        return period * np.arange(1, math.ceil(length / period * (1 - 1e-12)), dtype=np.float64)


def _count_contacts(met: Floats, pairs: Any) -> None:
    np.add.at(met, (pairs["a"], pairs["b"]), 1.0)
    np.add.at(met, (pairs["b"], pairs["a"]), pairs["mutual"].astype(np.float64))


class _HistoryReader:
    """Read a stream of requests or contacts a second time, up to the current time of the simulation.

    Each chunk of the stream is a tuple of columns, and the first column is the time.
    """

    def __init__(self, stream: Iterable[Iterable[Any]]) -> None:
        self._pieces = iter(stream)
        self._rest: Any = next(self._pieces, None)

    def before(self, time: float) -> Iterator[list[Any]]:
        """Yield the events before `time` that no earlier call has yielded, in chunks that are not empty."""
        while self._rest is not None:
            if cut := np.searchsorted(self._rest[0], time):
                yield [column[:cut] for column in self._rest]
            if cut < len(self._rest[0]):
                self._rest = [column[cut:] for column in self._rest]
                return
            self._rest = next(self._pieces, None)
