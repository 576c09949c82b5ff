"""Tell which column is which in rows of positions that have no header."""

import re

import numpy as np

from mobicache.base.errors import InputError
from mobicache.contacts.readers.column_statistics import ColumnStatistics, column_statistics
from mobicache.contacts.readers.position_samples import POINT
from mobicache.tables.dates import is_clock
from mobicache.tables.numbers import rough_number
from mobicache.tables.options import ReadOptions
from mobicache.tables.table import Table

_DEGREES_OF_A_REGION = 10


def position_roles(table: Table, options: ReadOptions, *, expected: bool = False) -> list[str]:
    """Return the role of each column of a headerless table of positions, or [] if the rows do not look like positions.

    Raise InputError if they are positions but the order of the columns is ambiguous.
    """
    stats = column_statistics(table)
    if stats.width == 3 and stats.dated(1) and (point := re.match(POINT, stats.cells(2)[0])):
        first = abs(rough_number(point["first"]))
        if first > 90 or has_latitude_first(point[0]):
            return ["id", "time", "lonlat" if first > 90 else "latlon"]
        raise _ambiguous_order_error(table, "'id,time,lonlat' or 'id,time,latlon'")
    if stats.width == 4 and stats.fractional(0, 1) and _are_degrees(stats, 0, 1) and stats.numeric(2, 3):
        if stats.could_be_ids(2) and stats.values(3).min() > 1e8:  # San Francisco's cabs
            if order := _degree_order(stats, 0):
                return [*order, "-", "time"]
            raise _ambiguous_order_error(
                table, "'lat,lon,-,time' or 'lon,lat,-,time'", " of one user (a folder of such files is a trace)"
            )
        return []
    if roles := _roles_from_time_column(stats):
        return _with_axes(table, stats, roles, options)
    if stats.width == 3 and stats.numeric(0) and stats.fractional(1, 2) and stats.rising(0):  # NCSU's walks
        is_a_walk = stats.distinct(0) == stats.rows >= 4 and (options.radio_range or stats.in_order(1, 2) < 0.9)
        return ["time", "x", "y"] if is_a_walk else []
    if stats.width in (4, 5) and stats.numeric(2, 3) and (expected or _are_samples(stats, options)):
        has_no_fix = not (stats.values(2).any() or stats.values(3).any())
        return [] if has_no_fix else [*_id_and_time(table, stats), "x", "y"]
    return []


def has_latitude_first(cell: str) -> bool:
    """Return whether a cell such as "POINT(41.9 12.5)" has the latitude first, against the standard, as Rome's taxis
    do.
    """
    if not (point := re.match(POINT, cell)):
        return False
    first, second = map(rough_number, point.groups())
    return (41 < first < 43 and 11 < second < 14) or abs(first) <= 90 < abs(second) <= 180


def _roles_from_time_column(stats: ColumnStatistics) -> list[str]:
    """Return the columns' roles if one column clearly holds times and two adjacent columns hold fractions, else [].

    Dates, times of day and Unix times count as clear. The fractions are taken for the position.
    """
    columns = range(stats.width if stats.rows else 0)
    dates, clocks = [k for k in columns if stats.dated(k)], [k for k in columns if is_clock(stats.cells(k)[0])]
    large = [k for k in columns if stats.numeric(k) and np.median(stats.values(k)) > 3e8]
    if dates and dates[0] + 1 in clocks:
        roles = {dates[0]: "day", dates[0] + 1: "time"}
    elif dates or clocks or len(large) == 1 or (large == [0, 3] and stats.width == 4):  # a ship's id is large too
        roles = {(dates or clocks or large[::-1])[0]: "time"}
    else:
        return []
    at = next((k for k in columns[:-1] if not roles.keys() & {k, k + 1} and stats.fractional(k, k + 1)), None)
    if at is None or len(ids := [k for k in range(at) if k not in roles]) > 1:
        return []
    roles |= {at: "x", at + 1: "y"} | dict.fromkeys(ids, "id")
    return [roles.get(k, "-") for k in range(max(roles) + 1)]


