"""Read the Haggle traces of CRAWDAD: one file of `observer seen start end [number gap]`, or a file for each
observer.
"""

import re
from pathlib import PurePosixPath

import numpy as np

from mobicache.base.errors import InputError
from mobicache.contacts.readers.column_statistics import ColumnStatistics, column_statistics
from mobicache.contacts.readers.contact_rows import read_columns
from mobicache.contacts.readers.layouts import ColumnLayout
from mobicache.contacts.readers.plausibility import check_id_overlap, warn_implausible_visits
from mobicache.contacts.readers.registry import trace_format
from mobicache.contacts.readers.trace_builder import TraceBuilder
from mobicache.tables.options import ReadOptions
from mobicache.tables.table import Table


def recognise_haggle(table: Table, options: ReadOptions) -> str | None:
    """Return the evidence that rows are two ids, a start and an end, or None. Raise InputError if they are
    ambiguous.
    """
    stats = column_statistics(table)
    if not 4 <= stats.width <= 6 or not stats.could_be_ids(0, 1):
        return None
    if stats.dated(2, 3):
        return "each row is two ids and two dates"
    if not stats.numeric(2, 3) or stats.time_column() == 0:
        return None
    starts, ends = stats.values(2), stats.values(3)
    times_in_front = stats.rows >= 20 and stats.distinct(0, 1) > 2 * stats.distinct(2, 3) and stats.exceeds(0, 2, 3)
    numbered = stats.width == 5 and stats.rows > 2 and (np.diff(stats.values(0)) == 1).all()
    if times_in_front and not numbered and stats.in_order(2, 3) >= 0.9 and stats.shared(0, 1) > 0:
        if options.time_unit:
            return "each row is two ids, a start and an end"
        raise InputError(
            f"{table.name}: the third and fourth columns hold few, small values. If they are a start and an end in "
            "hours or steps, set format=haggle and time_unit, such as h; "
            "if they are ids, set columns to 'start,end,a,b'"
        )
    if stats.in_order(2, 3) < 0.5 or times_in_front or numbered:
        raise InputError(
            f"{table.name}: the third and fourth columns do not look like a start and an end; "
            f"set columns to say what they are, such as {_likely_columns(stats)}"
            + (", and duration_unit if that is not the unit of the start" if np.median(starts) > 1e11 else "")
        )
    # Starts keep up with ends, which weights do not; nor is a weight ever 0.
    if stats.width > 4 or starts.max() >= ends.max() / 4 or starts.min() == 0 or starts.max() >= np.median(ends):
        return "each row is two ids, a start and an end"
    raise InputError(
        f"{table.name}: four numbers a row could be intervals, 'i j start end', or slots with a weight, "
        "'i j weight t'; set format to 'haggle' or 'konect'"
    )


def _likely_columns(stats: ColumnStatistics) -> str:
    """Return the value of the option `columns` to suggest for a table that is not in the Haggle format."""
    if stats.width > 4 and stats.fractional(3, 4):
        return "'id,-,time,lon,lat' for positions"
    if stats.fractional(2, 3):
        return "'id,time,x,y' for positions, or 'a,b,start,duration'"
    if stats.rising(0) and stats.could_be_ids(2) and stats.shared(1, 2) > max(stats.shared(0, 1), stats.shared(2, 3)):
        return "'time,a,b'"
    if stats.rows >= 20 and not stats.shared(0, 1) and np.median(stats.values(2)) > stats.values(3).max():
        return "'user,place,start,duration' for a Wi-Fi log, or 'a,b,start,duration'"
    return "'a,b,start,duration' or 'start,end,a,b'"


@trace_format("haggle", recognise_haggle, rank=70)
def read_haggle(table: Table, options: ReadOptions, builder: TraceBuilder) -> None:
    """Haggle: `observer seen start end`, a row for each sighting."""
    widest = table.width if table.separator == "," else 6  # with commas, more cells may be decimal commas
    layout = ColumnLayout(
        {"a": 0, "b": 1, "start": 2, "end": 3}, (4, widest), "the 4 cells 'observer seen start end', or 6"
    )
    builder.numbers_expected = True
    a, b = read_columns(table, options, builder, layout)
    is_guess = builder.format_was_guessed and table.width < 6
    check_id_overlap(table, builder, a, b, guessed="haggle" if is_guess else None)
    if is_guess:
        warn_implausible_visits(table)
    observers, observed = np.unique(a), np.unique(b)
    if len(outsiders := np.setdiff1d(observed, observers)) > max(len(observers), 10):
        table.notes.append(
            f"Besides the {len(observers):,} that observe, {len(outsiders):,} ids are only seen. "
            "They may be outside devices; set users to leave them out."
        )


def _observer(table: Table) -> str | None:
    """Return the observer's number from a file name such as 7.dat, or None if the name is no number."""
    named = re.fullmatch(r"0*([0-9]+)(\.\w+)?", PurePosixPath(table.source.member).name)
    return named[1] if named else None


def recognise_observer(table: Table, options: ReadOptions) -> str | None:
    """Return the evidence that a file holds one observer's rows of `seen start end`, or None if it does not."""
    if _observer(table) is None or table.width != 3:
        return None
    stats = column_statistics(table)
    intervals = stats.dated(1, 2) or (stats.numeric(1, 2) and stats.in_order(1, 2) >= 0.5)
    if not (stats.numeric(0) and stats.could_be_ids(0) and intervals):
        return None
    # A day of SocioPatterns may be called 1.dat too.
    slots = stats.on_slot_grid(0) and stats.distinct(0) > (3 if stats.exceeds(1, 0) else 1)
    if stats.rising(0) and (slots or (stats.rows >= 20 and stats.exceeds(0, 1, 2))):
        return None
    return "each file is named after its observer, and each row is an id, a start and an end"


@trace_format("haggle-observers", recognise_observer, rank=60)
def read_observer(table: Table, options: ReadOptions, builder: TraceBuilder) -> None:
    """Haggle, a file for each observer: N.dat holds `seen start end`."""
    observer = _observer(table)
    if observer is None:
        raise InputError(f"{table.name} must be named after its observer, such as 7.dat")
    layout = ColumnLayout({"b": 0, "start": 1, "end": 2}, (3, 3), "the 3 cells 'seen start end'", observer=observer)
    builder.numbers_expected = True
    read_columns(table, options, builder, layout)
    table.notes.append("Ids without a file of their own may be outside devices; users picks the ids to keep.")
