"""Read contacts from rows once it is known which column is which: the common part of most formats."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from mobicache.contacts.readers.layouts import ColumnLayout
from mobicache.contacts.readers.options import ReadOptions
from mobicache.contacts.readers.sightings import Codes, ColumnBuffer, TraceBuilder
from mobicache.contacts.readers.slots import shift_times, slot_starts
from mobicache.tables.rows import Rows, quote
from mobicache.tables.table import Table
from mobicache.tables.times import Times

_NOBODY = ("-1", "-2")  # how Bluetooth logs mark an empty scan and a device outside the study
_ID_LABELS = {"a": "the first id", "b": "the second id"}


def read_columns(table: Table, options: ReadOptions, found: TraceBuilder, layout: ColumnLayout) -> tuple[Codes, Codes]:
    """Add the table's intervals or slots to `found`, and return the codes of their two ids."""
    clock, read = layout.clock(table, options), ColumnBuffer(3 if "time" in layout.columns else 4)

    def parse(rows: Rows) -> tuple[list[pa.DictionaryArray], tuple[Times, ...]]:
        rows.require_width(*layout.widths, layout.shape)
        ids = [rows.names(layout.columns[role], label) for role, label in _ID_LABELS.items() if role in layout.columns]
        return ids, row_times(rows, layout, clock.read(rows))

    for rows, (ids, times) in found.bad_rows.parsed(layout.rows(table), parse):
        observer = [] if layout.observer is None else [np.full(len(rows), found.code(layout.observer), np.int32)]
        read.add(*observer, *(found.coded(rows, names) for names in ids), *times)
    a, b, *starts, end = read.take()
    if not len(end):
        return a, b
    start = starts.pop() if starts else slot_starts(end, options, clock.units.get("time", "s"), table.notes)
    marks = [code for code in map(found.known_code, _NOBODY) if code >= 0]
    if marks and not np.isin(a, marks).any():
        met = ~np.isin(b, marks)
        found.filtered += int((~met).sum())
        table.notes.append("Rows whose second id is -1 or -2, the marks for nobody and for outsiders, were left out.")
        a, b, start, end = a[met], b[met], start[met], end[met]
    found.add(a, b, start, end)
    return a, b


def row_times(rows: Rows, layout: ColumnLayout, times: Mapping[str, Times]) -> tuple[Times, ...]:
    """The start and the end of each row, or its one time."""

    def written(role: str, row: int) -> str:
        return quote(rows.column(layout.columns[role])[row])

    if "time" in times:
        return (times["time"],)
    if "duration" in times:
        rows.require(times["duration"] >= 0, lambda row: f"the duration {written('duration', row)} is negative")
        if "start" not in times:
            return shift_times(times["end"], -times["duration"]), times["end"]
        return times["start"], shift_times(times["start"], times["duration"])
    rows.require(
        times["end"] >= times["start"],
        lambda row: f"the end {written('end', row)} is before the start {written('start', row)}",
    )
    return times["start"], times["end"]
