"""Placements as rows: one for each user and file with a segment."""

from collections.abc import Iterator

import numpy as np

from mobicache.model.arrays import Integers
from mobicache.model.problem import Placement
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import PLACEMENTS, Columns, RowBlock, RowGroup
from mobicache.store.spans import Spans, span_intersection

_COLUMNS = ("realization", "user", "file", "segments")


def placement_rows(placements: Integers) -> tuple[Integers, Columns]:
    """From [realization, user, file]: each row's place on the first axis, and its columns."""
    cells = np.flatnonzero(placements)
    row, user, file = np.unravel_index(cells, placements.shape)
    held = placements.take(cells).astype(np.int32)
    return row, {"user": user.astype(np.int32), "file": file.astype(np.int32), "segments": held}


def stored_placement(block: RowBlock | None, realization: int, shape: tuple[int, int]) -> Placement | None:
    if block is None or not span_intersection([(realization, realization + 1)], block.group.spans):
        return None
    rows = slice(*np.searchsorted(block.realizations, [realization, realization + 1]))
    placement = np.zeros(shape, np.int64)
    placement[block.columns["user"][rows], block.columns["file"][rows]] = block.columns["segments"][rows]
    return placement


def stored_placements(stored: StoredSweep, key: tuple[str, str], spans: Spans) -> RowBlock:
    """In one block, whatever else tells their shards apart."""
    blocks = (
        RowBlock(PLACEMENTS, RowGroup(*key, block.group.spans), {name: block.columns[name] for name in _COLUMNS})
        for block in stored_blocks(stored, key, spans)
    )
    return RowBlock.joined(blocks)[0]


def stored_blocks(
    stored: StoredSweep, key: tuple[str, str], spans: Spans, table: str = PLACEMENTS
) -> Iterator[RowBlock]:
    """The rows of one scenario and setting that lie in `spans`."""
    for shard in stored.whole_shards(table):
        if span_intersection(spans, shard.coverage.get(key, [])):
            found = (block.cut(spans) for block in shard.blocks() if block.group.key == key)
            yield from (block for block in found if block.group.spans)
