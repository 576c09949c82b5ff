from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mobicache.base.errors import InputError
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import (
    check_windows,
    default_origin,
    overlap,
    parse_windows,
    require_contacts,
    split_trace,
)

HOUR = 3600
windows = st.lists(st.tuples(st.integers(0, 40), st.integers(1, 9)).map(lambda w: (w[0], w[0] + w[1])), min_size=1)


def trace_at(starts):
    return Trace.from_contacts([1] * len(starts), [2] * len(starts), starts, np.add(starts, 1))


def seconds_in(bounds):
    return {second for lo, hi in bounds for second in range(int(lo), int(hi))}


@given(windows, windows)
def test_union_and_overlap_agree_with_counting_seconds(first, second):
    united = check_windows(first)
    assert seconds_in(united) == seconds_in(first)
    assert (np.diff(united.ravel()) > 0).all()
    assert overlap(first, second) == len(seconds_in(first) & seconds_in(second))


@pytest.mark.parametrize(
    ("spec", "origin", "hours"),
    [
        ([3600, 7200], 0, [(1, 2)]),
        ("3600-7200", "17:00", [(1, 2)]),
        ("[[0, 3600], [7200, 10800]]", 0, [(0, 1), (2, 3)]),
        ("Days 1–2, 08:00–18:00", 0, [(32, 42), (56, 66)]),
        ("days 1-2 08-18", None, [(32, 42), (56, 66)]),
        ("days 0,2 and 4, 08-18 h", 0, [(8, 18), (56, 66), (104, 114)]),
        ("day 3", 7200, [(74, 98)]),
        ("day 0, 22:00-02:30", 0, [(22, 26.5)]),
        ("day 0, 8-12h, 14:00-24:00", 0, [(8, 12), (14, 24)]),
        (["day 1", [0, 3600]], 0, [(0, 1), (24, 48)]),
        ("day 0, 9-10 h; day 1, 8-9 h", 0, [(9, 10), (32, 33)]),
        ("day 1, 08:00-18:00", "17:00", [(15, 25)]),
        ("2005-10-31..2005-11-01, 08:00-18:00", "2005-10-30 12:00", [(20, 30), (44, 54)]),
        ("2005-10-31, 2005-11-02", datetime(2005, 10, 31), [(0, 24), (48, 72)]),
        (date(1970, 1, 2), 0, [(24, 48)]),
        ("1970-01-05, 08-18 h", 23 * HOUR, [(103, 113)]),  # Unix time, an hour east of Greenwich
        ("1970-01-01 08:00..1970-01-02 09:00", 0, [(8, 33)]),
    ],
)
def test_windows_as_people_write_them(spec, origin, hours):
    assert (parse_windows(spec, origin) / HOUR).tolist() == [list(pair) for pair in hours]


@pytest.mark.parametrize(
    ("spec", "origin", "cause"),
    [
        ([5, 5], 0, "end after they start"),
        ([0, np.inf], 0, "finite"),
        ([], 0, "windows must be"),
        ([1, 2, 3], 0, "windows must be"),
        (None, 0, "windows must be"),
        ("next week", 0, "cannot read"),
        ("08:00-18:00", 0, "cannot read"),
        ("days 1-2, 08-18", 0, "days or in hours"),
        ("days 3-1", 0, "backwards"),
        ("day 1, 08:00-25:00", 0, "no such time"),
        ("day 1, 08:00-08:00", 0, "empty"),
        ("days 0-999999999", 0, "100,000 days"),
        ("2005-02-30", 0, "no such date"),
        ("2005-10-31", "17:01", "origin needs a date"),
        ("day 1", "teatime", "origin must be"),
    ],
)
def test_bad_windows_are_refused(spec, origin, cause):
    with pytest.raises(InputError, match=cause):
        parse_windows(spec, origin)


def test_day_zero_of_unix_time_is_the_first_day():
    assert default_origin(trace_at([1130493332])) == 1130457600
    assert default_origin(trace_at([200_000])) == 0


@pytest.mark.parametrize("empty", [[(150, 300)], [(0, 100)], [(100, 200), (5000, 6000)]])
def test_an_empty_window_shows_the_span(empty):
    with pytest.raises(InputError, match=r"test: no contact starts in .* runs from 100 to 301 s"):
        require_contacts(trace_at([100, 300]), empty, "test")


def test_a_quiet_day_among_others_is_allowed():
    assert require_contacts(trace_at([100, 300]), [(100, 110), (200, 210)]) is None


@pytest.mark.parametrize(
    ("starts", "train", "test", "how"),
    [
        ([0, 100, 200, 86400, 86500], [0, 201], [86400, 86501], "pause of 24 h"),
        ([0, 10, 20, 30, 1000], [0, 20], [20, 1001], "median"),
        ([0, 990, 995, 1000], [0, 500.5], [500.5, 1001], "halfway"),
    ],
)
def test_a_split_says_how(starts, train, test, how):
    split = split_trace(trace_at(starts), deadline=60)
    assert (split[0].tolist(), split[1].tolist()) == ([train], [test])
    assert how in split[2]


@pytest.mark.parametrize("starts", [[], [5], [0, 50]])
def test_a_trace_too_short_to_split_is_refused(starts):
    with pytest.raises(InputError, match="cannot split"):
        split_trace(trace_at(starts), deadline=60)
