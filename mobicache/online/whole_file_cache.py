"""The compiled implementation of the eviction policies `lru`, `fifo` and `lfu`, which cache only whole files.

Each user's cache is a binary min-heap whose root is the next file to evict.
"""

from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel, no_alloc_kernel
from mobicache.model.tails import check_table_size
from mobicache.online.engine import Engine
from mobicache.online.event_loop import next_finished
from mobicache.online.helper_queries import deciding_user
from mobicache.online.state import Record, RecordArray, SimulationState, request_at

_CACHE = np.dtype([(name, np.int64) for name in ("first", "files", "free", "capacity", "clock")])
_ENTRY = np.dtype([(name, np.int64) for name in ("uses", "stamp", "file")])


class _Heaps(NamedTuple):
    caches: RecordArray  # [user]; its heap is `files` entries from `first` on
    entries: RecordArray
    place: RecordArray  # [user, file] in the user's heap, while the file is held
    restamp: bool
    count_uses: bool


def keep_whole_files(engine: Engine, *, restamp: bool, count: bool) -> None:
    """Run a simulation in which a full cache evicts its least used file, and among equals the oldest timestamp.

    A file gets a timestamp when it enters the cache. With `restamp`, it gets a new one at every use. Without `count`,
    uses are not counted, so the timestamp alone decides.
    """
    problem = engine.problem
    most = np.minimum(problem.room, problem.files)
    check_table_size(problem, 3 * int(most.sum()), "a policy of whole files", "use smaller caches")
    caches = np.zeros(problem.users, _CACHE)
    caches["first"], caches["free"], caches["capacity"] = np.cumsum(most) - most, problem.room, problem.room
    place = np.empty(engine.placement.shape, np.int32)
    engine.run(_serve, _Heaps(caches, np.empty(most.sum(), _ENTRY), place, restamp, count))


@no_alloc_kernel
def _serve(state: SimulationState, heaps: _Heaps) -> int:
    while True:
        number = next_finished(state)
        if number < 0:
            return number
        request = request_at(state, number)
        _use(state, heaps, deciding_user(state, request), request["file"])


@inline_kernel
def _use(state: SimulationState, heaps: _Heaps, user: int, file: int) -> None:
    """Update a user's cache after its request for `file`: record a hit, or insert the file and evict others."""
    cache, size = heaps.caches[user], state.segments[file]
    cache["clock"] += 1
    if state.placement[user, file]:
        if heaps.restamp:
            place = heaps.place[user, file]
            uses = heaps.entries[cache["first"] + place]["uses"] + heaps.count_uses
            _sift_down(heaps, cache, user, place, uses, cache["clock"], file)
    elif size <= cache["capacity"]:
        while cache["free"] < size:
            _evict(state, heaps, cache, user)
        state.placement[user, file] = size
        cache["free"] -= size
        place = cache["files"]
        cache["files"] += 1
        # The newest stamp is the highest, so only files that were used again lie deeper.
        while place and heaps.entries[cache["first"] + (place - 1) // 2]["uses"]:
            parent = heaps.entries[cache["first"] + (place - 1) // 2]
            _put(heaps, cache, user, place, parent["uses"], parent["stamp"], parent["file"])
            place = (place - 1) // 2
        _put(heaps, cache, user, place, 0, cache["clock"], file)


@inline_kernel
def _evict(state: SimulationState, heaps: _Heaps, cache: Record, user: int) -> None:
    """Remove the file at the root of the heap from the user's cache."""
    file = heaps.entries[cache["first"]]["file"]
    state.placement[user, file] = 0
    cache["free"] += state.segments[file]
    cache["files"] -= 1
    last = heaps.entries[cache["first"] + cache["files"]]
    _sift_down(heaps, cache, user, 0, last["uses"], last["stamp"], last["file"])


@inline_kernel
def _sift_down(heaps: _Heaps, cache: Record, user: int, place: int, uses: int, stamp: int, file: int) -> None:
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
def _put(heaps: _Heaps, cache: Record, user: int, place: int, uses: int, stamp: int, file: int) -> None:
    entry = heaps.entries[cache["first"] + place]
    entry["uses"], entry["stamp"], entry["file"] = uses, stamp, file
    heaps.place[user, file] = place
