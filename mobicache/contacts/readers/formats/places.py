"""Read Wi-Fi association logs and check-ins: `user, place, start, end`, or one time in place of the last two."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mobicache.base.errors import InputError
from mobicache.contacts.readers.column_statistics import ColumnStatistics, column_statistics
from mobicache.contacts.readers.contact_rows import row_times, shift_times
from mobicache.contacts.readers.headers import coordinate_roles, guess_user_roles, is_contact_header
from mobicache.contacts.readers.layouts import ColumnLayout, Header, find_header, row_above_body, time_roles
from mobicache.contacts.readers.registry import trace_format
from mobicache.contacts.readers.trace_builder import Codes, TraceBuilder
from mobicache.contacts.readers.visits import NOWHERE, Visits
from mobicache.tables.headers import RoleMatcher, Roles
from mobicache.tables.ids import PLACEHOLDER, user_names
from mobicache.tables.options import POSITION_ROLES, ReadOptions
from mobicache.tables.rows import Rows
from mobicache.tables.table import ReadWarning, Table
from mobicache.tables.text import full_match
from mobicache.tables.times import Times

_EXAMPLE = (
    "such as 'user=mac,place=ap,start=from,end=to', or in order 'user,place,start,end' or 'user,place,start,duration'"
)
_PLACE = re.compile(r"(?i)(?:.*[\W_\d])?(?:w?ap|access.?point|place|room|venue|loc|location)(?:[\W_\d].*)?")
_NUMBERED = "(?:id|name|no|nr|number|code)?"
_BRIEF_STAY = 60
_NO_PLACE = r"(?i:off|none|null|nan|na|n/a|unknown|-|-1|0{8,}|00(:00){5})"
_LEAVES = (
    r"(?i:(.*[\W_])?(dis-?a?ssoc|disconn|de-?auth|leav|left|exit|stop|down|log-?o(ut|ff)|check.?out|depart).*"
    r"|(.*[\W_])?(out|off|offline|end|ended))"
)


def recognise(table: Table, options: ReadOptions) -> str | None:
    """Return the evidence that a table lists users' visits to places, or None if it does not."""
    given = options.roles.keys()
    if "place" in given:
        return "the columns were given"
    if given & {"a", "b", *POSITION_ROLES} or find_header(table, {}, is_contact_header):
        return None
    if header := find_header(table, {}, _names_visits):
        has_positions = options.radio_range and coordinate_roles(guess_user_roles(header.cells))
        return None if has_positions else "its header names a user, a place and a time"
    roles = [] if given or row_above_body(table) else _headerless_roles(table, options)
    return f"each row is '{' '.join(roles)}'" if roles else None


@trace_format("places", recognise, rank=26)
def read_places(table: Table, options: ReadOptions, builder: TraceBuilder) -> None:
    """Wi-Fi logs and check-ins: `user place start end`. Two users at one place are in contact."""
    if not table.sample:
        builder.notes.append("Empty files were passed over.")
        return
    layout = _layout(table, options)
    owner = None if "id" in layout.columns else builder.file_owner(table)
    if not isinstance(visits := builder.pending, Visits):
        visits = builder.pending = Visits(table.name)
    clock = layout.clock(table, options)
    lacks_a_unit = "duration" in layout.columns and not (options.duration_unit or "duration" in layout.units)

    def parse(rows: Rows) -> tuple[pa.DictionaryArray | None, pa.DictionaryArray, tuple[Times, ...]]:
        rows.require_width(*layout.widths, layout.shape)
        users = user_names(rows, layout.columns["id"], "the user") if owner is None else None
        return users, _place_names(rows, layout), row_times(rows, layout, clock.read(rows))

    for rows, (users, places, times) in builder.bad_rows.parsed(layout.rows(table), parse):
        who = np.full(len(rows), owner, np.int32) if users is None else builder.coded(rows, users)
        who_and_where = who, _place_codes(visits, places)
        if len(times) == 2:
            visits.stays.add(*who_and_where, *times)
            if lacks_a_unit and np.median(times[1] - times[0]) < _BRIEF_STAY:
                table.notes.append(ReadWarning("Most stays last under a minute; set duration_unit if that is wrong."))
        elif options.slot is not None and options.stay is None:
            visits.stays.add(*who_and_where, shift_times(times[0], -options.slot), times[0])
        else:
            events = rows.column(layout.columns["event"]).cast(pa.string()) if "event" in layout.columns else None
            leaves = np.zeros(len(rows), bool) if events is None else full_match(events, _LEAVES)
            visits.arrivals.add(*who_and_where, times[0], leaves)


