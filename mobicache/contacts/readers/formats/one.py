"""Read the files of the ONE simulator: connection events and external movement.

Events are `t CONN a b up|down [interface]`. Movement has a line `minTime maxTime minX maxX minY maxY [minZ maxZ]`, and
then rows of `time id x y`.
"""

import re
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.contacts.readers.layouts import ColumnLayout
from mobicache.contacts.readers.link_events import LinkEvents
from mobicache.contacts.readers.position_samples import read_position_samples
from mobicache.contacts.readers.registry import trace_format
from mobicache.contacts.readers.trace_builder import ColumnBuffer, TraceBuilder
from mobicache.contacts.readers.tracks import require_range
from mobicache.tables.ids import read_ids
from mobicache.tables.numbers import is_number, rough_number
from mobicache.tables.options import ReadOptions
from mobicache.tables.rows import WHITESPACE, Rows, quote
from mobicache.tables.table import ReadWarning, SampleRow, Table, is_value
from mobicache.tables.text import to_numpy_mask
from mobicache.tables.times import TimeColumns, Times

_MESSAGE_EVENTS = ["c", "s", "de", "a", "dr", "r"]
_HOST = r"([^0-9]*)([0-9]{1,30})"


def recognise_one(table: Table, options: ReadOptions) -> str | None:
    """Return the evidence that a file holds the ONE simulator's events, or None if it does not."""
    rows = [words for row in table.sample if len(words := " ".join(row.cells[:6]).lower().split()) >= 4]
    if any(words[1] == "conn" and is_value(words[0]) for words in rows):
        return "it has CONN events"
    creations = [words for words in rows if words[1] == "c" and len(words) == 6 and words[5][0].isdecimal()]
    if creations and all(words[1] in _MESSAGE_EVENTS for words in rows):
        return "it has the simulator's message events"
    return None


@trace_format("one", recognise_one, rank=20)
def read_one(table: Table, options: ReadOptions, builder: TraceBuilder) -> None:
    """The ONE simulator: `t CONN a b up` and `t CONN a b down`."""
    separator = WHITESPACE if table.separator == "\t" else table.separator
    all_rows = partial(table.body_rows, separator)
    clock = TimeColumns(table, options, {"time": 0}, all_rows, separator=separator)

    def parse(rows: Rows) -> tuple[Times, NDArray[np.bool_], Rows, NDArray[np.bool_], list[pa.DictionaryArray]]:
        times, connection = clock.read(rows)["time"], _is_connection(rows)
        rows = rows.where(connection)
        return (
            times,
            connection,
            rows,
            _is_up(rows),
            [read_ids(rows, column, "the host", of_users=True) for column in (2, 3)],
        )

    events, last, messages = ColumnBuffer(5), -np.inf, 0
    written: set[str] = set()
    interfaces = {"": 0}
    for _, (times, connection, rows, up, hosts) in builder.bad_rows.parsed(all_rows(), parse):
        last, messages = max(last, times.max()), messages + int((~connection).sum())
        written.update(*(names.dictionary.to_pylist() for names in hosts))
        a, b = (builder.coded(rows, names, _host_number) for names in hosts)
        named = rows.column(5).dictionary_encode()
        known = [interfaces.setdefault(name, len(interfaces)) for name in named.dictionary.to_pylist()]
        events.add(a, b, np.array(known, np.int32)[named.indices.to_numpy()], times[connection], up)
    builder.filtered += messages
    if messages:
        table.notes.append(f"Message events left out: {messages:,}.")
    _warn_of_merged_hosts(written, table.notes)
    if len(events):
        a, b, interface, time, up = events.take()
        # Each interface has links of its own. An event that names none means the host's first interface.
        links = LinkEvents(a, b, interface.clip(1), time, up, last)
        links.add_contacts(builder, options.repeated_up, "ignore", table.notes)


