"""Parse calendar dates and times of day into seconds, including those packed into one number such as 20240131130500."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mobicache.tables.rows import Rows, quote
from mobicache.tables.text import to_numpy_mask

DAY = 86400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]*"
_TIME = r"(?P<hour>\d+):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?\s*(?P<half>[ap]m)?"
_ZONE = r"(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)"
_DATE = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<first>\d{{1,4}}|{_MONTH})(?P<mark>[-/.]|\.? )(?P<middle>\d\d?|{_MONTH})(?:[-/.]|[.,]? )(?P<last>\d{{1,4}})"
    rf"(?:(?:t|,?\s+){_TIME}\s*{_ZONE}?)?$"
)
_CLOCK = rf"(?i)^(?:(?P<days>\d+) days?,? )?{_TIME}$"
_IS_DATE, _IS_CLOCK = re.compile(_DATE, re.ASCII), re.compile(_CLOCK, re.ASCII)
# As C and Twitter write it: Tue Apr 03 18:00:09 +0000 2012
_YEAR_LAST = rf"(?i)^[a-z]{{3}} ({_MONTH}) +(\d\d?) (\d[\d:]+)( \S+)? (\d{{4}})$"
_IS_YEAR_LAST = re.compile(_YEAR_LAST, re.ASCII)
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


Floats = NDArray[np.float64]

_YEARS = (1980, 2100)


def is_date(cell: str) -> bool:
    """Return whether a cell is written like a calendar date, with or without a time of day."""
    return bool(_IS_DATE.match(cell) or _IS_YEAR_LAST.match(cell))


def is_clock(cell: str) -> bool:
    """Return whether a cell is written like a time of day or a duration, such as 13:05 or 1:05:00 pm."""
    return bool(_IS_CLOCK.match(cell))


def clock_seconds(rows: Rows, cells: pa.Array, label: str) -> NDArray[np.float64]:
    """Convert times of day or durations, written as h:mm or h:mm:ss, to seconds. Any other cell is a bad row."""
    parts = pc.extract_regex(cells, _CLOCK)
    rows.require(
        to_numpy_mask(parts.is_valid()), lambda row: f"{label} must be written as h:mm:ss, got {quote(cells[row])}"
    )
    seconds, valid = _time_of_day(parts)
    rows.require(valid, lambda row: f"{label} has no such time as {quote(cells[row])}")
    return _field(parts, "days") * DAY + seconds


def rough_clock_seconds(cells: pa.Array) -> NDArray[np.float64]:
    """Convert cells written as h:mm or h:mm:ss to seconds, with NaN for any other cell.

    This never raises an error, so it can inspect a column before the column is read.
    """
    parts = pc.extract_regex(cells, _CLOCK)
    is_time, result = to_numpy_mask(parts.is_valid()), np.full(len(cells), np.nan)
    parts = parts.filter(is_time)
    seconds, valid = _time_of_day(parts)
    result[is_time] = np.where(valid, _field(parts, "days") * DAY + seconds, np.nan)
    return result


def typed_seconds(rows: Rows, cells: pa.Array, label: str) -> NDArray[np.float64]:
    """Convert an Arrow column of timestamps, dates, times or durations to seconds. A null is a bad row."""
    rows.require(to_numpy_mask(cells.is_valid()), lambda _: f"{label} is empty")
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    ticks = cells.view(pa.int32() if cells.type.bit_width == 32 else pa.int64()).to_numpy()
    whole, part = np.divmod(ticks, _TICKS[cells.type.unit])
    return whole + part / _TICKS[cells.type.unit]


class DateReader:
    """Reads the dates of one file as Unix time. A date without a zone is taken as UTC, so hours stay as written.

    `all_cells` gives every date of the file, for when the first ones leave the order of day and month open.
    """

    def __init__(self, day_first: bool | None, all_cells: Callable[[], Iterable[pa.Array]], notes: list[str]) -> None:
        self._day_first, self._all_cells, self._notes = day_first, all_cells, notes
        self._zoned: bool | None = None

    def read(self, rows: Rows, cells: pa.Array, label: str) -> NDArray[np.float64]:
        """Convert a column of dates to Unix seconds. ISO dates take Arrow's fast path, and others a regular
        expression.
        """
        for zone in (None, "UTC"):
            try:
                cells[:1].cast(pa.timestamp("ns", zone))  # fail early: a failing cast is slow
                stamps = cells.cast(pa.timestamp("ns", zone))
            except pa.ArrowInvalid:
                continue
            self._require_one_kind(rows, cells, label, np.full(len(cells), zone is not None))
            return typed_seconds(rows, stamps, label)
        return self._read_any(rows, cells, label)

    def _read_any(self, rows: Rows, cells: pa.Array, label: str) -> NDArray[np.float64]:
        """Convert dates in any supported notation to Unix seconds, and refuse dates that do not exist."""
        parts = pc.extract_regex(cells, _DATE)
        if parts.null_count:
            parts = pc.extract_regex(pc.replace_substring_regex(cells, _YEAR_LAST, r"\2 \1 \5 \3\4"), _DATE)
        rows.require(to_numpy_mask(parts.is_valid()), lambda row: f"{label} must be a date, got {quote(cells[row])}")
        first, middle, last = (_field(parts, name).astype(np.int64) for name in ("first", "middle", "last"))
        year_first = _length(parts, "first") == 4
        month_first = _month_number(parts, "first") > 0
        year_first &= ~month_first
        ambiguous_order = _order_is_ambiguous(parts) & (first != middle)
        if ambiguous_order.any():
            self._detect_day_order(rows, cells, label, ambiguous_order)
            month_first |= ambiguous_order & (not self._day_first)
        year = np.where(year_first, first, np.where(last < 100, 1900 + last + 100 * (last < 70), last))
        month = np.where(month_first, first, middle)
        day = np.where(year_first, last, np.where(month_first, middle, first))

        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        begins, ends = (at.astype("datetime64[D]").astype(np.int64) for at in (months, months + np.timedelta64(1, "M")))
        seconds, valid = _time_of_day(parts)
        valid &= (month >= 1) & (month <= 12) & (day >= 1) & (day <= ends - begins) & (seconds <= DAY)
        rows.require(valid, lambda row: f"{label} has no such date as {quote(cells[row])}")
        self._require_one_kind(rows, cells, label, _length(parts, "zone") > 0)
        offset = _field(parts, "zone_hour") * 3600 + _field(parts, "zone_minute") * 60
        west = to_numpy_mask(pc.equal(parts.field("sign"), "-"))
        return (begins + day - 1) * DAY + np.where(west, offset, -offset) + seconds

    def _detect_day_order(self, rows: Rows, cells: pa.Array, label: str, ambiguous_order: NDArray[np.bool_]) -> None:
        """Decide whether dates such as 01/02/2024 have the day or the month first, by searching the whole file.

        Raise InputError if no date shows the order.
        """
        if self._day_first is not None:
            return
        for block in self._all_cells():
            parts = pc.extract_regex(block, _DATE).drop_null()
            is_open = _order_is_ambiguous(parts)
            dotted = to_numpy_mask(
                pc.starts_with(parts.field("mark"), ".")
            )  # no country writes the month first with dots
            day_first = (is_open & ((_field(parts, "first") > 12) | dotted)).any()
            month_first = (is_open & (_field(parts, "middle") > 12)).any()
            if day_first or month_first:
                self._day_first = bool(day_first)
                self._notes.append(f"Dates have the {'day' if day_first else 'month'} first.")
                return
        rows.require(
            ~ambiguous_order,
            lambda row: f"{label} {quote(cells[row])} could be day/month or month/day; set day_first to true or false",
            ambiguous=True,
        )

    def _require_one_kind(self, rows: Rows, cells: pa.Array, label: str, zoned: NDArray[np.bool_]) -> None:
        """Raise InputError if some of the file's dates have a time zone and others have none."""
        if self._zoned is None:
            self._zoned = bool(zoned[0])
            how = "converted to UTC" if self._zoned else "taken as UTC, so their hours stay as written"
            self._notes.append(f"Dates were {how}; times are Unix seconds.")
        rows.require(
            zoned == self._zoned,
            lambda row: f"{label} {quote(cells[row])}: some dates of this file have a time zone and others have none",
            ambiguous=True,
        )


