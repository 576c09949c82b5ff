"""Read BonnMotion's .movements files, which have a line of `t x y` triples for each node."""

import numpy as np

from mobicache.base.errors import InputError
from mobicache.contacts.readers.registry import is_rate_matrix, trace_format
from mobicache.contacts.readers.trace_builder import TraceBuilder
from mobicache.contacts.readers.tracks import Tracks, require_range, require_seconds
from mobicache.tables.numbers import NumberReader, rough_number
from mobicache.tables.options import ReadOptions
from mobicache.tables.rows import WHITESPACE
from mobicache.tables.table import Table


def _numbers_a_point(table: Table) -> int:
    """Return how many numbers describe one point of a path: 4 if the file is marked "#3D", and else 3."""
    return 4 if any(text.strip().upper() == "#3D" for _, text in table.comments) else 3


def _refuse_disaster_area(table: Table) -> None:
    """Raise InputError if the file comes from BonnMotion's DisasterArea model, which is not supported.

    That model writes `t x y status` for each point, with a node or a single number on each line.
    """
    rows = [row.cells[:400] for row in table.body[:400]]
    if rows and all(len(cells) == 1 for cells in rows):
        rows = [[cells[0] for cells in rows[: len(rows) // 4 * 4]]]
    if _numbers_a_point(table) == 4 or any(len(cells) % 4 for cells in rows) or max(map(len, rows), default=0) < 8:
        return
    for cells in rows[:50]:
        t, x, y, status = np.array([rough_number(cell) for cell in cells]).reshape(-1, 4).T
        rises = t[0] == 0 and ((t[1:] > t[:-1]) | (t[1:] == 0)).all() and (len(t) == 1 or t.any())
        if not (rises and np.isfinite(x + y).all() and np.isin(status, (0, 1, 2)).all() and "." in cells[3]):
            return
    raise InputError(
        f"{table.name} looks like the movements of BonnMotion's DisasterArea, 't x y status'. That model is not read, "
        "since it switches nodes off. If each line is a path of 't x y z', put the line '#3D' at the top"
    )


def recognise(table: Table, options: ReadOptions) -> str | None:
    """Return the evidence that a table holds BonnMotion movements, or None if it does not."""
    if not options.columns:
        _refuse_disaster_area(table)
    step, rows = _numbers_a_point(table), [row.cells for row in table.body[:50]]
    paths = [np.array([rough_number(cell) for cell in cells[:300]]) for cells in rows if len(cells) % step == 0]
    paths = [path for path in paths if np.isfinite(path).all() and (np.diff(path[::step]) >= 0).all()]
    if not paths or len(paths) < len(rows) / 2 or table.separator not in (WHITESPACE, "\t"):
        return None
    if options.columns or (options.radio_range is None and len(rows) > 2 and is_rate_matrix(table)):
        return None
    # Up to six numbers could be a row of contacts; only a path has both a common start and fractions.
    long = sum(len(path) > 6 for path in paths) >= len(paths) / 4
    from_zero = all(path[0] == 0 for path in paths)
    placed = options.radio_range is not None or any("." in cells[1] for cells in rows if len(cells) > 3)
    if long or (from_zero and placed) or table.source.member.endswith(".movements"):
        return "each line is a path of times and positions"
    return None


@trace_format("bonnmotion", recognise, rank=30)
def read_bonnmotion(table: Table, options: ReadOptions, builder: TraceBuilder) -> None:
    """BonnMotion: a line of `t x y` triples for each node, which moves in straight lines between them."""
    require_range(table, options)
    require_seconds(table, options)
    step = _numbers_a_point(table)
    if any(len(row.cells) % step for row in table.body[:50]):
        _refuse_disaster_area(table)
    numbers = NumberReader(options.decimal, WHITESPACE, table.notes)
    lengths, points = [], []
    for rows in table.body_rows(WHITESPACE):
        widths, cells = np.diff(rows.offsets), rows.flattened()
        rows.require(widths % step == 0, lambda row, n=widths: f"{n[row]} numbers do not make points of {step} each")  # type: ignore[misc]
        block = numbers.read(cells, cells.column(0), "a time or position").reshape(-1, step)
        cells.require(np.abs(block).ravel() < 1e15, lambda _: "a time or position is out of range")
        lines = cells.lines[::step]
        backwards = lines[1:][(block[1:, 0] < block[:-1, 0]) & (lines[1:] == lines[:-1])]
        rows.require(~np.isin(rows.lines, backwards), lambda _: "the times of a path must not fall")
        lengths.append(widths // step)
        points.append(block[:, :3])
    if not points:
        raise InputError(f"{table.name} holds no paths")
    if step == 4:
        table.notes.append("Heights were left out: distances are in the plane.")
    offsets = np.append(0, np.cumsum(np.concatenate(lengths)))
    path = np.concatenate(points)
    lives = np.column_stack([path[offsets[:-1], 0], path[offsets[1:] - 1, 0]]) if options.presence == "seen" else None
    nodes = np.array([builder.code(str(node)) for node in range(len(offsets) - 1)], np.int32)
    builder.pending = Tracks.of_nodes(builder, nodes, offsets, path, lives)
