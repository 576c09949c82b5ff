"""The registry of trace formats, and the detection of a file's format."""

import re
from collections.abc import Callable
from typing import TypeAlias

from mobicache.base.errors import InputError
from mobicache.contacts.readers.headers import guess_user_roles
from mobicache.contacts.readers.matrix_table import MatrixTable
from mobicache.contacts.readers.trace_builder import TraceBuilder
from mobicache.plugins.registry import Registry
from mobicache.tables.headers import RoleMatcher
from mobicache.tables.options import ReadOptions
from mobicache.tables.rows import quote
from mobicache.tables.table import ParquetTable, Table, is_value

_ITEM = "(?:item|movie|film|video|song|product|book|content|file|object|url)(?:id|name)?|rating"

Reader: TypeAlias = Callable[[Table, ReadOptions, TraceBuilder], None]
Recogniser: TypeAlias = Callable[[Table, ReadOptions], str | None]

trace_formats: Registry[Reader] = Registry(
    "trace format", "mobicache.contacts.readers.formats", "mobicache.trace_formats", ("table", "options", "builder")
)
_recognisers: dict[str, tuple[int, Recogniser]] = {}


def describe_non_trace(table: Table) -> str | None:
    """Return what a file is if it is recognisably no trace, such as "is JSON", and None otherwise.

    The text follows the file's name in an error, which then does not suggest options that cannot help.
    """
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
    """Return whether a file's first line looks like XML."""
    return any(re.match(r'\s*<(\?xml|!DOCTYPE|[\w-]+(>\s*$|\s+[\w:]+="))', text) for _, text in table.head[:1])


def is_ns2_companion(table: Table) -> bool:
    """Return whether a file holds ns-2 settings or activity, which SUMO writes beside the movement file."""
    return any(re.match(r'set opt\(|\$ns_ at \S+ "\$g\(', text) for _, text in table.head[:30])


def _names_sessions(names: list[str]) -> bool:
    """Return whether column names include a user, a start, and an end or a duration."""
    roles = guess_user_roles(names).keys()
    return roles >= {"id", "start"} and bool(roles & {"end", "duration"})


def is_rate_matrix(table: Table) -> bool:
    """Return whether a text table looks like a matrix of contact rates."""
    if isinstance(table, ParquetTable):
        return False
    grid = MatrixTable(table)
    return grid.is_labelled() or (len(grid.sample) > 1 and grid.may_be_square() and grid.has_blank_diagonal())


def trace_format(name: str, recognise: Recogniser, rank: int) -> Callable[[Reader], Reader]:
    """Return a decorator that registers the reader of a trace format.

    `recognise` inspects a file's sample, and returns the evidence that the file is in this format, or None.

    Formats are asked in order of `rank`: those with an unmistakable mark first, guesses from bare numbers last.
    """
    _recognisers[name] = (rank, recognise)
    return trace_formats.register(name)


def detect_format(table: Table, options: ReadOptions) -> tuple[str, str]:
    """Return the name of a table's trace format and the evidence for it, or raise InputError if none fits."""
    trace_formats.get("table")  # loads our formats
    if not table.sample:
        raise InputError(f"{table.name} is empty" + (", but for comments" if table.head else ""))
    for name, (_, recognise) in sorted(_recognisers.items(), key=lambda item: item[1][0]):
        try:
            if evidence := recognise(table, options):
                return name, evidence
        except InputError:
            _refuse_other_kinds(table)
            if name not in ("positions", "bonnmotion"):
                _refuse_unknown_columns(table, options)
            raise
    _refuse_other_kinds(table)
    _refuse_unknown_columns(table, options)
    line, cells = (table.body or table.sample)[0]
    raise InputError(
        f"{table.name}: cannot tell the format of line {line}, {quote(' '.join(cells))}; "
        f"set columns (such as 'a,b,start,end') or format ({', '.join(trace_formats.names())})"
    )


def _refuse_unknown_columns(table: Table, options: ReadOptions) -> None:
    """Raise InputError with advice on the columns of positions or visits, if the options show that those were meant."""
    if options.radio_range:
        kind, example = "positions", "'id,time,x,y', 'id,time,lat,lon' or 'id=car,time=t,x=east,y=north'"
    elif options.stay or options.places == "helpers":
        kind, example = "visits", "'user,place,start,end', 'user,place,time' or 'user=mac,place=ap,time=t'"
    else:
        return
    raise InputError(
        f"{table.name}: cannot tell which columns hold the {kind}; set columns, such as {example}"
    ) from None


def _refuse_other_kinds(table: Table) -> None:
    """Raise InputError if the file is recognisably something other than a trace, such as JSON or a request log."""
    if kind := describe_non_trace(table):
        raise InputError(f"{table.name} {kind}") from None
