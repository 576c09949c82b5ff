"""The trace formats: each is a function that reads a file, and one that recognises it."""

from collections.abc import Callable
from typing import TypeAlias

from mobicache.base.errors import InputError
from mobicache.contacts.readers.options import ReadOptions
from mobicache.contacts.readers.other_kinds import describe_non_trace
from mobicache.contacts.readers.sightings import TraceBuilder
from mobicache.plugins.registry import Registry
from mobicache.tables.rows import quote
from mobicache.tables.table import Table

Reader: TypeAlias = Callable[[Table, ReadOptions, TraceBuilder], None]
Recogniser: TypeAlias = Callable[[Table, ReadOptions], str | None]

trace_formats: Registry[Reader] = Registry(
    "trace format", "mobicache.contacts.readers.formats", "mobicache.trace_formats"
)
_recognisers: dict[str, tuple[int, Recogniser]] = {}


def trace_format(name: str, recognise: Recogniser, rank: int) -> Callable[[Reader], Reader]:
    """Register a reader. `recognise` looks at a file's sample and says why it is in this format, or returns None.

    Formats are asked in order of `rank`: those with an unmistakable mark first, guesses from bare numbers last.
    """
    _recognisers[name] = (rank, recognise)
    return trace_formats.register(name)


def detect_format(table: Table, options: ReadOptions) -> tuple[str, str]:
    """The name of the table's format, and the evidence for it."""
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
                _refuse_unplaced(table, options)
            raise
    _refuse_other_kinds(table)
    _refuse_unplaced(table, options)
    line, cells = (table.body or table.sample)[0]
    raise InputError(
        f"{table.name}: cannot tell the format of line {line}, {quote(' '.join(cells))}; "
        f"set columns (such as 'a,b,start,end') or format ({', '.join(trace_formats.names())})"
    )


def _refuse_unplaced(table: Table, options: ReadOptions) -> None:
    """Where the options show that positions or visits were meant, advice on contacts would not help."""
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
    if kind := describe_non_trace(table):
        raise InputError(f"{table.name} {kind}") from None
