"""Work out which column of a trace has which role, from its header, from the user's option or from its format."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mobicache.base.errors import InputError
from mobicache.tables.dates import clock_evidence, is_clock, is_date, packed_clock_seconds
from mobicache.tables.headers import Roles, find_stated_header, last_header_line, name_and_unit, stated_positions
from mobicache.tables.numbers import rough_number
from mobicache.tables.options import ReadOptions
from mobicache.tables.rows import WHITESPACE, Rows, quote
from mobicache.tables.table import ReadWarning, SampleRow, Table, is_value
from mobicache.tables.times import LONGEST_DAY, TimeColumns
from mobicache.tables.units import UNIT_SPELLINGS

TIME_ROLES = ("time", "start", "end", "duration", "day", "end_day")


@dataclass(frozen=True)
class ColumnLayout:
    """The position of each role's column in a trace file, and the least and the most cells that a row may have.

    `shape` describes the expected cells in an error message.
    """

    columns: Mapping[str, int]
    widths: tuple[int, int]
    shape: str
    units: Mapping[str, str] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)  # by role, where there is a header
    after: int | None = None  # the header's last line
    observer: str | None = None  # stands in for a column `a`

    def rows(self, table: Table) -> Iterable[Rows]:
        """Yield the table's rows of data in blocks."""
        return table.body_rows() if self.after is None else table.rows(self.after, named_width=self.widths[1])

    def clock(self, table: Table, options: ReadOptions) -> TimeColumns:
        """Return the reader that converts this layout's time columns to seconds."""
        columns = {role: index for role, index in self.columns.items() if role in TIME_ROLES}
        return TimeColumns(table, options, columns, partial(self.rows, table), self.units, names=self.names)


