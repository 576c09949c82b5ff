"""SocioPatterns: `t i j [class class]`."""

from mobicache.base.errors import InputError
from mobicache.contacts.readers.columns import read_columns
from mobicache.contacts.readers.evidence import column_statistics
from mobicache.contacts.readers.layouts import ColumnLayout
from mobicache.contacts.readers.options import ReadOptions
from mobicache.contacts.readers.plausibility import check_id_overlap
from mobicache.contacts.readers.registry import trace_format
from mobicache.contacts.readers.sightings import TraceBuilder
from mobicache.tables.table import Table


def recognise_sociopatterns(table: Table, options: ReadOptions) -> str | None:
    seen = column_statistics(table)
    if seen.are_sessions() and seen.dwarfs(2, 1, times=1000):
        raise InputError(
            f"{table.name} looks like a request log, 'user item time'. If it lists contacts, set columns to 'a,b,time'"
        )
    if seen.are_sessions():
        raise InputError(
            f"{table.name} looks like sessions, 'user start end', which name no second user or place and so hold no "
            "contacts. If one observer saw these users, name the file after it, such as 7.dat; "
            "if the rows are 't i j', set format to 'sociopatterns'"
        )
    if seen.time_column() == 0:
        return "each row is a time and two ids"
    if seen.width == 3 and seen.numeric(0, 2) and seen.could_be_ids(1):
        raise InputError(
            f"{table.name}: three columns could be 't i j', 'i j t' or one observer's 'seen start end'; set format to "
            "'sociopatterns', set columns to 'a,b,time', or name the file after its observer, such as 7.dat"
        )
    return None


@trace_format("sociopatterns", recognise_sociopatterns, rank=80)
def read_sociopatterns(table: Table, options: ReadOptions, found: TraceBuilder) -> None:
    """SocioPatterns: `t i j`, a row for each slot that ends at t."""
    widest = 3 if table.width == 3 and table.separator == "," else max(table.width, 5)
    layout = ColumnLayout({"time": 0, "a": 1, "b": 2}, (3, widest), "the 3 cells 't i j', or 5 with classes")
    found.numbers_expected = True
    check_id_overlap(table, found, *read_columns(table, options, found, layout))