def _order_is_ambiguous(parts: pa.StructArray) -> NDArray[np.bool_]:
    """Return which parsed dates begin with two short numbers, either of which could be the month."""
    return (_length(parts, "first") <= 2) & (_length(parts, "middle") <= 2)


def _time_of_day(parts: pa.StructArray) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return the seconds since midnight of each parsed time, and whether that time is valid."""
    hour, minute, second = (_field(parts, name) for name in ("hour", "minute", "second"))
    twelve_hour = _length(parts, "half") > 0
    valid = (minute < 60) & (second <= 60) & (~twelve_hour | (hour <= 12))
    afternoon = to_numpy_mask(pc.starts_with(parts.field("half"), "p", ignore_case=True))
    hour = np.where(twelve_hour, hour % 12 + 12 * afternoon, hour)
    fraction = pc.binary_join_element_wise("0.", parts.field("fraction"), "0", "").cast(pa.float64()).to_numpy()
    return hour * 3600 + minute * 60 + second + fraction, valid


def _length(parts: pa.StructArray, name: str) -> NDArray[np.int32]:
    """Return the length of the text that a named regex group matched in each row."""
    return pc.binary_length(parts.field(name)).to_numpy()


def _month_number(parts: pa.StructArray, name: str) -> NDArray[np.int32]:
    """Return 1 to 12 for each row in which a regex group holds a month's name, and 0 for the other rows."""
    abbreviated = pc.ascii_lower(pc.utf8_slice_codeunits(parts.field(name), 0, 3))
    return pc.index_in(abbreviated, pa.array(_MONTHS)).fill_null(-1).to_numpy() + 1


