"""The ONE simulator's external movement: `minTime maxTime minX maxX minY maxY [minZ maxZ]`, then `time id x y`."""

import numpy as np

from mobicache.base.errors import InputError
from mobicache.contacts.readers.fix_rows import read_position_samples
from mobicache.contacts.readers.layouts import ColumnLayout
from mobicache.contacts.readers.options import ReadOptions
from mobicache.contacts.readers.registry import trace_format
from mobicache.contacts.readers.sightings import TraceBuilder
from mobicache.contacts.readers.tracks import require_range
from mobicache.tables.numbers import is_number, rough_number
from mobicache.tables.table import SampleRow, Table


def _bounds_row(table: Table) -> SampleRow | None:
    first = next((row for row in table.sample[:30] if is_number(row.cells[0])), None)
    return first if first and len(first.cells) in (6, 8) and all(map(is_number, first.cells)) else None


def recognise_one_movement(table: Table, options: ReadOptions) -> str | None:
    bounds = _bounds_row(table)
    if bounds is None or options.columns:
        return None
    below = [row.cells for row in table.sample if row.line > bounds.line]
    points = np.array([[rough_number(cells[k]) for k in (0, 2, 3)] for cells in below if len(cells) in (4, 5)])
    if len(points) <= len(below) / 2:
        return None
    least, most = np.reshape([rough_number(cell) for cell in bounds.cells[:6]], (3, 2)).T
    margin = (most - least) / 10 + 1
    inside = ((points >= least - margin) & (points <= most + margin)).all(axis=1)
    # Converters often leave the bounds at 0, or at those of another file.
    fits = inside.mean() > 0.5 or (options.radio_range and len(points) == len(below))
    return "a line of bounds is followed by 'time id x y'" if (least <= most).all() and fits else None


@trace_format("one-movement", recognise_one_movement, rank=22)
def read_one_movement(table: Table, options: ReadOptions, found: TraceBuilder) -> None:
    """The ONE simulator's external movement: a line of bounds, then `time id x y`."""
    require_range(table, options)
    bounds = _bounds_row(table)
    if bounds is None:
        raise InputError(
            f"{table.name} does not begin with 'minTime maxTime minX maxX minY maxY'; "
            "set format to 'positions' and columns to 'time,id,x,y'"
        )
    table.skip_titles(bounds.line)
    layout = ColumnLayout({"time": 0, "id": 1, "x": 2, "y": 3}, (4, 5), "the 4 cells 'time id x y'", after=bounds.line)
    read_position_samples(table, options, found, layout).stepped = True
