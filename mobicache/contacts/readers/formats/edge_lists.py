"""Read timed edge lists without a header: SocioPatterns (`t i j [class class]`) and KONECT (`i j weight t`)."""

import re

import numpy as np
import pyarrow as pa

from mobicache.base.errors import InputError
from mobicache.contacts.readers.column_statistics import column_statistics
from mobicache.contacts.readers.contact_rows import read_columns
from mobicache.contacts.readers.layouts import ColumnLayout
from mobicache.contacts.readers.link_events import LinkEvents
from mobicache.contacts.readers.plausibility import check_id_overlap
from mobicache.contacts.readers.registry import trace_format
from mobicache.contacts.readers.trace_builder import ColumnBuffer, TraceBuilder
from mobicache.tables.ids import read_ids
from mobicache.tables.numbers import rough_number
from mobicache.tables.options import ReadOptions
from mobicache.tables.rows import Rows
from mobicache.tables.table import Table
from mobicache.tables.times import Times

_SIGNED = r"sym\s+(multi)?signed\b"


def recognise_sociopatterns(table: Table, options: ReadOptions) -> str | None:
    """Return the evidence that the rows are SocioPatterns' `t i j`, or None. Raise InputError if they are ambiguous."""
    stats = column_statistics(table)
    if stats.are_sessions() and stats.exceeds(2, 1, times=1000):
        raise InputError(
            f"{table.name} looks like a request log, 'user item time'. If it lists contacts, set columns to 'a,b,time'"
        )
    if stats.are_sessions():
        raise InputError(
            f"{table.name} looks like sessions, 'user start end', which name no second user or place and so hold no "
            "contacts. If one observer saw these users, name the file after it, such as 7.dat; "
            "if the rows are 't i j', set format to 'sociopatterns'"
        )
    if stats.time_column() == 0:
        return "each row is a time and two ids"
    if stats.width == 3 and stats.numeric(0, 2) and stats.could_be_ids(1):
        raise InputError(
            f"{table.name}: three columns could be 't i j', 'i j t' or one observer's 'seen start end'; set format to "
            "'sociopatterns', set columns to 'a,b,time', or name the file after its observer, such as 7.dat"
        )
    return None


@trace_format("sociopatterns", recognise_sociopatterns, rank=80)
def read_sociopatterns(table: Table, options: ReadOptions, builder: TraceBuilder) -> None:
    """SocioPatterns: `t i j`, a row for each slot that ends at t."""
    widest = 3 if table.width == 3 and table.separator == "," else max(table.width, 5)
    layout = ColumnLayout({"time": 0, "a": 1, "b": 2}, (3, widest), "the 3 cells 't i j', or 5 with classes")
    builder.numbers_expected = True
    check_id_overlap(table, builder, *read_columns(table, options, builder, layout))


