"""Produce requests in order of time, a block at a time: drawn from a popularity that may drift, or taken from a log."""

import reprlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mobicache.base.errors import InputError
from mobicache.base.kernels import strict_kernel
from mobicache.base.sampling import AliasSampler, Floats, Indices, poisson_times, seeded_generator

_LOG_PIECE = 1 << 14


class Drift:
    """Makes popularity change over time, for all users at once: files swap their ranks at random.

    Each file swaps with a random other file `rate` times a second.

    The law keeps its shape, and files keep their sizes. After t seconds, a share e^(−rate t) has not moved.
    """

    _pairs: Floats  # [trade, 2] uniform numbers that pick the two places
    _swaps_done: int

    def __init__(self, files: int, rate: float, seed: int) -> None:
        self._file_at = np.arange(files, dtype=np.int32)  # [place] the file that now has the popularity of `place`
        self._times = poisson_times(rate * files / 2, 0.0, seeded_generator(seed, "drift times"))
        self._rng = seeded_generator(seed, "drift pairs")
        self._draw_swaps()

    def apply(self, times: Floats, files: Indices) -> None:
        """Replace `files`, drawn from the initial popularity, in place by the files that hold those ranks at `times`.

        The times must never decrease, within a call or between calls.
        """
        done = 0
        while True:
            done, self._swaps_done = _relabel(
                times, files, done, self._when, self._pairs, self._swaps_done, self._file_at
            )
            if done == len(times):
                return
            self._draw_swaps()

    def _draw_swaps(self) -> None:
        """Draw the times and the pairs of the next block of popularity swaps."""
        self._when, self._swaps_done = next(self._times), 0
        self._pairs = self._rng.random((len(self._when), 2))


@strict_kernel
def _relabel(
    times: Floats, files: Indices, done: int, when: Floats, pairs: Floats, swaps_done: int, file_at: Indices
) -> tuple[int, int]:
    """Apply popularity swaps and relabel requests in order of time, until either runs out.

    Return the number of requests and the number of swaps that have been processed.
    """
    places = len(file_at)
    while done < len(times) and swaps_done < len(when):
        if when[swaps_done] <= times[done]:
            first = int(pairs[swaps_done, 0] * places) % places
            second = (first + 1 + int(pairs[swaps_done, 1] * (places - 1))) % places
            file_at[first], file_at[second] = file_at[second], file_at[first]
            swaps_done += 1
        else:
            files[done] = file_at[files[done]]
            done += 1
    return done, swaps_done


class RequestStream(NamedTuple):
    """A block of requests as three arrays [request]: the time in seconds, the requesting user and the file."""

    time: Floats
    user: Indices
    file: Indices


class RequestSchedule:
    """The intervals [interval, 2] in which requests are made, and a clock that runs only during them, from 0.

    >>> schedule = RequestSchedule(np.array([[10.0, 20.0], [50.0, 70.0]]))
    >>> schedule.length, schedule.time_at(np.array([15.0])).tolist(), schedule.clock_at(np.array([30.0])).tolist()
    (30.0, [55.0], [10.0])
    """

    def __init__(self, intervals: Floats) -> None:
        self.intervals = intervals
        self._elapsed = np.append(0.0, np.cumsum(intervals[:, 1] - intervals[:, 0]))
        self.start, self.end, self.length = float(intervals[0, 0]), float(intervals[-1, 1]), float(self._elapsed[-1])

    def time_at(self, clock: Floats) -> Floats:
        """Convert readings of the schedule's clock, which runs only during its intervals, to real times."""
        if len(self.intervals) == 1:
            return self.start + clock
        interval = np.searchsorted(self._elapsed[1:-1], clock, side="right")
        return self.intervals[interval, 0] + (clock - self._elapsed[interval])

    def clock_at(self, times: Floats) -> Floats:
        """Convert real times to readings of the schedule's clock, which runs only during its intervals."""
        return np.interp(times, self.intervals.ravel(), self._elapsed.repeat(2)[1:-1])

    def covers(self, times: Floats) -> Any:
        """Return which of the times lie inside one of the schedule's intervals."""
        return np.searchsorted(self.intervals.ravel(), times, side="right") % 2 == 1

    def between(self, first: float, last: float) -> "RequestSchedule":
        """Return the part of the schedule between two readings of its clock."""
        kept = (self._elapsed[1:] > first) & (self._elapsed[:-1] < last)
        intervals, elapsed = self.intervals[kept], self._elapsed[:-1][kept]
        if last < self.length:
            intervals[-1, 1] = min(intervals[-1, 1], intervals[-1, 0] + (last - elapsed[-1]))
        intervals[0, 0] += max(first - elapsed[0], 0.0)
        return RequestSchedule(intervals)


