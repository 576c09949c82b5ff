"""Read sampled positions from rows, and join them into paths.

A user moves in a straight line from one sample to the next. It is absent before its first sample, after its last, and
during any long gap.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.ids import UserChoice
from mobicache.contacts.mobility.paths import Paths, interpolate_on_sphere, local_rotation, to_cartesian
from mobicache.contacts.readers.headers import coordinate_roles
from mobicache.contacts.readers.layouts import ColumnLayout
from mobicache.contacts.readers.trace_builder import Codes, ColumnBuffer, TraceBuilder
from mobicache.contacts.readers.tracks import Floats, Tracks
from mobicache.tables.ids import user_names
from mobicache.tables.numbers import NumberReader
from mobicache.tables.options import ReadOptions
from mobicache.tables.rows import Rows, quote
from mobicache.tables.table import ReadWarning, Table
from mobicache.tables.text import to_numpy_mask

Mask = NDArray[np.bool_]

_STEPS_IN_A_GAP, _LEAST_GAP = 5, 60.0
_COARSE_STEP = 900.0
_IMPOSSIBLE_SPEED, _LEAST_LEAP = 340.0, 1000.0  # m/s and m: faster and farther is a fault of the receiver
_TOP_SPEED, _ACCELERATION, _MOST_GAIN = 150.0, 5.0, 50.0  # of a vehicle, in m/s, m/s² and m/s within one step
_SIDESTEP = 10.0  # metres; SUMO changes lanes in no time
_CRAWL = 0.25  # m/s
_STRAIGHT_METRES = 5000.0  # a chord of this length dips half a metre below the surface
_MAX_ADDED_POINTS = 20_000_000
_DEGREES_A_SECOND = 0.003  # 330 m/s; in metres, nobody moves so slowly

POINT = r"^(?i:point)?\s*[(\[]?\s*(?P<first>[-+.\d]+)[,;\s]+(?P<second>[-+.\d]+)\s*[)\]]?$"
_LIMITS = {"lat": 90, "lon": 360, "x": 1e12, "y": 1e12}
_METRES_IN = {"km": 1000, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048}


@dataclass
class PositionSamples:
    """Collects rows of (user, t, x, y) from one or several files, and then turns them into contacts."""

    name: str
    degrees: bool | None = None  # whether x and y are longitude and latitude; None if the file does not say
    stepped: bool = False  # a simulator writes every user at every step, so one missing step is an absence
    may_be_degrees: bool = False  # the format is known to come either way, with longitude first
    teleports: bool = False  # the simulator moves a stuck vehicle ahead, through places where it never was
    parked: list[int] = field(default_factory=list)  # users with one position that holds for all time
    headerless_layout: ColumnLayout | None = None  # of the first file, which serves the others
    files: int = 0
    rows: ColumnBuffer = field(default_factory=lambda: ColumnBuffer(4))
    _tracks: tuple[Tracks, list[str], int] | None = None

    @classmethod
    def of(cls, builder: TraceBuilder, name: str) -> "PositionSamples":
        """Return the position samples that a trace builder is collecting, and create them on first use."""
        if not isinstance(builder.pending, PositionSamples):
            builder.pending = cls(name)
        return builder.pending

    def add_contacts(self, builder: TraceBuilder, options: ReadOptions, users: UserChoice | None) -> None:
        """Join the samples into paths, and add the contacts between those paths to the trace builder."""
        if not self.stepped:  # a simulator's ids are exact
            builder.join_spellings(builder.notes)
        if self._tracks is None:
            self._tracks = self._join(builder, options)
        tracks, notes, left_out = self._tracks
        builder.notes += notes
        builder.filtered += left_out
        tracks.add_contacts(builder, options, users)

    @property
    def tracks(self) -> Tracks:
        """Return the paths into which `add_contacts` has joined the samples."""
        assert self._tracks is not None
        return self._tracks[0]

    def _join(self, builder: TraceBuilder, options: ReadOptions) -> tuple[Tracks, list[str], int]:
        """Join each user's samples into paths, which break at long gaps and at impossible jumps.

        Return the paths, notes for the user, and the number of samples that were dropped.
        """
        if not len(self.rows):
            raise InputError(f"{self.name} holds no positions")
        notes = [f"There are {len(self.rows):,} positions of {len(set(builder.names)):,} users."]
        columns = self.rows.take()
        columns[0] = builder.same_users()[columns[0]]
        _pick(columns, np.lexsort((columns[1], columns[0])))
        degrees, count = self._in_degrees(columns, options), len(columns[0])
        if degrees:
            notes.append("Positions are degrees of longitude and latitude; distances are on the WGS 84 ellipsoid.")
            _drop_null_positions(columns, notes)
        user, t = columns[:2]
        rotation = local_rotation(*columns[2:]) if degrees else None
        space = list(to_cartesian(columns[2], columns[3], rotation)) if degrees else columns[2:]
        del columns

        joined, gaps = user[1:] == user[:-1], np.diff(t)
        lengths = np.sqrt(sum(np.diff(axis) ** 2 for axis in space))
        _warn_of_simultaneous_positions(joined, gaps, lengths, notes)
        max_gap = options.max_gap or (np.inf if options.presence == "always" else None)
        if options.max_gap and (gaps[joined] > options.max_gap + 1e-6).sum() > (gaps[joined] > 0).sum() / 2:
            notes.append(
                ReadWarning(f"Most positions lie over max_gap, {max_gap:g} s, apart, so users are mostly absent.")
            )
        joined &= gaps <= (max_gap or self._usual_gap(user, joined, gaps, builder.names, notes)) * (1 + 1e-9) + 1e-6
        _warn_of_implausible_speeds(
            joined, gaps, lengths, notes, may_be_slow=degrees or self.stepped or bool(options.time_unit)
        )
        if self.teleports and (jumps := _teleports(joined, gaps, lengths)).any():
            notes.append(f"Jumps that no vehicle could drive, taken as SUMO's teleports: {jumps.sum():,}.")
            if options.presence == "always":  # the vehicle waits, and then jumps
                at = np.flatnonzero(jumps)
                count, lengths = count + len(at), np.where(jumps, 0, lengths)
                user, t, joined, gaps, lengths, *space = (
                    np.insert(column, at + 1, column[at + (column is t)])
                    for column in (user, t, joined, gaps, lengths, *space)
                )
            else:
                joined &= ~jumps
        if degrees and options.presence != "always":
            leaps = joined & (gaps > 0) & (lengths > _LEAST_LEAP) & (lengths > _IMPOSSIBLE_SPEED * gaps)
            joined &= ~leaps
            if leaps.any():
                notes.append(f"Leaps faster than {_IMPOSSIBLE_SPEED:g} m/s, taken as absences: {leaps.sum():,}.")
        offsets = np.concatenate([[0], np.flatnonzero(~joined) + 1, [len(t)]])
        owners, lives = user[offsets[:-1]], np.column_stack([t[offsets[:-1]], t[offsets[1:] - 1]])
        lives[np.isin(owners, self.parked)] = t.min(), t.max()
        if degrees:
            offsets, t, space = _follow_earth_surface(offsets, t, space, np.where(joined & (gaps > 0), lengths, 0))
        waits = options.presence == "always"
        paths, z = Paths(offsets, t, *space[:2]), space[2] if degrees else None
        tracks = Tracks(paths, owners, None if waits else lives, z, rotation)
        return tracks, notes, count - len(user)

    def _in_degrees(self, columns: list[np.ndarray], options: ReadOptions) -> bool:
        """Return whether the positions are degrees of longitude and latitude, or raise InputError if that is
        ambiguous.
        """
        user, t, x, y = columns
        widest, highest = np.abs(x).max(), np.abs(y).max()
        degrees = self.degrees if options.coordinates is None else options.coordinates == "degrees"
        if degrees is None and max(widest, highest) <= 360 and min(widest, highest) <= 90:
            moved, gaps = np.hypot(np.diff(x), np.diff(y)), np.diff(t)
            moving = (user[1:] == user[:-1]) & (moved > 0) & (gaps > 0)
            slow = not moving.any() or np.median(moved[moving] / gaps[moving]) < _DEGREES_A_SECOND
            finely_written = (np.abs(x - np.round(x, 3)) > 1e-9).mean() > 0.5
            close = 0 < max(np.ptp(x), np.ptp(y)) < 1
            if slow and (close or (moving.any() and finely_written)):
                degrees = True
                if not self.may_be_degrees:
                    raise InputError(
                        f"{self.name}: positions such as {x[0]:.9g}, {y[0]:.9g} change too little to be metres. Set "
                        "coordinates to 'degrees' if they are longitude and then latitude, or to 'metres'; "
                        "for latitude first, name lat and lon in columns"
                    )
        if degrees and (widest > 360 or highest > 90):
            if self.may_be_degrees and not options.coordinates:  # SUMO writes metres where a network has no projection
                return False
            raise InputError(
                f"{self.name}: positions reach {widest:g}, {highest:g}, so they are not longitude and then latitude; "
                "name lat and lon in columns, or set coordinates to 'metres'"
            )
        return bool(degrees)

    def _usual_gap(self, user: Codes, joined: Mask, gaps: Floats, names: list[str], notes: list[str]) -> float:
        """Return the default `max_gap`: the time between two samples above which a user counts as absent.

        It is a multiple of the median user's sampling interval, however many rows each user has.
        """
        moving = joined & (gaps > 0)
        if not moving.any():
            notes.append(
                ReadWarning("No user is seen at two times, so each exists for an instant: check the id column.")
            )
            return 0.0
        gaps, user = gaps[moving], user[1:][moving]
        firsts = np.append(0, np.flatnonzero(user[1:] != user[:-1]) + 1)
        steps = np.array([np.partition(own, k := (len(own) - 1) // 2)[k] for own in np.split(gaps, firsts[1:])])
        step = float(np.sort(steps)[(len(steps) - 1) // 2])
        regular = self.stepped and (gaps < 1.5 * step).mean() >= 0.5 and gaps.min() > step / 1.5
        max_gap = 1.5 * step if regular else max(_STEPS_IN_A_GAP * step, _LEAST_GAP)
        notes.append(
            f"Positions usually come every {step:g} s. A user exists from its first to its last, but not in gaps of "
            f"over {max_gap:g} s, of which there are {(gaps > max_gap).sum():,}; max_gap sets that length."
        )
        if (rare := steps > max_gap).any():
            example = quote(names[user[firsts[rare.argmax()]]])
            notes.append(
                ReadWarning(
                    f"Users such as {example} ({rare.sum():,}) are mostly absent, since their usual gap is longer."
                )
            )
        if step > _COARSE_STEP:
            notes.append(
                ReadWarning(f"Straight lines between positions {step:g} s apart say little of who met; set max_gap.")
            )
        return max_gap


def _teleports(joined: Mask, gaps: Floats, lengths: Floats) -> Mask:
    """Return a mask of the steps that are too fast for a vehicle, given its speed in the step before and the step
    after.
    """
    moving = joined & (gaps > 0)
    speeds = np.pad(np.divide(lengths, gaps, out=np.full(len(gaps), np.nan), where=moving), 1, constant_values=np.nan)
    usual = np.fmin(np.fmax(speeds[:-2], speeds[2:]), _TOP_SPEED)
    return moving & (lengths > (usual + np.minimum(_ACCELERATION * gaps, _MOST_GAIN)) * gaps + _SIDESTEP)


def _pick(columns: list[np.ndarray], rows: np.ndarray) -> None:
    """Replace each array in `columns` by its selected `rows`, one array at a time to save memory."""
    for index, column in enumerate(columns):
        columns[index] = column[rows]


def _drop_null_positions(columns: list[np.ndarray], notes: list[str]) -> None:
    """Remove the samples at longitude 0, latitude 0, which a GPS receiver writes when it has no position.

    All such users would otherwise meet there. The samples are kept if the trace really lies near that point.
    """
    lon, lat = columns[2:]
    empty = (lon == 0) & (lat == 0)
    if empty.any() and (~empty & (np.abs(lon) < 0.1) & (np.abs(lat) < 0.1)).sum() < (~empty).sum() / 10:
        notes.append(f"Positions at 0, 0, which mean no fix, were left out: {empty.sum():,}.")
        _pick(columns, ~empty)


def _warn_of_simultaneous_positions(joined: Mask, gaps: Floats, lengths: Floats, notes: list[str]) -> None:
    """Add a warning if users are often in two places at the same time, which suggests a wrong id or time column."""
    doubles = int((joined & (gaps == 0) & (lengths > 0)).sum())
    if doubles > joined.sum() / 10:
        notes.append(
            ReadWarning(f"A user is in two places at one time in {doubles:,} rows: check the id and time columns.")
        )


def _warn_of_implausible_speeds(
    joined: Mask, gaps: Floats, lengths: Floats, notes: list[str], *, may_be_slow: bool
) -> None:
    """Add a warning if users move implausibly fast or, unless `may_be_slow`, implausibly slowly.

    Frame numbers read as seconds make users slow, and several users read as one make that user fast.
    """
    moving = np.flatnonzero(joined & (gaps > 0) & (lengths > 0))
    moving = moving[:: len(moving) // 100_000 + 1]
    if len(moving) >= 20:
        speeds = lengths[moving] / gaps[moving]
        if (usual := np.median(speeds)) > _IMPOSSIBLE_SPEED or (np.quantile(speeds, 0.9) < _CRAWL and not may_be_slow):
            notes.append(
                ReadWarning(f"Users usually move at {usual:.2g} m/s: check columns, coordinates and time_unit.")
            )


def _follow_earth_surface(
    offsets: NDArray[np.int64], t: Floats, space: list[Floats], lengths: Floats
) -> tuple[NDArray[np.int64], Floats, list[Floats]]:
    """Return the paths with points inserted into long legs, so that those follow the earth's surface."""
    long = np.flatnonzero(lengths > _STRAIGHT_METRES)
    added = (lengths[long] // _STRAIGHT_METRES).astype(np.int64)
    if not len(long):
        return offsets, t, space
    if added.sum() > _MAX_ADDED_POINTS:
        raise TooLargeError(f"the paths cover {lengths.sum() / 1000:,.0f} km in long legs; set a shorter max_gap")
    leg = np.repeat(long, added)
    shares = (np.arange(len(leg)) - np.searchsorted(leg, leg) + 1) / np.repeat(added + 1, added)
    between = interpolate_on_sphere(
        np.array([axis[leg] for axis in space]), np.array([axis[leg + 1] for axis in space]), shares
    )
    space = [np.insert(axis, leg + 1, values) for axis, values in zip(space, between, strict=True)]
    times = np.minimum(t[leg] + shares * (t[leg + 1] - t[leg]), t[leg + 1])
    return offsets + np.searchsorted(leg, offsets), np.insert(t, leg + 1, times), space


def read_position_samples(
    table: Table,
    options: ReadOptions,
    builder: TraceBuilder,
    layout: ColumnLayout,
    owner: int | None = None,
    rename: Callable[[str], str] = str,
) -> PositionSamples:
    """Add a table's positions to the trace builder's samples, and return all the samples.

    Without a column `id`, the positions belong to the user with the code `owner`.
    """
    samples, clock = PositionSamples.of(builder, table.name), layout.clock(table, options)
    axes = coordinate_roles(layout.columns)
    degrees = None if axes == ["x", "y"] or options.coordinates == "metres" else True
    if len(samples.rows) and degrees != samples.degrees:
        raise InputError(f"{table.name} and {samples.name} do not both hold longitude and latitude; set member")
    samples.degrees = degrees

    def parse(rows: Rows) -> tuple[pa.DictionaryArray | None, Floats, Floats, Floats]:
        rows.require_width(*layout.widths, layout.shape)
        cells = _coordinate_cells(rows, layout, axes)
        clock.numbers.detect_decimal_mark(rows, [*cells.values(), rows.column(layout.columns["time"])])
        t = clock.read(rows)["time"]
        x, y = (
            parse_coordinate(rows, cells[axis], axis if degrees else plain, clock.numbers)
            * _scale(layout.names.get(axis, ""))
            for axis, plain in zip(cells, "xy", strict=True)
        )
        return user_names(rows, layout.columns["id"], "the id") if "id" in layout.columns else None, t, x, y

    for rows, (ids, *fix) in builder.bad_rows.parsed(_rows_with_a_user(table, layout, axes), parse):
        codes = np.full(len(rows), owner, np.int32) if ids is None else builder.coded(rows, ids, rename)
        samples.rows.add(codes, *fix)
    return samples


def _rows_with_a_user(table: Table, layout: ColumnLayout, axes: list[str]) -> Iterator[Rows]:
    """Yield a table's rows without those that have no id and no position, which SUMO writes for an empty step."""
    for rows in layout.rows(table):
        if "id" in layout.columns and (empty := _is_empty(rows.column(layout.columns["id"]))).any():
            for axis in axes:
                empty = empty & _is_empty(rows.column(layout.columns[axis]))
            if empty.any():
                table.notes.append("Rows with no id and no position were passed over.")
                rows = rows.where(~empty)
        yield rows


def _is_empty(cells: pa.Array) -> np.ndarray:
    """Return a mask of the cells that are empty or null."""
    return to_numpy_mask(pc.equal(cells, "") if pa.types.is_string(cells.type) else cells.is_null())


def parse_coordinate(rows: Rows, cells: pa.Array, axis: str, numbers: NumberReader) -> Floats:
    """Return a column of coordinates as floats. A value outside the range of its axis is a bad row."""
    values, most = numbers.read(rows, cells, axis), _LIMITS[axis]
    valid = np.abs(values) <= most
    advice = "" if valid.any() or most > 360 else "; check their order in columns, or set coordinates to 'metres'"
    rows.require(valid, lambda row: f"{axis} must be within ±{most:g}, got {quote(cells[row])}{advice}")
    return values


def _coordinate_cells(rows: Rows, layout: ColumnLayout, axes: list[str]) -> dict[str, pa.Array]:
    """Return the cells of the two coordinates by axis, with x or the longitude first. A POINT column is split in
    two.
    """
    if len(axes) == 2:
        return {axis: rows.column(layout.columns[axis]) for axis in axes}
    cells = rows.column(layout.columns[axes[0]])
    if not pa.types.is_string(cells.type):
        raise InputError(f"{rows.source}: points must be text such as 'POINT (11.5 48.1)', got {cells.type}")
    parts = pc.extract_regex(cells, POINT)
    valid = parts.is_valid().to_numpy(zero_copy_only=False)
    rows.require(valid, lambda row: f"expected a point such as 'POINT (11.5 48.1)', got {quote(cells[row])}")
    lon, lat = ("first", "second") if axes == ["lonlat"] else ("second", "first")
    return {"lon": parts.field(lon), "lat": parts.field(lat)}


def _scale(name: str) -> float:
    """Return the metres in the unit that ends a column's name, such as 1000 for "x_km", or 1 if it has none."""
    unit = re.search(rf"(?i)(?:[\W_]|[xy])({'|'.join(_METRES_IN)})\W*$", name)
    return _METRES_IN[unit[1].lower()] if unit else 1.0
