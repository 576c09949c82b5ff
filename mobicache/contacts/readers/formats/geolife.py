"""GeoLife's .plt: six lines of preamble, then `latitude,longitude,0,altitude,days,date,time`."""

import re
from pathlib import PurePosixPath

from mobicache.contacts.readers.fix_rows import read_position_samples
from mobicache.contacts.readers.layouts import ColumnLayout
from mobicache.contacts.readers.options import ReadOptions
from mobicache.contacts.readers.registry import trace_format
from mobicache.contacts.readers.sightings import TraceBuilder
from mobicache.contacts.readers.tracks import require_range
from mobicache.tables.table import Table

_PREAMBLE_LINES = 6


def _title_row(table: Table) -> int | None:
    return next((k for k, (_, text) in enumerate(table.head[:30]) if "geolife trajectory" in text[:30].lower()), None)


def recognise_geolife(table: Table, options: ReadOptions) -> str | None:
    title = _title_row(table)
    has_datum = title is not None and any("wgs" in text.lower() for _, text in table.head[title + 1 : title + 2])
    return "it begins like a GeoLife trajectory" if has_datum else None


@trace_format("geolife", recognise_geolife, rank=14)
def read_geolife(table: Table, options: ReadOptions, found: TraceBuilder) -> None:
    """GeoLife: a folder for each user, with a .plt file for each trip."""
    require_range(table, options, " of one user (a folder of users' folders is a trace)")
    table.sample_briefly()
    preamble = table.head[: (_title_row(table) or 0) + _PREAMBLE_LINES]
    columns, shape = {"lat": 0, "lon": 1, "day": 5, "time": 6}, "the 7 cells 'lat,lon,0,altitude,days,date,time'"
    layout = ColumnLayout(columns, (7, 7), shape, after=preamble[-1][0] if preamble else 0)
    read_position_samples(table, options, found, layout, found.code(_user(table.source.member, found)))


def _user(path: str, found: TraceBuilder) -> str:
    """In 010/Trajectory/20081023025304.plt it is 010. A file that is not named after a time is named after its user."""
    member = PurePosixPath(path)
    folders = [name for name in member.parent.parts if name.lower() != "trajectory"]
    if member.parent.name.lower() != "trajectory" and not re.fullmatch(r"\d{14}", member.stem):
        return found.owners[path]
    return folders[-1] if folders else "0"
