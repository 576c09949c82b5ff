"""What a file is when it is no trace, so that the refusal can say so and not suggest options in vain."""

import re

from mobicache.contacts.readers.headers import RoleMatcher
from mobicache.contacts.readers.rate_grid import MatrixTable
from mobicache.contacts.readers.vocabulary import guess_user_roles
from mobicache.tables.table import ParquetTable, Table, is_value

_ITEM = "(?:item|movie|film|video|song|product|book|content|file|object|url)(?:id|name)?|rating"


def describe_non_trace(table: Table) -> str | None:
    """The rest of a sentence that begins with the file's name."""
    first = table.head[0][1].lstrip() if table.head else ""
    if is_xml(table):
        return "is XML, but not SUMO's floating car data, which has an <fcd-export> element"
    if first.startswith(('{"', "[{")) or first.strip() in ("{", "["):
        return "is JSON, which is not read; save its rows as CSV"
    if is_ns2_companion(table):
        return "holds ns-2 settings or activity; the positions are in the mobility file, which has setdest commands"
    if is_rate_matrix(table):
        return "is a rate matrix and not a trace; `mobicache place` and contacts=matrix read it"
    if table.find_header(lambda names: not any(map(is_value, names)) and bool(RoleMatcher(names).named(_ITEM))):
        return (
            "looks like a request log or a library, since it names items. "
            "If it lists contacts, set columns, such as 'a=src,b=dst,time=t'"
        )
    if table.width == 3 and table.find_header(_names_sessions):
        return "looks like sessions, 'user start end', which name no second user or place and so hold no contacts"
    if table.width == 2 and len(table.body) > 1 and all(len(row.cells) == 2 for row in table.body):
        return "has only two columns, but a contact needs two ids and a time"
    return None


def is_xml(table: Table) -> bool:
    return any(re.match(r'\s*<(\?xml|!DOCTYPE|[\w-]+(>\s*$|\s+[\w:]+="))', text) for _, text in table.head[:1])


def is_ns2_companion(table: Table) -> bool:
    """SUMO writes two such files beside the movement."""
    return any(re.match(r'set opt\(|\$ns_ at \S+ "\$g\(', text) for _, text in table.head[:30])


def _names_sessions(names: list[str]) -> bool:
    roles = guess_user_roles(names).keys()
    return roles >= {"id", "start"} and bool(roles & {"end", "duration"})


def is_rate_matrix(table: Table) -> bool:
    if isinstance(table, ParquetTable):
        return False
    grid = MatrixTable(table)
    return grid.is_labelled() or (len(grid.sample) > 1 and grid.may_be_square() and grid.has_blank_diagonal())