def _field(parts: pa.StructArray, name: str) -> NDArray[np.float64]:
    """Return a regex group of each parsed date as a number. A month's name becomes its number, and an absent group
    0.
    """
    text = parts.field(name)
    digits = pc.if_else(pc.ascii_is_decimal(text), text, "0").cast(pa.float64()).to_numpy()
    return digits + _month_number(parts, name) if name in ("first", "middle") else digits


def packed_scale(values: Floats, *, days: bool) -> int | None:
    """Return the factor that turns these numbers into YYYYMMDDhhmmss, or None unless nearly all are such dates.

    With `days`, the numbers are expected to be YYYYMMDD, without a time of day.
    """
    scales = (10**6,) if days else (1, 100)
    return next((scale for scale in scales if np.isfinite(packed_seconds(values[:1000] * scale)).mean() > 0.9), None)


def packed_seconds(values: Floats) -> Floats:
    """Convert numbers written as YYYYMMDDhhmmss to Unix time, with NaN for a number that is no valid date.

    >>> packed_seconds(np.array([20240229000130, 20230229000130.0])).tolist()
    [1709164890.0, nan]
    """
    date, clock = np.divmod(values.clip(0, 1e14), 10**6)
    year, month, day = (part.astype(np.int64) for part in _pairs(date))
    hour, minute, second = _pairs(clock)
    months = (year - 1970) * 12 + month - 1
    begins, ends = ((months + k).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) for k in (0, 1))
    valid = (year >= _YEARS[0]) & (year < _YEARS[1]) & (month >= 1) & (month <= 12)
    valid &= (day >= 1) & (day <= ends - begins) & (hour < 24) & (minute < 60) & (second < 60)
    return np.where(valid, (begins + day - 1) * DAY + hour * 3600 + minute * 60 + second, np.nan)


def packed_clock_seconds(values: Floats) -> Floats:
    """Return the seconds since midnight of numbers written hhmmss, or NaN for what is no such time.

    >>> packed_clock_seconds(np.array([130500, 136000.0])).tolist()
    [47100.0, nan]
    """
    hour, minute, second = _pairs(values.clip(-1, 10**6))
    valid = (values >= 0) & (values <= 240_000) & (minute < 60) & (second < 60)
    return np.where(valid, hour * 3600 + minute * 60 + second, np.nan)


def clock_evidence(values: Floats) -> float:
    """Return how strongly these numbers suggest hhmmss: seconds would look the same with a chance of 0.6 to this power.

    A pair of digits in a number of seconds is below 60 with a chance of 0.6. Pairs that are 00 prove nothing, as
    people like round numbers, and nor do further times in the same minute or hour.
    """
    distinct = np.unique(values)
    if not len(distinct) or distinct[-1] < 6000 or np.isnan(seconds := packed_clock_seconds(distinct)).any():
        return 0.0
    if len(distinct) >= 4 and np.ptp(np.diff(seconds)) == 0 < np.ptp(np.diff(distinct)):
        return np.inf  # evenly spaced only as hhmmss
    hour, minute, second = _pairs(distinct)
    minutes = len(np.unique(distinct[second > 0] // 100)) if len(np.unique(second)) > 1 else 0
    return float(minutes + len(np.unique(hour[minute > 0]))) if np.ptp(distinct // 100) else 0.0


def _pairs(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Split each number into its leading digits and its last two pairs of digits, as 130500 into 13, 5 and 0."""
    return values // 10**4, values // 100 % 100, values % 100