def _layout(table: Table, options: ReadOptions) -> ColumnLayout:
    """Return the columns of a table of visits, from the user's option, the header or the content.

    Raise InputError if neither the table nor the options say how long a visit lasts.
    """
    header = find_header(table, options.roles, _names_visits) or row_above_body(table)
    heading = Header.of(table, header)
    stated: Roles = heading.stated(options.roles)
    if header is None and not stated:
        stated = {role: [index] for index, role in enumerate(_headerless_roles(table, options, expected=True))}
    taken = [position for (position,) in stated.values()]
    roles = guess_user_roles(heading.names, taken) | stated
    ids = heading.cells(roles["id"][0]) if "id" in roles and "id" not in stated else []
    if (
        ids and full_match(pa.array(ids), f"|{PLACEHOLDER}").all()
    ):  # an open network knows no user names, only addresses
        roles["id"] = guess_user_roles(heading.names, taken + roles["id"]).get("id", roles["id"])
    is_one_user = len(heading.names) == 2 and "id" not in roles  # who stays until seen elsewhere, or OFF
    leavings = _has_departures(heading, roles)
    if (
        leavings
        and roles.keys() & {"time", "start", "end", "duration"} == {"time", "duration"}
        and "time" not in stated
    ):
        roles["end"] = roles.pop("time")  # RADIUS logs a session's length when it stops
    wanted = [*([] if is_one_user else ["id"]), "place", *time_roles(roles, stated)]
    has_leavings = "time" in wanted and ("event" in stated or leavings)
    names = RoleMatcher(heading.names)
    if "place" not in stated and roles.get("place") == names.named(f"room{_NUMBERED}"):  # 101 is in every building
        roles["building"] = names.named(f"(?:building|bldg){_NUMBERED}")[:1]
    wanted += ["event"] * has_leavings + ["building"] * bool(roles.get("building"))
    layout = heading.layout(roles, wanted, _EXAMPLE, stated)
    if options.stay and "time" not in wanted:
        table.notes.append(ReadWarning("stay was not used, since the rows say how long they last."))
    if "time" in wanted and not (has_leavings or is_one_user) and options.stay is None and options.slot is None:
        raise InputError(
            f"{table.name} says when users were at places, but not for how long: "
            "set stay, the seconds that a check-in lasts, such as 1800"
            + (
                ", or name a column as end, duration or event in columns"
                if len(roles) < len(heading.names) and header
                else ""
            )
        )
    return layout


def _has_departures(heading: Header, roles: Roles) -> bool:
    """Return whether a table has an event column that records departures, such as "disconnect".

    A column with a vague name such as "type" needs more evidence, because it may list kinds of venue, such as a bus
    stop.
    """
    column = roles.get("event", [None])[0]
    if column is None:
        return False
    leavings = full_match(pa.array(events := heading.cells(column), pa.string()), _LEAVES)
    is_vague = heading.names[column].lower() in ("type", "direction")
    return bool(leavings.any() and (not is_vague or (len(set(events)) <= 3 and leavings.mean() > 0.25)))


def _place_names(rows: Rows, layout: ColumnLayout) -> pa.DictionaryArray:
    """Return each row's place, with its building in front if the table has a column of buildings."""
    places = rows.names(layout.columns["place"], "the place")
    if "building" not in layout.columns:
        return places
    rooms, buildings = places.dictionary_decode(), rows.column(layout.columns["building"]).cast(pa.string())
    joined = pc.binary_join_element_wise(buildings.fill_null(""), rooms, " ")
    return pc.if_else(full_match(rooms, _NO_PLACE), rooms, joined).dictionary_encode()


