"""Read tables of positions, `id, time, x, y` in metres or degrees, and the .plt files of GeoLife.

A file without a column of ids holds one user. A GeoLife file has six lines of preamble, and then rows of
`latitude,longitude,0,altitude,days,date,time`.
"""

import re
from dataclasses import replace
from pathlib import PurePosixPath

from mobicache.base.errors import InputError
from mobicache.contacts.readers.headerless_positions import has_latitude_first, position_roles
from mobicache.contacts.readers.headers import TRIP, coordinate_roles, guess_roles, guess_user_roles, is_contact_header
from mobicache.contacts.readers.layouts import ColumnLayout, Header, find_header, row_above_body
from mobicache.contacts.readers.position_samples import PositionSamples, read_position_samples
from mobicache.contacts.readers.registry import is_xml, trace_format
from mobicache.contacts.readers.trace_builder import TraceBuilder
from mobicache.contacts.readers.tracks import require_range
from mobicache.tables.headers import Roles, name_and_unit
from mobicache.tables.ids import canonical_name
from mobicache.tables.options import POSITION_ROLES, ReadOptions
from mobicache.tables.table import ReadWarning, Table
from mobicache.tables.times import SUMO_TIME

_ROLES = ("id", "x", "y")
_EXAMPLE = "such as 'id=car,time=t,x=east,y=north', or in order 'id,time,lon,lat'"

_PREAMBLE_LINES = 6


def recognise_positions(table: Table, options: ReadOptions) -> str | None:
    """Return the evidence that a table lists times and positions, or None if it does not."""
    given = options.roles.keys()
    if given & POSITION_ROLES:
        if is_xml(table):  # such as the index beside San Francisco's cabs
            raise InputError(f"{table.name} is no table")
        return "the columns were given"
    if given & {"a", "b", "place"}:
        return None
    if header := find_header(table, {}, _names_positions):
        has_id = "id" in guess_user_roles(header.cells)
        is_ours = not _lists_contacts(Header.of(table, header)) or (options.radio_range and has_id)
        return "its header names a time and a position" if is_ours else None
    if find_header(table, {}, is_contact_header):
        return None
    if above := row_above_body(table):
        return "its header names a position" if coordinate_roles(guess_user_roles(above.cells)) else None
    roles = [] if given else position_roles(table, options)
    return f"each row is '{' '.join(roles)}'" if roles else None


@trace_format("positions", recognise_positions, rank=28)
def read_positions(table: Table, options: ReadOptions, builder: TraceBuilder) -> None:
    """A table of times and positions in metres or degrees, with an id in each row or a file for each user."""
    samples = PositionSamples.of(builder, table.name)
    if samples.headerless_layout or len(builder.names) == samples.files > 0:  # so far, a user to a file
        table.sample_briefly()
    if not table.sample:
        builder.notes.append("Empty files were passed over.")
        return
    samples.files += 1
    header = find_header(table, options.roles, _names_positions) or row_above_body(table)
    layout = samples.headerless_layout if header is None else None
    persons: dict[str, int] = {}
    if layout is None:
        heading = Header.of(table, header)
        stated = heading.stated(options.roles)
        if header is None and not stated:
            stated = {role: [index] for index, role in enumerate(position_roles(table, options, expected=True))}
        roles = _guess_position_roles(heading, stated) | stated
        vehicles, walkers = (_sumo_columns(heading.names, kind) for kind in ("vehicle", "person"))
        if (vehicles or walkers) and not stated.keys() & {*_ROLES, "lat", "lon"} and SUMO_TIME in heading.names:
            roles |= {role: [index] for role, index in (vehicles or walkers).items()}
            persons = walkers if vehicles else {}
        axes = coordinate_roles(stated) or coordinate_roles(roles) or ["x", "y"]
        layout = heading.layout(roles, [*roles.keys() & {"id"}, "time", *axes], _EXAMPLE, stated)
        samples.headerless_layout = layout if header is None else None
        samples.stepped = samples.teleports = samples.may_be_degrees = layout.names.get("time") == SUMO_TIME
    require_range(table, options, "" if "id" in layout.columns else " of one user (a folder of such files is a trace)")
    read_position_samples(
        table, options, builder, layout, None if "id" in layout.columns else builder.file_owner(table)
    )
    if persons:
        _add_persons(table, options, builder, replace(layout, columns={**layout.columns, **persons}))


def _sumo_columns(names: list[str], kind: str) -> dict[str, int]:
    """Return the columns that SUMO's table has for vehicles or for persons, if it has them all."""
    columns = {role: names.index(f"{kind}_{role}") for role in _ROLES if f"{kind}_{role}" in names}
    return columns if len(columns) == len(_ROLES) else {}


