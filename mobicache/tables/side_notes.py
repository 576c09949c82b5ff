"""Find the remarks and sums that people type beside a table in a spreadsheet, in columns that have no name."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mobicache.tables.numbers import is_number
from mobicache.tables.rows import Rows
from mobicache.tables.text import full_match

_NEARLY_ALL = 0.9


def dividing_column(sample: Rows) -> int | None:
    """Return the first column that is empty in every row and has only scattered cells to its right, if there is one."""
    if not len(sample):
        return None
    values, lengths = sample.cells.flatten(), np.diff(sample.offsets)
    filled = ~full_match(values, "")
    row, column = np.repeat(np.arange(len(sample)), lengths)[filled], _columns_of_cells(lengths)[filled]
    uses = np.bincount(column)
    for gap in np.flatnonzero((uses == 0) & (np.cumsum(uses > 0) >= 2))[:10].tolist():
        table_rows = (np.bincount(row[column < gap]) >= 2).sum()
        if uses[gap:].max() < _NEARLY_ALL * (table_rows - 1):  # a header need not reach beyond the gap
            return gap
    return None


def padded_width(sample: Rows, after: int, width: int) -> int | None:
    """Return the number of cells in the header's line, if a spreadsheet padded it beyond its `width` names.

    A row of exactly that many cells was written by the same program, so it cannot have been shifted by a stray
    separator. A column of numbers that merely lacks its name is data, and then the result is None.
    """
    below = int(np.searchsorted(sample.lines, after, side="right"))
    header = next((row for row in (below - 1, below) if 0 <= row < len(sample) and sample.widths[row] == width), None)
    if header is None or sum(map(is_number, sample.column(width).to_pylist())) > (len(sample) - below) / 2:
        return None
    return int(np.diff(sample.offsets)[header])


def without_side_notes(rows: Rows, width: int, padded: int | None = None) -> tuple[Rows, NDArray[np.int64]]:
    """Cut rows to `width` cells where the next cell is empty or the row has `padded` cells. Also return their lines."""
    noted, lengths = rows.widths > width, np.diff(rows.offsets)
    if noted.any():
        noted &= full_match(rows.column(width), "") | (lengths == padded)
    if not noted.any():
        return rows, rows.lines[:0]
    kept = np.where(noted, width, lengths)
    values = rows.cells.flatten().filter(_columns_of_cells(lengths) < np.repeat(kept, lengths))
    cut = Rows(rows.source, rows.lines, pa.ListArray.from_arrays(np.append(0, kept.cumsum()).astype(np.int32), values))
    return cut.where(cut.widths > 0), rows.lines[noted]


def _columns_of_cells(lengths: NDArray[np.integer]) -> NDArray[np.int64]:
    """Return the column index of every cell, given the number of cells in each row."""
    return np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