@dataclass(frozen=True, eq=False)
class DrawnRequests:
    """A Poisson process of requests, which yields the same requests each time it is iterated.

    A longer schedule adds requests and changes none.

    `demand` [user] shares them out, `rate` a second on average for each user who requests at all. `popularity` is
    [file] or [user, file], and `drift` is the rate of `Drift` on the schedule's clock.
    """

    schedule: RequestSchedule
    demand: Floats
    popularity: Floats
    rate: float
    drift: float
    seed: int

    @property
    def requesters(self) -> int:
        """Return the number of users who make requests."""
        return int(np.count_nonzero(self.demand))

    @property
    def count(self) -> float:
        """Return the expected number of requests over the whole schedule."""
        return self.rate * self.requesters * self.schedule.length

    def seconds_for(self, each: int) -> float:
        """Return about how many seconds pass until the average user has made `each` requests."""
        return each * self.schedule.length * self.requesters / self.count

    def count_before(self, clock: float) -> float:
        """Return the expected number of requests before a reading of the schedule's clock."""
        return self.rate * self.requesters * clock

    def most_within(self, seconds: float) -> float:
        """Return the expected number of requests in a period of so many seconds."""
        return self.rate * self.requesters * min(seconds, self.schedule.length)

    def __iter__(self) -> Iterator[RequestStream]:
        who, what = AliasSampler(self.demand), AliasSampler(self.popularity)
        user_rng, file_rng = seeded_generator(self.seed, "requesters"), seeded_generator(self.seed, "files")
        drift = Drift(self.popularity.shape[-1], self.drift, self.seed) if self.drift else None
        for drawn in poisson_times(self.rate * self.requesters, 0.0, seeded_generator(self.seed, "request times")):
            clock = drawn[: np.searchsorted(drawn, self.schedule.length)]
            users = who.draw(user_rng, len(clock))
            files = what.draw(file_rng, len(clock), users)
            if drift:
                drift.apply(clock, files)
            yield RequestStream(self.schedule.time_at(clock), users, files)
            if len(clock) < len(drawn):
                return


class LoggedRequests:
    """Requests that are all known in advance, in order of time.

    Args:
        requests: Their times lie within `schedule`.
        rate: The requests a second of each user that a policy may assume. It is the mean of `requests` by default.
    """

    def __init__(self, requests: RequestStream, schedule: RequestSchedule, rate: float | None = None) -> None:
        self._all, self.schedule, self._rate = requests, schedule, rate
        self.count, self.requesters = len(requests.time), _count_distinct(requests.user)

    @classmethod
    def of_table(cls, table: Any, users: int, files: int, duration: float) -> Self:
        """Build the requests from a table with the columns time, user and file. Rows of equal time keep their order.

        Those more than `duration` seconds after the first are left out.
        """
        time = _seconds(_column(table, "time"))
        user, file = _positions(table, "user", users), _positions(table, "file", files)
        if not len(time) == len(user) == len(file):
            raise InputError(f"requests must have columns of one length, got {len(time)}, {len(user)} and {len(file)}")
        if not len(time):
            raise InputError("requests has no rows")
        order = np.argsort(time, kind="stable") if (time[1:] < time[:-1]).any() else slice(None)
        time, user, file = time[order], user[order], file[order]
        count = np.searchsorted(time, time[0] + duration, side="right")
        requests = RequestStream(time[:count], user[:count], file[:count])
        return cls(requests, RequestSchedule(requests.time[[0, -1]][None]))

    def seconds_for(self, each: int) -> float:
        """Return about how many seconds pass until the average user has made `each` requests."""
        return each / self._rate if self._rate else each * self.schedule.length * self.requesters / self.count

    def count_before(self, clock: float) -> float:
        """Return the number of requests before a reading of the schedule's clock."""
        return float(np.searchsorted(self._all.time, self.schedule.time_at(np.array([clock]))[0]))

    def most_within(self, seconds: float) -> float:
        """Estimate the largest number of requests in any period of so many seconds."""
        return float(_most_within(self._all.time, float(seconds)))

    def __iter__(self) -> Iterator[RequestStream]:
        for first in range(0, self.count, _LOG_PIECE):
            yield RequestStream._make(column[first : first + _LOG_PIECE] for column in self._all)


