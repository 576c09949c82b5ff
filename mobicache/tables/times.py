"""Convert a table's time columns to seconds. They may hold numbers in any unit, dates, or times of day."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.tables.dates import (
    DAY,
    DateReader,
    clock_evidence,
    clock_seconds,
    is_clock,
    is_date,
    packed_clock_seconds,
    packed_scale,
    packed_seconds,
    rough_clock_seconds,
    typed_seconds,
)
from mobicache.tables.midnight import DayNumbers, find_days
from mobicache.tables.numbers import NumberReader, rough_number
from mobicache.tables.options import ReadOptions
from mobicache.tables.rows import Rows, quote
from mobicache.tables.table import ReadWarning, Table
from mobicache.tables.text import full_match, to_numpy_mask
from mobicache.tables.units import HHMMSS, PER_SECOND, SPREADSHEET, format_unit, in_seconds

Times = NDArray[np.float64]

LONGEST_DAY = 30 * 3600  # timetables count on past midnight
SUMO_TIME = "timestep_time"  # the name of the time in SUMO's tables
_BRIEF_SECONDS = 20
_EVIDENCE_TO_WARN, _EVIDENCE_TO_ASK = 2, 5  # that numbers are hhmmss; see clock_evidence
_COUNTS_STEPS = re.compile(r"(?i).*(step|frame|tick|slot|round|iteration)s?[\W_]*(id|no|number|index)?\W*")
_SPREADSHEET_DATES = (32874, 54789)  # 1990 to 2050
_UNIX_TIME_FROM = {"ns": 1e17, "us": 1e14, "ms": 1e11}  # 1973 in that unit; as seconds, beyond the year 5000


class TimeColumns:
    """Reads the time columns of one file. `columns` maps a role to its position: time, start, end, duration or day.

    `units` and `names` are those in the header, by role. `numbers` also serves the file's other columns of numbers.
    """

    def __init__(
        self,
        table: Table,
        options: ReadOptions,
        columns: Mapping[str, int],
        all_rows: Callable[[], Iterable[Rows]],
        units: Mapping[str, str] | None = None,
        separator: str | None = None,
        names: Mapping[str, str] | None = None,
    ) -> None:
        self._table, self._options, self._columns, self._all_rows = table, options, columns, all_rows
        self._named_units, self._names = units or {}, names or {}
        self.units: dict[str, str] = {}
        self._kinds: dict[str, str] = {}
        self._packed: dict[str, int] = {}
        self._has_read = False
        self._of_a_day: list[str] = []  # the roles that hold times of day
        self._day_numbers: DayNumbers | None = None  # for times of day without dates
        self.numbers = NumberReader(options.decimal, separator or table.separator, table.notes)
        self._dates = DateReader(options.day_first, self._date_cells, table.notes)

    def read(self, rows: Rows) -> dict[str, Times]:
        """Return each time column of a block in seconds, by role. A column of dates is added to its times of day.

        The notation and the unit of each column are detected from the first block.
        """
        cells = {role: self._cells(rows, role) for role in self._columns}
        is_first = not self.units
        if is_first:
            self._kinds = {role: _kind(values) for role, values in cells.items()}
        numeric = {role: cells[role] for role, kind in self._kinds.items() if kind == "number"}
        self.numbers.detect_decimal_mark(rows, list(numeric.values()))
        times = {role: self.numbers.read(rows, values, role) for role, values in numeric.items()}
        if is_first:
            self._detect_packed_dates(times)
            unpacked = {role: values for role, values in times.items() if role not in self._packed}
            self._check_for_hhmmss(unpacked, cells)
            self._detect_units(unpacked)
        times = {role: self._seconds(rows, role, values) for role, values in times.items()}
        readers = {"typed": typed_seconds, "date": self._dates.read, "clock": clock_seconds}
        times |= {role: readers[kind](rows, cells[role], role) for role, kind in self._kinds.items() if kind in readers}
        for role, values in times.items():
            _require_in_range(rows, role, cells[role], values)
        if not self._has_read:  # the first try may have ended at a bad row
            self._detect_times_of_day(times, cells)
            self._has_read = True
        if "day" in times:
            for role in self._of_a_day:
                rows.require(
                    (times[role] <= LONGEST_DAY) | (self._kinds[role] == "clock"),
                    lambda _: "the times do not start anew each day; leave the date out of columns",
                    ambiguous=True,
                )
            day, end_day = times.pop("day"), times.pop("end_day", None)
            if end_day is None and {"start", "end"} <= set(self._of_a_day):
                end_day = day + DAY * (times["start"] - times["end"] > DAY / 2)  # from 23:30 to 00:10
            days = {"time": day, "start": day, "end": day if end_day is None else end_day}
            times |= {role: times[role] + days[role] for role in self._of_a_day}
        elif self._day_numbers is not None:
            times |= self._on_their_days(rows, times, self._day_numbers)
        return times

    def _cells(self, rows: Rows, role: str) -> pa.Array:
        """Return a role's cells, with SUMO's d:hh:mm:ss respelt. Elsewhere, 12:15:30:20 may end in a video frame."""
        cells = rows.column(self._columns[role])
        if not pa.types.is_string(cells.type) or self._kinds.get(role, "clock") != "clock":
            return cells
        days = r"\d+" if self._names.get(role) == SUMO_TIME else "[1-9]"
        return pc.replace_substring_regex(cells, rf"^({days}):((?:[01]\d|2[0-3]):\d\d:\d\d)", r"\1 days \2")

    def _on_their_days(self, rows: Rows, times: Mapping[str, Times], day_numbers: DayNumbers) -> dict[str, Times]:
        """Add whole days to times of day that have no dates. An end long before its start is on the next day."""
        first = self._of_a_day[0]
        days = {first: day_numbers.of(rows, times[first])}
        if self._of_a_day == ["start", "end"]:
            overnight = (times["start"] - times["end"] > DAY / 2) & (self._options.day_start != 0)
            days["end"] = days["start"] + overnight
        return {role: times[role] + DAY * day for role, day in days.items()}

    def _is_time_of_day(self, role: str, cells: pa.Array) -> bool:
        """Return whether a column is written as times of day, and not as dates or plain numbers."""
        return self._kinds[role] == "clock" or pa.types.is_time(cells.type) or self.units.get(role) == HHMMSS

    def _rough_times_of_day(self, rows: Rows) -> Times:
        """Return the seconds since midnight in the first column of times, with NaN for a bad cell."""
        cells = self._cells(rows, role := self._of_a_day[0])
        if self._kinds[role] == "clock":
            return rough_clock_seconds(cells)
        if self._kinds[role] == "typed":
            given, seconds = to_numpy_mask(cells.is_valid()), np.full(len(rows), np.nan)
            seconds[given] = typed_seconds(rows.where(given), cells.filter(given), role)
            return seconds
        distinct = cells.cast(pa.string()).fill_null("").dictionary_encode()
        numbers = np.array([rough_number(cell) for cell in distinct.dictionary.to_pylist()], np.float64)
        return packed_clock_seconds(numbers)[distinct.indices.to_numpy()]

    def _detect_times_of_day(self, times: Mapping[str, Times], cells: Mapping[str, pa.Array]) -> None:
        """Detect which columns hold times of day and, if the file has no dates, on which day each row falls."""
        moments = [role for role in ("time", "start", "end") if role in times]
        self._of_a_day = [
            role for role in moments if self._kinds[role] == "clock" or times[role].max(initial=0) <= LONGEST_DAY
        ]
        may_wrap = "day" not in times and self._names.get("time") != SUMO_TIME
        if may_wrap and moments and all(self._is_time_of_day(role, cells[role]) for role in moments):
            self._of_a_day, table = moments, self._table
            self._day_numbers = find_days(
                table.name, self._all_rows, self._rough_times_of_day, self._options.day_start, table.notes
            )
        elif self._options.day_start is not None:
            self._table.notes.append(ReadWarning("day_start was not used, since it is for times of day without dates."))
        if self._kinds.get("duration") != "clock" or times["duration"].max() <= DAY:
            return
        if (longest := cells["duration"][int(times["duration"].argmax())].as_py()).count(":") == 1:
            self._table.notes.append(
                ReadWarning(f"Durations such as {quote(longest)} were read as h:mm; if they are m:ss, write h:mm:ss.")
            )

    def _seconds(self, rows: Rows, role: str, values: Times) -> Times:
        """Convert a numeric time column to seconds, according to its unit or its packed notation."""
        if role not in self._packed and self.units[role] == HHMMSS:
            seconds = packed_clock_seconds(values)
            rows.require(np.isfinite(seconds), lambda row: f"{role} has no such time as {values[row]:.15g}")
            return seconds
        if role not in self._packed:
            return in_seconds(values, self.units[role])
        seconds = packed_seconds(values * self._packed[role])
        rows.require(np.isfinite(seconds), lambda row: f"{role} has no such date as {values[row]:.15g}")
        return seconds

    def _detect_packed_dates(self, numbers: Mapping[str, Times]) -> None:
        """Detect the numeric columns that hold dates without separators, such as 20240131130500."""
        for role, values in numbers.items():
            has_unit = self._options.time_unit not in (None, HHMMSS) or role in self._named_units
            if role == "duration" or has_unit or not len(values):
                continue
            if scale := packed_scale(values, days=role == "day"):
                self._packed[role] = scale
                self._table.notes.append(f"The {role} column holds dates without separators, taken as UTC.")

    def _check_for_hhmmss(self, numbers: Mapping[str, Times], cells: Mapping[str, pa.Array]) -> None:
        """Raise InputError if numbers without a unit look like times of day (hhmmss), or warn if the evidence is
        weak.
        """
        roles = [role for role in ("time", "start", "end") if role in numbers]
        if self._options.time_unit or not roles or self._named_units.keys() & set(roles):
            return
        values = np.concatenate([numbers[role] for role in roles])
        if not np.isfinite(packed_clock_seconds(values)).all():
            return
        written = cells[roles[0]].cast(pa.string())
        is_padded = full_match(written, r"[0-9]{6}([.,][0-9]+)?").all() and values.max() >= 100 and values.min() < 10**5
        # Small numbers are far more often seconds from the start than times in the first hours of a day.
        evidence = clock_evidence(values) / (1 if values.max() >= 50_000 else 4)
        warning = f"times such as {quote(written[-1])} could be seconds or hhmmss; set time_unit to 's' or '{HHMMSS}'"
        if is_padded or evidence >= _EVIDENCE_TO_ASK:
            raise InputError(f"{self._table.name}: {warning}")
        if evidence >= _EVIDENCE_TO_WARN:
            self._table.notes.append(ReadWarning(f"The times were read as seconds, but {warning}."))

    def _date_cells(self) -> Iterator[pa.Array]:
        """Yield the cells of all the file's date columns, a block at a time."""
        dated = [self._columns[role] for role, kind in self._kinds.items() if kind == "date"]
        return (rows.column(index) for rows in self._all_rows() for index in dated)

    def _detect_units(self, numbers: Mapping[str, Times]) -> None:
        """Choose the unit of each numeric time column.

        The user's option comes first, then the unit in the column's name, then that of another time column, and last
        the size of the numbers.
        """
        given, named = self._options.time_unit, self._named_units
        moments = {role: values for role, values in numbers.items() if role not in ("duration", "day")}
        unit = given or next((named[role] for role in moments if role in named), None) or self._guess_unit(moments)
        if not given and unit == "s":
            self._refuse_steps({role: values for role, values in moments.items() if role not in named})
        duration_unit = self._options.duration_unit or named.get("duration")
        if not duration_unit and unit in PER_SECOND and "duration" in numbers:
            self._check_duration_unit(numbers["duration"], unit)
        self.units = {role: given or named.get(role, unit) for role in moments}
        self.units |= {"duration": duration_unit or ("s" if unit in (SPREADSHEET, HHMMSS) else unit), "day": "d"}
        for role in numbers:
            if self.units[role] != "s" and role != "day":
                self._table.notes.append(f"The {role} column is in {format_unit(self.units[role])}.")

    def _refuse_steps(self, moments: Mapping[str, Times]) -> None:
        """Raise InputError if a column's name shows that it counts steps or frames, whose length is not known."""
        for role, values in moments.items():
            if not _COUNTS_STEPS.fullmatch(name := self._names.get(role, "")) or (values % 1).any():
                continue
            grid = np.gcd.reduce(np.diff(np.unique(values.clip(-1e15, 1e15))).astype(np.int64))
            are_seconds = values.min() > 1e8 or (grid and grid % (self._options.slot or _BRIEF_SECONDS) == 0)
            if not are_seconds or "frame" in name.lower():
                raise InputError(
                    f"{self._table.name}: the column {quote(name)} counts steps. How long is a step? "
                    "Set time_unit to that, such as 5min or 1s"
                )

    def _check_duration_unit(self, durations: Times, unit: str) -> None:
        """Warn or raise InputError if the durations are implausibly short in the unit of the timestamps.

        Files often give timestamps in milliseconds beside durations in seconds.
        """
        lengths = durations[durations > 0]
        median = float(np.median(lengths)) / PER_SECOND[unit] if len(lengths) else math.inf
        warning = f"in {format_unit(unit)}, like the times, the median duration is {median:g} s; set duration_unit"
        if median < 1 and not self._options.time_unit:
            raise InputError(f"{self._table.name}: which unit are the durations in? Taken {warning} to 's' or '{unit}'")
        if median < _BRIEF_SECONDS:
            self._table.notes.append(ReadWarning(f"Taken {warning} if that is wrong."))

    def _guess_unit(self, moments: Mapping[str, Times]) -> str:
        """Return the unit of timestamps from their size: ms, us or ns for Unix times in those units, else seconds.

        Raise InputError if the numbers could be a spreadsheet's dates.
        """
        if not moments:
            return "s"
        values = np.concatenate(list(moments.values()))
        typical = float(np.sort(values)[len(values) // 2])
        if _SPREADSHEET_DATES[0] < values.min() and values.max() < _SPREADSHEET_DATES[1] and (values % 1).any():
            brief = "end" not in moments or "start" not in moments or (moments["end"] - moments["start"]).max() < 1
            if brief and np.ptp(values) < 400:
                raise InputError(
                    f"{self._table.name}: times such as {typical:.10g} could be seconds or a spreadsheet's dates; "
                    f"set time_unit to 's' or '{SPREADSHEET}'"
                )
        return next((unit for unit, least in _UNIX_TIME_FROM.items() if typical >= least), "s")


def _require_in_range(rows: Rows, role: str, cells: pa.Array, seconds: Times) -> None:
    """Refuse as bad rows the times whose magnitude is 1e15 seconds or more."""
    rows.require(np.abs(seconds) < 1e15, lambda row: f"{role} {quote(cells[row])} is out of range")


def _kind(cells: pa.Array) -> str:
    """Classify a time column by its first cells as "typed" (an Arrow time type), "date", "clock" or "number"."""
    if pa.types.is_temporal(cells.type):
        return "typed"
    sample = cells[:101].to_pylist() if pa.types.is_string(cells.type) else []
    for kind, test in (("date", is_date), ("clock", is_clock)):
        if sample and sum(map(test, sample)) >= len(sample) / 2:
            return kind
    return "number"
