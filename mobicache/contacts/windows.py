"""Parse the time windows of a trace to train or test on, and find the times in them at which requests can be made.

A window is a half-open interval [lo, hi) in seconds.
"""

import re
from collections.abc import Iterable
from datetime import date, datetime, time
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mobicache.base.checks import check_number
from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.trace import Trace, merge_windows

Windows: TypeAlias = NDArray[np.float64]  # [window, 2]
Origin: TypeAlias = float | str | date | time | None

DAY = 86400.0
MAX_DAYS = 100_000
_UNIX_EPOCH = date(1970, 1, 1)
_UNIX_TIMES = (3e8, 4e9)  # 1979 to 2096: no study counts that many seconds from its own start
_LONG_PAUSE = 3 * 3600.0

_TO = r"\s*(?:-|\.\.|to)\s*"
_SECONDS = r"-?\d+(?:\.\d+)?(?:e\+?\d+)?"
_DATE = r"\d{4}-\d\d-\d\d"
_CLOCK = r"\d\d?(?::\d\d){0,2}"
_HOURS = rf"({_CLOCK})\s*h?{_TO}({_CLOCK})\s*h?"
_DAYS = rf"({_DATE}|\d{{1,9}})(?:{_TO}({_DATE}|\d{{1,9}}))?"
_MOMENT = rf"({_DATE})[ t](\d\d:\d\d(?::\d\d)?)"
_EXAMPLES = "seconds such as [3600, 7200], or text such as 'days 1-2, 08:00-18:00' or '2005-10-31, 08-18 h'"

check_windows = merge_windows


def parse_windows(spec: Any, origin: Origin = 0) -> Windows:
    """Parse time windows, given in seconds, in days and hours or as a list of either, into an array [window, 2].

    `origin` is the trace time of day 0's midnight, or the date or time of day at t = 0; day 0 is then that day.
    Calendar dates need an origin with a date, or a trace in Unix time.

    >>> parse_windows("days 1-2, 08:00-18:00", origin="2006-04-23 17:01").tolist()
    [[53940.0, 89940.0], [140340.0, 176340.0]]
    """
    return check_windows(separate_windows(spec, origin))


def day_zero(origin: Origin) -> float:
    """Return the time, on the trace's clock, of the midnight at which day 0 begins."""
    return _clock(origin)[0]


def default_origin(trace: Trace) -> float:
    """Return the start of day 0: the UTC midnight before the first contact if the trace is in Unix time, else 0."""
    first = trace.span[0]
    return first // DAY * DAY if _UNIX_TIMES[0] <= first <= _UNIX_TIMES[1] else 0.0


def describe_windows(windows: Windows) -> str:
    """Return the bounds of time windows as short text for a message."""
    shown = [f"[{lo:.15g}, {hi:.15g})" for lo, hi in windows]
    return ", ".join(shown) if len(shown) <= 3 else f"{shown[0]} ... {shown[-1]} ({len(shown)} windows)"


def require_contacts(trace: Trace, windows: Any, name: str = "windows") -> None:
    """Raise InputError if no contact starts in any of the windows, or if a window lies outside the trace.

    A quiet day inside the trace is a true observation, so it may stand among others that have contacts.
    """
    bounds = check_windows(windows)
    first, last = trace.span
    lo, hi = np.searchsorted(trace.start, bounds).T
    empty = bounds[(bounds[:, 1] <= first) | (bounds[:, 0] > last)] if (hi > lo).any() else bounds
    if len(empty):
        raise InputError(
            f"{name}: no contact starts in {describe_windows(empty)}; the trace runs from {first:.15g} to {last:.15g} s"
        )


def overlap(train: Any, test: Any) -> float:
    """Return the number of seconds that two sets of time windows have in common."""
    first, second = check_windows(train), check_windows(test)
    shared = 0.0
    for lo, hi in first:
        shared += float((np.minimum(hi, second[:, 1]) - np.maximum(lo, second[:, 0])).clip(0).sum())
    return shared