def _is_connection(rows: Rows) -> NDArray[np.bool_]:
    """Return which rows are CONN events. A row that is neither that nor a message event is a bad row."""
    action = pc.ascii_lower(rows.column(1))
    connection = to_numpy_mask(pc.equal(action, "conn"))
    known = connection | to_numpy_mask(pc.is_in(action, pa.array(_MESSAGE_EVENTS)))
    rows.require(known, lambda row: f"expected CONN or a message event, got {quote(rows.column(1)[row])}")
    return connection


def _is_up(rows: Rows) -> NDArray[np.bool_]:
    """Return which CONN events bring a link up. A state other than "up" or "down" is a bad row."""
    state = pc.ascii_lower(rows.column(4))
    up = to_numpy_mask(pc.equal(state, "up"))
    known = up | to_numpy_mask(pc.equal(state, "down"))
    rows.require(
        known, lambda row: f"expected 't CONN a b up' or 'down', got {quote(' '.join(rows.cells[row].as_py()))}"
    )
    return up


def _host_number(name: str) -> str:
    """Return the number in a host's id, which is all that the ONE simulator reads: p12 and car-12 are both host 12."""
    numbered = re.fullmatch(_HOST, name)
    return str(int(numbered[2])) if numbered else name


def _warn_of_merged_hosts(written: set[str], notes: list[str]) -> None:
    """Add a warning if two ids with different prefixes, such as p12 and c12, were read as the same host."""
    prefixed: dict[str, str] = {}
    for name in sorted(written):
        if (numbered := re.fullmatch(_HOST, name)) and numbered[1]:
            other = prefixed.setdefault(_host_number(name), name)
            if other.casefold() != name.casefold():
                notes.append(
                    ReadWarning(f"{quote(other)} and {quote(name)} are one host, since the ONE reads only numbers.")
                )
                return


def _bounds_row(table: Table) -> SampleRow | None:
    """Return the line of 6 or 8 bounds that begins a ONE movement file, or None if there is none."""
    first = next((row for row in table.sample[:30] if is_number(row.cells[0])), None)
    return first if first and len(first.cells) in (6, 8) and all(map(is_number, first.cells)) else None


def recognise_one_movement(table: Table, options: ReadOptions) -> str | None:
    """Return the evidence that a file holds the ONE simulator's external movement, or None if it does not."""
    bounds = _bounds_row(table)
    if bounds is None or options.columns:
        return None
    below = [row.cells for row in table.sample if row.line > bounds.line]
    points = np.array([[rough_number(cells[k]) for k in (0, 2, 3)] for cells in below if len(cells) in (4, 5)])
    if len(points) <= len(below) / 2:
        return None
    least, most = np.reshape([rough_number(cell) for cell in bounds.cells[:6]], (3, 2)).T
    margin = (most - least) / 10 + 1
    inside = ((points >= least - margin) & (points <= most + margin)).all(axis=1)
    # Converters often leave the bounds at 0, or at those of another file.
    fits = inside.mean() > 0.5 or (options.radio_range and len(points) == len(below))
    return "a line of bounds is followed by 'time id x y'" if (least <= most).all() and fits else None


@trace_format("one-movement", recognise_one_movement, rank=22)
def read_one_movement(table: Table, options: ReadOptions, builder: TraceBuilder) -> None:
    """The ONE simulator's external movement: a line of bounds, then `time id x y`."""
    require_range(table, options)
    bounds = _bounds_row(table)
    if bounds is None:
        raise InputError(
            f"{table.name} does not begin with 'minTime maxTime minX maxX minY maxY'; "
            "set format to 'positions' and columns to 'time,id,x,y'"
        )
    table.skip_titles(bounds.line)
    layout = ColumnLayout({"time": 0, "id": 1, "x": 2, "y": 3}, (4, 5), "the 4 cells 'time id x y'", after=bounds.line)
    read_position_samples(table, options, builder, layout).stepped = True
