"""Haggle with a file for each observer: `N.dat` holds `seen start end`."""

import re
from pathlib import PurePosixPath

from mobicache.base.errors import InputError
from mobicache.contacts.readers.columns import read_columns
from mobicache.contacts.readers.evidence import column_statistics
from mobicache.contacts.readers.layouts import ColumnLayout
from mobicache.contacts.readers.options import ReadOptions
from mobicache.contacts.readers.registry import trace_format
from mobicache.contacts.readers.sightings import TraceBuilder
from mobicache.tables.table import Table


def _observer(table: Table) -> str | None:
    named = re.fullmatch(r"0*([0-9]+)(\.\w+)?", PurePosixPath(table.source.member).name)
    return named[1] if named else None


def recognise_observer(table: Table, options: ReadOptions) -> str | None:
    if _observer(table) is None or table.width != 3:
        return None
    seen = column_statistics(table)
    intervals = seen.dated(1, 2) or (seen.numeric(1, 2) and seen.in_order(1, 2) >= 0.5)
    if not (seen.numeric(0) and seen.could_be_ids(0) and intervals):
        return None
    # A day of SocioPatterns may be called 1.dat too.
    slots = seen.on_slot_grid(0) and seen.distinct(0) > (3 if seen.dwarfs(1, 0) else 1)
    if seen.rising(0) and (slots or (seen.rows >= 20 and seen.dwarfs(0, 1, 2))):
        return None
    return "each file is named after its observer, and each row is an id, a start and an end"


@trace_format("haggle-observers", recognise_observer, rank=60)
def read_observer(table: Table, options: ReadOptions, found: TraceBuilder) -> None:
    """Haggle, a file for each observer: N.dat holds `seen start end`."""
    observer = _observer(table)
    if observer is None:
        raise InputError(f"{table.name} must be named after its observer, such as 7.dat")
    layout = ColumnLayout({"b": 0, "start": 1, "end": 2}, (3, 3), "the 3 cells 'seen start end'", observer=observer)
    found.numbers_expected = True
    read_columns(table, options, found, layout)
    table.notes.append("Ids without a file of their own may be outside devices; users picks the ids to keep.")