def split_trace(trace: Trace, deadline: float) -> tuple[Windows, Windows, str]:
    """Split a trace into an earlier training window and a later test window, and add a sentence that says how.

    The cut is at the longest pause near the middle, such as a night or a weekend; without one, at the median
    contact; and if that leaves less than `deadline` to test on, halfway in time.
    """
    deadline = check_number("deadline", deadline)
    first, last = trace.span
    cuts = []
    if len(trace) > 1:
        early, late = max(len(trace) // 4, 1), len(trace) * 4 // 5
        after = early + int(np.diff(trace.start[early - 1 : late + 1]).argmax())
        falls_quiet, resumes = float(trace.end[:after].max()), float(trace.start[after])
        if resumes - falls_quiet >= _LONG_PAUSE:
            falls_quiet = max(falls_quiet, trace.start[after - 1] + 1)
            cuts.append((falls_quiet, resumes, f"at a pause of {(resumes - falls_quiet) / 3600:.0f} h near its middle"))
        median, halfway = float(trace.start[len(trace) // 2]), (first + last) / 2
        cuts += [(median, median, "at its median contact"), (halfway, halfway, "halfway in time")]
    for train_end, test_start, where in cuts:
        if first < train_end and test_start <= trace.start[-1] and last - test_start > deadline:
            train, test = check_windows([first, train_end]), check_windows([test_start, last])
            share = np.searchsorted(trace.start, train_end) / len(trace)
            how = (
                f"No windows were given, so the trace was split {where}: training on {describe_windows(train)} s, "
                f"with {share:.0%} of the contacts, and testing on {describe_windows(test)} s."
            )
            return train, test, how
    raise InputError(
        f"cannot split {trace!r} into a training window and a test window longer than the deadline of {deadline:g} s; "
        "give the windows, or a shorter deadline"
    )


def separate_windows(spec: Any, origin: Origin) -> list[tuple[float, float]]:
    """Parse time windows into (lo, hi) pairs as they were written, without checking, sorting or merging them."""
    if isinstance(spec, str | date):
        return [bounds for part in str(spec).split(";") for bounds in _from_text(part, origin)]
    items = list(spec) if isinstance(spec, Iterable) and not isinstance(spec, dict) else []
    if len(items) == 2 and all(isinstance(item, Real) and not isinstance(item, bool) for item in items):
        return [(float(items[0]), float(items[1]))]
    if not items or any(isinstance(item, Real) for item in items):
        raise InputError(f"windows must be {_EXAMPLES}, got {spec!r}")
    return [bounds for item in items for bounds in separate_windows(item, origin)]


def _from_text(spec: str, origin: Origin) -> list[tuple[float, float]]:
    """Parse text such as "days 1-2, 08:00-18:00" or "3600-7200" into (lo, hi) pairs of seconds."""
    text = " ".join(re.sub("[‐-―−]", "-", spec.lower()).split())
    if match := re.fullmatch(rf"{_MOMENT}{_TO}{_MOMENT}", text):
        lo, hi = (_midnights(match[k], "", origin, spec)[0] + _time_of_day(match[k + 1], spec) for k in (1, 3))
        return [(lo, hi)]
    seconds = rf"[\[(]*\s*({_SECONDS})\s*s?(?:{_TO}|\s*,\s*)({_SECONDS})\s*s?\s*[\])]*"
    if re.fullmatch(rf"{seconds}(?:\s*,\s*{seconds})*", text):
        return [(float(lo), float(hi)) for lo, hi in re.findall(seconds, text)]
    days, hours = _days_and_hours(text, spec)
    midnights = [midnight for lo, hi in re.findall(_DAYS, days) for midnight in _midnights(lo, hi, origin, spec)]
    return [(midnight + lo, midnight + hi) for midnight in midnights for lo, hi in hours]


def _days_and_hours(text: str, spec: str) -> tuple[str, list[tuple[float, float]]]:
    """Split a window's text into the part that lists days and the ranges of hours, in seconds since midnight.

    A range at the end means hours if it has a colon or an h, or if it follows the days after only a space.
    """
    hours = []
    while match := re.fullmatch(rf"(.*?)(\s*,\s*| and | from | ){_HOURS}", text):
        if not re.search("[:h]", text[match.end(2) :]) and (match[2] != " " or not match[1][-1:].isdigit()):
            break
        lo, hi = _time_of_day(match[3], spec), _time_of_day(match[4], spec)
        if lo == hi:
            raise InputError(f"the window {spec!r} is empty: its hours end when they start")
        hours.append((lo, hi if hi > lo else hi + DAY))
        text = match[1]
    if not re.fullmatch(rf"(?:days?\s*|(?={_DATE})){_DAYS}(?:(?:\s*,\s*| and )(?:days?\s*)?{_DAYS})*", text):
        raise InputError(f"cannot read the window {spec!r}: write {_EXAMPLES}")
    if re.search(r"(?<![\d-])0\d(?![\d-]*-\d\d-)", text.partition(",")[2]):
        raise InputError(f"the window {spec!r} could end in days or in hours: write hours as 08:00-18:00 or 08-18 h")
    return text, hours or [(0.0, DAY)]


def _midnights(first: str, last: str, origin: Origin, spec: str) -> list[float]:
    """Return the trace times at which the days from `first` to `last` begin. Days are given as numbers or as dates."""
    midnight, first_date = _clock(origin)

    def day_number(day: str) -> int:
        if "-" not in day:
            return int(day)
        if first_date is None:
            raise InputError(f"the window {spec!r} has dates, so origin needs a date too, got {origin!r}")
        try:
            return (date.fromisoformat(day) - first_date).days
        except ValueError as error:
            raise InputError(f"the window {spec!r} has no such date as {day}: {error}") from None

    lo, hi = day_number(first), day_number(last or first)
    if hi < lo:
        raise InputError(f"the days of the window {spec!r} run backwards")
    if hi - lo >= MAX_DAYS:
        raise TooLargeError(f"the window {spec!r} reaches past {MAX_DAYS:,} days; give it in seconds")
    return [midnight + day * DAY for day in range(lo, hi + 1)]


def _time_of_day(clock: str, spec: str) -> float:
    """Convert a time of day such as "8" or "08:30" to seconds since midnight."""
    hours, minutes, seconds = (*map(int, clock.split(":")), 0, 0)[:3]
    total = hours * 3600.0 + minutes * 60 + seconds
    if minutes > 59 or seconds > 59 or total > DAY:
        raise InputError(f"{spec!r} has no such time of day as {clock}")
    return total


def _clock(origin: Origin) -> tuple[float, date | None]:
    """Parse a trace's origin into the trace time of day 0's midnight and that day's date, or None if it is unknown."""
    text = str(origin).strip()
    if origin is None or not isinstance(origin, str | date | time) or re.fullmatch(_SECONDS, text):
        midnight = check_number(
            "origin", float(text) if isinstance(origin, str) else origin or 0, minimum=-1e11, maximum=1e11
        )
        # In Unix time, a midnight that is not UTC's gives the time zone.
        days = round(midnight / DAY)
        return midnight, date.fromordinal(_UNIX_EPOCH.toordinal() + days) if days >= 0 else None
    if re.fullmatch(_CLOCK, text):
        return -_time_of_day(text, f"origin {text}"), None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"origin must be seconds, a time such as '17:01' or a date such as '2006-04-23 17:01', got {origin!r}"
        ) from None
    midnight_before = moment.replace(hour=0, minute=0, second=0, microsecond=0)
    return (midnight_before - moment).total_seconds(), moment.date()


class RequestClock:
    """A clock that runs only during each window's [lo, hi - deadline], from 0 to `total`.

    Requests are uniform on this clock, so the chance of a stretch of trace time is the difference of two readings.
    If no window is longer than the deadline, each one that equals it holds one request, at its start.

    >>> clock = RequestClock([(0, 100), (500, 600)], deadline=20)
    >>> clock.read(np.array([50.0, 300.0, 510.0])).tolist(), clock.total
    ([50.0, 80.0, 90.0], 160.0)
    """

    def __init__(self, windows: Any, deadline: float) -> None:
        bounds = check_windows(windows)
        self.deadline = check_number("deadline", deadline)
        slack = bounds[:, 1] - bounds[:, 0] - self.deadline
        if slack.max() < 0:
            raise InputError(
                f"windows must hold a whole deadline of {self.deadline:g} s, "
                f"but the longest is {np.diff(bounds).max():g} s"
            )
        self._instants = slack.max() == 0
        usable = slack == 0 if self._instants else slack > 0
        self.windows = bounds[usable]
        self._slack = slack[usable]
        self._elapsed = np.append(0.0, np.cumsum(self._slack))
        self.total = float(len(self.windows) if self._instants else self._elapsed[-1])

    def read(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the clock's reading at each of `times`: how much of the time open to requests lies before it."""
        opens = self.windows[:, 0]
        if self._instants:
            return np.searchsorted(opens, times).astype(np.float64)
        window = np.maximum(np.searchsorted(opens, times) - 1, 0)
        return self._elapsed[window] + np.clip(times - opens[window], 0.0, self._slack[window])
