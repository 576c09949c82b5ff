"""The ONE simulator's external events: `t CONN a b up|down [interface]`."""

import re
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mobicache.contacts.readers.events import LinkEvents
from mobicache.contacts.readers.options import ReadOptions
from mobicache.contacts.readers.registry import trace_format
from mobicache.contacts.readers.sightings import ColumnBuffer, TraceBuilder
from mobicache.tables.rows import WHITESPACE, Rows, quote
from mobicache.tables.table import ReadWarning, Table, is_value
from mobicache.tables.text import to_numpy_mask
from mobicache.tables.times import TimeColumns, Times

_MESSAGE_EVENTS = ["c", "s", "de", "a", "dr", "r"]
_HOST = r"([^0-9]*)([0-9]{1,30})"


def recognise_one(table: Table, options: ReadOptions) -> str | None:
    rows = [words for row in table.sample if len(words := " ".join(row.cells[:6]).lower().split()) >= 4]
    if any(words[1] == "conn" and is_value(words[0]) for words in rows):
        return "it has CONN events"
    creations = [words for words in rows if words[1] == "c" and len(words) == 6 and words[5][0].isdecimal()]
    if creations and all(words[1] in _MESSAGE_EVENTS for words in rows):
        return "it has the simulator's message events"
    return None


@trace_format("one", recognise_one, rank=20)
def read_one(table: Table, options: ReadOptions, found: TraceBuilder) -> None:
    """The ONE simulator: `t CONN a b up` and `t CONN a b down`."""
    separator = WHITESPACE if table.separator == "\t" else table.separator
    all_rows = partial(table.body_rows, separator)
    clock = TimeColumns(table, options.time_style, {"time": 0}, all_rows, separator=separator)

    def parse(rows: Rows) -> tuple[Times, NDArray[np.bool_], Rows, NDArray[np.bool_], list[pa.DictionaryArray]]:
        times, connection = clock.read(rows)["time"], _is_connection(rows)
        rows = rows.where(connection)
        return times, connection, rows, _is_up(rows), [rows.names(column, "the host") for column in (2, 3)]

    events, last, messages = ColumnBuffer(5), -np.inf, 0
    written: set[str] = set()
    interfaces = {"": 0}
    for _, (times, connection, rows, up, hosts) in found.bad_rows.parsed(all_rows(), parse):
        last, messages = max(last, times.max()), messages + int((~connection).sum())
        written.update(*(names.dictionary.to_pylist() for names in hosts))
        a, b = (found.coded(rows, names, _host_number) for names in hosts)
        named = rows.column(5).dictionary_encode()
        known = [interfaces.setdefault(name, len(interfaces)) for name in named.dictionary.to_pylist()]
        events.add(a, b, np.array(known, np.int32)[named.indices.to_numpy()], times[connection], up)
    found.filtered += messages
    if messages:
        table.notes.append(f"Message events left out: {messages:,}.")
    _doubt_prefixes(written, table.notes)
    if len(events):
        a, b, interface, time, up = events.take()
        # Each interface has links of its own. An event that names none means the host's first interface.
        links = LinkEvents(a, b, interface.clip(1), time, up, last)
        links.add_contacts(found, options.repeated_up, "ignore", table.notes)


def _is_connection(rows: Rows) -> NDArray[np.bool_]:
    action = pc.ascii_lower(rows.column(1))
    connection = to_numpy_mask(pc.equal(action, "conn"))
    known = connection | to_numpy_mask(pc.is_in(action, pa.array(_MESSAGE_EVENTS)))
    rows.require(known, lambda row: f"expected CONN or a message event, got {quote(rows.column(1)[row])}")
    return connection


def _is_up(rows: Rows) -> NDArray[np.bool_]:
    state = pc.ascii_lower(rows.column(4))
    up = to_numpy_mask(pc.equal(state, "up"))
    known = up | to_numpy_mask(pc.equal(state, "down"))
    rows.require(
        known, lambda row: f"expected 't CONN a b up' or 'down', got {quote(' '.join(rows.cells[row].as_py()))}"
    )
    return up


def _host_number(name: str) -> str:
    """The simulator knows a host by the number in its id, whatever stands in front: p12 and car-12 are host 12."""
    numbered = re.fullmatch(_HOST, name)
    return str(int(numbered[2])) if numbered else name


def _doubt_prefixes(written: set[str], notes: list[str]) -> None:
    prefixed: dict[str, str] = {}
    for name in sorted(written):
        if (numbered := re.fullmatch(_HOST, name)) and numbered[1]:
            other = prefixed.setdefault(_host_number(name), name)
            if other.casefold() != name.casefold():
                notes.append(
                    ReadWarning(f"{quote(other)} and {quote(name)} are one host, since the ONE reads only numbers.")
                )
                return