@strict_kernel
def _most_within(times: Floats, seconds: float) -> int:
    """Return the most sorted `times` in a period of so many seconds that starts at every 64th of them."""
    most = 0
    for first in range(0, len(times), 64):
        while first + most < len(times) and times[first + most] <= times[first] + seconds:
            most += 1
    return most


def _count_distinct(users: Indices) -> int:
    """Return how many different users occur in an array of user indices."""
    return _count_below(users, int(users.max(initial=0)) + 1)


@strict_kernel
def _count_below(values: Indices, limit: int) -> int:
    """Return how many different `values` there are. All must be from 0 to below `limit`."""
    is_seen, count = np.zeros(limit, np.bool_), 0
    for value in values:
        if not is_seen[value]:
            is_seen[value], count = True, count + 1
            if count == limit:  # in a long log, every user appears early
                break
    return count


def _column(table: Any, name: str) -> Any:
    """Return the named column of a user's table of requests as a pandas Series. The name's letter case is ignored."""
    import pandas as pd  # a run on drawn requests may never need it

    if not hasattr(table, "keys"):
        raise InputError(
            f"requests must be a DataFrame with the columns time, user and file, got {reprlib.repr(table)}"
        )
    if isinstance(table, pd.DataFrame) and name in table.index.names and name not in table:
        table = table.reset_index(name)
    labels = list(table.keys())
    found = [label for label in labels if str(label).strip().lower() == name]
    if len(found) != 1:
        raise InputError(f"requests needs one column named {name!r}, got {reprlib.repr(labels)}")
    if np.ndim(table[found[0]]) != 1:
        raise InputError(f"requests: {name} must be a flat list, got {reprlib.repr(table[found[0]])}")
    column = pd.Series(table[found[0]], copy=False)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(column.to_numpy())
    return column.infer_objects() if column.dtype == object else column  # it would copy any other column


def _seconds(column: Any) -> Floats:
    """Convert a pandas column of numbers, durations or dates to seconds. Dates become Unix time, as in a trace."""
    if column.dtype.kind == "M":
        column = (column.dt.tz_convert(None) if column.dt.tz else column) - np.datetime64(0, "s")
    seconds = _numbers("time", column.dt.total_seconds() if column.dtype.kind == "m" else column)
    _require("time", seconds, np.isfinite(seconds), "a finite number of seconds")
    return seconds


def _positions(table: Any, name: str, count: int) -> Indices:
    """Return a column of user or file indices, or raise InputError unless all are whole numbers below `count`."""
    column = _column(table, name)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":  # these need no conversion to floats
        integers = column.to_numpy()
        if integers.min(initial=0) >= 0 and int(integers.max(initial=0)) < count:
            return integers.astype(np.int32)
    values = _numbers(name, column)
    valid = (values >= 0) & (values < count) & (values == np.floor(values))
    _require(name, values, valid, f"a position in the problem, from 0 to {count - 1} (not an id)")
    return values.astype(np.int32)


def _numbers(name: str, column: Any) -> Floats:
    """Convert a pandas column to floats, or raise InputError if it is not numeric."""
    if len(column) and column.dtype.kind not in "iuf":
        raise InputError(f"requests: {name} must hold numbers, got {reprlib.repr(column.head(3).tolist())}")
    return column.to_numpy(np.float64, copy=True, na_value=np.nan)


def _require(name: str, values: Floats, valid: Any, rule: str) -> None:
    """Raise InputError, citing `rule`, for the first row of a column of requests that is not `valid`."""
    if not valid.all():
        row = int(valid.argmin())
        raise InputError(f"requests: {name} must be {rule}, got {values[row]:g} in row {row}")