def _place_codes(visits: Visits, places: pa.DictionaryArray) -> Codes:
    """Return the code of each row's place, or NOWHERE for a marker such as OFF or unknown."""
    names, is_none = places.dictionary.to_pylist(), full_match(places.dictionary, _NO_PLACE)
    codes = [NOWHERE if none else visits.places.code(name) for name, none in zip(names, is_none, strict=True)]
    return np.array(codes, np.int32)[places.indices.to_numpy()]


def _names_visits(names: list[str]) -> bool:
    """Return whether column names include a user, a place and a time."""
    roles = guess_user_roles(names).keys()
    return roles >= {"id", "place"} and bool(roles & {"start", "time"} or roles >= {"end", "duration"})


def _headerless_roles(table: Table, options: ReadOptions, *, expected: bool = False) -> list[str]:
    """Return the role of each column of a headerless table of visits, or [] if the rows do not look like visits."""
    stats = column_statistics(table)
    expected = expected or bool(options.stay) or options.places == "helpers"
    if stats.width == 5 and stats.dated(1) and stats.fractional(2, 3) and stats.could_be_ids(4):
        in_one_spot = stats.distinct(4) > 2 and stats.pairs(2, 4) <= 1.1 * stats.distinct(
            4
        )  # a speed or a heading is not
        return ["id", "time", "-", "-", "place"] if in_one_spot or expected else []  # Gowalla and Brightkite
    if stats.width == 4 and stats.dated(2) and " +0000 " in stats.cells(2)[0] and stats.numeric(3):
        return ["id", "place", "time"]  # Foursquare's global set, with a time zone last
    if stats.width == 8 and stats.dated(7) and stats.fractional(4, 5):  # Foursquare
        return ["id", "place", *"-----", "time"]
    if stats.width == 2 and stats.numeric(0) and np.median(stats.values(0)) > 1e8:  # Dartmouth's movement files
        are_places = all(cell.upper() == "OFF" or _PLACE.fullmatch(cell[:100]) for cell in stats.cells(1))
        return ["time", "place"] if are_places or expected else []
    if stats.width < 3 or not stats.rows:
        return []
    if stats.width == 3 and _is_time(stats, 0) and not _is_time(stats, 2):
        who = _user_and_place(stats, 1, expected)
        return ["time", *who] if who else []
    who = _user_and_place(stats, 0, expected)
    times = _times_after_ids(stats, options) if who else []
    return who + times if times else []


def _is_time(stats: ColumnStatistics, column: int) -> bool:
    """Return whether a column holds dates or Unix times."""
    return stats.dated(column) or (stats.numeric(column) and np.median(stats.values(column)) > 3e8)


def _user_and_place(stats: ColumnStatistics, first: int, expected: bool) -> list[str]:
    """Return "id" and "place" in the order of two adjacent columns, or [] if they do not look like users and places.

    One column's values must look like names of places, unless visits are `expected`.
    """
    if not stats.could_be_ids(first, first + 1):
        return []
    one, other = (np.mean([bool(_PLACE.fullmatch(cell[:100])) for cell in stats.cells(k)]) for k in (first, first + 1))
    if one >= 0.9 and other == 0:
        return ["place", "id"]
    return ["id", "place"] if expected or (one == 0 and other >= 0.9) else []


def _times_after_ids(stats: ColumnStatistics, options: ReadOptions) -> list[str]:
    """Return the roles of the time columns that follow a user and a place, or [] if they do not look like times."""
    if stats.width == 3:
        comes_first = not stats.dated(2) and stats.numeric(0) and stats.numeric(2) and stats.exceeds(0, 2)
        return ["time"] if (stats.dated(2) or stats.numeric(2)) and not comes_first else []
    if stats.dated(2) and not stats.dated(3) and options.stay:
        return ["time"]
    if options.duration_unit:
        return ["start", "duration"]
    are_ends = stats.dated(2, 3) or (stats.numeric(2, 3) and stats.in_order(2, 3) >= 0.5)
    return ["start", "end"] if are_ends else []
