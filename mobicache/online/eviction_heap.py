"""The order in which `lfu` evicts files: a binary min-heap for each user, whose root is the next file to evict.

A user's heap has `cache["files"]` entries from `cache["first"]` on. Entries are ordered by their uses, and then by the
timestamp of their last use.
"""

from typing import Any, NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel
from mobicache.online.state import Record, RecordArray

ENTRY = np.dtype([(name, np.int64) for name in ("uses", "stamp", "file")])


class Heaps(NamedTuple):
    """The heaps of all users."""

    entries: RecordArray  # of ENTRY
    place: RecordArray  # [user, file] in the user's heap, while the file is held


@inline_kernel
def push_file(heaps: Heaps, cache: Record, user: int, file: int) -> None:
    """Add a file with no uses to a user's heap. The caller then counts it in `cache["files"]`."""
    cache["clock"] += 1
    place = cache["files"]
    # The newest stamp is the highest, so only files that were used again lie deeper.
    while place and heaps.entries[cache["first"] + (place - 1) // 2]["uses"]:
        parent = heaps.entries[cache["first"] + (place - 1) // 2]
        _put(heaps, cache, user, place, parent["uses"], parent["stamp"], parent["file"])
        place = (place - 1) // 2
    _put(heaps, cache, user, place, 0, cache["clock"], file)


@inline_kernel
def count_use(heaps: Heaps, cache: Record, user: int, file: int) -> None:
    """Add one use and a new timestamp to a file in a user's heap."""
    cache["clock"] += 1
    place = np.int64(heaps.place[user, file])
    _sift_down(heaps, cache, user, place, heaps.entries[cache["first"] + place]["uses"] + 1, cache["clock"], file)


@inline_kernel
def pop_root(heaps: Heaps, cache: Record, user: int) -> int:
    """Remove the root of a user's heap, and return its file. The caller has already reduced `cache["files"]`."""
    file, last = heaps.entries[cache["first"]]["file"], heaps.entries[cache["first"] + cache["files"]]
    _sift_down(heaps, cache, user, np.int64(0), last["uses"], last["stamp"], last["file"])
    return file


@inline_kernel
def _sift_down(heaps: Heaps, cache: Record, user: int, place: Any, uses: int, stamp: int, file: int) -> None:
    """Write an entry into the heap at `place` or below it, moving up the children that must be evicted earlier."""
    while 2 * place + 1 < cache["files"]:
        below = 2 * place + 1
        left = heaps.entries[cache["first"] + below]
        right = heaps.entries[cache["first"] + min(below + 1, cache["files"] - 1)]
        below += _goes_first(right["uses"], right["stamp"], left["uses"], left["stamp"])
        child = heaps.entries[cache["first"] + below]
        if _goes_first(uses, stamp, child["uses"], child["stamp"]):
            break
        _put(heaps, cache, user, place, child["uses"], child["stamp"], child["file"])
        place = below
    _put(heaps, cache, user, place, uses, stamp, file)


@inline_kernel
def _goes_first(uses: int, stamp: int, other_uses: int, other_stamp: int) -> bool:
    """Return whether the first heap entry is evicted before the other one."""
    return (uses < other_uses) | ((uses == other_uses) & (stamp < other_stamp))


@inline_kernel
def _put(heaps: Heaps, cache: Record, user: int, place: int, uses: int, stamp: int, file: int) -> None:
    """Write an entry into a user's heap at `place`, and record that place for its file."""
    entry = heaps.entries[cache["first"] + place]
    entry["uses"], entry["stamp"], entry["file"] = uses, stamp, file
    heaps.place[user, file] = place