@dataclass(frozen=True)
class Header:
    """A table's column names and the sampled rows below them. The names are empty strings if the table has no
    header.
    """

    table: Table
    names: list[str]
    below: list[SampleRow]
    line: int | None

    @classmethod
    def of(cls, table: Table, header: SampleRow | None) -> "Header":
        """Build the Header from a table's header row, or from None if the table has no header."""
        if not table.sample:
            raise InputError(f"{table.name} is empty")
        if header is None:
            return cls(table, [""] * table.width, table.body, None)
        below = table.sample_below(header.line)
        # R numbers its rows in a first column, and gives that column no name.
        numbered = all(
            len(row.cells) == len(header.cells) + 1 and row.cells[0] == str(k + 1) for k, row in enumerate(below)
        )
        return cls(table, ["", *header.cells] if below and numbered else header.cells, below, header.line)

    def cells(self, index: int) -> list[str]:
        """Return the sampled cells of one column."""
        return ["".join(row.cells[index : index + 1]) for row in self.below]

    def stated(self, given: Mapping[str, str]) -> Roles:
        """Return the position of the column that the user gave for each role in the option `columns`."""
        positions = stated_positions(self.table, self.names, given)
        return {"day" if role == "date" else role: [position] for role, position in positions.items()}

    def layout(self, roles: Roles, wanted: list[str], example: str, stated: Roles) -> ColumnLayout:
        """Return a layout with one column for each `wanted` role, plus a column of dates if the times need one.

        Raise InputError if a wanted role has no column or several.
        """
        table, names = self.table, self.names
        if missing := [role for role in wanted if not roles.get(role)]:
            raise self.missing_columns_error(" and ".join(missing), example)
        roles = self._dates_apart(roles, wanted)
        for role in wanted:
            if len(roles[role]) > 1:
                tied = " or ".join(quote(names[index]) for index in roles[role])
                raise InputError(f"{table.name}: {role} could be the column {tied}; set columns, {example}")
        columns = {role: roles[role][0] for role in wanted}
        clock = next(columns[role] for role in ("start", "time", "end") if role in columns)
        columns |= self._date_columns(clock, columns, roles, stated)
        self._warn_of_unused_month(clock)
        if self.line is None:
            return ColumnLayout(
                columns, (max(columns.values()) + 1, len(names)), f"{len(names)} cells, as in most rows"
            )

        units = {role: unit for role, index in columns.items() if (unit := name_and_unit(names[index])[1])}
        table.skip_titles(self.line)
        after = last_header_line(self.line, names)
        if self.line and self.below and (listed := _units_row(self.below[0], columns)) is not None:
            units, after = units | listed, self.below[0].line
            table.notes.append(f"Line {after} was read as the columns' units.")
        named = {role: names[index] for role, index in columns.items()}
        table.notes.append("Columns: " + ", ".join(f"{role} is {quote(name)}" for role, name in named.items()) + ".")
        if unused := [quote(name) for index, name in enumerate(names) if name and index not in columns.values()]:
            table.notes.append(f"Columns not used: {', '.join(unused[:10])}{', ...' if len(unused) > 10 else ''}.")
        return ColumnLayout(
            columns, (len(names), len(names)), f"{len(names)} cells, as in the header", units, named, after
        )

    def _dates_apart(self, roles: Roles, wanted: list[str]) -> Roles:
        """Resolve a tie between two columns such as start_date and start_time, by giving the dates the role of the
        day.
        """
        for role, day in (("time", "day"), ("start", "day"), ("end", "end_day")):
            tied = roles[role] if role in wanted else []
            if len(tied) == 2 and len(days := list(filter(self._are_days, tied))) == 1:
                roles = roles | {role: [index for index in tied if index not in days], day: days}
        return roles

    def _date_columns(self, clock: int, columns: Mapping[str, int], roles: Roles, stated: Roles) -> dict[str, int]:
        """Return the further roles that are needed if the column `clock` holds only a time of day or only a date."""
        day = roles.get("day") or (roles.get("time", []) if "start" in columns else [])
        day = [index for index in day[:1] if index != clock and any(map(is_value, self.cells(index)))]
        if any(map(is_clock, self.cells(clock)[-1:])) or (day and self._may_be_hhmmss(clock)):
            return self._days(columns, day, roles.get("end_day", []))
        if day and all(rough_number(cell) <= LONGEST_DAY for cell in self.cells(clock)):
            if "day" in stated:
                return {"day": day[0]}
            if ("day" in roles or self._are_days(day[0])) and self._times_restart_daily(clock, day[0]):
                self._warn_of_unused_days(day[0])
            return {}
        return self._time_after_date(clock, columns) if self._are_days(clock) else {}

    def _may_be_hhmmss(self, clock: int) -> bool:
        """Return whether a column's numbers could be times of day without colons, such as 130500."""
        values = np.array([rough_number(cell) for cell in self.cells(clock)])
        has_six_digits = any(len(cell.partition(".")[0]) == 6 for cell in self.cells(clock))
        is_valid = np.isfinite(packed_clock_seconds(values)).all()
        return bool(is_valid and (has_six_digits or clock_evidence(values) >= 2))

    def _time_after_date(self, date: int, columns: Mapping[str, int]) -> dict[str, int]:
        """Return the roles "day" and "time" if a space separator has split timestamps into two columns.

        Otherwise warn that the dates have no time of day, and return {}.
        """
        is_cut = self.table.separator == WHITESPACE and "time" in columns and date + 1 not in columns.values()
        if is_cut and all(map(is_clock, self.cells(date + 1)[-3:])):
            return {"day": date, "time": date + 1}
        self.table.notes.append(
            ReadWarning(
                f"Dates such as {quote(self.cells(date)[-1])} have no time of day, and so count as midnight; "
                "if a column holds that, name it and the date in columns."
            )
        )
        return {}

    def _warn_of_unused_month(self, clock: int) -> None:
        """Add a warning if the table splits its dates into month and day columns, because the month is not used."""
        in_parts = {"month", "day"} <= {name_and_unit(name)[0] for name in self.names}
        if in_parts and all(is_clock(cell) or rough_number(cell) <= LONGEST_DAY for cell in self.cells(clock)):
            self.table.notes.append(
                ReadWarning("The month was not used; if the file spans several, join the date in one column.")
            )

    def _days(self, columns: Mapping[str, int], day: list[int], end_day: list[int]) -> dict[str, int]:
        """Return the columns of dates that go with the times of day, which would otherwise all fall on one day."""
        others = [k for k in range(len(self.names)) if k not in columns.values() and self._are_days(k)]
        if day or (len(others) == 1 and "a" not in columns):
            return {"day": (day or others)[0]} | ({"end_day": end_day[0]} if end_day else {})
        if others:
            self._warn_of_unused_days(others[0])
        return {}

    def _times_restart_daily(self, clock: int, day: int) -> bool:
        """Return whether the times never exceed one day's length while the column of days changes.

        The whole file is read, because the sample may end before either shows.
        """
        days: set[object] = set()
        for rows in self.table.rows(self.line or 0, named_width=len(self.names)):
            if any(rough_number(str(time)) > LONGEST_DAY for time in rows.column(clock).unique().to_pylist()):
                return False
            days.update(rows.column(day).unique().to_pylist())
        return len(days) > 1

    def _warn_of_unused_days(self, index: int) -> None:
        """Add a warning that a column of days was not used."""
        column = self.names[index] or index + 1
        self.table.notes.append(
            ReadWarning(
                f"A column of days was not used; if the times start anew each day, add date={column} to columns."
            )
        )

    def _are_days(self, index: int) -> bool:
        """Return whether a column holds dates without times of day."""
        return bool(self.below) and all(is_date(cell) and ":" not in cell for cell in self.cells(index)[-50:])

    def missing_columns_error(self, what: str, example: str) -> InputError:
        """Return the error which says that the columns for `what` cannot be found."""
        named = f"the columns {quote(', '.join(self.names))}"
        among = named if any(self.names) else f"{len(self.names)} unnamed columns"
        return InputError(f"{self.table.name}: cannot find {what} among {among}; set columns, {example}")


