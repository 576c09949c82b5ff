"""Read positions from rows once it is known which column is which."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mobicache.base.errors import InputError
from mobicache.contacts.readers.fixes import PositionSamples
from mobicache.contacts.readers.layouts import ColumnLayout
from mobicache.contacts.readers.options import ReadOptions
from mobicache.contacts.readers.sightings import TraceBuilder
from mobicache.contacts.readers.total_rows import user_names
from mobicache.contacts.readers.tracks import Floats
from mobicache.contacts.readers.vocabulary import coordinate_roles
from mobicache.tables.numbers import NumberReader
from mobicache.tables.rows import Rows, quote
from mobicache.tables.table import Table
from mobicache.tables.text import to_numpy_mask

POINT = r"^(?i:point)?\s*[(\[]?\s*(?P<first>[-+.\d]+)[,;\s]+(?P<second>[-+.\d]+)\s*[)\]]?$"
_LIMITS = {"lat": 90, "lon": 360, "x": 1e12, "y": 1e12}
_METRES_IN = {"km": 1000, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048}


def read_position_samples(
    table: Table,
    options: ReadOptions,
    found: TraceBuilder,
    layout: ColumnLayout,
    owner: int | None = None,
    rename: Callable[[str], str] = str,
) -> PositionSamples:
    """Add the table's positions to those of `found`. Without a column `id`, they belong to the code `owner`."""
    fixes, clock = PositionSamples.of(found, table.name), layout.clock(table, options)
    axes = coordinate_roles(layout.columns)
    degrees = None if axes == ["x", "y"] or options.coordinates == "metres" else True
    if len(fixes.rows) and degrees != fixes.degrees:
        raise InputError(f"{table.name} and {fixes.name} do not both hold longitude and latitude; set member")
    fixes.degrees = degrees

    def parse(rows: Rows) -> tuple[pa.DictionaryArray | None, Floats, Floats, Floats]:
        rows.require_width(*layout.widths, layout.shape)
        cells = _coordinate_cells(rows, layout, axes)
        clock.numbers.settle(rows, [*cells.values(), rows.column(layout.columns["time"])])
        t = clock.read(rows)["time"]
        x, y = (
            parse_coordinate(rows, cells[axis], axis if degrees else plain, clock.numbers)
            * _scale(layout.names.get(axis, ""))
            for axis, plain in zip(cells, "xy", strict=True)
        )
        return user_names(rows, layout.columns["id"], "the id") if "id" in layout.columns else None, t, x, y

    for rows, (ids, *fix) in found.bad_rows.parsed(_with_someone(table, layout, axes), parse):
        codes = np.full(len(rows), owner, np.int32) if ids is None else found.coded(rows, ids, rename)
        fixes.rows.add(codes, *fix)
    return fixes


def _with_someone(table: Table, layout: ColumnLayout, axes: list[str]) -> Iterator[Rows]:
    """The rows, but for those that give a time with no id and no position, as SUMO writes for an empty step."""
    for rows in layout.rows(table):
        if "id" in layout.columns and (empty := _is_empty(rows.column(layout.columns["id"]))).any():
            for axis in axes:
                empty = empty & _is_empty(rows.column(layout.columns[axis]))
            if empty.any():
                table.notes.append("Rows with no id and no position were passed over.")
                rows = rows.where(~empty)
        yield rows


def _is_empty(cells: pa.Array) -> np.ndarray:
    return to_numpy_mask(pc.equal(cells, "") if pa.types.is_string(cells.type) else cells.is_null())


def parse_coordinate(rows: Rows, cells: pa.Array, axis: str, numbers: NumberReader) -> Floats:
    values, most = numbers.read(rows, cells, axis), _LIMITS[axis]
    valid = np.abs(values) <= most
    advice = "" if valid.any() or most > 360 else "; check their order in columns, or set coordinates to 'metres'"
    rows.require(valid, lambda row: f"{axis} must be within ±{most:g}, got {quote(cells[row])}{advice}")
    return values


def _coordinate_cells(rows: Rows, layout: ColumnLayout, axes: list[str]) -> dict[str, pa.Array]:
    """With x or the longitude first."""
    if len(axes) == 2:
        return {axis: rows.column(layout.columns[axis]) for axis in axes}
    cells = rows.column(layout.columns[axes[0]])
    if not pa.types.is_string(cells.type):
        raise InputError(f"{rows.source}: points must be text such as 'POINT (11.5 48.1)', got {cells.type}")
    parts = pc.extract_regex(cells, POINT)
    valid = parts.is_valid().to_numpy(zero_copy_only=False)
    rows.require(valid, lambda row: f"expected a point such as 'POINT (11.5 48.1)', got {quote(cells[row])}")
    lon, lat = ("first", "second") if axes == ["lonlat"] else ("second", "first")
    return {"lon": parts.field(lon), "lat": parts.field(lat)}


def _scale(name: str) -> float:
    """The metres in the unit that a column's name ends in."""
    unit = re.search(rf"(?i)(?:[\W_]|[xy])({'|'.join(_METRES_IN)})\W*$", name)
    return _METRES_IN[unit[1].lower()] if unit else 1.0
