"""Split a trace for testing day by day: each listed day but the first is a test day, trained on the days before it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import DAY, Origin, Windows, check_windows, day_zero, separate_windows

MAX_LISTED_DAYS = 3_660
_EXAMPLES = "'days 0-4, 08:00-18:00', [0,1,2] or all"
_UNRECORDED_SHARE_WORTH_SAYING = 0.3


class DaySplit(NamedTuple):
    """The number of one test day, with its training windows and its test windows."""

    day: int
    train: Windows
    test: Windows


def listed_days(spec: Any, trace: Trace, origin: Origin) -> dict[int, Windows]:
    """Return the time windows of each day that `spec` lists, by day number. A window belongs to the day it starts on.

    >>> listed_days("0-1, 22:00-02:00", None, origin=0)[1].tolist()
    [[165600.0, 180000.0]]
    """
    midnight = day_zero(origin)
    if means_all_days(spec):
        first, last = (np.array([trace.start[0], trace.start[-1]]) - midnight) // DAY
        bounds = [(midnight + first * DAY, midnight + (last + 1) * DAY)]
    else:
        bounds = separate_windows(_as_windows(spec), origin)
    check_windows(bounds)
    if sum(np.ceil((hi - lo) / DAY) for lo, hi in bounds) > 24 * MAX_LISTED_DAYS:
        raise _too_many_days_error(spec)
    by_day = defaultdict(list)
    for lo, hi in (piece for window in bounds for piece in _by_midnights(*window, midnight)):
        by_day[int((lo - midnight) // DAY)].append((lo, hi))
    if len(by_day) > MAX_LISTED_DAYS:
        raise _too_many_days_error(spec)
    days = {day: check_windows(by_day[day]) for day in sorted(by_day)}
    for (day, windows), later in zip(days.items(), list(days.values())[1:], strict=False):
        if windows[-1, 1] > later[0, 0]:
            raise InputError(f"contacts.days: the hours of day {day} reach into those of the next")
    return days


def means_all_days(spec: Any) -> bool:
    """Return whether a value of `contacts.days` selects every day of the trace."""
    return spec is True or (isinstance(spec, str) and spec.strip().lower() == "all")


def days_with_contacts(days: dict[int, Windows], trace: Trace) -> tuple[dict[int, Windows], list[str]]:
    """Return the days on which a contact starts, and notes about the days that were left out or are incomplete.

    Raise InputError if fewer than two days remain.
    """
    kept = {day: windows for day, windows in days.items() if np.diff(np.searchsorted(trace.start, windows)).any()}
    if len(kept) < 2:
        first, last = trace.span
        raise InputError(
            f"contacts.days needs two days with contacts, one to train on and one to test on, such as {_EXAMPLES}. "
            f"Of {format_days(days)}, {f'only {format_days(kept)} has' if kept else 'none has'} any; "
            f"the trace runs from {first:.15g} to {last:.15g} s"
        )
    empty, (last_day, windows) = [day for day in days if day not in kept], list(kept.items())[-1]
    notes = [f"Left out, having no contacts: {format_days(empty)}."] if empty else []
    unrecorded = (windows[:, 1] - np.maximum(windows[:, 0], trace.span[1])).clip(0).sum() / np.diff(windows).sum()
    if unrecorded > _UNRECORDED_SHARE_WORTH_SAYING:
        notes.append(
            f"The trace ends with {unrecorded:.0%} of day {last_day}'s hours to go. They count as hours without "
            "contacts; if the recording had stopped, leave that day out."
        )
    return kept, notes


def day_split(days: dict[int, Windows], position: int, history: int | None) -> DaySplit:
    """Return the split that tests on the day at index `position`, from 1, and trains on up to `history` days before
    it.
    """
    numbers = list(days)
    earlier = numbers[0 if history is None else max(position - history, 0) : position]
    return DaySplit(
        numbers[position], check_windows(np.concatenate([days[day] for day in earlier])), days[numbers[position]]
    )


def format_days(numbers: Iterable[int]) -> str:
    """Return day numbers as text for a message, with consecutive days as a range.

    >>> format_days([1, 2, 3, 7])
    'days 1-3, 7'
    """
    days = np.array(list(numbers))
    runs = np.split(days, np.flatnonzero(np.diff(days) != 1) + 1)
    shown = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return ("day " if len(days) == 1 else "days ") + ", ".join(shown if len(shown) <= 12 else [*shown[:11], "..."])


def _as_windows(spec: Any) -> Any:
    """Rewrite a list of days in the syntax of time windows, in which bare numbers would otherwise mean seconds."""
    if isinstance(spec, list | tuple | range):
        return [item if isinstance(item, list | tuple) else _as_windows(item) for item in spec]
    if isinstance(spec, bool | float | dict) or (isinstance(spec, Integral) and int(spec) < 0):
        raise InputError(f"contacts.days must list days, such as {_EXAMPLES}, got {spec!r}")
    parts = str(spec).split(";")
    return ";".join(f"days {part}" if re.match(r"\s*(?!\d{4}-\d\d-\d\d)\d", part) else part for part in parts)


def _by_midnights(lo: float, hi: float, midnight: float) -> Iterator[tuple[float, float]]:
    """Yield the pieces of a window cut at each midnight. A window of up to 24 hours stays whole, so it can span a
    night.
    """
    if hi - lo <= DAY:
        yield lo, hi
        return
    while lo < hi:
        end = min(midnight + ((lo - midnight) // DAY + 1) * DAY, hi)
        yield lo, end
        lo = end


def _too_many_days_error(spec: Any) -> TooLargeError:
    """Return the error for a value of `contacts.days` that lists more days than the limit."""
    return TooLargeError(f"contacts.days={spec} lists more than {MAX_LISTED_DAYS:,} days, which is the limit")