def find_header(table: Table, given: Mapping[str, str], suits: Callable[[list[str]], bool]) -> SampleRow | None:
    """Return a trace's header row, or None: the row with the names that the user gave, or else one that `suits`
    accepts.
    """
    if wanted := [column for column in given.values() if not column.isdecimal()]:
        return find_stated_header(table, wanted)
    return table.find_header(lambda names: sum(map(is_value, names)) <= len(names) - 2 and suits(names))


def row_above_body(table: Table) -> SampleRow | None:
    """Return the row just above the data if it is as wide as the table and holds only words, and None otherwise."""
    titles = table.sample[: len(table.sample) - len(table.body)]
    if titles and len(titles[-1].cells) == table.width > 2 and not any(map(is_value, titles[-1].cells)):
        return titles[-1]
    return None


def time_roles(roles: Roles, stated: Roles) -> list[str]:
    """Return the time roles to read: a start with an end or a duration, an end with a duration, or a single time.

    If there is an end or a duration but no start, `roles` is updated so that its "time" column is the start.
    """
    if "time" in stated and not stated.keys() & {"start", "end", "duration"}:
        return ["time"]
    if closing := [role for source in (stated, roles) for role in ("end", "duration") if role in source]:
        if not roles.keys() & {"start", "time"} and roles.keys() >= {"end", "duration"}:
            return ["end", "duration"]
        if "start" not in roles or ("time" in stated and "start" not in stated):
            roles["start"] = roles.get("time", [])
        return ["start", closing[0]]
    return ["start", "end"] if "start" in roles else ["time"]


def _units_row(row: SampleRow, columns: Mapping[str, int]) -> dict[str, str] | None:
    """Return the time units by role if the row below the header lists units, or None if it is a row of data."""
    if any(letter.isdigit() for cell in row.cells for letter in cell):
        return None
    cells = {role: "".join(row.cells[k : k + 1]) for role, k in columns.items()}
    times = {role: cell for role, cell in cells.items() if role in TIME_ROLES}
    plain = {role: cell.strip("()[] ").lower() for role, cell in times.items()}
    units = {role: UNIT_SPELLINGS[cell] for role, cell in plain.items() if cell in UNIT_SPELLINGS}
    has_ids = any(cells.get(role, "").strip("-–") for role in ("a", "b", "id"))
    return units if units or not has_ids or any(cell.startswith(("(", "[")) for cell in times.values()) else None
