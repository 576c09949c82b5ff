"""Read SUMO's floating car data: `<timestep time=>` elements that hold a `<vehicle id= x= y=>` for each vehicle."""

import re
from collections.abc import Iterator
from xml.parsers.expat import ExpatError

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from mobicache.base.errors import InputError
from mobicache.contacts.readers.position_samples import PositionSamples, parse_coordinate
from mobicache.contacts.readers.registry import trace_format
from mobicache.contacts.readers.trace_builder import Codes, TraceBuilder
from mobicache.contacts.readers.tracks import Floats, require_range, require_seconds
from mobicache.tables.numbers import NumberReader
from mobicache.tables.options import ReadOptions
from mobicache.tables.rows import Rows
from mobicache.tables.table import ReadWarning, Table
from mobicache.tables.times import SUMO_TIME, TimeColumns

_KIND, _ID, _TIME, _X, _Y = range(5)
_IN_DEGREES = re.compile(r"""<fcd-output\.geo\s+value=["'](?:true|1|on|yes)""", re.IGNORECASE)


def recognise(table: Table, options: ReadOptions) -> str | None:
    """Return the evidence that a file is SUMO's floating car data, or None if it is not."""
    if any("<netstate" in text for _, text in table.head):
        return None  # its steps hold lanes, and no coordinates
    marked = any(re.search(r"<(?:!DOCTYPE )?fcd-export\b|<timestep\s", text) for _, text in table.head)
    return "it has SUMO's floating car data" if marked else None


@trace_format("fcd", recognise, rank=5)
def read_fcd(table: Table, options: ReadOptions, builder: TraceBuilder) -> None:
    """SUMO's floating car data: the position of every vehicle and person at every step."""
    require_range(table, options)
    require_seconds(table, options)
    samples = PositionSamples.of(builder, table.name)
    samples.stepped = samples.teleports = samples.may_be_degrees = True
    if any(_IN_DEGREES.search(text) for _, text in table.head):  # SUMO repeats its options in a comment
        samples.degrees = True
    style = ReadOptions(time_unit="s", decimal=".")
    clock = TimeColumns(table, style, {"time": _TIME}, list, names={"time": SUMO_TIME})
    numbers = NumberReader(".", ",", table.notes)

    def parse(rows: Rows) -> tuple[Floats, Floats, Floats]:
        rows.names(_ID, "the id")
        x, y = (parse_coordinate(rows, rows.column(index), axis, numbers) for index, axis in ((_X, "x"), (_Y, "y")))
        return clock.read(rows)["time"], x, y

    codes: dict[str, dict[str, int]] = {"vehicle": {}, "person": {}}
    for rows, fix in builder.bad_rows.parsed(_elements(table, options), parse):
        samples.rows.add(_coded(rows, builder, codes), *fix)
    if codes["person"]:
        table.notes.append(f"Persons count as users, also while they ride: {len(codes['person']):,}.")


def _coded(rows: Rows, builder: TraceBuilder, codes: dict[str, dict[str, int]]) -> Codes:
    """Return the user code of each row's vehicle or person.

    If a vehicle and a person have the same id, the one that appears later gets its kind as a prefix.
    """
    encoded = pc.binary_join_element_wise(rows.column(_KIND), rows.column(_ID), " ").dictionary_encode()
    listed = []
    for full_name in encoded.dictionary.to_pylist():
        kind, name = full_name.split(" ", 1)
        if name not in codes[kind]:
            codes[kind][name] = builder.code(full_name if builder.known_code(name) >= 0 else name)
        listed.append(codes[kind][name])
    return np.array(listed, np.int32)[encoded.indices.to_numpy()]


def _elements(table: Table, options: ReadOptions) -> Iterator[Rows]:
    """Parse the XML as a stream, and yield blocks with a row (kind, id, time, x, y) for each vehicle and person.

    No tree is built, and entities are refused.
    """
    guarded = DefusedXMLParser(forbid_dtd=True)
    parser, time = guarded.parser, ""
    cells: list[str] = []
    lines: list[int] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal time
        if tag in ("vehicle", "person"):
            cells.extend((tag, attributes.get("id", ""), time, attributes.get("x", ""), attributes.get("y", "")))
            lines.append(parser.CurrentLineNumber + skipped)
        elif tag == "timestep":
            time = attributes.get("time", "")

    parser.ordered_attributes, parser.StartElementHandler = False, start
    parser.EndElementHandler = parser.CharacterDataHandler = parser.DefaultHandlerExpand = parser.CommentHandler = None
    skipped = -1  # blank lines above the declaration, which XML forbids
    try:
        for block in table.blocks():
            text = block.text if skipped >= 0 else block.text.lstrip()
            skipped = skipped if skipped >= 0 else block.text.count("\n", 0, len(block.text) - len(text))
            parser.Parse(text + "\n", False)
            if lines:
                offsets = np.arange(0, len(cells) + 1, _Y + 1, dtype=np.int32)
                yield Rows(table.name, np.array(lines), pa.ListArray.from_arrays(offsets, pa.array(cells, pa.string())))
                cells.clear()
                lines.clear()
    except DefusedXmlException:
        raise InputError(
            f"{table.name} declares a document type or entities, which SUMO never does; remove them"
        ) from None
    except ExpatError as error:
        raise InputError(f"{table.name} is not well-formed XML: {error}") from None
    try:
        parser.Parse("", True)
    except ExpatError:
        cut_short = f"{table.name} ends in the middle, as when SUMO is stopped early"
        if options.bad_rows != "skip":
            raise InputError(f"{cut_short}; bad_rows=skip reads what is there") from None
        table.notes.append(ReadWarning(f"{cut_short}; what is there was read."))
