"""SocioPatterns: `t i j [class class]`."""

from mobicache.base.errors import InputError
from mobicache.base.tables.table import Table
from mobicache.contacts.readers.columns import Layout, read_columns
from mobicache.contacts.readers.evidence import Evidence, evidence
from mobicache.contacts.readers.options import ReadOptions
from mobicache.contacts.readers.registry import trace_format
from mobicache.contacts.readers.sightings import Sightings


def time_comes_first(seen: Evidence) -> bool:
    if seen.width < 3 or not (seen.numeric(0) or seen.dated(0)) or not seen.could_be_ids(1, 2):
        return False
    if seen.dated(0):
        return True
    if not (seen.numeric(1) or seen.numeric(2)):  # names, unless this is a list of users with two attributes
        return seen.rows < 20 or seen.on_slot_grid(0) or seen.shared(1, 2) > 0
    if seen.width > 3:
        ids_in_front = seen.numeric(3) and seen.could_be_ids(0) and seen.shared(0, 1) > seen.shared(1, 2)
        slots = seen.on_slot_grid(0) and not seen.on_slot_grid(1) and (seen.distinct(0) > 2 or seen.width == 5)
        return not ids_in_front and (slots or not (seen.numeric(3) or seen.dated(3)))
    if seen.on_slot_grid(0) and (seen.distinct(0) > 1 or not seen.on_slot_grid(2) or seen.rows == 1):
        return True
    if seen.shared(0, 1) > seen.shared(1, 2) or (seen.dwarfs(2, 0, 1) and seen.distinct(2) > 2 * seen.distinct(0, 1)):
        return False
    return seen.rising(0) or seen.dwarfs(0, 1, 2) or seen.distinct(1, 2) <= min(seen.distinct(0), seen.rows / 2)


def recognise(table: Table, options: ReadOptions) -> str | None:
    seen = evidence(table)
    if time_comes_first(seen):
        return "each row is a time and two ids"
    if seen.width == 3 and seen.numeric(0, 2) and seen.could_be_ids(1):
        raise InputError(
            f"{table.name}: three columns could be 't i j', 'i j t' or one observer's 'seen start end'; set format to "
            "'sociopatterns', set columns to 'a,b,time', or name the file after its observer, such as 7.dat"
        )
    return None


@trace_format("sociopatterns", recognise, rank=80)
def read_sociopatterns(table: Table, options: ReadOptions, found: Sightings) -> None:
    """SocioPatterns: `t i j`, a row for each slot that ends at t."""
    widest = 3 if table.width == 3 and table.separator == "," else max(table.width, 5)
    layout = Layout({"time": 0, "a": 1, "b": 2}, (3, widest), "the 3 cells 't i j', or 5 with classes")
    read_columns(table, options, found, layout)