def recognise_konect(table: Table, options: ReadOptions) -> str | None:
    """Return the evidence that the rows are KONECT's `i j weight t`, or None.

    Raise InputError for a network that holds no contacts, such as a bipartite one or a table of ratings.
    """
    marks = [text.strip() for _, text in table.comments if text.lstrip().startswith("%")]
    if marks and re.match(r"%\s*bip\b", marks[0]):
        raise InputError(f"{table.name} is a bipartite KONECT network: its two columns are not the same users")
    if marks and re.match(r"%\s*a?sym\b", marks[0]):
        if re.search(_SIGNED, marks[0]):
            raise InputError(
                f"{table.name} is a signed KONECT network, whose edges are for or against someone and are no contacts; "
                "to read each row as a slot anyway, set format to 'konect'"
            )
        if table.width < 4:
            raise InputError(f"{table.name} is a KONECT network without times: rows must be 'i j weight t'")
        return "it begins with a KONECT comment"
    stats = column_statistics(table)
    if stats.width != 4 or not stats.numeric(2, 3) or not stats.could_be_ids(0, 1):
        return None
    weights, times = stats.values(2), stats.values(3)
    if set(weights) == {1, -1} and times.min() >= 0:
        return "the third of four columns is +1 or -1, so it adds or removes an edge"
    on_a_grid = 1 < np.gcd.reduce(np.diff(np.unique(times.clip(-1e15, 1e15))).astype(np.int64)) <= 3600
    recurring = stats.pairs(0, 1) <= stats.rows / 2 and stats.rising(3)
    could_be_stars = weights.min() >= 0 and 1 < weights.max() <= 10 and np.median(times) > 1e8
    if could_be_stars and not (marks or on_a_grid or recurring):
        raise InputError(
            f"{table.name} looks like ratings, 'user item rating time', and not like contacts: it can serve as a "
            "library or request log. If its rows are slots with a weight, 'i j weight t', set format to 'konect'"
        )
    if stats.distinct(3) > 1 and (weights == 1).all() and (stats.rows > 2 or marks):
        return "the third of four columns is always 1, so it is a weight and not a start"
    slight = np.abs(weights).max() < 0.01 * np.median(times)
    if slight and (marks or (stats.rows >= 20 and stats.distinct(2) <= stats.distinct(3) / 4)):
        return "the third of four columns has a few small values, so it is a weight and not a start"
    return None


@trace_format("konect", recognise_konect, rank=50)
def read_konect(table: Table, options: ReadOptions, builder: TraceBuilder) -> None:
    """KONECT: `i j weight t`, a row for each slot that ends at t, or for an edge that is added or removed."""
    layout = ColumnLayout({"a": 0, "b": 1, "time": 3}, (4, 4), "the 4 cells 'i j weight t'")
    builder.numbers_expected = True
    kind = next((text for _, text in table.comments if text.lstrip().startswith("%")), "")
    if re.search(r"sym\s+dynamic\b", kind) or (not re.search(_SIGNED, kind) and _removes_edges(table)):
        _read_dynamic(table, options, builder, layout, directed="asym" in kind)
    else:
        check_id_overlap(table, builder, *read_columns(table, options, builder, layout))


def _removes_edges(table: Table) -> bool:
    """Return whether a KONECT file's weights are +1 and -1, which add and remove edges.

    The whole file is searched, because the first removal may come long after the sample.
    """
    if not set(column_statistics(table).values(2)) <= {1, -1} or not any(
        "-1" in block.text for block in table.blocks()
    ):
        return False
    return any(-1 in map(rough_number, rows.column(2).unique().to_pylist()) for rows in table.body_rows())


def _read_dynamic(
    table: Table, options: ReadOptions, builder: TraceBuilder, layout: ColumnLayout, *, directed: bool
) -> None:
    """Read a dynamic KONECT network, whose rows add and remove edges, into the trace builder.

    A pair may have several edges at once, and is in contact while it has any.
    """
    clock, events = layout.clock(table, options), ColumnBuffer(4)

    def parse(rows: Rows) -> tuple[list[pa.DictionaryArray], Times, Times]:
        rows.require_width(*layout.widths, layout.shape)
        change = clock.numbers.read(rows, rows.column(2), "the weight")
        rows.require(np.abs(change) == 1, lambda row: f"expected +1 or -1 in a dynamic network, got {change[row]:g}")
        return [read_ids(rows, column, "the id", of_users=True) for column in (0, 1)], clock.read(rows)["time"], change

    for rows, (ids, time, change) in builder.bad_rows.parsed(layout.rows(table), parse):
        events.add(*(builder.coded(rows, names) for names in ids), time, change > 0)
    if len(events):
        a, b, time, up = events.take()
        table.notes.append("The network is dynamic: +1 is the 'up' event of an edge, and -1 its 'down' event.")
        links = LinkEvents(a, b, ((a < b) & directed).astype(np.int32), time, up, time.max())
        links.add_contacts(builder, options.repeated_up, "count", table.notes)
