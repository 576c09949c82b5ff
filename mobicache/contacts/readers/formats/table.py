"""Read CSV, TSV and Parquet tables of contacts whose columns are named by a header or by the user."""

from mobicache.base.errors import InputError
from mobicache.contacts.readers.column_statistics import column_statistics
from mobicache.contacts.readers.contact_rows import read_columns
from mobicache.contacts.readers.headers import guess_roles, guess_user_roles, is_contact_header
from mobicache.contacts.readers.layouts import Header, find_header, row_above_body, time_roles
from mobicache.contacts.readers.plausibility import check_id_overlap
from mobicache.contacts.readers.registry import trace_format
from mobicache.contacts.readers.trace_builder import TraceBuilder
from mobicache.tables.options import ReadOptions
from mobicache.tables.rows import WHITESPACE
from mobicache.tables.table import Table

_EXAMPLE = "such as 'a=src,b=dst,start=from,end=to', or in order 'a,b,start,end'"


def recognise(table: Table, options: ReadOptions) -> str | None:
    """Return the evidence that a table lists contacts in known columns, or None.

    Raise InputError if it has a header whose names are not recognised.
    """
    if options.columns:
        return "the columns were given"
    if find_header(table, {}, is_contact_header):
        return "its header names the columns"
    # Position says nothing about columns whose names we do not know. Among spaces, such a row may be a title.
    above = row_above_body(table)
    if above and (table.separator != WHITESPACE or _names_a_time_and_more(above.cells)):
        roles = guess_user_roles(above.cells).keys()
        may_be_visits = table.width > 3 and bool(roles & {"id", "place"} and roles & {"start", "end"})
        example = _EXAMPLE + ("; if a column holds places, 'place=NAME'" if may_be_visits else "")
        raise Header.of(table, above).missing_columns_error("the two ids and the times", example)
    bare = _headerless_roles(table, options)
    return f"each row is two ids and then a {' and a '.join(bare[2:])}" if bare else None


@trace_format("table", recognise, rank=40)
def read_table(table: Table, options: ReadOptions, builder: TraceBuilder) -> None:
    """A table with two ids, and a start with an end or a duration, or one time for slots."""
    header = find_header(table, options.roles, is_contact_header) or row_above_body(table)
    heading = Header.of(table, header)
    stated = heading.stated(options.roles)
    if header is None and not stated:
        stated = {role: [index] for index, role in enumerate(_headerless_roles(table, options))}
        if not stated:
            raise InputError(f"{table.name} has no header that names its columns; set columns, {_EXAMPLE}")
    roles = guess_roles(heading.names, [position for (position,) in stated.values()]) | stated
    layout = heading.layout(roles, ["a", "b", *time_roles(roles, stated)], _EXAMPLE, stated)
    if header and "time" in layout.columns:
        for index in set(range(table.width)) - set(layout.columns.values()):
            if {cell.lower() for cell in heading.cells(index)} == {"up", "down"}:
                raise InputError(f"{table.name} lists up and down events; write them as 't CONN a b up', as ONE does")
    check_id_overlap(table, builder, *read_columns(table, options, builder, layout))


def _names_a_time_and_more(words: list[str]) -> bool:
    """Return whether a row of words names a time column and at least one other column of a contact table."""
    roles = guess_roles(words).keys()
    return len(roles) > 1 and bool(roles - {"a", "b"})


def _headerless_roles(table: Table, options: ReadOptions) -> list[str]:
    """Return the roles of a headerless table's first columns, or [] unless its content or duration_unit shows them."""
    if options.duration_unit and table.width >= 4:
        stats = column_statistics(table)
        timed = (stats.dated(2) or (stats.numeric(2) and stats.in_order(2, 3) < 0.5)) and stats.numeric(3)
        return ["a", "b", "start", "duration"] if timed and stats.could_be_ids(0, 1) else []
    if table.width != 3 or not table.body or table.source.member.partition(".")[0].rpartition("/")[2].isdecimal():
        return []
    if any(text.lstrip().startswith("%") for _, text in table.comments):
        return []  # KONECT's third column is a weight
    return ["a", "b", "time"] if column_statistics(table).time_column() == 2 else []