def _with_axes(table: Table, stats: ColumnStatistics, roles: list[str], options: ReadOptions) -> list[str]:
    """Return the roles with latitude and longitude in place of x and y if the values are degrees.

    Return [] if the rows may not be positions, and raise InputError if the order of the axes is ambiguous.
    """
    at = roles.index("x")
    before, after = roles[:at], roles[at + 2 :]
    if options.coordinates == "metres" or not _are_degrees(stats, at, at + 1):
        may_be_times = stats.numeric(roles.index("time")) and stats.in_order(at, at + 1) >= 0.9
        return roles if options.radio_range or (len(roles) == stats.width and not may_be_times) else []
    # A hall's metres can pass for degrees, but would then cover a continent.
    is_local = all(np.ptp(np.quantile(stats.values(k), [0.25, 0.75])) < _DEGREES_OF_A_REGION for k in (at, at + 1))
    if (is_local or options.coordinates) and (order := _degree_order(stats, at)):
        return before + order + after
    choices = (",".join([*before, axes, *after]) for axes in ("lat,lon", "lon,lat", "x,y"))
    raise _ambiguous_order_error(table, " or ".join(map(repr, choices)))


def _are_degrees(stats: ColumnStatistics, *columns: int) -> bool:
    """Return whether the typical values of two columns are within the ranges of latitude and longitude."""
    lesser, greater = sorted(float(np.median(np.abs(stats.values(column)))) for column in columns)
    return lesser <= 90 and greater <= 360


def _degree_order(stats: ColumnStatistics, first: int) -> list[str]:
    """Return the order of "lat" and "lon" in two adjacent columns, or [] if unclear. Only a longitude can exceed 90."""
    beyond = [np.median(np.abs(stats.values(column))) > 90 for column in (first, first + 1)]
    return ["lon", "lat"] if beyond[0] else ["lat", "lon"] if beyond[1] else []


def _are_samples(stats: ColumnStatistics, options: ReadOptions) -> bool:
    """Return whether the rows look like sampled positions, with an id and a time in the first two columns.

    No pair of an id and a time repeats, whereas the ids of two users in contact would.
    """
    if stats.rows < 4 or stats.pairs(0, 1) < stats.rows or min(stats.distinct(0), stats.distinct(1)) > stats.rows / 2:
        return False
    if stats.in_order(2, 3) < 0.9 and stats.fractional(2, 3) and (options.radio_range or stats.in_order(2, 3) > 0.1):
        return True
    has_self_pairs = any(first == second for first, second in zip(stats.cells(0), stats.cells(1), strict=True))
    if options.radio_range:
        return has_self_pairs or stats.shared(0, 1) < 0.2
    everyone_at_every_time = stats.rows >= max(12, 0.9 * stats.distinct(0) * stats.distinct(1))
    return (
        everyone_at_every_time
        and min(stats.distinct(0), stats.distinct(1)) > 1
        and _id_column_by_distance(stats) is not None
    )


def _id_and_time(table: Table, stats: ColumnStatistics) -> list[str]:
    """Return "id" and "time" in the order of the first two columns, or raise InputError if that is ambiguous."""

    def likeness_to_ids(column: int) -> int:
        if not stats.numeric(column):
            return -1 if stats.dated(column) or is_clock(stats.cells(column)[0]) else 3
        values = np.unique(stats.values(column))
        steps = np.diff(values)
        is_sampled = len(steps) > 1 and steps.min() > 1 and not (steps % steps.min()).any()
        return 0 if (values % 1).any() or (is_sampled and np.median(steps) == steps.min()) else 1

    first, second, followed = likeness_to_ids(0), likeness_to_ids(1), _id_column_by_distance(stats)
    ids = followed if first == second else int(second > first)
    if ids is None or (followed not in (None, ids) and stats.could_be_ids(0, 1) and stats.numeric(0, 1)):
        raise _ambiguous_order_error(table, "'id,time,x,y' or 'time,id,x,y'")
    return ["time", "id"] if ids else ["id", "time"]


def _id_column_by_distance(stats: ColumnStatistics) -> int | None:
    """Return which of the first two columns is the id, 0 or 1, or None if that is unclear.

    One user's consecutive positions lie far closer together than the positions of different users at one time.
    """
    points = np.array([[rough_number(cell) for cell in stats.cells(column)] for column in (2, 3)])
    strides = []
    for column in (0, 1):
        groups = np.array(stats.cells(column))
        order = np.argsort(groups, kind="stable")
        lengths = np.hypot(*np.diff(points[:, order]))[groups[order][1:] == groups[order][:-1]]
        if len(lengths := lengths[np.isfinite(lengths)]) < 4:
            return None
        strides.append(float(np.median(lengths)))
    return int(np.argmin(strides)) if 4 * min(strides) < max(strides) else None


def _ambiguous_order_error(table: Table, choices: str, whose: str = "") -> InputError:
    """Return the error for a table of positions whose column order is ambiguous, with the `choices` to offer."""
    return InputError(
        f"{table.name} seems to hold positions{whose}, but does not show the order of its columns; "
        f"set columns to {choices}, and radio_range"
    )
