"""Read contacts from rows whose columns are known. Most trace formats use this."""

import math
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mobicache.contacts.readers.layouts import ColumnLayout
from mobicache.contacts.readers.trace_builder import Codes, ColumnBuffer, TraceBuilder
from mobicache.tables.ids import read_ids
from mobicache.tables.options import ReadOptions
from mobicache.tables.rows import Rows, quote
from mobicache.tables.table import ReadWarning, Table
from mobicache.tables.times import Times
from mobicache.tables.units import in_seconds, step_length

USUAL_SLOT = 20.0
_TIMES_THAT_PROVE_A_SLOT = 200
_SHARE_ON_A_GRID = 0.9

_NOBODY = ("-1", "-2")  # how Bluetooth logs mark an empty scan and a device outside the study
_ID_LABELS = {"a": "the first id", "b": "the second id"}


def shift_times(times: Times, by: Times | float) -> Times:
    """Return `times + by`, rounded to microseconds if both are written with at most six decimals.

    A rounding error would otherwise separate two intervals that touch as written.
    """
    total = times + by
    if (np.round(times, 6) == times).all() and np.all(np.round(by, 6) == by):
        return np.round(total, 6)
    return total


def slot_starts(times: Times, options: ReadOptions, unit: str, notes: list[str]) -> Times:
    """Return the start of the slot that ends at each of `times`. `unit` is the unit in which the file wrote them."""
    step = step_length(unit)
    if step is not None and not np.allclose(times / step, np.round(times / step), rtol=0, atol=1e-3):
        step = None
    slot = _likely_slot(np.unique(times), step, notes) if options.slot is None else options.slot
    notes.append(f"A row at time t covers [t - {slot:g} s, t].")
    return in_seconds(np.round(times / slot) - 1, unit) if slot == step else shift_times(times, -slot)


def _likely_slot(distinct: Times, step: float | None, notes: list[str]) -> float:
    """Return the seconds that a row with one time covers: one step if the times count steps, and else 20 s.

    If many times all lie on a coarser grid, its spacing is used. A warning is added if the times do not fit the result.
    """
    usual = step or USUAL_SLOT
    gaps = np.round(np.diff(distinct) * 1000).astype(np.int64)
    grid = float(np.gcd.reduce(gaps)) / 1000
    if grid > max(usual, USUAL_SLOT) and len(distinct) >= _TIMES_THAT_PROVE_A_SLOT:
        notes.append(f"All times lie {grid:g} s apart, so that was taken as the slot; set slot if it is not.")
        return grid
    if len(distinct) < 3:
        return usual
    grid = max(grid, _usual_grid(gaps))
    if math.isclose(grid, usual, abs_tol=1e-3):
        return usual
    if grid > usual:
        advice = f"if that is how often the devices look, set slot={grid:g}, or each sighting counts as a contact"
        notes.append(ReadWarning(f"The {len(distinct):,} times lie multiples of {grid:g} s apart: {advice}."))
    elif step is None:
        counted = grid == 1 and distinct[0] <= 1 and np.median(np.diff(distinct)) <= 3
        advice = "if they count steps, set time_unit to a step's length; otherwise " if counted else ""
        notes.append(
            ReadWarning(f"The times do not lie {usual:g} s apart: {advice}set slot to the seconds that a row covers.")
        )
    return usual


def _usual_grid(gaps: NDArray[np.int64]) -> float:
    """Return the most common gap between times, in seconds, if nearly all `gaps` (in ms) are multiples of it, else 0.

    A logger that is restarted goes on at another phase, which leaves a few gaps off the grid.
    """
    values, counts = np.unique(gaps.clip(1), return_counts=True)
    commonest = values[counts.argmax()]
    return float(commonest) / 1000 if (gaps % commonest == 0).mean() >= _SHARE_ON_A_GRID else 0.0


def read_columns(
    table: Table, options: ReadOptions, builder: TraceBuilder, layout: ColumnLayout
) -> tuple[Codes, Codes]:
    """Add a table's contacts to the trace builder, and return the codes of the two users in each row."""
    clock, read = layout.clock(table, options), ColumnBuffer(3 if "time" in layout.columns else 4)

    def parse(rows: Rows) -> tuple[list[pa.DictionaryArray], tuple[Times, ...]]:
        rows.require_width(*layout.widths, layout.shape)
        ids = [
            read_ids(rows, layout.columns[role], label, of_users=True)
            for role, label in _ID_LABELS.items()
            if role in layout.columns
        ]
        return ids, row_times(rows, layout, clock.read(rows))

    for rows, (ids, times) in builder.bad_rows.parsed(layout.rows(table), parse):
        observer = [] if layout.observer is None else [np.full(len(rows), builder.code(layout.observer), np.int32)]
        read.add(*observer, *(builder.coded(rows, names) for names in ids), *times)
    a, b, *starts, end = read.take()
    if not len(end):
        return a, b
    start = starts.pop() if starts else slot_starts(end, options, clock.units.get("time", "s"), table.notes)
    marks = [code for code in map(builder.known_code, _NOBODY) if code >= 0]
    if marks and not np.isin(a, marks).any():
        met = ~np.isin(b, marks)
        builder.filtered += int((~met).sum())
        table.notes.append("Rows whose second id is -1 or -2, the marks for nobody and for outsiders, were left out.")
        a, b, start, end = a[met], b[met], start[met], end[met]
    builder.add(a, b, start, end)
    return a, b


def row_times(rows: Rows, layout: ColumnLayout, times: Mapping[str, Times]) -> tuple[Times, ...]:
    """Return the start and the end of each row, or its single time. A row that ends before it starts is a bad row."""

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