def _add_persons(table: Table, options: ReadOptions, builder: TraceBuilder, layout: ColumnLayout) -> None:
    """Read the persons' columns of a SUMO table. A person who has a vehicle's id gets the prefix "person"."""
    taken = set(map(canonical_name, builder.names))

    def rename(name: str) -> str:
        return f"person {name}" if canonical_name(name) in taken else name

    read_position_samples(table, options, builder, layout, rename=rename)
    table.notes.append("Persons count as users, also while they ride: they are in person_id, person_x and person_y.")


def _names_positions(names: list[str]) -> bool:
    """Return whether column names include a time and a position."""
    roles = guess_user_roles(names)
    return "time" in roles and bool(coordinate_roles(roles))


def _lists_contacts(heading: Header) -> bool:
    """Return whether a table's header names contacts between two users.

    Fractions under names such as u and v are a velocity and not ids, and then the result is False.
    """
    if not is_contact_header(heading.names):
        return False
    return not any(
        re.fullmatch(r"-?\d+\.\d*[1-9]\d*", cell) for cell in heading.cells(guess_roles(heading.names)["a"][0])
    )


def _guess_position_roles(heading: Header, stated: Roles) -> Roles:
    """Guess the roles of a position table's columns from its header. An "id" that only numbers the rows is ignored."""
    taken = [position for (position,) in stated.values()]
    roles = guess_user_roles(heading.names, taken)
    if {"vehicle_id", "vehicle_x", "person_id"} <= set(heading.names) and not stated.keys() & {"id", "x"}:
        if SUMO_TIME not in heading.names or "person_x" not in heading.names:
            heading.table.notes.append(ReadWarning("Persons were left out: the users are those in vehicle_id."))
        return roles | {role: [index] for role, index in _sumo_columns(heading.names, "vehicle").items()}
    if len(roles.get("id", [])) == 1 and "id" not in stated:
        name, ids = name_and_unit(heading.names[roles["id"][0]])[0], heading.cells(roles["id"][0])
        times = heading.cells((stated | roles).get("time", [0])[0])
        numbers_the_rows = name == "id" and len(set(ids)) == len(ids) >= 5 and len(set(times)) > len(ids) / 2
        if numbers_the_rows or (ids and not any(ids)):
            roles = guess_user_roles(heading.names, taken + roles["id"])
        elif re.fullmatch(TRIP, name):
            heading.table.notes.append(
                ReadWarning("Each trip counts as a user; if a column says whose it is, name it as id.")
            )
    if "lonlat" in roles and any(map(has_latitude_first, heading.cells(roles["lonlat"][0])[:1])):
        roles["latlon"] = roles.pop("lonlat")
    return roles


def _title_row(table: Table) -> int | None:
    """Return the index of the title "Geolife trajectory" among a file's first lines, or None."""
    return next((k for k, (_, text) in enumerate(table.head[:30]) if "geolife trajectory" in text[:30].lower()), None)


def recognise_geolife(table: Table, options: ReadOptions) -> str | None:
    """Return the evidence that a file is a GeoLife trajectory, or None if it is not."""
    title = _title_row(table)
    has_datum = title is not None and any("wgs" in text.lower() for _, text in table.head[title + 1 : title + 2])
    return "it begins like a GeoLife trajectory" if has_datum else None


@trace_format("geolife", recognise_geolife, rank=14)
def read_geolife(table: Table, options: ReadOptions, builder: TraceBuilder) -> None:
    """GeoLife: a folder for each user, with a .plt file for each trip."""
    require_range(table, options, " of one user (a folder of users' folders is a trace)")
    table.sample_briefly()
    preamble = table.head[: (_title_row(table) or 0) + _PREAMBLE_LINES]
    columns, shape = {"lat": 0, "lon": 1, "day": 5, "time": 6}, "the 7 cells 'lat,lon,0,altitude,days,date,time'"
    layout = ColumnLayout(columns, (7, 7), shape, after=preamble[-1][0] if preamble else 0)
    read_position_samples(table, options, builder, layout, builder.code(_user(table.source.member, builder)))


def _user(path: str, builder: TraceBuilder) -> str:
    """Return the user whom a GeoLife file belongs to: 010 for 010/Trajectory/20081023025304.plt.

    A file that is neither in such a folder nor named after a time is named after its user.
    """
    member = PurePosixPath(path)
    folders = [name for name in member.parent.parts if name.lower() != "trajectory"]
    if member.parent.name.lower() != "trajectory" and not re.fullmatch(r"\d{14}", member.stem):
        return builder.owners[path]
    return folders[-1] if folders else "0"
